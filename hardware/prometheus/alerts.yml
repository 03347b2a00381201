# Alerts for a fusion center that Prometheus scrapes as the job `comac`.
# docs/operating.md says how to install them. `promtool test rules alerts.test.yml` tests them.

groups:
  - name: comac
    rules:
      - alert: ComacDown
        expr: up{job="comac"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The fusion center at {{ $labels.instance }} does not answer."

      - alert: ComacUnhealthy
        expr: comac_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Rounds have stopped, or a function gives no value. /healthz says which."

      - alert: ComacNodeLost
        expr: comac_node_lost == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} is silent, so results are of the others."

      # With the mean over time, one reading or one lost round does not start the wait anew.
      - alert: ComacSensorDead
        expr: avg_over_time(comac_node_no_data[5m]) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} answers but sends no reading. Check its sensor."

      - alert: ComacResultsNotOk
        expr: >
          sum without (status) (increase(comac_results_total{status!="ok"}[15m]))
          / sum without (status) (increase(comac_results_total[15m])) > 0.2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over a fifth of the results of {{ $labels.function }} are not ok."

      - alert: ComacRadioFlapping
        expr: increase(comac_radio_opens_total[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The radio keeps being lost. Check its cable and its power."

      - alert: ComacResultsDropped
        expr: increase(comac_dropped_results_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Results do not reach {{ $labels.output }}. The log says why."

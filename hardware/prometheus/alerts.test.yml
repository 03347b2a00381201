# Each alert stays quiet through a harmless stretch, and fires in a harmful one.

rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="comac", instance="a"}'
        values: 1x9 0 1x9 0x20
    alert_rule_test:
      - {alertname: ComacDown, eval_time: 11m, exp_alerts: []}
      - alertname: ComacDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, job: comac, instance: a}
            exp_annotations:
              summary: "The fusion center at a does not answer."

  - interval: 1m
    input_series:
      - series: 'comac_healthy'
        values: 0x2 1x16 0x20
    alert_rule_test:
      - {alertname: ComacUnhealthy, eval_time: 2m, exp_alerts: []}
      - alertname: ComacUnhealthy
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Rounds have stopped, or a function gives no value. /healthz says which."

  - interval: 1m
    input_series:
      - series: 'comac_node_lost{node="door"}'
        values: 0x9 1 0x8 1x20
    alert_rule_test:
      - {alertname: ComacNodeLost, eval_time: 10m, exp_alerts: []}
      - alertname: ComacNodeLost
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning, node: door}
            exp_annotations:
              summary: "Node door is silent, so results are of the others."

  - interval: 1m
    input_series:
      - series: 'comac_node_no_data{node="door"}'
        values: 0x9 1 1 0x8 1 1 1 0 1 1 1 0 1 1 1 0 1 1 1 0x9
      - series: 'comac_node_no_data{node="roof"}'
        values: 0x45
    alert_rule_test:
      - {alertname: ComacSensorDead, eval_time: 17m, exp_alerts: []}
      - alertname: ComacSensorDead
        eval_time: 32m
        exp_alerts:
          - exp_labels: {severity: warning, node: door}
            exp_annotations:
              summary: "Node door answers but sends no reading. Check its sensor."
      - {alertname: ComacSensorDead, eval_time: 40m, exp_alerts: []}

  - interval: 1m
    input_series:
      - series: 'comac_results_total{function="mean", status="degraded"}'
        values: 0+1x40 50+10x40
      - series: 'comac_results_total{function="mean", status="ok"}'
        values: 0+10x81
    alert_rule_test:
      - {alertname: ComacResultsNotOk, eval_time: 40m, exp_alerts: []}
      - alertname: ComacResultsNotOk
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: warning, function: mean}
            exp_annotations:
              summary: "Over a fifth of the results of mean are not ok."

  - interval: 1m
    input_series:
      - series: 'comac_radio_opens_total'
        values: 1x9 2x29 3+1x9
    alert_rule_test:
      - {alertname: ComacRadioFlapping, eval_time: 35m, exp_alerts: []}
      - alertname: ComacRadioFlapping
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The radio keeps being lost. Check its cable and its power."

  - interval: 1m
    input_series:
      - series: 'comac_dropped_results_total{output="mqtt"}'
        values: 0x20 1x9
    alert_rule_test:
      - {alertname: ComacResultsDropped, eval_time: 20m, exp_alerts: []}
      - alertname: ComacResultsDropped
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, output: mqtt}
            exp_annotations:
              summary: "Results do not reach mqtt. The log says why."

"""The fusion center's metrics, gathered only when Prometheus asks."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sdr_comac import __version__
from sdr_comac.common.arrays import rms
from sdr_comac.link.faults import Fault
from sdr_comac.phy.dsp import power_to_db
from sdr_comac.result import MAX_SHORT_LENGTH, Status
from sdr_comac.service.monitor import Monitor

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_ESTIMATE = {
    "value": "The last estimate. Absent if it failed.",
    "low": "The lower end of its 95 % interval.",
    "high": "The upper end of its 95 % interval.",
    "truth": "The exact value, known only in emulation.",
}
_RMS = "Over the components of a list: of the last estimate, and of half its interval."
_NODE = {
    "calibrated": ("calibrated", "1 if the node's gain correction has settled."),
    "correction_db": ("correction_decibels", "The gain correction that the node applies."),
    "error_db": ("error_decibels", "The rms gain error that the correction leaves."),
    "last_round": ("last_round", "The last round in which the node was heard."),
    "last_time_s": ("last_contact_timestamp_seconds", "When the node was last heard."),
}
_STATES = {
    "silent": ("lost", "1 if the last round did not hear it."),
    "no data": ("no_data", "1 if it answered in the last round, but sent no reading."),
}
_MOTION = {
    "moving": ("moving", "1 while the channel moves within a turnaround."),
    "doppler_hz": ("doppler_hertz", "How fast it moves."),
    "age_s": ("pilot_age_seconds", "From the last pilot to the data."),
    "fading_db": ("fading_decibels", "The rms gain error that inverting the mean gain leaves."),
    "stale_db": ("stale_decibels", "The same for inverting the last pilot."),
    "predicted_db": ("predicted_decibels", "The same for inverting the prediction."),
    "error_db": ("error_decibels", "The same for what the nodes are using."),
    "predicting": ("predicting_nodes", "Nodes that use their prediction."),
}


class Metrics(Collector):
    """Words a monitor for Prometheus. `dropped` says how many results each output gave up."""

    def __init__(self, monitor: Monitor, dropped: Callable[[], Mapping[str, int]]) -> None:
        self._monitor, self._dropped = monitor, dropped
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        """Return the exposition."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        yield from self._service()
        yield from self._results()
        views = self._monitor.nodes()
        for key, (name, meaning) in _NODE.items():
            gauge = GaugeMetricFamily(f"comac_node_{name}", meaning, labels=["index", "node"])
            for view in views:
                if (value := getattr(view, key)) is not None:
                    gauge.add_metric([str(view.node), view.name], value)
            yield gauge
        members = len(self._monitor.deployment.names)
        yield GaugeMetricFamily("comac_members", "Nodes that belong to the network.", members)
        for state, (name, meaning) in _STATES.items():
            gauge = GaugeMetricFamily(f"comac_node_{name}", meaning, labels=["index", "node"])
            for view in views:
                gauge.add_metric([str(view.node), view.name], view.state == state)
            yield gauge

    def _service(self) -> Iterator[Metric]:
        monitor = self._monitor
        info = GaugeMetricFamily("comac_build_info", "The release.", labels=["version", "network"])
        info.add_metric([__version__, monitor.deployment.link.name], 1)
        yield info
        healthy = monitor.health().state == "ok"
        yield GaugeMetricFamily("comac_healthy", "1 while /healthz says ok.", healthy)
        yield CounterMetricFamily("comac_air_time_seconds", "Air time spent.", monitor.air_time_s)
        yield CounterMetricFamily("comac_radio_opens", "Starts on a radio.", monitor.radio_opens)
        dropped = CounterMetricFamily(
            "comac_dropped_results", "Results that an output gave up.", labels=["output"]
        )
        for output, count in self._dropped().items():
            dropped.add_metric([output], count)
        yield dropped
        motion = monitor.motion()
        for key, (name, meaning) in _MOTION.items():
            if (value := getattr(motion, key)) is not None:
                yield GaugeMetricFamily(f"comac_channel_{name}", meaning, value)
        if passes := monitor.passes:
            noise_db = power_to_db(passes[-1].noise)
            yield GaugeMetricFamily("comac_noise_decibels", "Noise per symbol, in dBFS.", noise_db)

    def _results(self) -> Iterator[Metric]:
        (statuses, reasons), latest = self._monitor.counts(), self._monitor.latest
        results = CounterMetricFamily("comac_results", "Results.", labels=["function", "status"])
        for function in self._monitor.deployment.labels:
            for status in get_args(Status):
                labels = (function, status)
                results.add_metric(labels, statuses.get(labels, 0))
        yield results
        why = CounterMetricFamily(
            "comac_reasons", "Why results were not ok.", labels=["function", "reason"]
        )
        for labels in product(self._monitor.deployment.labels, map(str, Fault)):
            why.add_metric(labels, reasons.get(labels, 0))
        yield why
        if not latest:
            return
        yield GaugeMetricFamily("comac_round", "The last round.", latest[0].result.round)
        yield GaugeMetricFamily(
            "comac_last_result_timestamp_seconds", "When the last round ended.", latest[0].time_s
        )
        nodes = GaugeMetricFamily("comac_nodes", "Nodes that took part.", labels=["function"])
        for result, _ in latest:
            nodes.add_metric([result.function], result.nodes)
        yield nodes
        for key, meaning in _ESTIMATE.items():
            gauge = GaugeMetricFamily(f"comac_{key}", meaning, labels=["function", "component"])
            for result, _ in latest:
                value = getattr(result, key)
                if isinstance(value, int | float):
                    gauge.add_metric([result.function], value)
                elif value is not None and len(value) <= MAX_SHORT_LENGTH:
                    for index, part in enumerate(value):
                        gauge.add_metric([result.function, str(index)], part)
            yield gauge
        sizes = GaugeMetricFamily("comac_rms", _RMS, labels=["function", "of"])
        for result, _ in latest:
            if isinstance(result.value, list):
                half_width = (result.array("high") - result.array("low")) / 2
                sizes.add_metric([result.function, "value"], rms(result.value))
                sizes.add_metric([result.function, "half_width"], rms(half_width))
        yield sizes

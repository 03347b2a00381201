"""What the live page draws. It is computed when a page asks, never in a round."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.fusion.measurement import Measurement
from sdr_comac.link.faults import Fault
from sdr_comac.link.timing import Schedule
from sdr_comac.phy.dsp import fft, power
from sdr_comac.phy.energy import CUTOFF_SYMBOL_RATES, detector_for
from sdr_comac.scheme.vectors.base import OfdmScheme
from sdr_comac.service.deployment import Deployment
from sdr_comac.service.history import LATEST_RESULTS, component_of
from sdr_comac.service.monitor import Monitor
from sdr_comac.service.records import Entry

ENVELOPE_POINTS = 700
SPECTRUM_BINS = 128
MAX_NODES_SHOWN = 500


def live_state(monitor: Monitor, function: str | None, now_s: float, component: int = 0) -> Any:
    """Return everything on the page but the history, for this function or else the first."""
    deployment, link = monitor.deployment, monitor.deployment.link
    titles, schedule = deployment.labels, link.schedule
    index = titles.index(function) if function in titles else 0
    entries = [entry for entry in monitor.recent() if entry.result.function == titles[index]]
    entries = entries[-LATEST_RESULTS:]
    reasons = Counter(reason for result, _ in entries for reason in result.reasons)
    all_passes = monitor.passes
    passes = [seen for seen in all_passes if _serves(seen, index)]
    nodes = sorted(monitor.nodes(), key=lambda view: view.state in ("sent", "unknown"))
    return {
        "now_s": now_s,
        "network": {
            "name": link.name,
            "nodes": link.num_nodes,
            "scheme": deployment.network["scheme"].rpartition(":")[2],
            "access": _access(deployment, index),
            "air": f"emulated, {deployment.channel}" if deployment.channel else "radio",
            "calibrated": link.calibrates,
        },
        "health": vars(monitor.health()),
        "functions": titles,
        "function": titles[index],
        "unit": deployment.units[index],
        "latest": _latest(entries[-1], component) if entries else None,
        "counted": len(entries),
        "reasons": [
            {"reason": reason, "count": count, "text": Fault(reason).advice}
            for reason, count in reasons.most_common()
        ],
        "envelope": envelope(passes, schedule) if passes else None,
        "spectrum": spectrum(all_passes[-1], schedule) if all_passes else None,
        "motion": vars(motion := monitor.motion())
        | {"summary": motion.summary, "advice": motion.advice},
        "nodes": [vars(view) for view in nodes[:MAX_NODES_SHOWN]],
    }


def _access(deployment: Deployment, index: int) -> str:
    """Say how the nodes share the air for one function, which the page then explains."""
    network = deployment.network
    if ":" in network["scheme"]:
        return "own"
    if network["scheme"] == "tdma":
        return "tdma"
    if isinstance(deployment.schemes[index], OfdmScheme):
        return "subcarriers"
    return str(network["sequences"])


def _serves(seen: Measurement, function: int) -> bool:
    """A pass of start-up, which has no data, is shown with every function."""
    return not seen.looks or any(look.part.function == function for look in seen.looks)


def _latest(entry: Entry, component: int) -> dict[str, Any]:
    """Return a result with only one component of its lists, which may be very long."""
    result, time_s = entry
    count = len(result.value) if isinstance(result.value, list) else 0
    more = {"time_s": time_s, "component": component, "components": count}
    return vars(result) | component_of(result, component) | more


def envelope(passes: Sequence[Measurement], schedule: Schedule) -> dict[str, Any]:
    """Return the power in the band over the noise floor, with the passes laid end to end."""
    detector, ms = detector_for(schedule.waveform), 1000 / schedule.sample_rate_hz
    total = sum(len(seen.exchange.samples) for seen in passes)
    step = max(-(-total // ENVELOPE_POINTS), 8 * detector.samples_per_symbol)
    levels, windows, starts, start = [], [], [], 0
    for seen in passes:
        baseband = detector.baseband(seen.exchange.samples, seen.exchange.carrier_offset)
        edges = np.arange(0, len(baseband), step)
        sums = np.add.reduceat(power(baseband), edges, dtype=np.float64)
        means = sums / np.diff(edges, append=len(baseband))
        levels += _decibels(means / (seen.noise * detector.noise_bandwidth))
        windows += [
            {"label": label, "start_ms": (start + first) * ms, "length_ms": length * ms}
            for label, first, length, _ in seen.windows
        ]
        starts.append(start * ms)
        start += len(edges) * step
    return {"step_ms": step * ms, "power_db": levels, "windows": windows, "passes_ms": starts}


def spectrum(seen: Measurement, schedule: Schedule) -> dict[str, Any]:
    """Return the spectra, before any filter, of a pass's quiet window and of all that follows."""
    exchange, waveform, khz = seen.exchange, schedule.waveform, schedule.sample_rate_hz / 1000
    half_band = min(CUTOFF_SYMBOL_RATES / waveform.samples_per_symbol, 0.5)
    centre = waveform.offset + exchange.carrier_offset
    return {
        "span_khz": khz,
        "band_khz": [(centre - half_band) * khz, (centre + half_band) * khz],
        "quiet_db": _welch(exchange.samples[: exchange.quiet_samples]),
        "uplink_db": _welch(exchange.samples[exchange.quiet_samples :]),
    }


def _welch(samples: Samples) -> list[float]:
    """Return the power in each bin in dBFS, from the lowest frequency to the highest."""
    if len(samples) < SPECTRUM_BINS:
        return []
    segments = np.lib.stride_tricks.sliding_window_view(samples, SPECTRUM_BINS)
    hop = max(SPECTRUM_BINS // 2, len(segments) // 2000)
    window = np.hanning(SPECTRUM_BINS + 1)[:-1].astype(np.float32)
    means = power(fft(segments[::hop] * window)).mean(axis=0, dtype=np.float64)
    return _decibels(np.fft.fftshift(means) / (window**2).sum())


def _decibels(powers: Floats) -> list[float]:
    limited = np.clip(np.nan_to_num(powers), 1e-15, 1e15)
    return [round(level, 1) for level in (10 * np.log10(limited)).tolist()]

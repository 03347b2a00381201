"""The live page's history of one function: from the store if there is one, else from memory."""

import math
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from sdr_comac.result import MAX_SHORT_LENGTH, NUMBERS, Result, Value
from sdr_comac.service.monitor import Monitor
from sdr_comac.service.records import Entry
from sdr_comac.service.store import StoreError, StoreReader

RANGES_S = {"hour": 3600.0, "day": 86_400.0, "week": 7 * 86_400.0, "all": math.inf}
"""Any other range stands for the latest results."""
LATEST_RESULTS, STEPS = 120, 240
MAX_COMPONENTS = 100_000
"""Long vectors get fewer points, so that about this many components are parsed per status."""
PACKED_SPEEDUP = 10
"""How much faster a packed list is read than JSON. Empirical."""


def history(monitor: Monitor, function: str, span: str, component: int, now_s: float) -> Any:
    """Return the points to draw, the time axis's start, and the step to which they are thinned."""
    recent = [entry for entry in monitor.recent() if entry.result.function == function]
    length = max((len(r.value) for r, _ in recent if isinstance(r.value, list)), default=1)
    budget = MAX_COMPONENTS * PACKED_SPEEDUP if length > MAX_SHORT_LENGTH else MAX_COMPONENTS
    limit = max(budget // length, 2)
    count, steps = min(LATEST_RESULTS, limit), min(STEPS, limit)
    since_s, until_s = now_s - RANGES_S.get(span, math.inf), now_s + 0.001
    entries: Sequence[Entry] = [entry for entry in recent if entry.time_s >= since_s]
    entries = entries if span in RANGES_S else entries[-count:]
    step_s, error, path = 0.0, None, monitor.deployment.service.store
    if path:
        try:
            with closing(StoreReader(path)) as store:
                if span not in RANGES_S:
                    entries = store.newest(function, count, until_s)
                elif store.has_more_than(steps, function, since_s, until_s):
                    first_s = min(max(since_s, store.first_time_s(function)), now_s)
                    # The step stays the same from one look to the next, and so do the points.
                    step_s = 2.0 ** math.ceil(math.log2((until_s - first_s) / steps))
                    entries = store.thinned(function, since_s, until_s, step_s)
                else:
                    entries = store.newest(function, steps, until_s, since_s)
        except StoreError as trouble:
            step_s, error = 0.0, str(trouble)
    return {
        "since_s": since_s if math.isfinite(since_s) else None,
        "step_s": step_s,
        "stored": bool(path) and not error,
        "error": error,
        "points": [_point(entry, component) for entry in entries],
    }


def component_of(result: Result, component: int) -> dict[str, float | None]:
    """Return a result's numbers, or one component of each of its lists."""

    def part(value: Value) -> float | None:
        if isinstance(value, list):
            return value[component] if component < len(value) else None
        return value

    return {key: part(getattr(result, key)) for key in NUMBERS}


def _point(entry: Entry, component: int) -> dict[str, Any]:
    result, numbers = entry.result, component_of(entry.result, component)
    words = {"status": result.status, "reasons": result.reasons}
    return {"time_s": entry.time_s, "round": result.round} | numbers | words

"""What each HTTP path answers."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from http import HTTPStatus
from importlib import resources
from typing import NamedTuple

from sdr_comac.errors import ConfigError
from sdr_comac.service import metrics
from sdr_comac.service.history import history
from sdr_comac.service.monitor import Monitor
from sdr_comac.service.records import Selection, parse_time
from sdr_comac.service.store import StoreError, StoreReader
from sdr_comac.service.views import live_state

DEFAULT_RESULTS, MAX_RESULTS = 1000, 10_000
_PARAMETERS = ("function", "status", "from_round", "to_round", "since", "until", "limit", "time")
_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
    "/plot.js": ("plot.js", "text/javascript; charset=utf-8"),
}


class Response(NamedTuple):
    """An answer to a request."""

    status: HTTPStatus
    body: bytes
    content_type: str = "application/json"


def refusal(status: HTTPStatus, message: str) -> Response:
    """Return an error as JSON."""
    return Response(status, json.dumps({"error": message}).encode() + b"\n")


class Routes:
    """Answers requests from the monitor and the store. It changes neither."""

    def __init__(self, monitor: Monitor, dropped: Callable[[], Mapping[str, int]]) -> None:
        self._monitor, self._metrics = monitor, metrics.Metrics(monitor, dropped)
        folder = resources.files("sdr_comac.service") / "page"
        self._files = {
            path: Response(HTTPStatus.OK, (folder / name).read_bytes(), content_type)
            for path, (name, content_type) in _FILES.items()
        }

    def answer(self, path: str, query: Mapping[str, str]) -> Response:
        """Answer one GET."""
        match path:
            case "/healthz":
                return self._health()
            case "/metrics":
                return Response(HTTPStatus.OK, self._metrics.text(), metrics.CONTENT_TYPE)
            case "/api/results":
                return self._results(query)
            case "/live.json":
                return self._live(query)
        known = "there are /, /healthz, /metrics and /api/results"
        return self._files.get(path) or refusal(HTTPStatus.NOT_FOUND, known)

    def _live(self, query: Mapping[str, str]) -> Response:
        try:
            component = _whole(query, "component") or 0
        except ConfigError as error:
            return refusal(HTTPStatus.BAD_REQUEST, str(error))
        monitor, now_s = self._monitor, time.time()
        state = live_state(monitor, query.get("function"), now_s, component)
        span = query.get("range", "")
        state["history"] = history(monitor, state["function"], span, component, now_s)
        return Response(HTTPStatus.OK, json.dumps(state).encode())

    def _health(self) -> Response:
        health, latest = self._monitor.health(), self._monitor.latest
        last_round = latest[0].result.round if latest else None
        body: dict[str, object] = {
            "status": health.state,
            "detail": health.detail,
            "round": last_round,
            "lost": health.lost,
            "no_data": health.no_data,
        }
        status = HTTPStatus.OK if health.state == "ok" else HTTPStatus.SERVICE_UNAVAILABLE
        return Response(status, json.dumps(body).encode() + b"\n")

    def _results(self, query: Mapping[str, str]) -> Response:
        try:
            wanted = _selection(query, self._monitor.deployment.affordable(MAX_RESULTS))
            if store := self._monitor.deployment.service.store:
                with closing(StoreReader(store)) as reader:
                    entries = list(reader.entries(wanted))
            else:
                entries = wanted.pick(self._monitor.recent())
        except ConfigError as error:
            return refusal(HTTPStatus.BAD_REQUEST, str(error))
        except StoreError as error:
            return refusal(HTTPStatus.INTERNAL_SERVER_ERROR, str(error))
        lines = (entry.to_json(query.get("time") in ("1", "true")) for entry in entries)
        return Response(HTTPStatus.OK, ("[" + ",\n".join(lines) + "]\n").encode())


def _selection(query: Mapping[str, str], most: int) -> Selection:
    if unknown := query.keys() - _PARAMETERS:
        raise ConfigError(f"no parameter {min(unknown)!r}; allowed: {', '.join(_PARAMETERS)}")
    if query.get("time", "0") not in ("0", "1", "false", "true"):
        raise ConfigError("time must be 1 or 0")
    limit = _whole(query, "limit")
    if limit and limit > most:
        raise ConfigError(f"limit is at most {most}; page with to_round")
    return Selection(
        function=query.get("function"),
        status=query.get("status"),
        from_round=_whole(query, "from_round"),
        to_round=_whole(query, "to_round"),
        since_s=parse_time(query.get("since")),
        until_s=parse_time(query.get("until")),
        last=min(DEFAULT_RESULTS, most) if limit is None else limit,
    )


def _whole(query: Mapping[str, str], key: str) -> int | None:
    text = query.get(key)
    if text is not None and not (text.isascii() and text.isdigit() and len(text) < 20):
        raise ConfigError(f"{key} must be a whole number, from 0")
    return None if text is None else int(text)

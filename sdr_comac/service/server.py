"""The HTTP server, which is waitress: who may ask, and how much of the process they can take up."""

import base64
import hmac
import logging
import socket
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl, urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser, ParsingError
from waitress.server import TcpWSGIServer

from sdr_comac.common.security import SecuritySpec, is_loopback
from sdr_comac.errors import ConfigError
from sdr_comac.service.routes import Response, refusal
from sdr_comac.service.spec import host_and_port

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 32
"""One more closes the idlest, so that idle clients can neither pile up nor shut others out."""
_SETTINGS: dict[str, Any] = {
    "ident": "comac",
    "threads": 4,
    "backlog": 128,
    "channel_timeout": 10,
    "cleanup_interval": 5,
    "max_request_header_size": 1 << 16,
    "max_request_body_size": 1 << 16,
    "asyncore_use_poll": True,
    "log_socket_errors": False,  # A client may leave whenever it likes.
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


class HttpServer:
    """Serves GET and HEAD from threads of its own, until `close`.

    Requests are not logged: a client may have put a secret in one.

    Attributes:
        url: The real address, with a port of 0 filled in.
    """

    def __init__(
        self,
        address: str,
        security: SecuritySpec,
        answer: Callable[[str, Mapping[str, str]], Response],
    ) -> None:
        host, port = host_and_port(address)
        self._answer, self._token, self._local = answer, security.http_token(), is_loopback(host)
        if not (self._local or self._token or security.insecure_http):
            raise ConfigError(
                f"--http {address} is beyond loopback, which needs a token: make one with "
                "`comac keygen` and pass it with --token-file, or waive that with --insecure-http"
            )
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            listener = socket.create_server(
                (host, port), family=family, dualstack_ipv6=host == "::"
            )
        except (OSError, TypeError, ValueError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise ConfigError(f"cannot serve HTTP on {address}: {cause}") from None
        logging.getLogger("waitress").setLevel(logging.ERROR)
        self._sockets: dict[int, Any] = {}
        info = (family, listener.type, listener.proto, listener.getsockname())
        self._server: Any = _Server(
            self._application,
            self._sockets,
            _sock=listener,
            sockinfo=info,
            bind_socket=False,
            **_SETTINGS,
        )
        self._thread = threading.Thread(target=self._server.run, name="http", daemon=True)
        self._thread.start()
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        log.info("the live page is at %s", self.url)
        if not (self._local or self._token):
            log.warning("%s is open to anyone who can reach it", self.url)

    def close(self) -> None:
        """Stop serving, and release the port."""
        self._server.task_dispatcher.shutdown(timeout=1)
        self._server.trigger.pull_trigger(lambda: wasyncore.close_all(self._sockets))
        self._thread.join(1)

    def _application(self, request: WSGIEnvironment, start: StartResponse) -> list[bytes]:
        status, body, content_type = self._response(request)
        headers = {"Content-Type": content_type, "Content-Length": str(len(body))}
        if status == HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="comac: any user, the token as password"'
        start(f"{status.value} {status.phrase}", list((headers | _HEADERS).items()))
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _response(self, request: WSGIEnvironment) -> Response:
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return refusal(HTTPStatus.NOT_IMPLEMENTED, "this server only reads")
        try:
            if self._token and not hmac.compare_digest(_credential(request), self._token):
                return refusal(HTTPStatus.UNAUTHORIZED, "send `Authorization: Bearer TOKEN`")
            host = urlsplit(f"//{request.get('HTTP_HOST', 'localhost')}").hostname or ""
            pairs = parse_qsl(request["QUERY_STRING"], max_num_fields=20)
        except ValueError:
            return refusal(HTTPStatus.BAD_REQUEST, "the request is malformed")
        if self._local and not self._token and not is_loopback(host):
            # A web page elsewhere could point its own name at 127.0.0.1, and then read from here.
            return refusal(HTTPStatus.FORBIDDEN, "ask for this server as localhost or 127.0.0.1")
        if len(query := dict(pairs)) < len(pairs):
            return refusal(HTTPStatus.BAD_REQUEST, "a parameter is given twice")
        return self._answer(request["PATH_INFO"], query)


class _Parser(HTTPRequestParser):  # type: ignore[misc]
    """Waitress itself answers a target such as `http://[` by hanging up, and logs a traceback."""

    def parse_header(self, header_plus: bytes) -> None:
        try:
            super().parse_header(header_plus)
        except ValueError:
            raise ParsingError("the request is malformed") from None


class _Channel(HTTPChannel):  # type: ignore[misc]
    parser_class = _Parser


class _Server(TcpWSGIServer):  # type: ignore[misc]
    """At its own limit waitress would stop accepting, and so keep a health check waiting."""

    channel_class = _Channel

    def handle_accept(self) -> None:
        super().handle_accept()
        channels: list[Any] = list(self.active_channels.values())
        if len(channels) > MAX_CONNECTIONS:
            min(channels, key=lambda each: (bool(each.requests), each.last_activity)).handle_close()


def _credential(request: WSGIEnvironment) -> bytes:
    """Return a bearer's token, or the password that a browser sends."""
    scheme, _, value = str(request.get("HTTP_AUTHORIZATION", "")).partition(" ")
    if scheme.lower() == "basic":
        return base64.b64decode(value).partition(b":")[2]
    return value.strip().encode() if scheme.lower() == "bearer" else b""

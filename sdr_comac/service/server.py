"""The HTTP server: who may ask, and how much of the process they can take up."""

import base64
import hmac
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from sdr_comac.errors import ConfigError
from sdr_comac.security import SecuritySpec, is_loopback
from sdr_comac.service.routes import Response, refusal
from sdr_comac.service.spec import host_and_port

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 32
"""One more closes the oldest, so that idle clients can neither pile up nor shut others out."""
TIMEOUT_S = 10.0
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


class HttpServer(socketserver.ThreadingTCPServer):
    """Serves GET from threads of its own, until `close`.

    Attributes:
        url: The real address, with a port of 0 filled in.
    """

    allow_reuse_address = daemon_threads = True
    request_queue_size = 128

    def __init__(
        self,
        address: str,
        security: SecuritySpec,
        answer: Callable[[str, Mapping[str, str]], Response],
    ) -> None:
        host, port = host_and_port(address)
        self.answer, self.token, self.local = answer, security.http_token(), is_loopback(host)
        if not (self.local or self.token or security.insecure_http):
            raise ConfigError(
                f"--http {address} is beyond loopback, which needs a token: make one with "
                "`comac keygen` and pass it with --token-file, or waive that with --insecure-http"
            )
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._connections: list[socket.socket] = []
        self._lock = threading.Lock()
        try:
            super().__init__((host, port), _Handler)
        except (OSError, TypeError) as error:
            cause = getattr(error, "strerror", error)
            raise ConfigError(f"cannot serve HTTP on {address}: {cause}") from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()
        log.info("the live page is at %s", self.url)
        if not (self.local or self.token):
            log.warning("%s is open to anyone who can reach it", self.url)

    def close(self) -> None:
        """Stop serving, and release the port."""
        self.shutdown()
        self.server_close()

    def process_request(self, request: Any, client_address: Any) -> None:
        with self._lock:
            self._connections.append(request)
            if len(self._connections) > MAX_CONNECTIONS:
                with suppress(OSError):
                    self._connections.pop(0).shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock, suppress(ValueError):
            self._connections.remove(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A client may leave whenever it likes.
            log.exception("an HTTP request failed")


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    timeout = TIMEOUT_S

    def do_GET(self) -> None:
        response = self._response()
        self.send_response(response.status)
        headers = {"Content-Type": response.content_type, "Content-Length": len(response.body)}
        if response.status == HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="comac: any user, the token as password"'
        for name, value in (headers | _HEADERS).items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(response.body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def version_string(self) -> str:
        return "comac"

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: a client may have put a secret in one."""

    def _response(self) -> Response:
        token = self.server.token
        try:
            if token and not hmac.compare_digest(self._credential(), token):
                return refusal(HTTPStatus.UNAUTHORIZED, "send `Authorization: Bearer TOKEN`")
            host = urlsplit(f"//{self.headers.get('Host', 'localhost')}").hostname or ""
            target = urlsplit(self.path)
            query = dict(parse_qsl(target.query, max_num_fields=20))
        except ValueError:
            return refusal(HTTPStatus.BAD_REQUEST, "the request is malformed")
        if self.server.local and not token and not is_loopback(host):
            # A web page elsewhere could point its own name at 127.0.0.1, and then read from here.
            return refusal(HTTPStatus.FORBIDDEN, "ask for this server as localhost or 127.0.0.1")
        return self.server.answer(target.path, query)

    def _credential(self) -> bytes:
        """Return a bearer's token, or the password that a browser sends."""
        scheme, _, value = self.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "basic":
            return base64.b64decode(value).partition(b":")[2]
        return value.strip().encode() if scheme.lower() == "bearer" else b""

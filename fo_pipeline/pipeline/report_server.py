"""Serve the folder of reports to browsers, behind a password. It gives out pages, and nothing else."""

from __future__ import annotations

import base64
import hmac
import logging
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import unquote

from fo_pipeline import storage
from fo_pipeline.errors import InputError, PipelineError
from fo_pipeline.pipeline.faults import describe
from fo_pipeline.report.folder import INDEX
from fo_pipeline.report.nightly import LATEST

log = logging.getLogger(__name__)
VARIABLE = "FO_PIPELINE_REPORTS_AUTH"
_PAGE = re.compile(r"(/\w[\w.+-]*)+\.html", re.ASCII)  # no part starts with a dot, so none leads out of the folder
_HEADERS = {
    "Content-Type": "text/html; charset=utf-8",
    "Cache-Control": "private, no-cache",
    "X-Content-Type-Options": "nosniff",
}


@contextmanager
def serving_reports(reports: str, address: str) -> Iterator[str]:
    """`address` is PORT, on loopback, or HOST:PORT. Yields the URL at which it listens."""
    if not (parts := re.fullmatch(r"(?:([\w.-]+):)?(\d{1,5})", address, re.ASCII)) or int(parts[2]) > 65535:
        raise InputError("--serve-reports", f"{address!r} is not an address", "Give a port, or HOST:PORT.")
    if not re.fullmatch(r"[^:]+:.+", credentials := os.environ.get(VARIABLE, "").strip()):
        raise InputError(VARIABLE, "reports are served only behind a password", "Set it to user:password.")
    host = parts[1] or "127.0.0.1"
    try:
        server = ThreadingHTTPServer((host, int(parts[2])), _handler(reports, credentials))
    except OSError as error:
        raise InputError(f"--serve-reports {address}", error.strerror or str(error), "Give another address.") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{host}:{server.server_port}"
        finally:
            server.shutdown()


def _handler(reports: str, credentials: str) -> type[BaseHTTPRequestHandler]:
    expected = b"Basic " + base64.b64encode(credentials.encode())

    class ReportRequest(BaseHTTPRequestHandler):
        timeout = 60  # each connection holds a thread

        def handle(self) -> None:
            with suppress(ConnectionError):  # the reader has moved on
                super().handle()

        def do_GET(self) -> None:
            if not hmac.compare_digest(self.headers.get("Authorization", "").encode(), expected):
                return self._answer(HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": 'Basic realm="fo-pipeline reports"'})
            path = unquote(self.path.partition("?")[0])
            path += LATEST if path == "/" else INDEX if path.endswith("/") else ""
            try:
                page = storage.read_bytes(storage.join(reports, path[1:])) if _PAGE.fullmatch(path) else None
            except PipelineError as error:
                log.warning("A report could not be served. %s", describe(error))
                return self._answer(HTTPStatus.BAD_GATEWAY)
            return self._answer(HTTPStatus.NOT_FOUND if page is None else HTTPStatus.OK, page=page)

        do_HEAD = do_GET

        def _answer(self, status: HTTPStatus, headers: dict[str, str] | None = None, page: bytes | None = None) -> None:
            body = status.phrase.encode() if page is None else page
            self.send_response(status)
            for name, value in (_HEADERS | {"Content-Length": str(len(body))} | (headers or {})).items():
                self.send_header(name, value)
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        def log_message(self, format: str, *arguments: Any) -> None:
            log.info("Reports: %r", format % arguments)

    return ReportRequest

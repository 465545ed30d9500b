"""Bokeh's server, behind a guard that lets in only the run's owner."""

import asyncio
import logging
import socket
from collections.abc import Callable, Iterator
from hmac import compare_digest
from os import fsdecode
from pathlib import Path
from typing import Any

from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.web import ErrorHandler, OutputTransform, RequestHandler

from hoplqg.coordinator.backends.steering import ACTIONS

from .live import LiveRun
from .page import Page

_HEADERS = {
    # The browser itself then refuses to load anything from elsewhere, or to frame the page.
    "Content-Security-Policy": (
        "default-src 'self'; script-src 'self' 'unsafe-inline' 'unsafe-eval' blob:; "
        "style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_READ_EVERY = 0.05
_LAST_FRAMES = 0.6
"""The seconds for which open pages are served after the run has ended."""


class _Guarded(BokehTornado):
    """It answers only a request that has the token, and comes from no other site.

    Another site's script must name its own ``Origin``. One that points its own name at 127.0.0.1
    must give that name as the ``Host``.
    """

    def __init__(self, live: LiveRun, port: int, token: str) -> None:
        # Browsers leave out the usual port.
        self._hosts = [f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")]
        self._token = token
        super().__init__(
            lambda document: Page(live, document).open(),
            prefix=token,
            extra_websocket_origins=self._hosts,
            extra_patterns=[(f"/{ACTIONS}", _Actions, {"path": live.folder / ACTIONS})],
            transforms=[_Headers],
        )

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        host, own = request.headers.get("Host"), f"http://{request.host}"
        token = request.path.removeprefix("/").partition("/")[0]
        ours = host in self._hosts and request.headers.get("Origin", own) == own
        if ours and compare_digest(token.encode(), self._token.encode()):
            return super().find_handler(request, **options)
        return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """Without MathJax, dollar signs in a name cannot turn it into a formula."""
        parts: Any = ["bokeh", "bokeh-widgets"]
        return Resources("server", root_url=f"{self.prefix}/", components=parts, log_level="warn")


class _Headers(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(_HEADERS)
        return status_code, headers, chunk


class _Actions(RequestHandler):
    def initialize(self, path: Path) -> None:
        self._path = path

    def get(self) -> None:
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.write(self._path.read_bytes() if self._path.exists() else "# Nothing was done.\n")


def serve(
    listener: socket.socket, token: str, heard: Iterator[Any], send: Callable[[object], None]
) -> None:
    """Serve the run that the launcher names, until it has ended or the launcher is gone."""
    for name in ("bokeh", "tornado"):  # A refused caller or a closed tab is no news.
        logging.getLogger(name).setLevel(logging.ERROR)
    if begun := next(heard, None):
        live = LiveRun(Path(fsdecode(begun["folder"])), begun["pace"], send)
        asyncio.new_event_loop().run_until_complete(_serve(live, listener, token, heard))


async def _serve(live: LiveRun, listener: socket.socket, token: str, heard: Iterator[Any]) -> None:
    application = _Guarded(live, listener.getsockname()[1], token)
    http = HTTPServer(application)
    listener.setblocking(False)
    http.add_socket(listener)
    server = BaseServer(IOLoop.current(), application, http)
    server.start()
    asyncio.get_running_loop().run_in_executor(None, live.find_exact_cost)
    following = asyncio.create_task(_follow(live))
    while news := await asyncio.to_thread(next, heard, None):
        if "step" in news:
            live.taken(news["step"])
            continue
        following.cancel()
        live.end(news["status"], news["cause"])
        await asyncio.sleep(_LAST_FRAMES if server.get_sessions() else 0)
        return


async def _follow(live: LiveRun) -> None:
    """Keep up with the run even while nobody looks, so that a page finds its history ready."""
    while True:
        live.read()
        await asyncio.sleep(_READ_EVERY)

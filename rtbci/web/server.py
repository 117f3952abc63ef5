"""A web server for one person on one machine: pages, their files, a stream of events, JSON posts and a socket."""

import asyncio
import json
import socket
import threading
import webbrowser
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from weakref import WeakSet

from aiohttp import WSMsgType, web

from rtbci.base.errors import InputError, log
from rtbci.base.threads import Worker
from rtbci.web.peers import ANY_USER_VARIABLE, OwnerCheck

STATIC = Path(__file__).parent / "static"
MAX_POST_BYTES = 100_000
MOST_QUEUED = 200  # messages for a page that has stopped reading; then it is dropped, and connects afresh
SHUTDOWN_S = 0.2
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    # Isolation also gives the page a finer clock.
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Embedder-Policy": "require-corp",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_DOCUMENT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"

Post = Callable[[Any], Any]  # JSON to JSON; raises ValueError for a bad request
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Tab:
    """One open page. Any thread may send to it, and none waits for it."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._outbox = asyncio.Queue[str | None]()

    def send(self, message: Any) -> None:
        with suppress(RuntimeError):  # the server has stopped
            self._loop.call_soon_threadsafe(self._queue, json.dumps(message, separators=(",", ":")))

    def _queue(self, text: str) -> None:
        if self._outbox.qsize() <= MOST_QUEUED:
            self._outbox.put_nowait(text if self._outbox.qsize() < MOST_QUEUED else None)

    async def deliver(self, write: Callable[[str], Awaitable[None]]) -> None:
        """Until the page closes or falls too far behind."""
        with suppress(ConnectionError):
            while (text := await self._outbox.get()) is not None:
                await write(text)


class PageServer:
    """Serves on 127.0.0.1, from a thread of its own. Add routes first, then enter `running`."""

    def __init__(self, port: int, page: str) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]
            raise InputError(f"cannot serve on port {port}: {cause}. Choose another with --port.") from None
        self.port: int = self._listener.getsockname()[1]
        self._owner_check = OwnerCheck(self.port)
        self.refuses_other_users = self._owner_check.is_enforced
        self._owners_connections = WeakSet[asyncio.Transport]()
        self.listeners: set[Tab] = set()  # of /events
        self.greeting: Callable[[], Any] = dict  # the first message on /events
        self._app = web.Application(client_max_size=MAX_POST_BYTES, middlewares=[self._guard])
        self._app.on_response_prepare.append(self._add_headers)
        self._app.router.add_get("/events", self._stream_events)
        self.add_file("/", page)
        for path in STATIC.rglob("*"):
            if path.suffix in (".js", ".css"):
                name = path.relative_to(STATIC).as_posix()
                self.add_file(f"/{name.removeprefix('vendor/')}", name)

    def add_file(self, route: str, name: str) -> None:
        """Serve the packaged file `name`."""
        path = STATIC / name

        async def handle(_: web.Request) -> web.Response:
            return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

        self._app.router.add_get(route, handle)

    def add_document(self, route: str, read: Callable[[], str]) -> None:
        """Serve HTML that holds its own styles and pictures, and may run no script."""

        async def handle(_: web.Request) -> web.Response:
            headers = {"Content-Security-Policy": _DOCUMENT_POLICY}
            return web.Response(text=await asyncio.to_thread(read), content_type="text/html", headers=headers)

        self._app.router.add_get(route, handle)

    def add_post(self, route: str, answer: Post) -> None:
        async def handle(request: web.Request) -> web.Response:
            if (request.content_length or 0) > MAX_POST_BYTES:
                raise web.HTTPRequestEntityTooLarge(MAX_POST_BYTES, request.content_length or 0)
            try:
                return web.json_response(answer(json.loads(await request.read())))
            except (ValueError, RecursionError):
                raise web.HTTPBadRequest from None

        self._app.router.add_post(route, handle)

    def add_socket(
        self,
        route: str,
        opened: Callable[[Tab], None],
        heard: Callable[[Tab, str], None],
        closed: Callable[[Tab], None],
    ) -> None:
        """A WebSocket. The three functions run on the server's thread, so they must be quick."""

        async def handle(request: web.Request) -> web.WebSocketResponse:
            connection = web.WebSocketResponse(max_msg_size=MAX_POST_BYTES, compress=False)
            tab = Tab()
            await connection.prepare(request)

            async def write() -> None:
                await tab.deliver(connection.send_str)
                await connection.close()

            writer = asyncio.create_task(write())
            opened(tab)
            try:
                async for message in connection:
                    if message.type == WSMsgType.TEXT:
                        heard(tab, message.data)
            finally:
                writer.cancel()
                closed(tab)
            return connection

        self._app.router.add_get(route, handle)

    def close(self) -> None:
        """Give up the port, if it never came to `running`."""
        self._listener.close()

    def broadcast(self, message: Any) -> None:
        """To every page that listens to /events."""
        for listener in self.listeners.copy():
            listener.send(message)

    @contextmanager
    def running(self, name: str, browser: bool, stop: threading.Event) -> Iterator[None]:
        """Serve meanwhile. If the server fails, `stop` is set, and leaving raises the failure."""
        finish = Future[None]()

        def work(_: threading.Event) -> None:
            # The default loop of Windows prints a traceback when a tab closes abruptly.
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                runner.run(self._serve(finish))

        worker = Worker("web server", work, stop)
        address = f"http://127.0.0.1:{self.port}/"
        with suppress(OSError):  # into a log on a full disk
            print(f"{name}: {address}", flush=True)
        if not self.refuses_other_users:
            log.warning("other users of this computer can open this page.")
        if browser:
            Worker("browser", lambda _: webbrowser.open(address))
        try:
            yield
        finally:
            finish.set_result(None)
            worker.wait(5 * SHUTDOWN_S)
        worker.raise_failure()

    async def _serve(self, finish: Future[None]) -> None:
        runner = web.AppRunner(self._app, access_log=None, handler_cancellation=True, shutdown_timeout=SHUTDOWN_S)
        await runner.setup()
        try:
            await web.SockSite(runner, self._listener).start()
            await asyncio.wrap_future(finish)
        finally:
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        """Host guards against DNS rebinding, and Origin against other sites open in the same browser."""
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        is_local = host in (f"127.0.0.1:{self.port}", f"localhost:{self.port}")
        only_reads = request.method in ("GET", "HEAD") and "Upgrade" not in request.headers
        if not (is_local and (origin == f"http://{host}" or (origin is None and only_reads))):
            raise web.HTTPForbidden(text="Open this page at 127.0.0.1")
        if not await self._is_from_owner(request.transport):
            raise web.HTTPForbidden(
                text=f"This page is only for the user who started rtbci. {ANY_USER_VARIABLE}=1 lets every user in."
            )
        return await handler(request)

    async def _is_from_owner(self, connection: asyncio.Transport | None) -> bool:
        if not self.refuses_other_users or connection in self._owners_connections:
            return True
        peer = connection and connection.get_extra_info("peername")
        if not (connection and peer and await asyncio.to_thread(self._owner_check.is_owner, peer)):
            return False
        self._owners_connections.add(connection)
        return True

    @staticmethod
    async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)

    async def _stream_events(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream; charset=utf-8"})
        tab = Tab()
        await response.prepare(request)
        await response.write(b"retry: 500\n\n")
        tab.send(self.greeting())
        self.listeners.add(tab)
        try:
            await tab.deliver(lambda text: response.write(f"data: {text}\n\n".encode()))
        finally:
            self.listeners.discard(tab)
        return response

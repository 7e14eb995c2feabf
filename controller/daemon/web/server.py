"""The routes. None of them changes anything."""

import asyncio
import ipaddress
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from controller.control.events import View
from controller.daemon.config import Address
from controller.daemon.metrics import Metrics
from controller.daemon.web import views
from controller.errors import InputError
from controller.routing.state import Routing

Result = TypeVar("Result")
STATIC = Path(str(files(__package__) / "static"))
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _is_loopback(host: str | None) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host or "").is_loopback
    return host == "localhost"


class Site:
    def __init__(self, view: Callable[[], View], metrics: Metrics, private: bool) -> None:
        self.view, self.metrics, self._private = view, metrics, private
        self._drawn: tuple[Routing | None, dict[str, Any] | None] = None, None
        self._version = 0
        self._turn = asyncio.Lock()

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._guard])
        for path, handler in {
            "/": self._page,
            "/healthz": self._health,
            "/readyz": self._readiness,
            "/metrics": self._metrics,
            "/page/state": self._state,
            "/page/table": self._table,
            "/page/preview": self._preview,
        }.items():
            application.router.add_get(path, handler)
        application.router.add_static("/static", STATIC)
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            # Another site's page can reach loopback by pointing its own name there.
            if self._private and not _is_loopback(request.url.host):
                return web.Response(
                    status=403, text="on loopback, only loopback names are served\n"
                )
            response = await handler(request)
        except ValueError as error:
            response = web.Response(status=404, text=f"{error}\n")
        response.headers.update(HEADERS)
        return response

    async def _page(self, _: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "index.html")

    async def _health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readiness(self, _: web.Request) -> web.Response:
        trouble = self.view().trouble
        return web.Response(status=503 if trouble else 200, text=f"{trouble or 'ok'}\n")

    async def _metrics(self, _: web.Request) -> web.Response:
        body = generate_latest(self.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def _apart(self, work: Callable[[Routing], Result]) -> Result:
        """One at a time and in a thread, so that no number of visitors can delay a failure much."""
        async with self._turn:
            if (routing := self.view().routing) is None:
                raise InputError("no network is known yet")
            return await asyncio.to_thread(work, routing)

    def _draw(self, routing: Routing) -> None:
        if routing is not self._drawn[0]:
            self._drawn = routing, views.picture(routing)
            self._version += 1

    async def _state(self, request: web.Request) -> web.Response:
        if (view := self.view()).routing is None:
            self._drawn = None, None
        elif view.routing is not self._drawn[0]:
            await self._apart(self._draw)
        status, picture = view.status, self._drawn[1]
        version = picture and f"{view.identity}-{self._version}"
        return web.json_response(
            {
                "version": version,
                "picture": None if request.query.get("have") == version else picture,
                "trouble": view.trouble,
                "problems": view.problems,
                "reasons": list(view.reasons.items()),
                "optimal": bool(status and status.optimal),
                "modelled": bool(status and status.demand == "modelled"),
                "demand": status.demand if status else "modelled",
                "events": list(self.metrics.events),
            }
        )

    async def _table(self, request: web.Request) -> web.Response:
        def work(routing: Routing) -> object:
            node = routing.graph.node_index.get(request.query.get("node", ""))
            if node is None:
                raise InputError("there is no such node")
            return views.table(views.failing(routing, request.query.get("fail")), node)

        return web.json_response(await self._apart(work))

    async def _preview(self, request: web.Request) -> web.Response:
        link = request.query.get("fail", "")
        return web.json_response(await self._apart(lambda routing: views.preview(routing, link)))


@asynccontextmanager
async def serving(
    address: Address, view: Callable[[], View], metrics: Metrics
) -> AsyncIterator[None]:
    site = Site(view, metrics, _is_loopback(address.host))
    runner = web.AppRunner(site.application(), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, address.host, address.port).start()
        except OSError as error:
            raise InputError(f"http: cannot listen on {address.host}: {error.strerror}") from None
        yield
    finally:
        await runner.cleanup()

"""The routes. None of them changes anything."""

import asyncio
import ipaddress
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from importlib.resources import files
from pathlib import Path
from weakref import ref

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from controller.control.events import View
from controller.daemon.answers.desk import Desk
from controller.daemon.answers.pacing import BusyError, Pacer
from controller.daemon.config import Address
from controller.daemon.metrics import Metrics
from controller.daemon.web import views
from controller.daemon.web.journal import Journal
from controller.daemon.web.past import Past
from controller.daemon.worker import WorkerError
from controller.errors import InputError
from controller.routing.state import Routing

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
    def __init__(
        self, view: Callable[[], View], metrics: Metrics, desk: Desk, past: Past, private: bool
    ) -> None:
        self.view, self.metrics, self._private = view, metrics, private
        self._desk, self._past, self._pacer = desk, past, Pacer(rest=4)
        self._journal = Journal()
        metrics.watchers.append(self._journal.note)
        self._seen: ref[Routing] | None = None
        self._scene: views.Scene | None = None
        self._serial = 0
        self._drawn: tuple[str | None, bytes] = None, b""

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._guard])
        for path, handler in {
            "/": self._page,
            "/healthz": self._health,
            "/readyz": self._readiness,
            "/metrics": self._metrics,
            "/page/state": self._state,
            "/page/picture": self._picture,
            "/page/table": self._table,
            "/page/preview": self._preview,
            "/page/paths": self._paths,
            "/page/drain": self._drain,
            "/page/benefit": self._benefit,
            "/page/advice": self._advice,
            "/page/export": self._export,
            "/page/history": self._history,
            "/page/series": self._series,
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
        except (BusyError, WorkerError) as error:
            status = 429 if isinstance(error, BusyError) else 503
            response = web.Response(status=status, text=f"{error}\n")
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

    def _routing(self) -> Routing:
        if (routing := self.view().routing) is None:
            raise InputError("no network is known yet")
        return routing

    def _look(self) -> tuple[View, views.Scene, str]:
        """The last of these is a version, which changes whenever the picture does."""
        view = self.view()
        scene, routing = views.Scene.of(view), ref(view.routing) if view.routing else None
        # While a routing lives, `ref` gives the same object for it each time.
        if scene != self._scene or routing is not self._seen:
            self._scene, self._seen = scene, routing
            self._serial += 1
        return view, scene, f"{view.identity}-{self._serial}"

    async def _state(self, _: web.Request) -> web.Response:
        view, scene, version = self._look()
        more = {"version": version, "events": list(self._journal.entries)}
        return web.json_response(views.state(view, scene) | more)

    async def _picture(self, _: web.Request) -> web.Response:
        if self._look()[2] != self._drawn[0]:
            async with self._pacer.turn():
                view, scene, version = self._look()
                if version != self._drawn[0]:
                    drawn = await asyncio.to_thread(views.picture, view.routing, scene)
                    self._drawn = version, drawn
        return _json(self._drawn[1])

    async def _table(self, request: web.Request) -> web.Response:
        async with self._pacer.turn():
            routing = self._routing()
            if (node := routing.graph.node_index.get(request.query.get("node", ""))) is None:
                raise InputError("there is no such node")
            return _json(await asyncio.to_thread(views.table, routing, node))

    async def _preview(self, request: web.Request) -> web.Response:
        query = request.query
        return _json(await self._desk.preview(query.get("link"), query.get("node")))

    async def _paths(self, request: web.Request) -> web.Response:
        ends = (request.query.get(key, "") for key in ("from", "to"))
        return _json((await self._desk.paths(*ends)).encode())

    async def _drain(self, request: web.Request) -> web.Response:
        return _json((await self._desk.verdict(request.query.get("subject", ""))).encode())

    async def _benefit(self, _: web.Request) -> web.Response:
        return _json((await self._desk.benefit()).encode())

    async def _advice(self, _: web.Request) -> web.Response:
        return _json(await self._desk.advice())

    async def _export(self, _: web.Request) -> web.Response:
        return _json((await self._desk.export()).encode())

    async def _history(self, request: web.Request) -> web.Response:
        return _json(await self._past.summary(request.query.get("seconds", "")))

    async def _series(self, request: web.Request) -> web.Response:
        query = request.query
        return _json(await self._past.series(query.get("link", ""), query.get("seconds", "")))


def _json(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json")


@asynccontextmanager
async def serving(
    address: Address,
    view: Callable[[], View],
    metrics: Metrics,
    desk: Desk,
    state_dir: Path | None = None,
) -> AsyncIterator[None]:
    site = Site(view, metrics, desk, Past(state_dir), _is_loopback(address.host))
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

"""Routes, rules and carrier, by netlink. All that wr3 knows about pyroute2 is here."""

import errno
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from socket import AF_INET, AF_INET6, AF_UNIX, socket
from typing import Any

import structlog
from pyroute2 import AsyncIPRoute, NetlinkError

from controller.agent.config import AgentConfig, of_version
from controller.agent.routes import Hop, Routes, changes, version_of
from controller.errors import InputError

log = structlog.get_logger()

FAMILIES = {4: AF_INET, 6: AF_INET6}
MAIN_TABLE = 254
METRIC = 333
# From linux/rtnetlink.h and linux/if.h.
_RTN_THROW, _RTNH_F_ONLINK, _RTMGRP_LINK, _IFF_UP, _IFF_LOWER_UP = 9, 4, 1, 0x1, 0x10000


class Kernel:
    def __init__(self, config: AgentConfig, netlink: Any) -> None:
        self.config, self._netlink = config, netlink
        self.indices: dict[str, int] = {}
        self.carrier: set[str] = set()
        self.installed: Routes = {}
        self._foreign: set[str] = set()
        self._complaints: dict[str, str] = {}

    async def read_links(self) -> None:
        messages = [message async for message in await self._netlink.link("dump")]
        self.indices, self.carrier = {}, set()
        for message in messages:
            self._take_link(message)

    def _take_link(self, message: Any) -> None:
        name, up = message.get("IFLA_IFNAME"), _IFF_UP | _IFF_LOWER_UP
        self.carrier.discard(name)
        self.indices.pop(name, None)
        if message.get("event") != "RTM_DELLINK":
            self.indices[name] = message["index"]
            if message["flags"] & up == up:
                self.carrier.add(name)

    async def watch_links(self, changed: Callable[[], None]) -> None:
        """After each call of `changed` the caller should read the links again, soon."""
        while True:
            try:
                await self._follow_links(changed)
            except OSError as error:
                # The kernel drops events that come faster than they are read, and says so once.
                if error.errno != errno.ENOBUFS:
                    raise
                log.warning("link_events_lost", action="reading the links again")

    async def _follow_links(self, changed: Callable[[], None]) -> None:
        mine = {link.interface for link in self.config.links}
        async with AsyncIPRoute() as events:
            await events.bind(groups=_RTMGRP_LINK)
            # Whatever happened before this moment brings no event.
            changed()
            while True:
                async for message in events.get():
                    if message.get("IFLA_IFNAME") in mine:
                        self._take_link(message)
                        changed()

    async def read_routes(self) -> None:
        """The kernel drops routes by itself, as when a link goes down, so look now and then."""
        names = {index: name for name, index in self.indices.items()}
        installed, foreign = {}, set()
        for version, family in FAMILIES.items():
            dump = await self._netlink.route("dump", family=family, table=self.config.table)
            async for route in dump:
                if route["family"] != family:
                    continue
                address = route.get("RTA_DST") or ("0.0.0.0" if version == 4 else "::")
                prefix = f"{address}/{route['dst_len']}"
                if route["proto"] != self.config.protocol:
                    foreign.add(prefix)
                else:
                    installed[prefix] = _hops_of(route, names)
        self.installed, self._foreign = installed, foreign

    async def apply(self, wanted: Routes) -> int:
        """Returns how many routes were changed. One that the kernel refuses holds up no other."""
        count = 0
        for prefix, hops in list(changes(self.installed, wanted)):
            try:
                if hops is not None and prefix in self._foreign:
                    self._complain(prefix, "the table has another program's route for it")
                    continue
                await self._set(prefix, hops)
                self._complaints.pop(prefix, None)
                count += 1
            except (NetlinkError, KeyError) as error:
                self._complain(prefix, str(error))
        return count

    def _complain(self, prefix: str, cause: str) -> None:
        if self._complaints.get(prefix) != cause:
            self._complaints[prefix] = cause
            log.error("route_not_installed", prefix=prefix, cause=cause)

    async def _set(self, prefix: str, hops: tuple[Hop, ...] | None) -> None:
        config, version = self.config, version_of(prefix)
        address, length = prefix.split("/")
        route: dict[str, Any] = {
            "family": FAMILIES[version],
            "dst": address,
            "dst_len": int(length),
        }
        route |= {"table": config.table, "proto": config.protocol, "priority": METRIC}
        if hops is None:
            kind = {} if self.installed[prefix] else {"type": _RTN_THROW}
            try:
                await self._netlink.route("del", **route, **kind)
            except NetlinkError as error:
                if error.code != errno.ESRCH:
                    raise
            del self.installed[prefix]
            return
        if not hops:
            route["type"] = _RTN_THROW
        else:
            # A mesh's interfaces often have a bare /32. pyroute2's `hops` is the weight less one.
            flags = _RTNH_F_ONLINK * (version == 4)
            route["multipath"] = [
                {"gateway": via, "oif": self.indices[name], "hops": weight - 1, "flags": flags}
                for name, via, weight in hops
            ]
            if source := of_version(config.addresses, version):
                route["prefsrc"] = str(source)
        await self._netlink.route("replace", **route)
        self.installed[prefix] = hops

    async def set_rules(self, present: bool) -> None:
        """Our specific routes, then the main table's specific routes, then our default route.

        With one rule, our default route would hide every route of the main table.
        """
        config, specific = self.config, {"suppress_prefixlen": 0}
        order = [(config.table, specific), (MAIN_TABLE, specific), (config.table, {})]
        for family in FAMILIES.values():
            for step, (table, more) in enumerate(order):
                rule = {
                    "family": family,
                    "table": table,
                    "priority": config.priority + step,
                    **more,
                }
                try:
                    await self._netlink.rule(
                        "add" if present else "del", protocol=config.protocol, **rule
                    )
                except NetlinkError as error:
                    if error.code == errno.EPERM:
                        raise InputError(
                            "changing routes needs CAP_NET_ADMIN; or try --dry-run"
                        ) from None
                    if error.code not in (errno.EEXIST, errno.ENOENT, errno.EAFNOSUPPORT):
                        raise


def _hops_of(route: Any, names: dict[int, str]) -> tuple[Hop, ...]:
    if route["type"] == _RTN_THROW:
        return ()
    found = [
        (h["oif"], h.get("RTA_GATEWAY"), h["hops"] + 1) for h in route.get("RTA_MULTIPATH") or ()
    ]
    found = found or [(route.get("RTA_OIF"), route.get("RTA_GATEWAY"), 1)]
    return tuple(sorted(Hop(names.get(oif, "?"), str(via), weight) for oif, via, weight in found))


@contextmanager
def sole_use_of(table: int) -> Iterator[None]:
    """Like a routing table, an abstract socket's name belongs to one network namespace."""
    with socket(AF_UNIX) as lock:
        try:
            lock.bind(f"\0wr3-agent-{table}")
        except OSError:
            raise InputError(f"table: another wr3 agent is running on table {table}") from None
        yield


@asynccontextmanager
async def open_kernel(config: AgentConfig) -> AsyncIterator[Kernel]:
    async with AsyncIPRoute() as netlink:
        kernel = Kernel(config, netlink)
        await kernel.read_links()
        await kernel.read_routes()
        yield kernel

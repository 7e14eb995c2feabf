"""Brings wr3's routes and rules in the kernel into line with what is wanted."""

import errno
import os

import structlog

from controller.agent.config import AgentConfig
from controller.agent.fib import Hop, Route, Routes, changes
from controller.agent.host import Host, version_of
from controller.agent.kernel.groups import NexthopGroups
from controller.agent.kernel.messages import indexed, route_deletion, route_message, rule_message
from controller.agent.kernel.netlink import (
    Netlink,
)
from controller.agent.rules import Rule, onlink_table
from controller.errors import InputError

log = structlog.get_logger()


class Writer:
    def __init__(self, config: AgentConfig) -> None:
        self._config, self._netlink = config, Netlink()
        self.port, self.onlink_table = self._netlink.port, onlink_table(config)
        self.installed: Routes = {}
        self.rules: set[Rule] = set()
        self.refused: dict[str, str] = {}
        """By prefix, why its route is not installed."""
        self.revision = 0
        self._onlink: Routes = {}
        self._others: set[str] = set()
        self._groups = NexthopGroups(config)

    def close(self) -> None:
        self._netlink.close()

    def found(self, routes: Routes, onlink: Routes, others: set[str], ids: dict[int, bool]) -> None:
        """What the kernel has. `others` are the prefixes of other programs in wr3's table."""
        self.installed, self._onlink, self._others = routes, onlink, others
        self._netlink.write(self._groups.collect(ids, routes))

    def set_rules(self, wanted: set[Rule]) -> None:
        edits = [(rule, True) for rule in wanted - self.rules]
        edits += [(rule, False) for rule in self.rules - wanted]
        # A deletion takes the first rule that has all it names, so the order of two matters.
        edits.sort(key=lambda edit: edit[1])
        errors = self._netlink.write([rule_message(*edit, self._config.protocol) for edit in edits])
        if errno.EPERM in errors.values():
            raise InputError("changing routes needs CAP_NET_ADMIN; or try --dry-run")
        for i, error in errors.items():
            if error not in (errno.EEXIST, errno.ENOENT, errno.EAFNOSUPPORT):
                log.error("rule_not_changed", rule=edits[i][0], cause=os.strerror(error))
        self.rules = set(wanted)

    def set_onlink(self, wanted: Routes, host: Host) -> None:
        self._write(self._onlink, list(changes(self._onlink, wanted)), self.onlink_table, host)

    def apply(self, wanted: Routes, host: Host) -> int:
        """Returns how many routes were changed."""
        refused = dict.fromkeys(wanted.keys() & self._others, "the table has another program's")
        wanted = (
            {p: route for p, route in wanted.items() if p not in refused} if refused else wanted
        )
        edits, table = list(changes(self.installed, wanted)), self._config.table
        errors = self._write(self.installed, edits, table, host)
        refused |= {prefix: os.strerror(error) for prefix, error in errors.items()}
        # The old route would lead the wrong way, and so might a wider one.
        throws = [p for p in errors if p in wanted and self.installed.get(p) != Route()]
        self._write(self.installed, [(prefix, Route()) for prefix in throws], table, host)
        for prefix, cause in refused.items() - self.refused.items():
            log.error("route_not_installed", prefix=prefix, cause=cause)
        self.refused = refused
        return len(edits) - len(errors)

    def withdraw(self, host: Host) -> None:
        self.set_rules(set())
        self.apply({}, host)
        self.set_onlink({}, host)
        self._netlink.write(self._groups.collect({}, {}))

    def _write(
        self, installed: Routes, edits: list[tuple[str, Route | None]], table: int, host: Host
    ) -> dict[str, int]:
        messages: list[bytes] = []
        positions, fresh = [], set[tuple[Hop, ...]]()
        for prefix, route in edits:
            place = prefix, table, self._config.protocol
            hops = indexed(route.hops, host) if route else ()
            group = None
            if route and len(hops) > 1 and version_of(prefix) == 4 and self._groups.work:
                group, definition = self._groups.define(route.hops, hops)
                messages += () if route.hops in fresh else definition
                fresh.add(route.hops)
            positions.append(len(messages))
            if route:
                messages.append(route_message(*place, route, hops, group))
            else:
                messages.append(route_deletion(*place))
        errors, failed = self._netlink.write(messages), {}
        if any(errors[i] == errno.EOPNOTSUPP for i in errors.keys() - positions):
            self._groups.work = False
            return self._write(installed, edits, table, host)
        self.revision += bool(edits)
        for (prefix, route), position in zip(edits, positions, strict=True):
            if errors.get(position, errno.ESRCH) != errno.ESRCH:
                failed[prefix] = errors[position]
            elif route:
                installed[prefix] = route
            else:
                del installed[prefix]
        return failed

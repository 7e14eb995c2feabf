"""The edits that bring wr3's routes and rules in the kernel into line with what is wanted."""

import errno
import os
from typing import NamedTuple

from controller.agent.config import AgentConfig
from controller.agent.core.actions import Actions, CollectNexthops, Print, WriteRoutes, WriteRules
from controller.agent.core.events import RoutesRefused, RulesRefused
from controller.agent.core.fib import as_command, changes
from controller.agent.core.host import Host, Route, Routes, Rule
from controller.agent.core.rules import onlink_routes, onlink_table, wanted_rules
from controller.errors import InputError, printable


class Found(NamedTuple):
    """What the kernel has of wr3's."""

    tables: dict[int, Routes]
    rules: set[Rule]
    intruders: set[str]
    """Other programs have routes for these prefixes in wr3's table."""
    nexthops: list[tuple[int, int]]


class Installer:
    """It takes each edit for done, and takes that back if the kernel refuses."""

    def __init__(self, config: AgentConfig, host: Host, actions: Actions, dry_run: bool) -> None:
        self._config, self._host, self._actions, self._dry_run = config, host, actions, dry_run
        self._may_write = not dry_run and not config.trial
        self._tables: dict[int, Routes] = {config.table: {}, onlink_table(config): {}}
        self._replaced: dict[tuple[int, str], Route | None] = {}
        self._rules, self._intruders, self._ruled_for = set[Rule](), set[str](), -1
        self.refused: dict[str, str] = {}
        """For each prefix whose route is not installed, this has the cause."""
        self._logged: dict[str, str] = {}
        self.writes = 0

    @property
    def installed(self) -> Routes:
        return self._tables[self._config.table]

    def found(self, found: Found) -> None:
        if self._dry_run and self.writes:
            # A dry run goes on from what it has printed.
            return
        self._tables, self._rules, self._intruders = found[:3]
        if self._may_write:
            self._actions.append(CollectNexthops(found.nexthops, dict(self.installed)))

    def install(self, wanted: Routes) -> int:
        """Returns how many routes are to be changed."""
        config, host = self._config, self._host
        if self._dry_run:
            for change in changes(self.installed, wanted):
                self._actions.append(Print(printable(as_command(config, *change))))
                self.writes += 1
            self._tables[config.table] = dict(wanted)
        if not self._may_write:
            return 0
        self._replaced.clear()
        if self._ruled_for != host.revision:
            self._ruled_for = host.revision
            self._set_routes(onlink_table(config), onlink_routes(config, host))
            self._set_rules(wanted_rules(config, host))
        self._logged, self.refused = self.refused, {}
        if taken := sorted(self._intruders & wanted.keys()):
            wanted = {p: route for p, route in wanted.items() if p not in self._intruders}
            for prefix in taken:
                self._refuse(prefix, "the table has another program's")
        return self._set_routes(config.table, wanted)

    def withdraw(self) -> None:
        if self._may_write:
            self._set_rules(set())
            for table in self._tables:
                self._set_routes(table, {})
            self._actions.append(CollectNexthops([], {}))

    def _set_rules(self, wanted: set[Rule]) -> None:
        if wanted != self._rules:
            removed, added = (
                sorted(k, key=str) for k in (self._rules - wanted, wanted - self._rules)
            )
            self._actions.append(WriteRules(removed, added))
            self._rules, self.writes = wanted, self.writes + 1

    def _set_routes(self, table: int, wanted: Routes) -> int:
        edits = [] if wanted == self._tables[table] else list(changes(self._tables[table], wanted))
        self._write(table, edits)
        return len(edits)

    def _write(self, table: int, edits: list[tuple[str, Route | None]]) -> None:
        for prefix, route in edits:
            self._replaced[table, prefix] = self._put(table, prefix, route)
        if edits:
            self._actions.append(WriteRoutes(table, edits))
            self.writes += 1

    def _put(self, table: int, prefix: str, route: Route | None) -> Route | None:
        """Returns the route that was there."""
        old = self._tables[table].pop(prefix, None)
        if route:
            self._tables[table][prefix] = route
        return old

    def routes_refused(self, refused: RoutesRefused) -> None:
        table, holes = refused.table, list[tuple[str, Route | None]]()
        for prefix, error in refused.errors:
            tried = self._put(table, prefix, old := self._replaced[table, prefix])
            if table == self._config.table:
                self._refuse(prefix, os.strerror(error))
                # The old route would lead the wrong way, and so might a wider one.
                if tried and Route() not in (tried, old):
                    holes.append((prefix, Route()))
        self._write(table, holes)

    def _refuse(self, prefix: str, cause: str) -> None:
        if prefix not in self.refused and self._logged.get(prefix) != cause:
            self._actions.error("route_not_installed", prefix=prefix, cause=cause)
        self.refused.setdefault(prefix, cause)

    def rules_refused(self, refused: RulesRefused) -> None:
        """Raises an `InputError` if the agent has no right to change any."""
        for rule, error in refused.errors:
            if error == errno.EPERM:
                self._may_write = False
                raise InputError("changing routes needs CAP_NET_ADMIN; or try --dry-run")
            if error not in (errno.EEXIST, errno.ENOENT, errno.EAFNOSUPPORT):
                self._actions.error("rule_not_changed", rule=rule, cause=os.strerror(error))

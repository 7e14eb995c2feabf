"""The edits that bring wr3's routes and rules in the kernel into line with what is wanted."""

import errno
import os
from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

from controller.agent.config import AgentConfig
from controller.agent.core.actions import Actions, CollectNexthops, Print, WriteRoutes, WriteRules
from controller.agent.core.events import RoutesRefused, RulesRefused
from controller.agent.core.fib import as_command, changes
from controller.agent.core.host import Route, Routes, Rule
from controller.agent.core.policy.rules import onlink_table
from controller.errors import InputError, printable


class Found(NamedTuple):
    """What the kernel has of wr3's."""

    tables: dict[int, Routes]
    rules: list[Rule]
    overtaken: set[tuple[int, int]]
    """At these IP versions and priorities, another program's rule stands behind wr3's."""
    intruders: set[tuple[int, str]]
    """Other programs have routes for these prefixes in wr3's tables."""
    nexthops: list[tuple[int, int]]


class Installer:
    """It takes each edit for done, and takes that back if the kernel refuses."""

    def __init__(self, config: AgentConfig, actions: Actions, dry_run: bool) -> None:
        self._config, self._actions, self._dry_run = config, actions, dry_run
        self.is_writing = not dry_run and not config.trial
        self.tables: dict[int, Routes] = {}
        self._replaced: dict[tuple[int, str], Route | None] = {}
        self._rules, self._overtaken = list[Rule](), set[tuple[int, int]]()
        self._intruders: set[tuple[int, str]] = set()
        self.refused: dict[str, str] = {}
        """For each prefix whose route is not installed, this has the cause."""
        self.refused_before: dict[str, str] = {}
        self.writes = 0

    def found(self, found: Found) -> None:
        if self._dry_run and self.writes:
            # A dry run goes on from what it has printed.
            return
        self.tables, self._rules, self._overtaken, self._intruders = found[:4]
        if self.is_writing:
            routes = [pair for table in self.tables.values() for pair in table.items()]
            self._actions.append(CollectNexthops(found.nexthops, routes))

    def install(self, wanted: Mapping[int, Routes], rules: list[Rule]) -> int:
        """Returns how many routes are to be changed."""
        self._replaced.clear()
        self.refused_before, self.refused, count = self.refused, {}, 0
        if self.is_writing:
            self._set_rules(rules)
        for table in {**self.tables, **wanted}:
            routes = wanted.get(table, {})
            if taken := {p for number, p in self._intruders if number == table and p in routes}:
                routes = {p: route for p, route in routes.items() if p not in taken}
                for prefix in sorted(taken):
                    self._refuse(prefix, f"table {table} has another program's")
            count += self._set_routes(table, routes)
        return count

    def withdraw(self) -> None:
        if self.is_writing:
            self.install({}, [])
            self._actions.append(CollectNexthops([], []))

    def _set_rules(self, wanted: list[Rule]) -> None:
        """A new rule goes behind all of its priority, so each priority is written as a whole."""
        if wanted != self._rules or self._overtaken:
            old, new = (
                {place: list(group) for place, group in groupby(each, lambda rule: rule[:2])}
                for each in (self._rules, wanted)
            )
            places = {k for k in {**old, **new} if old.get(k) != new.get(k)} | self._overtaken
            removed, added = (
                [k for k in each if k[:2] in places] for each in (self._rules, wanted)
            )
            self._actions.append(WriteRules(removed, added))
            self._rules, self._overtaken, self.writes = wanted, set(), self.writes + 1

    def _set_routes(self, table: int, wanted: Routes) -> int:
        installed = self.tables.setdefault(table, {})
        edits = [] if wanted == installed else list(changes(installed, wanted))
        if self.is_writing:
            self._write(table, edits)
            return len(edits)
        if self._dry_run and edits:
            commands = (as_command(table, self._config.protocol, *edit) for edit in edits)
            self._actions.extend(Print(printable(command)) for command in commands)
            self.tables[table], self.writes = dict(wanted), self.writes + 1
        return 0

    def _write(self, table: int, edits: list[tuple[str, Route | None]]) -> None:
        for prefix, route in edits:
            self._replaced[table, prefix] = self._put(table, prefix, route)
        if edits:
            self._actions.append(WriteRoutes(table, edits))
            self.writes += 1

    def _put(self, table: int, prefix: str, route: Route | None) -> Route | None:
        """Returns the route that was there."""
        old = self.tables[table].pop(prefix, None)
        if route:
            self.tables[table][prefix] = route
        return old

    def routes_refused(self, refused: RoutesRefused) -> None:
        table, holes = refused.table, list[tuple[str, Route | None]]()
        for prefix, error in refused.errors:
            tried = self._put(table, prefix, old := self._replaced[table, prefix])
            if table < onlink_table(self._config):
                self._refuse(prefix, os.strerror(error))
                # The old route would lead the wrong way, and so might a wider one.
                if tried and Route() not in (tried, old):
                    holes.append((prefix, Route()))
        self._write(table, holes)

    def _refuse(self, prefix: str, cause: str) -> None:
        if prefix not in self.refused and self.refused_before.get(prefix) != cause:
            self._actions.error("route_not_installed", prefix=prefix, cause=cause)
        self.refused.setdefault(prefix, cause)

    def rules_refused(self, refused: RulesRefused) -> None:
        """Raises an `InputError` if the agent has no right to change any."""
        for rule, error in refused.errors:
            if error == errno.EPERM:
                self.is_writing = False
                raise InputError("changing routes needs CAP_NET_ADMIN; or try --dry-run")
            if error not in (errno.EEXIST, errno.ENOENT, errno.EAFNOSUPPORT):
                self._actions.error("rule_not_changed", rule=rule, cause=os.strerror(error))

"""Keeps wr3's layers and their obstacles up to date, as the host and the mesh's prefixes change."""

from collections.abc import Iterable, Iterator, Sequence, Set

from controller.agent.config import AgentConfig
from controller.agent.core.host import LOCAL_TABLE, Host
from controller.agent.core.policy import rules
from controller.agent.core.policy.layers import Layer, home_of
from controller.agent.core.policy.lookup import INTO_MESH, Lookups, Packets, Verdict
from controller.agent.core.policy.obstacles import (
    Obstacle,
    Remedy,
    bars_ahead,
    obstacles_to,
    stands_for_internet,
)
from controller.agent.core.prefixes import DEFAULT_ROUTES, PrefixSet, is_within, span_of

SPARE = 1000
"""What is known of a prefix is kept when it goes, until there are so many that have gone."""


class Policy:
    def __init__(self, config: AgentConfig, host: Host) -> None:
        self._config, self._host = config, host
        self._homes: dict[int, int | None] = {4: None, 6: None}
        self._seen, self._state, self._asked = -1, tuple[object, ...](), tuple[object, ...]()
        self._never_from, self._sources = frozenset[str](), tuple[str, ...]()
        self._is_behind = False
        self.revision = 0
        """It rises when the layers change."""
        self.layers: dict[Layer, int] = {}
        """Each layer that is in use has the number of wr3's table."""
        self.obstacles: dict[str, list[Obstacle]] = {}
        self._start_over()

    def follow_host(self, is_thorough: bool = False) -> None:
        """A daemon retracts its routes just when wr3 has a failure to answer.

        That changes no verdict, so it is taken in only by a thorough look. A new next hop is no
        change here at all.
        """
        host = self._host
        if self._seen == host.revision and not (is_thorough and self._is_behind):
            return
        addresses = [each.addresses for each in host.interfaces.values()]
        self._seen, is_same = host.revision, (host.rules, host.mesh, addresses) == self._state
        self._is_behind = not is_same or host.tables != self._tables
        if self._is_behind and (is_thorough or not (is_same and self._has_only_retractions())):
            self._state, self._is_behind = (host.rules, host.mesh, addresses), False
            self._start_over()

    def _has_only_retractions(self) -> bool:
        for number in {*self._tables, *self._host.tables}:
            old, new = self._tables.get(number, {}), self._host.tables.get(number, {})
            for prefix, _ in old.items() ^ new.items() if old != new else ():
                before, after = (
                    [k.selector if k.way in INTO_MESH else k for k in entries]
                    for entries in (old.get(prefix, ()), new.get(prefix, ()))
                )
                if before != after:
                    return False
        return True

    def _start_over(self) -> None:
        host = self._host
        self._tables = {number: dict(entries) for number, entries in host.tables.items()}
        self.lookups = lookups = Lookups(host)
        self._homes = {v: home_of(v, lookups, host.mesh, k) for v, k in self._homes.items()}
        used = dict.fromkeys((k.version, k.table) for k in self._host.rules if k.action == "lookup")
        self._all = [
            Layer(version, table, table == self._homes[version], lookups, self._sources)
            for version, table in used
            if table != LOCAL_TABLE
        ]
        entries = (k[-1] for table in lookups.tables.values() for k in table.entries.values())
        self._has_daemon = any(entry.by_daemon and entry.way in INTO_MESH for entry in entries)
        self._judged: dict[str, list[Obstacle]] = {}
        self._asked = ()

    def update(self, others: Set[str], own: Set[str], sources: tuple[str, ...] = ()) -> None:
        """`others` are the prefixes that other nodes claim, and `own` those that this one does.

        With `sources`, the IPv6 default route is only for those.
        """
        self.follow_host()
        if (others, own, sources) == self._asked:
            return
        never_from = frozenset(self._own_sources(others))
        is_crowded = len(self._judged) > len(others) + SPARE
        if (never_from, sources) != (self._never_from, self._sources) or is_crowded:
            self._never_from, self._sources = never_from, sources
            self._start_over()
        self._asked, classes = (others, own, sources), self._classes()
        if new := {*others, *DEFAULT_ROUTES.values()} - self._judged.keys():
            self._admit(new)
            facts = self._all, self.lookups, self._config.gateway, self._has_daemon
            for prefix in new:
                found = (obstacles_to(prefix, packets, *facts) for packets in classes)
                self._judged[prefix] = [obstacle for each in found for obstacle in each]
        relayed = others - {prefix for prefix in own if span_of(prefix).length}
        self.obstacles = {p: self._judged[p] for p in sorted(filter(self._judged.get, relayed))}
        for prefix, obstacle in self._inner_bars(relayed, own, classes):
            self.obstacles[prefix] = [*self.obstacles.get(prefix, ()), obstacle]

    def is_carried(self, others: Iterable[Sequence[str]]) -> bool:
        """Whether there is a routing daemon. Each of the other nodes has its prefixes here.

        Some daemons mark their routes as static, so routes to most of the nodes count too. One
        prefix of each will do, since a daemon may carry only one IP version, or no local networks.
        """
        if self._has_daemon:
            return True
        tables = (table.entries for table in self.lookups.tables.values())
        routed = {p for k in tables for p, entries in k.items() if entries[-1].way == "mesh"}
        routed -= set(DEFAULT_ROUTES.values())
        are_reached = [not routed.isdisjoint(own) for own in others if own]
        return 2 * sum(are_reached) > len(are_reached)

    def _admit(self, prefixes: Set[str]) -> None:
        self.layers, self.revision = {}, self.revision + 1
        for layer in self._all:
            ahead = list(self.layers)
            for prefix in prefixes:
                if span_of(prefix).version == layer.version:
                    layer.admit(prefix, ahead)
            table = rules.further_table(self._config, layer.table)
            table = self._config.table if layer.is_home else table
            if (layer.version, table) in ((k.version, n) for k, n in self.layers.items()):
                layer.admitted.clear()
            elif layer.is_home or layer.admitted:
                self.layers[layer] = table

    def _holds_own_address(self, prefix: str) -> bool:
        own = (a for each in self._host.interfaces.values() for a in each.addresses)
        return any(is_within(address, prefix) for address in own)

    def _own_sources(self, others: Set[str]) -> Iterator[str]:
        """No packet that arrives from the mesh has a source in these prefixes."""
        sources = {rule.source for rule in self._host.rules if rule.source}
        sources.update(source for layer in self._all for source in layer.kept_sources)
        for source in filter(self._holds_own_address, sources):
            if not any(is_within(prefix, source) for prefix in others):
                yield source

    def arriving(self, name: str) -> Packets:
        return Packets(name, True, frozenset() if name == "lo" else self._never_from)

    def _treatment(self, name: str) -> tuple[object, ...]:
        """It is the same for interfaces that the rules treat alike."""
        mirrored = {(layer.version, i) for layer in self._all for i in layer.mirrored}
        chain = (k for version in (4, 6) for k in self.lookups.chain(version, self.arriving(name)))
        return tuple(
            (k._replace(arriving=None), *f, (k.version, i) in mirrored) for i, k, f in chain
        )

    def _classes(self) -> list[Packets]:
        alike = {self._treatment(name): name for name in reversed(self._host.mesh)}
        return [self.arriving(name) for name in (*reversed(alike.values()), "lo")]

    def treats_as_mesh(self, name: str) -> bool:
        return all(self._treatment(name) == self._treatment(each) for each in self._host.mesh)

    def _inner_bars(
        self, relayed: Set[str], own: Set[str], classes: list[Packets]
    ) -> Iterator[tuple[str, Obstacle]]:
        """A node may reject the unused part of its own networks, and bits of the internet."""
        facts = self._all, self.lookups, self._config.gateway
        found = (bars_ahead(v, packets, *facts) for packets in classes[:-1] for v in (4, 6))
        if bars := [bar for each in found for bar in each]:
            known = PrefixSet([*relayed, *(prefix for prefix in own if span_of(prefix).length)])
            for prefix, obstacle in bars:
                wider = known.around(prefix)
                if not (wider and wider in relayed):
                    continue
                is_part = span_of(wider).length and not self._holds_own_address(prefix)
                if is_part or stands_for_internet(prefix):
                    yield wider, obstacle

    def needing(self, remedy: Remedy) -> dict[str, list[str]]:
        """Each cause has the prefixes that it is an obstacle to."""
        found: dict[str, list[str]] = {}
        for prefix, obstacles in self.obstacles.items():
            for cause in dict.fromkeys(k.cause for k in obstacles if k.remedy == remedy):
                found.setdefault(cause, []).append(prefix)
        return found

    def without_wr3(self, prefix: str) -> list[Verdict]:
        """What becomes of packets for the prefix that arrive from the mesh."""
        self.follow_host()
        names = self._host.mesh or ["-"]
        return [k for name in names for k in self.lookups.walk(prefix, Packets(name, True))]

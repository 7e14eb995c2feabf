"""Which of wr3's tables may have which prefixes. Each is a layer on one table of another's."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from controller.agent.config import AgentConfig
from controller.agent.core.host import DEFAULT_TABLE, LOCAL_TABLE, MAIN_TABLE, Entry, Rule
from controller.agent.core.policy.lookup import INTO_MESH, LEAVES, Lookups, Packets, Verdict
from controller.agent.core.prefixes import DEFAULT_ROUTES, PrefixSet, is_within, span_of


def home_of(version: int, lookups: Lookups, mesh: list[str], before: int | None) -> int | None:
    """The table in which the routing daemon would put a new prefix.

    With no daemon it is the main table, unless rules keep another table for some packets only, and
    that may be the one for the mesh.
    """
    rules = [rule for rule in lookups.rules[version] if rule.action == "lookup"]
    tables = {rule.table: lookups.tables[rule.table].entries for rule in rules}
    counts = Counter(
        (span_of(prefix).version == version, table)
        for table, entries in tables.items()
        for prefix, (*_, entry) in entries.items()
        if entry.by_daemon and entry.way in INTO_MESH and span_of(prefix).length
    )
    if counts:
        return max(counts, key=lambda k: (k[0], counts[k], k[1] == MAIN_TABLE))[1]
    if before in tables:
        return before
    for rule in rules:
        ways = {entries[-1].way for entries in tables[rule.table].values()}
        is_usual = rule.table in (0, LOCAL_TABLE, MAIN_TABLE, DEFAULT_TABLE)
        is_for_mesh = rule.is_selective and not rule.mask and rule.arriving in (None, *mesh)
        if is_for_mesh and not is_usual and (not ways or "mesh" in ways):
            return None
    return MAIN_TABLE if MAIN_TABLE in tables else None


def _are_apart(one: Rule, other: Rule) -> bool:
    """Whether no packet can match both."""
    if one.is_inverted or other.is_inverted:
        return False
    ranges = (one.source, other.source), (one.to, other.to)
    return (
        bool(one.arriving and other.arriving and one.arriving != other.arriving)
        or bool((one.mark ^ other.mark) & one.mask & other.mask)
        or any(a and b and not (is_within(a, b) or is_within(b, a)) for a, b in ranges)
    )


def can_be_mirrored(position: int, rules: list[Rule]) -> bool:
    """A mirror can go only ahead of all rules of its priority, and must not catch a jump."""
    rule, priorities = rules[position], {each.priority for each in rules}
    is_plain = not (rule.is_inverted or rule.skips_more) and rule.priority > 0
    overtaken = (each for each in rules[:position] if each.priority == rule.priority)
    loose = {each.target for each in rules if each.action == "goto"} - priorities
    # Tailscale's rules keep its own packets to the main table in this way.
    is_fenced = rule.table == MAIN_TABLE and any(
        each.action == "reject" and rule.mark and (each.mark, each.mask) == (rule.mark, rule.mask)
        for each in rules[position:]
    )
    return (
        is_plain
        and not is_fenced
        and all(each.table == rule.table or _are_apart(each, rule) for each in overtaken)
        and rule.priority - 1 not in loose
    )


class Layer:
    """It is for one IP version."""

    def __init__(
        self, version: int, table: int, is_home: bool, lookups: Lookups, served: tuple[str, ...]
    ) -> None:
        """If there are any `served`, the gateways' IPv6 uplinks are for those sources only."""
        self.version, self.table, self.is_home, self._lookups = version, table, is_home, lookups
        self._below, rules = lookups.tables[table], lookups.rules[version]
        self.rules = {
            i: k for i, k in enumerate(rules) if k.table == table and k.action == "lookup"
        }
        self.mirrored = {i: k for i, k in self.rules.items() if can_be_mirrored(i, rules)}
        self.admitted: set[str] = set()
        defaults = self._below.entries.get(DEFAULT_ROUTES[version], ())
        served *= version == 6
        self._shared = [k.selector for k in defaults if k.way in INTO_MESH and k.selector in served]
        self.kept_sources = sorted(
            {k.selector for k in defaults if k.way != "withdrawn"} - {"", "tos", *self._shared}
        )
        """The table's own default routes for these sources stay ahead of wr3's."""
        self.steered_sources = self._shared or list(served)
        """If there are any, wr3's default route is only for these."""
        self._skips = any(rule.skips_default for rule in self.mirrored.values())

    def admit(self, prefix: str, ahead: "list[Layer]") -> None:
        """A wider route here is no reason to write the prefix twice at every failure."""
        is_taken = any(layer.is_home and prefix in layer.admitted for layer in ahead)
        is_needless = is_taken and prefix not in self._below.entries
        if self.mirrored and not is_needless and self._admits(prefix):
            self.admitted.add(prefix)

    def _admits(self, prefix: str) -> bool:
        length = span_of(prefix).length
        if not length and (self.kept_sources or self.steered_sources):
            # These take rules with a source of their own.
            if any(rule.source for rule in self.mirrored.values()):
                return False
            if self._shared:
                return True
        for wider, entry in self._below.around(prefix):
            is_specific = wider == prefix or span_of(wider).length
            is_gone = entry.selector and entry.way == "withdrawn"
            is_kept = not length and entry.selector in self.kept_sources and entry.way != "throw"
            if is_gone or is_kept:
                continue
            if entry.way == "throw" or (entry.selector and is_specific):
                return False
            if entry.way in INTO_MESH and is_specific:
                return self.entries.get(prefix, entry).way in (*INTO_MESH, "dead")
        return self.is_home and not self.is_elsewhere(prefix) and self._is_free(prefix)

    def is_elsewhere(self, prefix: str) -> bool:
        """Whether some table has a route for it into the mesh, other than a wider default route."""
        tables = {rule.table for rule in self._lookups.rules[self.version]}
        found = (pair for table in tables for pair in self._lookups.tables[table].around(prefix))
        specific = (k for p, k in found if span_of(p).length or (p == prefix and not k.selector))
        return any(entry.way in INTO_MESH for entry in specific)

    def _onward(self, prefix: str) -> Iterator[Verdict]:
        for i, rule in self.mirrored.items():
            if span_of(prefix).length or not rule.skips_default:
                yield from self._lookups.walk(prefix, Packets(rule.arriving), start=i)

    def _is_free(self, prefix: str) -> bool:
        """Whether a prefix that the daemon lacks would be neither barred nor confined."""
        return all(self._gives_way(verdict, prefix) for verdict in self._onward(prefix))

    def _gives_way(self, verdict: Verdict, prefix: str) -> bool:
        fate, rule, wider, entry = verdict
        if not (rule and wider and entry):
            return fate == "nowhere"
        is_default, is_here = not span_of(prefix).length, rule.table == self.table
        if entry.selector and (is_default or fate == "unreachable"):
            return is_default and is_here
        if fate == "unreachable":
            # Such a route says no more than that there is no other.
            return rule.table == MAIN_TABLE and not span_of(wider).length and not is_default
        if fate in LEAVES:
            return (is_here or not rule.is_selective) and (is_default or wider != prefix)
        return fate in INTO_MESH

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """These are the routes that wr3's must not hide: this table's, and those behind it."""
        found: dict[str, Entry] = {}
        behind = self._lookups.rules[self.version][min(self.rules) :]
        for table in dict.fromkeys(rule.table for rule in behind):
            for prefix, entries in self._lookups.tables[table].entries.items():
                there = [entry for entry in entries if entry.way != "withdrawn"]
                is_new = there and span_of(prefix).version == self.version and prefix not in found
                if is_new and (table == self.table or not self._hides(prefix)):
                    found[prefix] = there[-1]
        return found

    def _hides(self, prefix: str) -> bool:
        """Whether this table sends all packets for the prefix into the mesh."""
        return any(
            entry.way == "mesh" and not (entry.selector or (self._skips and wider.endswith("/0")))
            for wider, entry in self._below.around(prefix)
        )

    @cached_property
    def routed(self) -> PrefixSet:
        return PrefixSet(self.entries)

    def would_loop(self, own: str) -> bool:
        """Whether the unused part of an own prefix would follow a wider route into the mesh."""
        return own not in self._below.entries and self._hides(own) and bool(span_of(own).spare_bits)

    @cached_property
    def has_uplink(self) -> bool:
        entry = self.entries.get(DEFAULT_ROUTES[self.version])
        return entry is not None and entry.way in ("dead", *LEAVES)

    @property
    def has_default(self) -> bool:
        return DEFAULT_ROUTES[self.version] in self.admitted

    def has_clients(self, config: AgentConfig) -> bool:
        """Whether wr3's default route is for more than what arrives from the mesh."""
        return self.has_default and (not self.has_uplink or config.gateway or not config.discovers)

    def steered(self, prefix: str, packets: Packets) -> set[int]:
        """The positions of the rules ahead of which wr3 takes these packets."""
        if prefix not in self.admitted:
            return set()
        if span_of(prefix).length:
            return set(self.mirrored)
        is_kept = self.has_uplink and packets.arriving == "lo"
        return {i for i, rule in self.mirrored.items() if not (rule.skips_default or is_kept)}

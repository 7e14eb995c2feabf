"""What the kernel would do with a class of packets. It follows `fib_rules_lookup` in Linux."""

from collections.abc import Container, Iterator
from functools import cached_property
from typing import Literal, NamedTuple

from controller.agent.core.host import LOCAL_TABLE, Entry, Host, Rule, Way
from controller.agent.core.prefixes import PrefixSet, is_within, span_of

INTO_MESH, BARS = ("mesh", "retracted", "withdrawn"), ("unreachable", "barred")
LEAVES = "out", "local"


class Packets(NamedTuple):
    arriving: str | None = None
    """With None they may come from anywhere. The node's own come from `lo`."""
    is_ordinary: bool = False
    """They have no mark, and are not bound to an interface."""
    never_from: frozenset[str] = frozenset()


class Verdict(NamedTuple):
    """It is one fate that some of the packets may meet, with the rule and the route behind it."""

    fate: Way | Literal["steered", "nowhere"]
    rule: Rule | None = None
    prefix: str | None = None
    entry: Entry | None = None


def _selects(rule: Rule, packets: Packets) -> list[bool | None]:
    """For each of the rule's selectors but the destination: all packets pass, none, or some."""
    found: list[bool | None] = [None] if rule.tos or rule.others else []
    if rule.arriving:
        found.append(None if packets.arriving is None else rule.arriving == packets.arriving)
    if rule.is_for_users and packets.arriving not in (None, "lo"):
        found.append(False)
    if rule.leaving:
        found.append(False if packets.is_ordinary else None)
    if rule.mask:
        found.append(not rule.mark & rule.mask if packets.is_ordinary else None)
    if rule.source:
        found.append(False if rule.source in packets.never_from else None)
    return found


def _matches(rule: Rule, found: list[bool | None], prefix: str, is_ordinary: bool) -> bool | None:
    if rule.to and not is_within(prefix, rule.to):
        # A rule for some networks is no statement about the internet.
        is_part = is_within(rule.to, prefix) and bool(span_of(prefix).length or not is_ordinary)
        found = [*found, None if is_part else False]
    result = False if False in found else None if None in found else True
    return result if result is None else result != rule.is_inverted


class Table:
    def __init__(self, entries: dict[str, tuple[Entry, ...]]) -> None:
        self.entries, self._prefixes = dict(entries), PrefixSet(entries)

    @cached_property
    def dead_ends(self) -> list[tuple[str, Entry]]:
        """These are the entries that leave the mesh, and those that an operator has barred."""
        every = ((prefix, entry) for prefix, each in self.entries.items() for entry in each)
        return [(p, k) for p, k in every if k.way in LEAVES or (k.way in BARS and not k.by_daemon)]

    def around(self, prefix: str) -> Iterator[tuple[str, Entry]]:
        """The entries that may be used for the prefix. Only the last takes all that is left."""
        for wider in self._prefixes.all_around(prefix):
            for entry in self.entries[wider]:
                yield wider, entry
                if not entry.selector and entry.way not in ("dead", "withdrawn"):
                    return


class Lookups:
    """It holds the host's rules and tables as they were at one moment."""

    def __init__(self, host: Host) -> None:
        self.rules = {v: [rule for rule in host.rules if rule.version == v] for v in (4, 6)}
        self.tables = {rule.table: Table(host.tables.get(rule.table, {})) for rule in host.rules}
        self._chains: dict[tuple[int, Packets], list[tuple[int, Rule, list[bool | None]]]] = {}

    def chain(self, version: int, packets: Packets) -> list[tuple[int, Rule, list[bool | None]]]:
        """The rules that may apply to the packets, each with its position."""
        if (version, packets) not in self._chains:
            rules = ((i, k, _selects(k, packets)) for i, k in enumerate(self.rules[version]))
            self._chains[version, packets] = [
                (i, rule, found)
                for i, rule, found in rules
                if (rule.is_inverted or False not in found) and rule.table != LOCAL_TABLE
            ]
        return self._chains[version, packets]

    def walk(
        self, prefix: str, packets: Packets, steered: Container[int] = (), start: int | None = None
    ) -> Iterator[Verdict]:
        """wr3 takes the packets just ahead of the rules at the positions in `steered`.

        With `start`, the packets are those that match the rule at that position.
        """
        version, priority, targets = span_of(prefix).version, -1, set[int]()
        # A jump lands on the first rule of its priority, and so misses the mirrors ahead of that.
        stepped, jumped = True, False
        for i, rule, found in self.chain(version, packets):
            if start is not None and i < start:
                continue
            if rule.priority != priority:
                priority = rule.priority
                stepped = stepped or jumped or any(target < priority for target in targets)
                jumped, targets = priority in targets, {k for k in targets if k > priority}
            if not (stepped or jumped or targets):
                return
            match = i == start or _matches(rule, found, prefix, packets.is_ordinary)
            if match is False or not (stepped or jumped):
                continue
            is_final = rule.action != "nop"
            if rule.action == "goto":
                is_final = any(each.priority == rule.target for each in self.rules[version])
                targets |= {rule.target} if is_final else set()
            elif rule.action == "lookup":
                verdicts, is_final = self._look_up(rule, prefix, packets)
                if stepped and i in steered:
                    yield Verdict("steered", rule)
                    stepped = not match
                    verdicts = [k for k in verdicts if jumped or _outranks(k, prefix)]
                yield from verdicts
            elif is_final:
                yield Verdict("nowhere" if rule.action == "failed_policy" else "barred", rule)
            if match and is_final:
                stepped = jumped = False
        if stepped or jumped or targets:
            yield Verdict("nowhere")

    def _look_up(self, rule: Rule, prefix: str, packets: Packets) -> tuple[list[Verdict], bool]:
        """Also returns whether no packet goes on to the next rule."""
        verdicts, is_final = list[Verdict](), False
        for wider, entry in self.tables[rule.table].around(prefix):
            if entry.way in ("dead", "withdrawn") or entry.selector in packets.never_from:
                continue
            # Only a route that leads somewhere can be suppressed.
            leads = entry.way in ("mesh", *LEAVES)
            if entry.way == "throw" or (leads and rule.skips_default and not span_of(wider).length):
                return verdicts, False
            verdicts.append(Verdict(entry.way, rule, wider, entry))
            is_final = not entry.selector and not (leads and rule.skips_more)
        return verdicts, is_final


def _outranks(verdict: Verdict, prefix: str) -> bool:
    """A route for some sources only stays ahead of wr3's for the same prefix."""
    return verdict.prefix == prefix and bool(verdict.entry and verdict.entry.selector)

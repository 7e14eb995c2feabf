"""Where the kernel would not follow wr3's route, and what is to be done about it."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from controller.agent.core.host import MAIN_TABLE, Rule
from controller.agent.core.policy.layers import Layer
from controller.agent.core.policy.lookup import BARS, INTO_MESH, LEAVES, Lookups, Packets, Verdict
from controller.agent.core.prefixes import span_of

Remedy = Literal["go round", "refuse", "name"]
"""The other nodes go round this one; all leave the prefix to the daemon; or it is only named."""


class Obstacle(NamedTuple):
    remedy: Remedy
    cause: str


def _named(rule: Rule) -> str:
    return f"IPv{rule.version} rule {rule.priority}"


def _table(rule: Rule) -> str:
    return "the main table" if rule.table == MAIN_TABLE else f"table {rule.table}"


def _cause(verdict: Verdict, packets: Packets, wanted: str = "") -> str:
    fate, rule, prefix, entry = verdict
    whose = "from this node" if packets.arriving == "lo" else f"that arrive on {packets.arriving}"
    if not rule:
        return f"no rule leads those {whose} to a table with the routing daemon's routes"
    if not entry:
        return f"{_named(rule)} rejects those {whose}"
    route = "their route" if prefix == wanted else f"the route for {prefix}"
    route += f" from {entry.selector}" * bool(entry.selector)
    effect = "rejects" if fate in BARS else "takes"
    cause = f"{route} in {_table(rule)} {effect} those {whose}, by {_named(rule)}"
    if entry.selector:
        return f"{cause}; to leave all of it to the daemon, `hide` the prefix at its owners"
    if fate == "out" and entry.by_daemon:
        return f"{cause}; if its interface is the mesh's, add that to `interfaces`"
    if fate == "mesh" and prefix == wanted:
        return f"{cause}; give that rule a priority of its own, with no `not` and no jump to it"
    return cause


def obstacles_to(
    prefix: str,
    packets: Packets,
    layers: Iterable[Layer],
    lookups: Lookups,
    is_gateway: bool,
    has_daemon: bool,
) -> Iterator[Obstacle]:
    """A neighbour relies on this node only for what it hands over, so the rest is only named."""
    span = span_of(prefix)
    layers = [layer for layer in layers if layer.version == span.version]
    steered = {i for layer in layers for i in layer.steered(prefix, packets)}
    taken = {
        (layer.table, source)
        for layer in layers
        for source in layer.steered_sources
        if not span.length and layer.steered(prefix, packets)
    }
    for verdict in lookups.walk(prefix, packets, steered):
        fate, rule, wider, entry = verdict
        # The daemon has such a route on every node, so its packets never meet one of wr3's.
        is_daemons = entry and entry.selector and entry.by_daemon and fate in INTO_MESH
        is_taken = is_daemons and rule and entry and (rule.table, entry.selector) in taken
        is_exit = fate in LEAVES and not span.length
        is_shared_network = fate == "local" and wider == prefix and span.length and not has_daemon
        if fate == "steered" or is_taken or (is_exit and is_gateway) or is_shared_network:
            continue
        cause = _cause(verdict, packets, prefix)
        is_bar = entry and fate in BARS and not entry.by_daemon and span_of(wider or prefix).length
        if packets.arriving == "lo" or is_daemons:
            is_lasting = fate == "mesh" or bool(is_daemons and span.length)
            yield from [Obstacle("name", cause)] * is_lasting
        elif is_bar or is_exit or not has_daemon or any(k.is_elsewhere(prefix) for k in layers):
            yield Obstacle("go round", cause)
        else:
            yield Obstacle("refuse", cause)


def stands_for_internet(prefix: str) -> bool:
    """Routers split a default route in halves so that it wins, or route only global IPv6."""
    return span_of(prefix).length == 1 or prefix == "2000::/3"


def bars_ahead(
    version: int, packets: Packets, layers: Iterable[Layer], lookups: Lookups, is_gateway: bool
) -> Iterator[tuple[str, Obstacle]]:
    """The routes that keep back a part of what wr3 would steer, each with its prefix."""
    mirrored = {i for k in layers if k.version == version and k.admitted for i in k.mirrored}
    chain = [(i, rule) for i, rule, _ in lookups.chain(version, packets)]
    last = max((i for i, _ in chain if i in mirrored), default=-1)
    for table in dict.fromkeys(rule.table for i, rule in chain if i <= last):
        for prefix, entry in lookups.tables[table].dead_ends:
            is_bar = entry.way in BARS or (stands_for_internet(prefix) and not is_gateway)
            if is_bar and span_of(prefix).version == version and span_of(prefix).length:
                for verdict in lookups.walk(prefix, packets):
                    if (verdict.prefix, verdict.entry) == (prefix, entry):
                        yield prefix, Obstacle("go round", _cause(verdict, packets))

"""wr3's policy rules, and the numbers of its tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from controller.agent.config import AgentConfig, of_version
from controller.agent.core.gateways.marks import KNOCKS, mark_of, table_of
from controller.agent.core.heartbeat import MARK
from controller.agent.core.host import MAIN_TABLE, Hop, Host, Route, Routes, Rule
from controller.agent.core.policy.layers import Layer
from controller.agent.core.prefixes import DEFAULT_ROUTES, is_link_local

LINK_LOCAL, WHOLE_MARK = "fe80::/10", 2**32 - 1


class Pinning(NamedTuple):
    slots: Mapping[int, list[int]] = {}
    """By IP version, marked packets are tunnelled to these gateways."""
    own: Mapping[int, int] = {}
    """By IP version, the node's own packets are tunnelled to this one."""
    carriers: Sequence[int] = ()
    """These IP versions carry tunnels."""


def onlink_table(config: AgentConfig) -> int:
    return config.table + 2**30


def further_table(config: AgentConfig, below: int) -> int:
    """wr3's layer on table 22 is table 333022, unless 22 is the daemon's home."""
    return (config.table % 2**20 or 2**20) * 1000 + below % 1000


def is_own_table(config: AgentConfig, table: int) -> bool:
    slot, rest = divmod(table - onlink_table(config), 2**20)
    return table in (config.table, further_table(config, table)) or (
        0 <= slot <= KNOCKS and not rest
    )


def onlink_routes(config: AgentConfig, host: Host) -> Routes:
    """IPv6 sends to a global address only by a route, even when told the interface."""
    return {
        f"{address}/128": Route((Hop(link.interface, "", 1),), kind="unicast")
        for link in config.fixed_links
        if (address := of_version(link.addresses, 6))
        and not is_link_local(address)
        and host.has_carrier(link.interface)
    }


def heeds_mark(rule: Rule, mark: int = MARK) -> bool:
    """Whether this mark of wr3's would change which packets the rule is for."""
    return bool((rule.mark ^ mark) & rule.mask) != bool(rule.mark & rule.mask)


def wanted_rules(
    config: AgentConfig, host: Host, layers: Mapping[Layer, int], pinning: Pinning
) -> list[Rule]:
    """Rules of one priority must be in this order. Each layer comes with wr3's table for it."""
    steps = [
        (step, mirror._replace(priority=_priority(config, host, rule, step)))
        for layer, table in layers.items()
        for rule in layer.mirrored.values()
        for step, mirror in _mirrors(config, host, layer, rule, table, pinning)
    ]
    first = {
        version: min(
            (k.priority for _, k in steps if k.version == version), default=config.priority
        )
        for version in (4, 6)
    }
    hops = (hop for route in onlink_routes(config, host).values() for hop in route.hops)
    rules = [Rule(6, first[6], onlink_table(config), leaving=hop.interface) for hop in hops]
    # IPv6 passes over a hole when the sender names the interface, as it must for these.
    rules.append(Rule(6, first[6], MAIN_TABLE, to=LINK_LOCAL))
    # Only a knock is sent to a tunnel's far end through the tunnel itself.
    knocks = table_of(config, KNOCKS)
    rules += [Rule(v, first[v], knocks, leaving=config.tunnel(v)) for v in pinning.carriers]
    rules += [rule for _, rule in sorted(steps, key=lambda each: each[0])]
    return sorted(dict.fromkeys(rules), key=lambda rule: rule[:2])


def _priority(config: AgentConfig, host: Host, rule: Rule, step: int) -> int:
    """The three priorities of the settings are used where no other rule would come between."""
    others = [each for each in host.rules if each.version == rule.version]
    taken = (k for each in others for k in (each.priority, each.target))
    is_free = not any(config.priority <= each < rule.priority for each in taken)
    fits = is_free and config.priority + 2 < rule.priority
    return config.priority + step if fits else rule.priority - 1


def _jump(rule: Rule, to: Rule) -> Rule:
    """A rule of wr3's that looked up another's table might be hit by `ip rule del ... lookup`."""
    return rule._replace(table=0, action="goto", target=to.priority)


def _pins(config: AgentConfig, mirror: Rule, has_uplink: bool, pinning: Pinning) -> Iterator[Rule]:
    for slot in pinning.slots.get(mirror.version, ()) if mirror.arriving != "lo" else ():
        yield mirror._replace(table=table_of(config, slot), mark=mark_of(slot), mask=WHOLE_MARK)
    if (
        (own := pinning.own.get(mirror.version))
        and mirror.arriving in (None, "lo")
        and not has_uplink
    ):
        yield mirror._replace(table=table_of(config, own), arriving="lo")


def _mirrors(
    config: AgentConfig, host: Host, layer: Layer, rule: Rule, table: int, pinning: Pinning
) -> Iterator[tuple[int, Rule]]:
    """The steps are the dead man's switch, wr3's specific routes, and its default route.

    A node that has its own way out keeps it, so that a tunnel over it does not swallow itself.
    wr3's default route is then for what arrives from the mesh. Where the node may be a gateway,
    it is also for local clients, who would otherwise be left with an uplink that has failed.
    """
    switch = Rule(rule.version, 0, MAIN_TABLE, mark=MARK, mask=WHOLE_MARK)
    is_usual = rule == Rule(rule.version, rule.priority, MAIN_TABLE)
    mirror, default = rule._replace(table=table), DEFAULT_ROUTES[rule.version]
    has_specific = layer.is_home or bool(layer.admitted - {default})
    has_default = layer.has_default and not rule.skips_default
    if has_specific or has_default:
        yield 0, switch if is_usual else _jump(switch, rule)
    if has_specific:
        yield 1, mirror._replace(skips_default=True)
    if not has_default:
        return
    yield from ((2, _jump(rule._replace(source=source), rule)) for source in layer.kept_sources)
    is_for_clients = layer.has_clients(config)
    for each in [mirror._replace(source=source) for source in layer.steered_sources] or [mirror]:
        if is_for_clients and rule.arriving not in host.mesh and not rule.mark & rule.mask:
            yield from ((2, pin) for pin in _pins(config, each, layer.has_uplink, pinning))
        if not layer.has_uplink or rule.arriving in host.mesh:
            yield 2, each
        elif rule.arriving:
            yield from [(2, each)] * (is_for_clients and rule.arriving != "lo")
        elif is_for_clients and not each.is_selective:
            yield 2, each._replace(arriving="lo", is_inverted=True)
        else:
            yield from ((2, each._replace(arriving=name)) for name in host.mesh)

"""Compares what the kernel does with each packet, with an agent and without."""

from collections import Counter
from functools import cache
from ipaddress import ip_address

from controller.agent.core.heartbeat import MARK
from tests.policy.hosts import TABLES, Host, ip_network
from tests.policy.twins import MESH, OTHERS

SAMPLE = 60


@cache
def _covers(prefix, address):
    return ip_address(address) in ip_network(prefix)


def _may_differ(host, packet, before, after):
    """wr3 may take a packet into the mesh that had no route there, and no order to go elsewhere."""
    around = [route for route in host.routes if _covers(route.prefix, packet.to)]
    if any(_covers(prefix, packet.to) for prefix in host.withdrawn):
        return True
    if before.way == "No route to host":
        # That is also the answer for a daemon's retraction, and for the main table's last resort.
        last_resort = host.default, "main", "unreachable"
        return any(route.way == "retracted" or route[:3] == last_resort for route in around)
    if before.way == "nowhere":
        return True
    daemons = {route.table for route in host.routes if route.way in ("daemon", "retracted")}
    is_for_all = any(rule.split()[2:4] == ["lookup", before.table] for rule in host.rules)
    is_confined = before.table not in ("main", *daemons) and not is_for_all
    is_wider = before.length < after.length or not after.length
    return before.way in OTHERS and is_wider and not is_confined


def _must_be_steered(host, packet, steered):
    """The longest prefix wins, whoever has it, and a rule for some networks is obeyed."""
    longest = max((ip_network(p).prefixlen for p in steered if _covers(p, packet.to)), default=-1)
    if longest < 0 or packet.arriving not in MESH or packet.mark:
        return False
    if not longest and (
        host.is_gateway or host.sources or any(" to " in rule for rule in host.rules)
    ):
        return False
    others = {*(route.prefix for route in host.routes), *host.prefixes[0], *host.prefixes[1]}
    if any(ip_network(p).prefixlen > longest and _covers(p, packet.to) for p in others):
        return False
    local = (ip_network(k.prefix) for k in host.routes if k.way in OTHERS and longest)
    return not any(k.prefixlen == longest and _covers(k, packet.to) for k in local)


def _compare(twins, host, node, tally):
    packets, is_content, steered = list(host.packets(SAMPLE)), not node.shadows, node.steered
    # The dead man's switch gives its mark to packets that have none.
    tripped = [packet for packet in packets if not packet.mark][:10]
    tripped *= not any("mark" in text for text in node.shadows)
    befores = twins.fates("plain", packets + tripped, host.version)
    packets += [packet._replace(mark=MARK) for packet in tripped]
    afters = twins.fates("real", packets, host.version)
    assert node.forwards or not is_content
    for packet, before, after in zip(packets, befores, afters, strict=True):
        is_same = after.way == before.way.replace("nowhere", "Network is unreachable")
        assert is_same or (after.is_wr3s and _may_differ(host, packet, before, after)), (
            f"{packet} met {before}, and now meets {after}"
        )
        if is_content and _must_be_steered(host, packet, steered):
            assert after.is_wr3s, f"no problem is named, but {packet} meets {after}"
        tally["steered"] += after.is_wr3s
        tally["barred"] += before.length < 0
        tally["packets"] += 1
    tally["gone round"] += not node.forwards


def try_host(twins, seed):
    """Returns a tally. A broken promise is raised."""
    host, tally = Host(seed), Counter()
    twins.clear(TABLES)
    lines = host.setup()
    twins.do(*lines, version=host.version, must_work=False)
    with twins.agent(host.prefixes, host.gateways, host.sources, gateway=host.is_gateway) as node:
        try:
            _compare(twins, host, node, tally)
            lines += ["# Then:", *(changes := list(host.changes()))]
            twins.do(*changes, version=host.version, must_work=False)
            _compare(twins, host, node.settle(), tally)
        except AssertionError as error:
            state = twins.run("real", "ip", f"-{host.version}", "rule"), *node.shadows
            given = (
                f"{host.prefixes}, gateways {host.gateways!r} {host.sources}, own {host.is_gateway}"
            )
            error.add_note("\n".join([f"Seed {seed}: {given}", *lines, *state]))
            raise
    assert twins.leftovers() == []
    return tally

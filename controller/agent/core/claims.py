"""Which of the nodes' claims to prefixes and uplinks are routed.

Nodes may have different rules, or none yet, and a prefix that only some of them routed could loop.
So each says which claims its rules refuse, and a claim is routed only if no node that forwards
refuses it. A node also refuses a prefix that its kernel bars and its routing daemon does not know.
"""

from collections.abc import Iterator, Mapping, Set
from zlib import crc32

from controller.agent.core import older
from controller.agent.core.lease import Lease
from controller.agent.core.linkstate.statement import FORWARDS, GATEWAY, MAX_REFUSED, Statement
from controller.agent.core.prefixes import DEFAULT_ROUTES, is_routable
from controller.network.terms import INTERNET
from controller.protocol.claims import Claim


def _hash(node: str, what: str) -> int:
    return crc32(f"{what} {node}".encode())


def _claim_of(said: Statement) -> Claim:
    """A gateway that forwards for nobody keeps its uplink for itself and its own networks."""
    claim = Claim(bool(said.flags & GATEWAY), said.prefixes)
    return claim if said.flags & FORWARDS else claim.without_uplink()


def refused_here(nodes: Mapping[str, Statement], lease: Lease) -> set[int]:
    rules, listed = lease.rules, older.allowed_prefixes(lease.status, lease.prefixes)
    refused = set[int]()
    for node, said in nodes.items() if listed is not None or rules.allow.limits_anything else ():
        claim = _claim_of(said)
        if listed is None:
            granted = rules.allow.granted(node, claim, rules.declared.get(node, Claim()))
        else:
            granted = older.granted(listed.get(node, []))
        refused.update(_hash(node, k) for k in set(claim.prefixes).difference(granted.prefixes))
        if claim.gateway and not granted.gateway:
            refused.add(_hash(node, INTERNET))
    return refused


def _claimed_by(said: Statement) -> Set[str]:
    """A gateway that names no family has both.

    Whether a node forwards can follow from these, so they must not follow from that.
    """
    defaults = set(DEFAULT_ROUTES.values())
    is_unsaid = said.flags & GATEWAY and defaults.isdisjoint(said.prefixes)
    return {*said.prefixes, *(defaults if is_unsaid else ())}


def _sources_by_gateway(nodes: Mapping[str, Statement]) -> dict[str, tuple[str, ...]]:
    having = (k for k in nodes.values() if k.flags & GATEWAY)
    return {said.node: said.sources for said in having if DEFAULT_ROUTES[6] in said.prefixes}


def sources_served(nodes: Mapping[str, Statement]) -> tuple[str, ...]:
    """wr3's IPv6 default route is for these sources only, or with none, for all.

    It leads to any gateway, so it is for the sources that all of them serve.
    """
    first, *others = _sources_by_gateway(nodes).values() or [()]
    return tuple(sorted(set(first).intersection(*others)))


def unfit_gateways(nodes: Mapping[str, Statement]) -> list[str]:
    """Their uplinks serve other sources than the rest do, so their IPv6 is left to the daemon."""
    limited = [node for node, sources in _sources_by_gateway(nodes).items() if sources]
    return [] if limited and sources_served(nodes) else limited


def of_others(node: str, nodes: Mapping[str, Statement]) -> set[str]:
    unfit = dict.fromkeys(unfit_gateways(nodes), frozenset([DEFAULT_ROUTES[6]]))
    claims = (_claimed_by(k) - unfit.get(name, set()) for name, k in nodes.items() if name != node)
    found = set[str]().union(*claims)
    return set(filter(is_routable, found))


def unroutable(nodes: Mapping[str, Statement], prefixes: Set[str]) -> Iterator[int]:
    for node, said in nodes.items() if prefixes else ():
        yield from (_hash(node, prefix) for prefix in prefixes & set(said.prefixes))
        defaults = _claimed_by(said) & set(DEFAULT_ROUTES.values())
        if defaults & prefixes and not (defaults - prefixes) & set(said.prefixes):
            yield _hash(node, INTERNET)


def as_said(refused: set[int]) -> tuple[int, ...]:
    return tuple(sorted(refused)[:MAX_REFUSED])


def refusers(node: str, nodes: Mapping[str, Statement]) -> Iterator[tuple[str, str]]:
    """Each of the node's own claims that is not routed, with one node that refuses it."""
    others = [(name, k) for name, k in sorted(nodes.items()) if k.refused and k.flags & FORWARDS]
    for what in (*nodes[node].prefixes, INTERNET) if others and node in nodes else ():
        if by := next((name for name, said in others if _hash(node, what) in said.refused), None):
            yield what, by


def routed(nodes: Mapping[str, Statement], refused: set[int]) -> dict[str, Claim]:
    claims = {node: _claim_of(said) for node, said in nodes.items()}
    for node in unfit_gateways(nodes):
        kept = tuple(prefix for prefix in claims[node].prefixes if prefix != DEFAULT_ROUTES[6])
        claims[node] = Claim(claims[node].gateway and DEFAULT_ROUTES[4] in kept, kept)
    if refused := refused.union(*(k.refused for k in nodes.values() if k.flags & FORWARDS)):
        for node, (gateway, prefixes, _) in claims.items():
            kept = tuple(prefix for prefix in prefixes if _hash(node, prefix) not in refused)
            claims[node] = Claim(gateway and _hash(node, INTERNET) not in refused, kept)
    return claims


def uplinks_in_use(nodes: Mapping[str, Statement]) -> Iterator[tuple[str, int]]:
    """Each gateway that the mesh routes to comes once with each IP version that it serves."""
    for node, claim in routed(nodes, set()).items():
        if claim.gateway:
            is_unsaid = set(DEFAULT_ROUTES.values()).isdisjoint(nodes[node].prefixes)
            yield from (
                (node, v) for v, k in DEFAULT_ROUTES.items() if is_unsaid or k in claim.prefixes
            )

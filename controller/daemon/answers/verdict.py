"""Can this be taken down? The answer comes from a solve of the mesh as a drain would leave it."""

from collections.abc import Iterator
from dataclasses import replace

from controller.control.drains import cut_off_by, without_drained
from controller.daemon.answers.scene import Scene, listed
from controller.errors import InputError
from controller.network.graph import Graph
from controller.network.model import Network
from controller.network.terms import INTERNET
from controller.protocol.questions import Verdict
from controller.routing.cuts import count_failures
from controller.routing.rescue import Remains
from controller.routing.service import without_gateway
from controller.routing.state import Routing

LONGEST_SOLVE = 20.0
"""Somebody is waiting, and so is every other question."""


def verdict(before: Routing, scene: Scene, word: str) -> Verdict:
    subject, is_link = scene.find(word, links_too=True)
    if subject == INTERNET and not is_link:
        raise InputError(f"{INTERNET} is no node of the mesh; drain a gateway or its uplink")
    graph, names = before.graph, scene.names
    nodes, links = (set(), {subject}) if is_link else ({subject}, set())
    down = frozenset(graph.names(before.down))
    after = _solved(Graph(without_drained(graph.network, nodes, links)), down, scene)
    networks = graph.network, _as_it_stands(graph.network, scene, subject)
    cut_off = {node for network in networks for node in cut_off_by(network, down, nodes, links)}
    own = {k.id for k in scene.links if not is_link and subject in (k.source, k.target)}
    bare = {*after.graph.names(after.unprotected)} - {*graph.names(before.unprotected)} - own
    exposed = _hanging(after, own) - _hanging(before, own) - {*cut_off, *nodes, INTERNET}
    lines = {k.id for k in graph.network.links if INTERNET in (k.source, k.target)} - down
    gateways = {node.id for node in graph.network.nodes if node.gateway}
    found = Verdict(
        subject=subject,
        title=names.links(scene.links)[subject] if is_link else names.node(subject),
        is_link=is_link,
        cut_off=sorted(cut_off),
        peak_before=before.peak,
        peak=after.peak,
        bound_before=before.bound,
        bound=after.bound,
        unprotected=sorted(bare),
        exposed=sorted(exposed),
        is_gateway=bool(lines & links or gateways & nodes),
        has_controller=subject == scene.policy.home and not is_link,
        demand=graph.network.demand_source,
        text=[],
    )
    return found.replaced(text=list(_in_words(found, after, scene)))


def _as_it_stands(planned: Network, scene: Scene, subject: str) -> Network:
    """No plan uses what is drained or has no agent, but it carries whoever has no other way."""
    status = scene.status
    opened = {*status.unsteered, *{subject}.intersection(status.drained)}
    declared = {node.id: node for node in scene.nodes if node.id in opened}
    nodes = {node.id: declared.get(node.id, node) for node in planned.nodes}
    absent = {subject} - {link.id for link in planned.links}
    links = [k for k in scene.links if k.id in absent and k.id in status.drained_links]
    ends = {end for link in links for end in (link.source, link.target)} - nodes.keys()
    nodes |= {node.id: node for node in scene.nodes if node.id in ends}
    return replace(planned, nodes=tuple(nodes.values()), links=(*planned.links, *links))


def _solved(graph: Graph, down: frozenset[str], scene: Scene) -> Routing:
    # HiGHS is loaded in the what-if process, and never in the daemon.
    from controller.planning.methods import find_solution

    policy, absent = scene.policy, graph.named(down & graph.link_index.keys())
    if len(absent) == len(graph.link_ids):
        raise InputError("no link would be left that is up")
    how = (
        policy.budget(count_failures(graph, absent)),
        policy.method,
        min(policy.time_limit, LONGEST_SOLVE),
    )
    return Routing(find_solution(graph, *how, variant=policy.variant, down=absent))


def _hanging(routing: Routing, ignored: set[str]) -> set[str]:
    """One link's failure can take these nodes from every gateway, or from most of the mesh."""
    graph, found = routing.graph, set[str]()
    for link in routing.unprotected:
        if graph.link_ids[link] not in ignored:
            remains = Remains(graph, routing.down | {link})
            if any(node.gateway for node in graph.network.nodes):
                found.update(without_gateway(remains))
            else:
                ends = graph.tails[arc := graph.link_arcs[link][0]], graph.heads[arc]
                side = min(map(remains.cut_off_from, ends), key=len)
                found.update(graph.node_ids[node] for node in side)
    return found


def _figure(value: float | None) -> str:
    return "none" if value is None else f"{value:.2f}"


def _in_words(found: Verdict, after: Routing, scene: Scene) -> Iterator[str]:
    names = scene.names
    if found.subject in scene.status.drained:
        yield f"{found.title} is drained already."
    if found.cut_off:
        yield f"It would cut off {listed([names.node(key) for key in found.cut_off])}."
    else:
        yield "Nobody would be cut off."
    if found.peak > 1:
        yield "The mesh would be overloaded."
    elif (found.bound or 0) > 1:
        as_now = ", as it could now" * ((found.bound_before or 0) > 1)
        yield f"One more failure could overload the mesh{as_now}."
    yield (
        f"The peak would go from {found.peak_before:.2f} to {found.peak:.2f}, and the bound from "
        f"{_figure(found.bound_before)} to {_figure(found.bound)}"
        + ", for the traffic that is left" * bool(found.cut_off)
        + "."
    )
    if found.exposed:
        yield f"One more failure could cut off {listed([names.node(k) for k in found.exposed])}."
    if found.unprotected:
        titles = names.links(scene.links)
        bare = listed([titles.get(key, key) for key in found.unprotected])
        yield f"Links left with no way round: {bare}."
    elif not (found.exposed or found.cut_off):
        yield "Every link that has a way round would keep one."
    if found.is_gateway:
        yield "Hosts that reach the internet this way will have their connections reset."
    if found.has_controller:
        yield "The controller is at this node, and the mesh would lose it too."
    if not after.solution.finished:
        yield "The solve was cut short, so the controller may find lower figures."
    if found.demand == "modelled":
        yield "The figures are a guess: no traffic has been measured, so the demand is a model."

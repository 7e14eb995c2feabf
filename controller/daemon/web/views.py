"""What the page shows. All but `Scene.of` and `state` is safe to work out in a thread."""

import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from controller.control.events import View
from controller.daemon.answers.traffic import Traffic, place, rounded, traffic_of
from controller.network.channels import channels_of
from controller.network.interference import uncounted_interference
from controller.network.model import Link, Node
from controller.protocol.payloads import compact
from controller.protocol.standing import Absence
from controller.protocol.status import Status
from controller.routing.plan import tables_of
from controller.routing.state import Routing
from controller.routing.traffic import has_assumed_rate

Item = TypeVar("Item")
STEP = 32
MOST_PLACES = 8
_OF_THE_STATUS = (
    "peak", "bound", "node_bound", "failures_remaining", "optimal", "paused", "demand",
    "undelivered", "no_gateway", "unreachable", "unsteered", "no_transit",
)  # fmt: skip
_OF_AN_ABSENCE = "since", "cause", "neighbours"


class Scene(NamedTuple):
    """This is a copy of what is drawn beside the routing, which leaves some of the mesh out."""

    nodes: Mapping[str, Node]
    labels: list[tuple[str | None, float | None, float | None]]
    """Nodes that differ only in their labels are equal, so these tell such scenes apart."""
    unplanned: list[Link]
    down: frozenset[str]
    missing: Mapping[str, Absence]
    drained: frozenset[str]
    needed: frozenset[str]
    """These are drained, but are in use again as the only way to somebody."""

    @classmethod
    def of(cls, view: View) -> Self:
        status = view.status or Status(state="online")
        nodes, links = dict(view.nodes), list(view.links.values())
        if routing := view.routing:
            # A network file goes on listing a node that has been retired, and its links.
            shown = {*routing.graph.node_index, *view.missing, *status.drained}
            nodes = {name: node for name, node in nodes.items() if name in shown}
            links = [link for link in links if link.id not in routing.graph.link_index]
        known = {*nodes, *view.missing}
        findings = view.health.findings if view.health else []
        suspended = (each for each in findings if each.kind == "drain_suspended")
        return cls(
            nodes,
            [node.label for node in nodes.values()],
            [link for link in links if link.source in known and link.target in known],
            frozenset((*view.reasons, *status.forgotten)),
            dict(view.missing),
            frozenset(status.drained),
            frozenset(name for each in suspended for name in (*each.nodes, *each.links)),
        )


def state(view: View, scene: Scene) -> dict[str, Any]:
    """The page asks for this every second, so it holds nothing that takes time to work out."""
    status = view.status or Status(state="online")
    return {
        "now": time.time(),
        "role": view.role,
        "trouble": view.trouble,
        "findings": view.health and [finding._asdict() for finding in view.health.findings],
        "more_findings": view.health.more if view.health else 0,
        **{key: getattr(status, key) for key in _OF_THE_STATUS},
        "down": len({*status.down, *(k.id for k in scene.unplanned if k.id in scene.down)}),
        "missing": len(status.missing),
        "unprotected": len(status.unprotected),
        "reasons": list(view.reasons.items()),
        "measured": view.load.links if view.load else [],
        "greedy": view.load.greedy if view.load else [],
        "uplinks": [(node, k.in_words(), k.checked) for node, k in status.uplinks.items()],
        "mesh": status.mesh is not None,
        "plan": status.plan is not None,
    }


def picture(routing: Routing | None, scene: Scene) -> bytes:
    """This is the map as JSON. Without a routing it has no loads, but still shows what is known."""
    plan = None
    links: Iterable[object] = (_link(k, k.id in scene.down, scene) for k in scene.unplanned)
    if routing:
        traffic = traffic_of(routing)
        plan = {
            "corner": _corner(routing),
            "places": _busiest_places(routing, traffic),
            "caveat": uncounted_interference(routing.graph.network),
        }
        links = chain(_planned_links(routing, traffic, scene), links)
    nodes, drawn = _encoded(_nodes(routing, scene)), _encoded(links)
    return f'{{"plan":{compact(plan)},"nodes":{nodes},"links":{drawn}}}'.encode()


def table(routing: Routing, node: int) -> bytes:
    """As JSON, with lists and not objects, so that no name is ever a key in the browser."""
    (routes,) = tables_of(routing, [node]).values()
    return _encoded([name, list(route.items())] for name, route in routes.items()).encode()


def _encoded(items: Iterable[object]) -> str:
    """A JSON list, in steps. Between them the event loop can take the interpreter's lock."""
    remaining, parts = iter(items), []
    while step := list(islice(remaining, STEP)):
        parts.append(compact(step)[1:-1])
        time.sleep(0)
    return f"[{','.join(parts)}]"


def _corner(routing: Routing) -> dict[str, Any] | None:
    graph, corner = routing.graph, routing.solution.corner
    if corner is None or routing.failed or routing.bound != routing.solution.bound:
        return None
    found = (place(graph, each) for each in graph.resources if each.name == corner.place)
    return next((corner._asdict() | {"place": where} for where in found), None)


def _busiest_places(routing: Routing, traffic: Traffic) -> list[dict[str, Any]]:
    """A place is left out if a fuller one already has the link that adds most to it."""
    graph, places, covered = routing.graph, list[dict[str, Any]](), set[int]()
    for i in np.argsort(-traffic.utilisation, kind="stable").tolist():
        if len(places) == MOST_PLACES or traffic.utilisation[i] <= 0:
            break
        resource = graph.resources[i]
        arcs = np.array(resource.arcs)
        link = graph.links[arcs[np.argmax(traffic.load[arcs] / graph.capacity[arcs])]]
        if link not in covered:
            covered |= {graph.links[arc] for arc in resource.arcs}
            figures = {
                "utilisation": float(traffic.utilisation[i]),
                "link": graph.link_ids[link],
                "assumed": has_assumed_rate(graph, resource),
            }
            places.append(place(graph, resource) | figures)
    return places


def _nodes(routing: Routing | None, scene: Scene) -> Iterator[dict[str, Any]]:
    """The scene has the latest names and positions, which a plan does not wait for."""
    planned = {node.id: node for node in routing.graph.network.nodes} if routing else {}
    gone = {k: Node(k, v.is_gateway, **v.label._asdict()) for k, v in scene.missing.items()}
    for node in (gone | planned | dict(scene.nodes)).values():
        absence = scene.missing.get(node.id)
        # A node that has gone takes with it whatever it said about itself.
        former = gone.get(node.id, node)
        located = former if node.latitude is None else node
        yield {
            "id": node.id,
            "name": node.name or former.name or node.id,
            "position": None if located.latitude is None else located.label[1:],
            "gateway": node.gateway or former.gateway,
            "planned": node.id in planned,
            "drained": node.id in scene.drained,
            "needed": node.id in scene.needed,
            "missing": absence and {key: getattr(absence, key) for key in _OF_AN_ABSENCE},
        }


def _link(link: Link, is_down: bool, scene: Scene) -> dict[str, Any]:
    ways = 1 if link.directed else 2
    return {
        "id": link.id,
        "source": link.source,
        "target": link.target,
        "rates": link.capacities[:ways],
        "assumed": link.qualities is not None,
        "losses": link.losses[:ways],
        "on_air": link.on_air,
        "channel": link.channel,
        "utilisation": 0.0,
        "airtime": 0.0,
        "down": is_down,
        "drained": link.id in scene.drained,
        "needed": link.id in scene.needed,
    }


def _planned_links(routing: Routing, traffic: Traffic, scene: Scene) -> Iterator[dict[str, Any]]:
    graph, down = routing.graph, routing.down
    channels = {i: each.name for each in channels_of(graph.network.links) for i in each.links}
    for i, link in enumerate(graph.network.links):
        loads, fullest = [0.0, 0.0], traffic.fullest[i]
        for arc in graph.link_arcs[i]:
            loads[graph.node_ids[graph.tails[arc]] != link.source] = rounded(traffic.load[arc])
        yield _link(link, i in down, scene) | {
            "planned": True,
            "loads": loads[: 1 if link.directed else 2],
            "channel": channels.get(i),
            "utilisation": 0.0 if i in down else rounded(traffic.utilisation[fullest]),
            "fullest": place(graph, graph.resources[fullest]),
            "airtime": rounded(traffic.airtime[i]),
            "unprotected": i in routing.unprotected,
        }

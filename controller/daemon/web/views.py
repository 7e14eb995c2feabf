"""What the page shows. A routing never changes, so these are safe to work out in a thread."""

import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, TypeVar

from controller.daemon.answers.traffic import Traffic, place, rounded, traffic_of
from controller.network.channels import channels_of
from controller.network.interference import uncounted_interference
from controller.network.model import Node
from controller.protocol.payloads import compact
from controller.routing.plan import tables_of
from controller.routing.state import Routing

Item = TypeVar("Item")
STEP = 32


def picture(routing: Routing, labelled: Mapping[str, Node]) -> bytes:
    """As JSON. `labelled` has the latest names and positions, which a plan does not wait for."""
    graph, traffic = routing.graph, traffic_of(routing)
    figures = {
        "bound": routing.bound,
        "node_bound": routing.node_bound,
        "corner": _corner(routing),
        "failures_remaining": routing.failures,
        "peak": routing.peak,
        "peak_at": place(graph, graph.resources[int(traffic.utilisation.argmax())]),
        "caveat": uncounted_interference(graph.network),
    }
    nodes, links = _encoded(_nodes(routing, labelled)), _encoded(_links(routing, traffic))
    return f'{{"figures":{compact(figures)},"nodes":{nodes},"links":{links}}}'.encode()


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


def _nodes(routing: Routing, labelled: Mapping[str, Node]) -> Iterator[dict[str, Any]]:
    unreachable = set(routing.unreachable)
    for i, node in enumerate(routing.graph.network.nodes):
        name, latitude, longitude = labelled.get(node.id, node).label
        yield {
            "id": node.id,
            "name": name or node.id,
            "position": None if latitude is None else (latitude, longitude),
            "gateway": node.gateway,
            "unreachable": i in unreachable,
        }


def _links(routing: Routing, traffic: Traffic) -> Iterator[dict[str, Any]]:
    graph, down = routing.graph, routing.down
    channels = {i: each.name for each in channels_of(graph.network.links) for i in each.links}
    for i, link in enumerate(graph.network.links):
        loads, fullest = [0.0, 0.0], traffic.fullest[i]
        for arc in graph.link_arcs[i]:
            loads[graph.node_ids[graph.tails[arc]] != link.source] = rounded(traffic.load[arc])
        ways = 1 if link.directed else 2
        yield {
            "id": link.id,
            "source": link.source,
            "target": link.target,
            "rates": link.capacities[:ways],
            "assumed": link.qualities is not None,
            "losses": link.losses[:ways],
            "loads": loads[:ways],
            "on_air": link.on_air,
            "channel": channels.get(i),
            "utilisation": 0.0 if i in down else rounded(traffic.utilisation[fullest]),
            "fullest": place(graph, graph.resources[fullest]),
            "airtime": rounded(traffic.airtime[i]),
            "down": i in down,
            "unprotected": i in routing.unprotected,
        }

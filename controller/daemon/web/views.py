"""What the page shows. A routing never changes, so these are safe to work out in a thread."""

from typing import Any

from controller.routing.loads import by_link, loads_of
from controller.routing.plan import tables_of
from controller.routing.state import Routing


def picture(routing: Routing) -> dict[str, Any]:
    graph = routing.graph
    utilisation = graph.utilisation(loads_of(graph, routing.shares()))
    used, unreachable, down = by_link(graph, utilisation), set(routing.unreachable), routing.down
    return {
        "bound": routing.bound,
        "failures_remaining": routing.failures,
        "peak": float(utilisation.max()),
        "peak_at": graph.resources[int(utilisation.argmax())].name,
        "nodes": [
            {"id": node.id, "gateway": node.gateway, "unreachable": i in unreachable}
            for i, node in enumerate(graph.network.nodes)
        ],
        "links": [
            {
                "id": link.id,
                "source": link.source,
                "target": link.target,
                "capacity": link.capacity,
                "utilisation": 0.0 if i in down else round(float(used[i]), 4),
                "down": i in down,
                "unprotected": i in routing.unprotected,
            }
            for i, link in enumerate(graph.network.links)
        ],
    }


def failing(routing: Routing, link: str | None) -> Routing:
    return routing if link is None else routing.fail(routing.graph.named([link]))


def preview(routing: Routing, link: str) -> dict[str, Any]:
    after = failing(routing, link)
    changed = sum(old is not new for old, new in zip(routing.rows, after.rows, strict=True))
    return picture(after) | {"tables_changed": changed}


def table(routing: Routing, node: int) -> list[dict[str, Any]]:
    """Lists, not objects, so that no name is ever a key in the browser."""
    (routes,) = tables_of(routing, [node]).values()
    return [{"destination": name, "shares": list(route.items())} for name, route in routes.items()]

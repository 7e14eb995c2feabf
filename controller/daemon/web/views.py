"""What the page shows. A routing never changes, so these are safe to work out in a thread."""

from typing import Any

import numpy as np

from controller.network.channels import channels_of
from controller.network.interference import uncounted_interference
from controller.routing.loads import fullest_resources, loads_of
from controller.routing.plan import tables_of
from controller.routing.state import Routing


def picture(routing: Routing) -> dict[str, Any]:
    graph, corner = routing.graph, routing.solution.corner
    load, unreachable, down = (
        loads_of(graph, routing.shares()),
        set(routing.unreachable),
        routing.down,
    )
    utilisation = graph.utilisation(load)
    fullest = fullest_resources(graph, utilisation)
    own = np.bincount(graph.links, load / graph.capacity)
    channels = {
        i: channel.name for channel in channels_of(graph.network.links) for i in channel.links
    }
    return {
        "bound": routing.bound,
        "node_bound": routing.node_bound,
        "corner": corner._asdict() if corner and not routing.failed else None,
        "failures_remaining": routing.failures,
        "peak": float(utilisation.max()),
        "peak_at": graph.resources[int(utilisation.argmax())].name,
        "caveat": uncounted_interference(graph.network),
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
                "utilisation": 0.0 if i in down else round(float(utilisation[fullest[i]]), 4),
                "fullest": graph.resources[fullest[i]].name,
                "airtime": round(float(own[i]), 4),
                "channel": channels.get(i),
                "losses": link.losses,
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

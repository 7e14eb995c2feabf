"""How things stand on this node, as `--show --json` gives it."""

from typing import Any

from controller.agent.core.adjacency import Adjacencies
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.steering import Steering


def of_routes(steering: Steering) -> dict[str, Any]:
    return {
        destination: {"prefixes": [*steering.prefixes.get(destination, ())], "weights": shares}
        for destination, shares in sorted(steering.routes.items())
    }


def of_neighbour(neighbour: Neighbour, adjacencies: Adjacencies, now: float) -> dict[str, Any]:
    air, liveness = adjacencies.air_of(neighbour), neighbour.liveness
    state = {True: "up", False: "down", None: "unknown"}[neighbour.works]
    if neighbour.is_ignored:
        state = "ignored"
    elif neighbour.drops_large_frames:
        state = "drops large frames"
    elif neighbour.has_left or (liveness.alive and not liveness.has_agent(now)):
        state = "no agent"
    elif liveness.alive and liveness.is_mute:
        state = "mute"
    elif adjacencies.is_relayed(neighbour):
        state = "relayed"
    return {
        "node": neighbour.identity and neighbour.identity.node,
        "link": neighbour.link and neighbour.link.id,
        "interface": neighbour.interface,
        "address": neighbour.address,
        "state": state,
        "kind": air.kind,
        "channel": air.channel,
        "capacity": air.rate and air.rate.capacity,
        "capacity_source": air.rate.source if air.rate else "assumed",
        "loss": round(liveness.outbound_loss, 3),
        "reverse_loss": round(liveness.inbound_loss(now), 3),
    }

"""How things stand on this node: as the agent tells it, and as `--show` prints it."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from controller.errors import printable

if TYPE_CHECKING:
    from controller.agent.links.neighbour import Neighbour
    from controller.agent.service import Agent


def describe(agent: "Agent") -> dict[str, Any]:
    lease, steering, session = agent.lease, agent.steering, agent.session
    problems = agent.problems.texts
    problems += [f"no route for {prefix}: {why}" for prefix, why in agent.writer.refused.items()]
    if session.trouble:
        problems.insert(0, f"{agent.config.broker} cannot be reached: {session.trouble}")
    neighbours = (each for each in agent.neighbours.by_address.values() if not each.is_stranger)
    return {
        "node": agent.config.node,
        "epoch": lease.table.epoch if lease.table else None,
        "steering": steering.basis,
        "trial": agent.config.trial,
        "stored_entries": lease.plan is not None,
        "down": sorted(steering.down),
        "neighbors": [_neighbour(agent, each) for each in neighbours],
        "routes": {
            destination: {"prefixes": steering.prefixes.get(destination, []), "weights": shares}
            for destination, shares in sorted(steering.routes.items())
        },
        "problems": problems,
    }


def _neighbour(agent: "Agent", neighbour: "Neighbour") -> dict[str, Any]:
    air, liveness = agent.adjacencies.air_of(neighbour), neighbour.liveness
    state = {True: "up", False: "down", None: "unknown"}[liveness.alive]
    if neighbour.has_left or (liveness.alive and not liveness.has_agent(time.monotonic())):
        state = "no agent"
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
        "reverse_loss": round(liveness.inbound.share, 3),
    }


def lines_for(state: dict[str, Any]) -> Iterator[str]:
    """Without rich, which the agent's own package does not bring."""
    epoch = f" of epoch {state['epoch']}" * (state["steering"] == "table")
    verb = "is on trial, and changes no route. It would follow" if state["trial"] else "follows"
    yield printable(f"Node {state['node']} {verb} the {state['steering']}{epoch}.")
    yield f"Entries for single failures are {'not ' * (not state['stored_entries'])}stored."
    if state["down"]:
        yield printable(f"Down: {', '.join(state['down'])}")
    head = "Neighbour", "Interface", "Address", "State", "Channel", "Rate", "Loss out", "Loss in"
    yield from _columns(head, [_row(each) for each in state["neighbors"]], "No neighbours.")
    routes = [
        (
            destination,
            ", ".join(f"{link} {share:.0%}" for link, share in route["weights"].items()),
            " ".join(route["prefixes"]),
        )
        for destination, route in state["routes"].items()
    ]
    yield from _columns(("Destination", "By", "Prefixes"), routes, "No routes.")
    yield ""
    yield from [printable(f"Problem: {text}") for text in state["problems"]] or ["No problems."]


def _row(neighbour: dict[str, Any]) -> tuple[str, ...]:
    rate = f"assumed ({neighbour['kind']})"
    if neighbour["capacity"]:
        rate = f"{neighbour['capacity']:g} Mbit/s ({neighbour['capacity_source']})"
    place = neighbour["node"] or neighbour["link"], neighbour["interface"], neighbour["address"]
    losses = f"{neighbour['loss']:.0%}", f"{neighbour['reverse_loss']:.0%}"
    return *place, neighbour["state"], str(neighbour["channel"] or "-"), rate, *losses


def _columns(head: tuple[str, ...], rows: list[Any], if_none: str) -> Iterator[str]:
    yield ""
    table = [[printable(cell) for cell in row] for row in (head, *rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table if rows else [[if_none]]:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()

"""What `--show` prints, from the running agent's description of itself."""

from collections.abc import Iterator
from typing import Any

from controller.errors import printable
from controller.protocol.reports import UplinkReport


def lines_for(state: dict[str, Any]) -> Iterator[str]:
    epoch = f" of epoch {state['epoch']}" * (state["steering"] == "table")
    verb = "is on trial, and changes no route. It would follow" if state["trial"] else "follows"
    yield printable(f"Node {state['node']} {verb} the {state['steering']}{epoch}.")
    if state.get("paused"):
        kept = ", apart from the routes below, which no daemon has" * bool(state["routes"])
        yield f"wr3 is paused until `wr3 resume`. All traffic is left to the routing daemon{kept}."
    if state.get("drained"):
        yield "This node is drained, so the others use it only as a last resort."
    yield f"Entries for single failures are {'not ' * (not state['stored_entries'])}stored."
    if state["down"]:
        yield printable(f"Down: {', '.join(state['down'])}")
    if uplink := state.get("uplink"):
        cure = " without hosts to check in [uplink]" * (not uplink["hosts"])
        words = UplinkReport.read(uplink).in_words()
        yield printable(f"Uplink: {words}{cure * (uplink['state'] != 'dead')}.")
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
    for family, shares in state.get("gateways", {}).items():
        listed = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
        yield printable(f"New IPv{family[-1]} hosts are pinned to: {listed}")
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

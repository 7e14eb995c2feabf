"""`wr3 status`."""

import argparse
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from controller.cli.client import BRIEFLY, Client, UnansweredError, add_broker, talk
from controller.cli.output import counted, figure, print_facts, print_json, some
from controller.errors import InputError, naming
from controller.formats.text import decode, parse_json
from controller.network.names import reason_in_names
from controller.protocol.handover import NAMED, DownNote
from controller.protocol.health import Health
from controller.protocol.load import Load
from controller.protocol.status import Status

BUSIEST, FINDINGS = 5, 30
_FAILOVER = (
    "by the controller",
    "at the nodes, by shortest paths",
    "at the nodes, by stored entries",
)
Fact = tuple[str, str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 1 unless a controller is online."
    add_broker(parser)
    parser.add_argument("--json", action="store_true", help="print the status as it was published")


def run(options: argparse.Namespace) -> int:
    async def show(client: Client) -> int:
        topics, broker = client.topics, client.config.broker
        # The broker sends what it has retained in this order, so the status comes last.
        await client.follow(*(beside := (topics.down, topics.load, topics.health)))
        await client.follow(topics.status)
        if not await client.inbox.until(lambda: client.retained(topics.status), BRIEFLY):
            raise UnansweredError(
                f"{broker} has nothing on {topics.status} that this user may read"
            )
        with naming(topics.status):
            document: Any = parse_json(decode(client.retained(topics.status)))
            status = Status.read(document)
        if options.json:
            print_json(document)
        else:
            print_facts(_facts(status, *map(client.retained, beside)))
        return 0 if status.state == "online" else 1

    return talk(options, show)


def _facts(status: Status, down: bytes, load: bytes = b"", health: bytes = b"") -> list[Fact]:
    """All but the status may be empty, for an older controller or a login that cannot read them."""
    if status.epoch is None:
        return [("State", f"{status.state}: the controller died or lost the broker")]
    note, found = DownNote(lineage="", epoch=0, down=[]), None
    with suppress(InputError):
        note = DownNote.decode(down)
    with suppress(InputError):
        found = Health.decode(health)
    troubles = list(_troubles(status, note))
    # The findings follow the status by a moment, and must not hide what it already lists.
    if found and _is_current(status, found.controller) and (found.findings or not troubles):
        head = list(_findings(found, status))
    else:
        found, head = None, [("Health", _without_findings(status, bool(troubles))), *troubles]
    return [*head, ("", ""), *_figures(status, note, load, found)]


def _is_current(status: Status, author: str) -> bool:
    """The broker may retain what an earlier controller said."""
    return status.state == "online" and author == status.controller


def _since(then: float) -> str:
    seconds = max(0.0, time.time() - then)
    size, unit = next(
        (k for k in ((86400, "days"), (3600, "hours"), (60, "minutes")) if seconds >= 2 * k[0]),
        (1, "s"),
    )
    try:
        moment = time.strftime(
            "%H:%M" if seconds < 43200 else "%Y-%m-%d %H:%M", time.localtime(then)
        )
    except (OverflowError, ValueError, OSError):
        return "an unknown time"
    return f"{moment}, for {seconds // size:.0f} {unit}"


def _findings(health: Health, status: Status) -> Iterator[Fact]:
    if not health.findings:
        doubt = "Nothing is known to be broken, but no tables are known to be in force."
        yield "Health", doubt if status.peak is None else "All well."
    for finding in health.findings[:FINDINGS]:
        yield finding.severity.capitalize(), f"{finding.text} (since {_since(finding.since)})"
        yield "", finding.cure
    if more := health.more + len(health.findings[FINDINGS:]):
        yield "", f"And {more:,} more, none of them worse."


def _without_findings(status: Status, has_troubles: bool) -> str:
    if status.state != "online":
        return "Not known: the controller has stopped. This is what it last said."
    lead = "The status lists what follows" if has_troubles else "The status lists no fault"
    if "missing" not in status.given():
        return f"{lead}. This older controller cannot tell of missing nodes or lost gateways."
    return f"{lead}. The controller's full findings could not be read."


def _nodes(keys: list[str], note: DownNote) -> str:
    return some([note.node_names.get(key, key) for key in keys])


def _links(keys: list[str], note: DownNote) -> str:
    return some([note.link_names.get(key, key) for key in keys])


def _troubles(status: Status, note: DownNote) -> Iterator[Fact]:
    """The status alone tells this much, the worst first."""
    if status.no_gateway:
        yield "No gateway", _nodes(status.no_gateway, note)
    for node, since in status.missing.items():
        yield "Missing", f"{_nodes([node], note)} (since {_since(since)})"
    if apart := sorted({*status.unreachable} - {*status.no_gateway, *status.missing}):
        yield "Unreachable", _nodes(apart, note)
    for name, text in status.problems.items():
        yield "Problem", f"{name}: {text}"
    for link in status.down[:NAMED]:
        yield "Down", _why_down(link, note)
    if status.down[NAMED:]:
        yield "Down", f"and {len(status.down) - NAMED:,} more"
    if status.forgotten:
        yield "Forgotten", _links(status.forgotten, note)
    if (status.peak or 0) > 1:
        yield (
            "Overloaded",
            "a guess, from modelled demand" if status.demand == "modelled" else "yes",
        )
    for node, problems in status.node_problems.items():
        yield from (("Problem", f"at {_nodes([node], note)}: {each.text}") for each in problems)
    if status.paused:
        yield "Paused", "until `wr3 resume`"
    if status.drained:
        yield (
            "Drained",
            some([(note.link_names | note.node_names).get(k, k) for k in status.drained]),
        )


def _why_down(link: str, note: DownNote) -> str:
    reason = reason_in_names(note.reasons.get(link, ""), note.node_names)
    return note.link_names.get(link, link) + f": {reason}" * bool(reason)


def _figures(status: Status, note: DownNote, load: bytes, health: Health | None) -> Iterator[Fact]:
    yield "State", f"{status.state}, epoch {status.epoch} ({status.cause})"
    if status.undelivered:
        yield "Undelivered", f"{status.undelivered:g} Mbit/s of demand has no path"
    if status.peak is not None:
        of_what = "of the demand that has a path" if status.undelivered else "where 1 is full"
        guess = "; a guess, from modelled demand" * (status.demand == "modelled")
        yield "Peak", f"{figure(status.peak)} at the fullest place, {of_what}{guess}"
    bound = "none at the moment"
    if status.bound is not None:
        bound = f"{figure(status.bound)} for {counted(status.failures_remaining, 'more failure')}"
        bound += f", on {status.demand} demand" * (status.demand != "given")
    yield "Bound", bound
    if status.node_bound is not None:
        yield "Node bound", f"{figure(status.node_bound)} if any one node dies"
    yield from _load_facts(status, note, load)
    if not status.paused:
        unfinished = "not a finished solve of the present network"
        reach = " for what can still be reached" * bool(status.no_gateway or status.unreachable)
        yield "Tables", f"optimal{reach}" if status.optimal else unfinished
        yield "Failover", _FAILOVER[bool(status.mesh) + bool(status.plan)]
    findings = health.findings if health else []
    told = {*status.missing, *(node for k in findings if k.kind == "silent" for node in k.nodes)}
    if unsteered := [node for node in status.unsteered if node not in told]:
        yield "No agent", _nodes(unsteered, note)
    if status.no_transit:
        yield "No transit", _nodes(status.no_transit, note)
    for node, uplink in status.uplinks.items():
        if not (findings and uplink.state == "dead"):
            yield "Uplink", f"{_nodes([node], note)}: {uplink.in_words()}"
    if status.unprotected:
        yield "Unprotected", f"no way round {_links(status.unprotected, note)}"


def _load_facts(status: Status, note: DownNote, payload: bytes) -> Iterator[Fact]:
    if status.greedy:
        pairs = counted(status.greedy, "greedy pair")
        yield "Elastic", f"{pairs}; TCP and QUIC fill links, and count in neither peak nor bound"
    with suppress(InputError):
        load = Load.decode(payload)
        # Links that share a channel or a radio have its figures, which are given once.
        places: dict[tuple[float, float], list[str]] = {}
        for link, measured, planned in load.links if _is_current(status, load.controller) else ():
            if link not in status.down:
                places.setdefault((measured, planned), []).append(note.link_names.get(link, link))
        for i, ((measured, planned), names) in enumerate(list(places.items())[:BUSIEST]):
            figures = f"measured {measured:.2f}, planned {planned:.2f}"
            yield "Busiest" * (not i), f"{some(names, 3)}: {figures}"

"""`wr3 status`."""

import argparse
import asyncio
import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.cli.output import counted, figure, print_facts, print_json, some, warn
from controller.daemon.config import Config
from controller.errors import InputError, naming
from controller.formats.text import decode, parse_json
from controller.protocol.handover import NAMED, DownNote
from controller.protocol.load import Load
from controller.protocol.status import Status
from controller.protocol.topics import Topics
from controller.runtime.mqtt import BrokerLostError, Incoming, connect
from controller.runtime.settings import load_settings

WAIT, BUSIEST = 2.0, 5
_FAILOVER = (
    "by the controller",
    "at the nodes, by shortest paths",
    "at the nodes, by stored entries",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 1 unless a controller is online."
    parser.add_argument("--config", type=Path, metavar="FILE", help="takes the broker from it")
    parser.add_argument("--broker", metavar="URL", help="default: mqtt://localhost:1883")
    parser.add_argument("--prefix", metavar="TOPIC", help="default: wr3")
    parser.add_argument("--json", action="store_true", help="print the status as it was published")


def run(options: argparse.Namespace) -> int:
    flags = {"broker": options.broker, "prefix": options.prefix}
    config = load_settings(Config, options.config, os.environ, flags)
    topic = (topics := Topics(config.prefix)).status
    try:
        payload, note, load = asyncio.run(_retained(config, topics))
    except BrokerLostError as error:
        warn(f"wr3: {config.broker} cannot be reached: {error}")
        return 1
    except TimeoutError:
        warn(f"wr3: {config.broker} has nothing on {topic} that this user may read")
        return 1
    with naming(topic):
        document: Any = parse_json(decode(payload))
        status = Status.read(document)
    if options.json:
        print_json(document)
    else:
        print_facts(_facts(status, note, load))
    return 0 if status.state == "online" else 1


async def _retained(config: Config, topics: Topics) -> tuple[bytes, bytes, bytes]:
    """The status, and if this user may read them, the note of why links are down and the load."""
    inbox: asyncio.Queue[Incoming] = asyncio.Queue()
    identity, beside = f"wr3-status-{secrets.token_hex(4)}", dict[str, bytes]()
    async with connect(config, identity, inbox.put_nowait) as connection:
        with suppress(InputError):
            await connection.subscribe([topics.down, topics.load])
        await connection.subscribe([topics.status])
        while (message := await asyncio.wait_for(inbox.get(), WAIT)).topic != topics.status:
            beside[message.topic] = message.payload
        return message.payload, beside.get(topics.down, b""), beside.get(topics.load, b"")


def _why_down(link: str, note: DownNote) -> str:
    """A reason that is about a node starts with its id, and one from a reporter ends with that."""
    reason = note.reasons[link]
    for node, name in note.node_names.items():
        if reason.startswith(f"{node} "):
            reason = name + reason.removeprefix(node)
            break
        if reason.endswith(f" by {node}"):
            reason = reason.removesuffix(node) + name
            break
    return f"{note.link_names.get(link, link)}: {reason}"


def _load_facts(status: Status, note: DownNote, payload: bytes) -> Iterator[tuple[str, str]]:
    if status.greedy:
        pairs = counted(status.greedy, "greedy pair")
        yield "Elastic", f"{pairs}; TCP and QUIC fill links, and count in neither peak nor bound"
    with suppress(InputError):
        load = Load.decode(payload)
        # The broker may retain what an earlier controller measured.
        is_current = status.state == "online" and load.controller == status.controller
        for i, (link, measured, planned) in enumerate(load.links[: BUSIEST * is_current]):
            name = note.link_names.get(link, link)
            yield "Busiest" * (not i), f"{name}: measured {measured:.2f}, planned {planned:.2f}"


def _facts(status: Status, payload: bytes, load: bytes = b"") -> list[tuple[str, str]]:
    if status.epoch is None:
        return [("State", f"{status.state}: the controller died or lost the broker")]
    note = DownNote(lineage="", epoch=0, down=[])
    with suppress(InputError):
        note = DownNote.decode(payload)

    def nodes(keys: list[str]) -> str:
        return some([note.node_names.get(key, key) for key in keys])

    def links(keys: list[str]) -> str:
        return some([note.link_names.get(key, key) for key in keys])

    bound = "none at the moment"
    if status.bound is not None:
        bound = f"{figure(status.bound)} for {counted(status.failures_remaining, 'more failure')}"
        bound += f", on {status.demand} demand" * (status.demand != "given")
    return [
        ("State", f"{status.state}, epoch {status.epoch} ({status.cause})"),
        ("Peak", figure(status.peak)),
        ("Bound", bound),
        ("Node bound", "not known" if status.node_bound is None else figure(status.node_bound)),
        *_load_facts(status, note, load),
        ("Tables", "optimal" if status.optimal else "not a finished solve of the present network"),
        ("Failover", _FAILOVER[bool(status.mesh) + bool(status.plan)]),
        *([("No agent", nodes(status.unsteered))] if status.unsteered else []),
        *([("No transit", nodes(status.no_transit))] if status.no_transit else []),
        *(("Uplink", f"{nodes([node])}: {k.in_words()}") for node, k in status.uplinks.items()),
        ("Down", links(status.down)),
        *(("", _why_down(link, note)) for link in status.down[:NAMED] if link in note.reasons),
        ("Unreachable", nodes(status.unreachable)),
        ("Unprotected", links(status.unprotected)),
        *([("Forgotten", links(status.forgotten))] if status.forgotten else []),
        *(("Problem", f"{name}: {text}") for name, text in status.problems.items()),
        *(
            ("Problem", f"at {nodes([node])}: {problem.text}")
            for node, problems in status.node_problems.items()
            for problem in problems
        ),
    ]

"""`wr3 demo`."""

import argparse
import asyncio
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from controller import demo
from controller.cli import history
from controller.cli.client import connected
from controller.cli.drain import drain
from controller.cli.output import counted, figure, say, some
from controller.cli.undrain import undrain
from controller.daemon.config import Config
from controller.demo.broker import LocalBroker, free_port
from controller.demo.watcher import Epoch, Watcher
from controller.errors import SolverError
from controller.formats.load import load_network
from controller.formats.writers import native_document
from controller.network.graph import Graph
from controller.protocol.payloads import Message, compact
from controller.protocol.topics import InputKind
from controller.runtime.mqtt import Connection, connect

VILLAGE = Path(demo.__file__).with_name("village.toml")
STORY = [
    ("gateway-school", "down", "The busiest link fails."),
    ("clinic-farm", "down", "A second link fails. The re-solve has already planned for it."),
    ("clinic-farm", "up", "It returns, and is used again once it has stayed up for a second."),
    ("gateway-school", "up", "So does the first."),
    ("church", "offline", "A power cut takes a whole node, with its four links."),
    ("church", "online", "The power is back."),
    ("harbour-lighthouse", "down", "A link with no way round fails."),
    ("harbour-lighthouse", "up", "And returns."),
]
MAST = "school"
FADING = "library-harbour", 0.2
PATIENCE = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keep", action="store_true", help="keep running afterwards, until Ctrl-C")


def run(options: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="wr3-demo-") as folder,
        LocalBroker(Path(folder)) as broker,
    ):
        try:
            asyncio.run(_show(broker, options))
        except TimeoutError:
            tail = (broker.folder / "daemon.log").read_text()[-500:]
            raise SolverError(f"the daemon did not answer; its log ends: {tail}") from None


@contextmanager
def _daemon(broker: LocalBroker, page: int) -> Iterator[None]:
    command = [sys.executable, "-P", "-m", "controller", "run", "--network", str(VILLAGE)]
    command += ["--broker", broker.url, "--settle", "1", "--http", str(page)]
    command += ["--state-dir", str(broker.folder / "state")]
    # Settings meant for a real deployment must not steer the demo.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("WR3_")}
    with (
        (broker.folder / "daemon.log").open("wb") as log,
        subprocess.Popen(command, stderr=log, env=environment, process_group=0) as process,
    ):
        try:
            yield
        finally:
            process.terminate()


async def _show(broker: LocalBroker, options: argparse.Namespace) -> None:
    watcher = Watcher(Graph(load_network(VILLAGE)))
    nodes, links = watcher.graph.node_ids, watcher.graph.link_ids
    say(f"A village mesh of {len(nodes)} nodes and {len(links)} links; broker at {broker.url}.")
    say("Utilisation is measured on the tables as a subscriber receives them.")
    page = free_port()
    say(f"Watch it live at http://127.0.0.1:{page}/")
    settings = Config.read({"broker": broker.url})
    async with connect(settings, "wr3-demo", watcher.receive) as connection:
        await connection.subscribe(["wr3/#"])
        with _daemon(broker, page):
            say()
            say("The daemon starts with shortest paths, then solves.", "bold")
            await _follow(watcher, time.monotonic())
            _describe_loss(watcher)
            for subject, state, words in STORY:
                await _tell(connection, watcher, subject, state, words)
            await _tell_of_drain(settings, watcher)
            await _tell_of_loss(connection, watcher)
            _tell_of_history(broker.folder / "state")
            say()
            if not options.keep:
                say("Done. `wr3 demo --keep` leaves it running for you to try.")
                return
            say(f"Still running, at http://127.0.0.1:{page}/, until Ctrl-C. Try:", "bold")
            topic = watcher.topics.input("link_state", links[0])
            say(f"  mosquitto_pub -h 127.0.0.1 -p {broker.port} -t {topic} -m down")
            for command in "status", "path gateway farm", f"drain {MAST} --dry-run", "benefit":
                say(f"  wr3 {command} --broker {broker.url}")
            while True:
                _describe(await watcher.next(), None)


async def _tell(
    connection: Connection, watcher: Watcher, subject: str, state: str, words: str
) -> None:
    await asyncio.sleep(0.5)
    say()
    say(f"{subject} {state}. {words}", "bold")
    kind: InputKind = "link_state" if subject in watcher.graph.link_index else "node_status"
    sent = time.monotonic()
    await connection.publish([Message(watcher.topics.input(kind, subject), state.encode())], False)
    await _follow(watcher, sent)


async def _tell_of_drain(settings: Config, watcher: Watcher) -> None:
    say()
    say(f"wr3 drain {MAST}. Its mast is to be painted.", "bold")
    sent = time.monotonic()
    await connected(settings, lambda client: drain(client, MAST, wait=PATIENCE))
    await _settled(watcher, [MAST], sent)
    say()
    say(f"wr3 undrain {MAST}. The paint is dry.", "bold")
    sent = time.monotonic()
    await connected(settings, lambda client: undrain(client, MAST))
    await _settled(watcher, [], sent)


async def _settled(watcher: Watcher, drained: list[str], since: float) -> None:
    async with asyncio.timeout(PATIENCE):
        _describe(await watcher.next(lambda k: k["optimal"] and k["drained"] == drained), since)


def _tell_of_history(folder: Path) -> None:
    say()
    say("wr3 history. This is what the morning after would show.", "bold")
    history.add_arguments(parser := argparse.ArgumentParser())
    history.run(parser.parse_args(["--state-dir", str(folder)]))


async def _tell_of_loss(connection: Connection, watcher: Watcher) -> None:
    await asyncio.sleep(0.5)
    name, share = FADING
    network, arcs = watcher.graph.network, watcher.graph.link_arcs[watcher.graph.link_index[name]]
    say()
    say(f"{name} begins to lose {share:.0%} of its packets. It is still up.", "bold")
    links = tuple(replace(k, loss=share) if k.id == name else k for k in network.links)
    snapshot = compact(native_document(replace(network, links=links))).encode()
    before, sent = watcher.load()[arcs].sum(), time.monotonic()
    await connection.publish([Message(watcher.topics.input("topology"), snapshot)], False)
    async with asyncio.timeout(PATIENCE):
        _describe(await watcher.next(lambda status: status["optimal"]), sent)
    say(f"  It carried {before:.3g} Mbit/s, and now carries {watcher.load()[arcs].sum():.3g}.")


async def _follow(watcher: Watcher, since: float) -> None:
    async with asyncio.timeout(PATIENCE):
        while True:
            epoch = await watcher.next()
            _describe(epoch, since)
            if epoch.status.get("optimal"):
                return


def _describe_loss(watcher: Watcher) -> None:
    graph, load = watcher.graph, watcher.load()
    say(f"  The fullest place is {graph.resources[int(graph.utilisation(load).argmax())].name}.")
    for link, arcs in zip(graph.network.links, graph.link_arcs, strict=True):
        if graph.loss[arcs].any():
            carried = f"{load[arcs].sum():.3g} Mbit/s" if load[arcs].any() else "nothing"
            say(f"  {link.id} loses {link.loss:.0%} of its packets, and is given {carried}.")


def _describe(epoch: Epoch, since: float | None) -> None:
    status = epoch.status
    if status["state"] != "online":
        raise SolverError("the daemon has stopped")
    cause = {"solve": "re-solve"}.get(status["cause"], status["cause"])
    when = "" if since is None else f"{(epoch.received - since) * 1000:7.1f} ms"
    bound = "no bound" if status["bound"] is None else f"bound {figure(status['bound'])}"
    line = (
        f"  {cause:9}{when}  {counted(epoch.tables, 'table'):9}  peak {figure(epoch.peak)}, {bound}"
    )
    if status["failures_remaining"]:
        line += f" for {status['failures_remaining']} more"
    if since is None:
        line += f"; down: {some(status['down'])}"
    say(line + (f"; cut off: {some(status['unreachable'])}" if status["unreachable"] else ""))

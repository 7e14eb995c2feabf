"""A generated year goes through the history's writer, and is then asked about."""

import random
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from benchmarks.meshes import named
from benchmarks.report import duration, header, row, timed
from controller.control.events import Instant
from controller.control.policy import Policy
from controller.history.queries import History, reading
from controller.history.scene import Map, Scene
from controller.history.schema import DAY, FILE, HOUR, SAMPLE
from controller.history.writer import Look, Writer
from controller.protocol.standing import Absence
from controller.protocol.status import Status
from tests.support.networks import network

YEAR, REPEATS = 365 * DAY, 7


def faults(mesh: Map, start: float, rng: random.Random) -> list[tuple[float, str, int]]:
    """A link fails daily, one in 25 of them every hour, and a node dies once a month."""
    gaps = {key: HOUR if rng.random() < 0.04 else DAY for key in mesh.links}
    gaps |= dict.fromkeys(mesh.nodes, 30 * DAY)
    events = []
    for key, gap in gaps.items():
        at = start
        while (at := at + rng.expovariate(1 / gap)) < start + YEAR:
            length = rng.lognormvariate(3 if key in mesh.links else 7, 1.5)
            events += [(at, key, 1), (at := at + length, key, -1)]
    return sorted(events)


def scenes(mesh: Map, events: list[tuple[float, str, int]]) -> Iterator[Look]:
    broken: dict[str, float] = {}
    for at, key, change in events:
        if change > 0:
            broken[key] = at
        else:
            del broken[key]
        missing = {
            k: Absence(since, "it is offline") for k, since in broken.items() if k in mesh.nodes
        }
        reasons = {k: "reported down" for k in broken if k in mesh.links}
        reasons |= {k: f"{node} is offline" for node in missing for k in mesh.around[node]}
        reached = [k for k, node in mesh.nodes.items() if node.gateway and k not in missing]
        seen = set(reached)
        for node in reached:
            for link, far in mesh.around[node].items():
                if far not in seen and link not in reasons:
                    reached.append(far)
                    seen.add(far)
        lost = sorted(mesh.nodes.keys() - seen)
        status = Status(state="online", no_gateway=lost, undelivered=0.5 * len(lost))
        yield Scene(status, reasons, missing), Instant(at, at)


def write_year(folder: Path, mesh: Map) -> tuple[int, int]:
    """The result is the number of faults, and the most bytes that the folder ever held.

    Samples that thinning will merge are taken less often, which leaves the same rows in the end.
    """
    rng, end, most = random.Random(0), time.time(), 0
    events = faults(mesh, at := end - YEAR, rng)
    waiting, writer, policy = deque(scenes(mesh, events)), Writer(folder, 200e6), Policy()
    scene: Scene | None = Scene(Status(state="online"), {}, {})
    while at < end:
        looks = []
        while waiting and waiting[0][1].now <= at:
            looks.append(waiting.popleft())
            scene = looks[-1][0]
        looks.append((scene, now := Instant(at, at)))
        carried = {key: (20 * rng.random(), 5 * rng.random()) for key in mesh.links}
        problem = writer.write(looks, mesh, carried, policy, now)
        assert not problem, problem
        most = max(most, sum(path.stat().st_size for path in folder.iterdir()))
        at += SAMPLE if at > end - 3 * DAY else HOUR if at > end - 36 * DAY else 6 * HOUR
    writer.close()
    return Counter(change for *_, change in events)[1], most


def _times(work: Callable[[], object]) -> str:
    times = [timed(work)[0] for _ in range(REPEATS)]
    return f"{duration(statistics.median(times))} / {duration(max(times))}"


def main() -> None:
    name, document = named("mesh-100")
    read = network(document)
    nodes = {k.id: replace(k, gateway=i % 40 == 0) for i, k in enumerate(read.nodes)}
    mesh = Map(nodes, {k.id: k for k in read.links})
    with tempfile.TemporaryDirectory() as temporary:
        count, most = write_year(folder := Path(temporary), mesh)
        print(f"\n{name}: {len(mesh.links)} links, {count:,} faults, {most / 1e6:.1f} MB at most")
        (config := folder / "wr3.toml").write_text('state_dir = "."')

        def python(*arguments: object) -> Callable[[], object]:
            command = [sys.executable, *map(str, arguments)]
            return lambda: subprocess.run(command, check=True, capture_output=True)

        def asking(question: Callable[[History], object]) -> Callable[[], object]:
            def ask() -> object:
                with reading(folder) as history:
                    return question(history)

            return ask

        def fetch_outages() -> object:
            with closing(sqlite3.connect(folder / FILE)) as db:
                return db.execute("SELECT * FROM outages").fetchall()

        wr3, link = ("-m", "controller", "history"), next(iter(mesh.links))
        year = *wr3, "--since", "1y"
        header("A year of history", "Median / worst")
        for what, work in {
            "`wr3 history`, the last week": python(*wr3, "--state-dir", folder),
            "`wr3 history --since 1y`": python(*year, "--state-dir", folder),
            "The same with `--json`": python(*year, "--state-dir", folder, "--json"),
            "The same with `--json` and `--config`": python(*year, "--config", config, "--json"),
            "Baseline: starting Python": python("-c", "import sqlite3"),
            "The page's summary, of the year": asking(lambda k: k.summary(k.now - YEAR)),
            "A link's day and month": asking(lambda k: [k.series(link, n * DAY) for n in (1, 30)]),
            "Baseline: fetching all outages with `sqlite3`": fetch_outages,
        }.items():
            row(what, _times(work))

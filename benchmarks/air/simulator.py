"""Builds `scenario.cc`, and finds with it the load that a mesh carries."""

import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.air.meshes import CHANNELS, REACH, Mesh
from benchmarks.meshes import Document

Tables = dict[str, dict[str, dict[str, float]]]

SOURCE = Path(__file__).with_name("scenario.cc")
LIBRARIES = "core", "network", "mobility", "wifi"
PACKAGES = "g++, libns3-dev, libgsl-dev and libsqlite3-dev"
ARRIVING = 0.95
STEP = 1.15
WARM_UP = 1.0


@dataclass(frozen=True)
class Conditions:
    sense_dbm: float = -90.0
    """-90 senses a carrier at 95 m. ns-3's default, -82, senses no farther than links reach."""
    rts: bool = False
    flows: int = 10_000
    """Per pair of nodes. Each router hashes a flow onto one next hop."""
    seconds: float = 5.0


class Simulator:
    def __init__(self, folder: Path) -> None:
        self.program = folder / "scenario"
        if not self.program.exists() or self.program.stat().st_mtime < SOURCE.stat().st_mtime:
            folder.mkdir(parents=True, exist_ok=True)
            libraries = [f"-lns3-{name}" for name in LIBRARIES]
            command = ["g++", "-O2", "-std=c++17", SOURCE, "-o", self.program, *libraries]
            if not shutil.which("g++") or subprocess.run(command).returncode:
                raise SystemExit(f"The scenario cannot be built. It needs Debian's {PACKAGES}.")

    def capacity(self, conditions: Conditions) -> float:
        """The Mbit/s that one link of full length carries when nothing else sends."""
        places = np.array([[0, 0], [REACH, 0]], dtype=float)
        pair = Mesh(0, places, [[CHANNELS[0]]] * 2, "pairs", [(0, 1, 15.0)])
        document = pair.document(1)
        tables = {"0": {"1": {document["links"][0]["id"]: 1.0}}}
        return self._run(pair, document, tables, 1.0, conditions)[1]

    def carried(
        self, mesh: Mesh, document: Document, tables: Tables, guess: float, conditions: Conditions
    ) -> float:
        """The multiple of the demand at which 95% of the packets arrive, by false position."""

        @cache
        def spare(scale: float) -> float:
            sent, arrived = self._run(mesh, document, tables, scale, conditions)
            return arrived / sent - ARRIVING

        def crossing(low: float, high: float) -> float:
            return low + (high - low) * spare(low) / (spare(low) - spare(high))

        fits = spare(guess) >= 0
        step = STEP if fits else 1 / STEP
        while (spare(guess * step) >= 0) == fits:
            guess *= step
        low, high = sorted((guess, guess * step))
        middle = crossing(low, high)
        return crossing(middle, high) if spare(middle) >= 0 else crossing(low, middle)

    def _run(
        self, mesh: Mesh, document: Document, tables: Tables, scale: float, conditions: Conditions
    ) -> tuple[float, float]:
        """The Mbit/s sent, and the Mbit/s that arrived."""
        links = {link["id"]: link for link in document["links"]}
        nodes = [
            (*place, len(radios), *radios)
            for place, radios in zip(mesh.places.tolist(), mesh.radios, strict=True)
        ]
        routes = [
            (node, destination, far_end(links[name], node), links[name]["channel"], weight)
            for node, table in tables.items()
            for destination, route in table.items()
            for name, weight in route.items()
        ]
        streams = [(a, b, rate * scale, conditions.flows) for a, b, rate in mesh.demands]
        rows: list[tuple[object, ...]] = [
            (mesh.seed + 1, WARM_UP, conditions.seconds, conditions.sense_dbm, int(conditions.rts))
        ]
        for part in (nodes, routes, streams):
            rows += [(len(part),), *part]
        text = "\n".join(" ".join(map(str, row)) for row in rows)
        done = subprocess.run(
            [self.program], input=text, stdout=subprocess.PIPE, text=True, check=True, timeout=600
        )
        sent, arrived = map(float, done.stdout.split())
        return sent, arrived


def far_end(link: dict[str, str], node: str) -> str:
    return link["target"] if link["source"] == node else link["source"]

"""The history's door: scenes and the time go in, and the rows to be stored come out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from controller.control.events import Instant
from controller.control.policy import Policy
from controller.history.faults import Faults
from controller.history.outage import Outage
from controller.history.scene import Map, Scene
from controller.history.schema import HOUR, KBIT, LOSS, SAMPLE
from controller.history.tracker import Tracker
from controller.network.model import Node
from controller.network.names import Names
from controller.network.terms import INTERNET

CLOCK_STEP = 1.0
"""A wall clock that moves by more than this against the monotonic one has been set."""
Carried = Mapping[str, tuple[float | None, float | None]]
Thing = tuple[bool, str]
"""It says whether the id is a link's."""


class Lapse(NamedTuple):
    """It adds to the row that began at `start`. With no node, it is time that was watched."""

    node: str | None
    start: float
    seconds: float
    is_excused: bool


@dataclass
class Changes:
    seen: float | None = None
    is_watching: bool = False
    present: dict[Thing, tuple[str, float]] = field(default_factory=dict)
    """These have appeared or been renamed. Each has its title, and the time."""
    gone: dict[Thing, float] = field(default_factory=dict)
    open: list[Outage] = field(default_factory=list)
    settled: list[Outage] = field(default_factory=list)
    absorbed: list[int] = field(default_factory=list)
    lapses: list[Lapse] = field(default_factory=list)
    samples: list[tuple[str, int, tuple[int, ...]]] = field(default_factory=list)
    """Each has its link, its time, and the sums that `schema.SAMPLES` names."""


class Past(NamedTuple):
    """An earlier run left this."""

    seen: float = 0.0
    next_number: int = 1
    open: Iterable[Outage] = ()
    titles: Mapping[Thing, str] = {}
    """These were on the map."""


class Chronicle:
    def __init__(self, past: Past) -> None:
        self._tracker, self._titles = Tracker(past.next_number, past.open), dict(past.titles)
        self._changes, self._time, self._sampled = Changes(), past.seen, -inf
        self._offset: float | None = None
        """It is the wall clock less the monotonic one, and is None while nobody watches."""
        self._running: dict[str | None, tuple[float, float, bool]] = {}
        """Each has its row's start, the time up to which it is entered, and if it is excused."""
        self._faults: Faults | None = None

    def see(self, scene: Scene | None, mesh: Map, policy: Policy, at: Instant) -> None:
        """The last scene is taken to have held until now. Without a scene, that is not known."""
        away_since = None
        if scene is None:
            self._run({})
            self._offset = self._faults = None
            return
        if self._offset is None:
            self._set_clock(min(0, at.wall - self._time))
            self._offset, away_since, self._time = at.wall - at.now, self._time, at.wall
        self._tracker.elapse(seconds := max(0, at.now + self._offset - self._time))
        self._time += seconds
        if abs(step := at.wall - at.now - self._offset) > CLOCK_STEP:
            self._set_clock(step)
            self._offset += step
        last, self._faults = self._faults, (faults := Faults(scene, mesh))
        if not last or last.map is not mesh or last.scene.missing != scene.missing:
            self._name(faults)
        self._tracker.see(faults, self._time, policy, away_since)
        blame, drained = self._tracker.blame, faults.drained
        excused: dict[str | None, bool] = {None: False}
        # Work on one node is no excuse for what others lose by it.
        excused |= {k: k in drained and (k not in blame or blame[k].planned) for k in faults.lost}
        self._run(excused)

    def _set_clock(self, step: float) -> None:
        self._run({})
        self._tracker.shift(step)
        self._time += step
        if step < 0:
            self.repeat()

    def _run(self, wanted: dict[str | None, bool]) -> None:
        for node, (_, _, is_excused) in list(self._running.items()):
            if wanted.get(node) != is_excused:
                self._enter(node)
                del self._running[node]
        for node in wanted.keys() - self._running.keys():
            self._running[node] = self._time, self._time, wanted[node]

    def _enter(self, node: str | None) -> None:
        (start, entered, is_excused), time = self._running[node], self._time
        if time > entered:
            self._changes.lapses.append(Lapse(node, start, time - entered, is_excused))
        # Thinning puts a row in the hour in which it began, so none may run on for long.
        self._running[node] = start if start // HOUR == time // HOUR else time, time, is_excused

    def _name(self, faults: Faults) -> None:
        mesh, changes = faults.map, self._changes
        nodes = {k: Node(k, name=absence.label.name) for k, absence in faults.scene.missing.items()}
        nodes |= {k: mesh.nodes[k] for k in mesh.around.keys() | faults.lost if k in mesh.nodes}
        names = Names.of(nodes.values())
        titles = {(False, key): names.node(key) for key in nodes if key != INTERNET}
        titles |= {(True, key): title for key, title in names.links(mesh.links.values()).items()}
        for kind, key in faults.causes:
            if kind == "link":
                titles.setdefault((True, key), self._titles.get((True, key), key))
        for thing in self._titles.keys() - titles.keys():
            changes.gone[thing] = self._time
        for thing, title in titles.items() - self._titles.items():
            changes.gone.pop(thing, None)
            changes.present[thing] = title, changes.present.get(thing, (title, self._time))[1]
        self._titles = titles

    def sample(self, carried: Carried) -> None:
        """The links are measured as the last scene had them, unless that was done lately."""
        slot = int(self._time // SAMPLE * SAMPLE)
        if not self._faults or not self._faults.map.links or slot == self._sampled:
            return
        self._sampled, forgotten = slot, set(self._faults.scene.status.forgotten)
        for key, link in self._faults.map.links.items():
            sums = [1] + [0] * 9
            if key not in self._faults.scene.reasons and key not in forgotten:
                sums[1:6] = 1, *_whole(link.capacities, KBIT), *_whole(link.losses, LOSS)
                for column, load in zip((6, 8), carried.get(key, ()), strict=False):
                    sums[column : column + 2] = (0, 0) if load is None else (1, round(load * KBIT))
            self._changes.samples.append((key, slot, tuple(sums)))

    def repeat(self) -> None:
        """The next changes say again what is on the map, for a new file or an earlier time."""
        self._changes.present |= {k: (title, self._time) for k, title in self._titles.items()}
        self._run({})
        self._sampled = -inf

    def take(self) -> Changes:
        for node in self._running:
            self._enter(node)
        changes, self._changes, tracker = self._changes, Changes(), self._tracker
        changes.seen, changes.is_watching = self._time or None, self._offset is not None
        changes.open = list(tracker.open.values())
        changes.settled, changes.absorbed = tracker.settled, tracker.absorbed
        tracker.settled, tracker.absorbed = [], []
        return changes


def _whole(pair: tuple[float, float], unit: int) -> tuple[int, int]:
    return round(pair[0] * unit), round(pair[1] * unit)

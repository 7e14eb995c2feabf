"""A checkpoint is what the controller saves across restarts."""

from math import inf
from typing import Any, NamedTuple

import structlog

from controller.control.lsdb.damping import HoldDown
from controller.control.lsdb.database import LinkStateDatabase
from controller.control.lsdb.linkstate import Listing, Word
from controller.control.lsdb.retained import UNKNOWN
from controller.control.saved import (
    SavedLinkStates,
    SavedNetwork,
    SavedPlan,
    SavedState,
    SavedTopology,
)
from controller.control.scheduler import Computed
from controller.errors import InputError
from controller.network.model import DemandModel, Network
from controller.protocol.inputs import LinkReport
from controller.protocol.payloads import compact
from controller.protocol.reports import LinkStatus
from controller.protocol.standing import Standing
from controller.routing.saved import revive, saved_solution
from controller.routing.state import Routing

log = structlog.get_logger()

PAUSE, RETRY = 0.25, 2.0
RESERVE = 1000
"""Epochs are reserved ahead, so that none waits for the disk. A restart goes on above the reserve,
so a larger one would run ahead of the clock, which is all that a second controller may have."""
Head = tuple[str, int, int, tuple[int, int], Standing]


class Checkpoint(NamedTuple):
    """A checkpoint shares nothing mutable with the controller, so another thread can encode it."""

    head: Head
    topology: dict[str, Any]
    link_states: SavedLinkStates
    computed: Computed | None


class Saver:
    """Saves follow changes one at a time, and wait a little while an epoch is on its way."""

    def __init__(self, ceiling: int) -> None:
        self.reserving = self._ceiling = ceiling
        self.error: str | None = None
        self.deadline = inf
        self._saved: object = None
        self._saving: object = None
        self._not_before, self._dirty_since = -inf, inf

    def covers(self, epoch: int) -> bool:
        """The next epoch must be reserved, unless saving fails: routing matters more than that."""
        return epoch < self._ceiling or self.error is not None

    def is_due(self, contents: object, epoch: int, now: float, busy: bool) -> bool:
        is_short, self.deadline = epoch + RESERVE // 2 > self._ceiling, inf
        if self._saving or (contents == self._saved and not is_short):
            return False
        self._dirty_since = min(self._dirty_since, now)
        due = max(self._not_before, self._dirty_since + (PAUSE if busy else 0))
        if now < due and self.covers(epoch):
            self.deadline = due
            return False
        self._saving, self._dirty_since = contents, inf
        self.reserving = epoch + RESERVE if is_short else self._ceiling
        return True

    def saved(self, error: str | None, now: float) -> None:
        if error and not self.error:
            log.error("state_not_saved", cause=error, action="tables stay; will retry")
        if self._saving and not error:
            self._saved, self._ceiling = self._saving, self.reserving
        self.error, self._saving = error, None
        self._not_before = now + (RETRY if error else PAUSE)


def capture(
    head: Head, lsdb: LinkStateDatabase, computed: Computed | None, at: tuple[float, float]
) -> Checkpoint:
    (now, wall), topology, state, retained = at, lsdb.topology, lsdb.state, lsdb.retained
    link_states = SavedLinkStates.model_construct(
        lives={
            name: (v.up, v.reported_up, now - v.since, v.flaps, v.has_been_up, v.forgotten)
            for name, v in lsdb.damping.hold_downs.items()
        },
        claims=[
            (link, reporter, word.up, now - word.heard, word.stamp)
            for link, words in state.reports.items()
            for reporter, word in words.items()
        ],
        listings={
            node: (sorted(v.links), now - v.heard, v.stamp, not v.up)
            for node, v in state.listings.items()
        },
        offline={node: now - word.heard for node, word in state.offline.items()},
        missing=sorted(state.missing),
        overtaken={topic: retained.digests[topic] for topic in retained.overtaken},
        held=dict(retained.digests),
        presumed={link: sorted(sources) for link, sources in state.presumed.items()},
        early=[(r.link, r.end, r.state.fields()) for r in lsdb.early.values()],
        listened_until=wall if lsdb.listening else min(wall, retained.listened_until),
        discovering=sorted(state.discovering),
        stopped=sorted(lsdb.agents.stopped),
        unconfirmed=sorted(lsdb.agents.unconfirmed),
    )
    lists = ("nodes", "links", "declared", "declared_nodes")
    parts = {name: list(getattr(topology, name).values()) for name in lists}
    # Nodes that differ only in their labels are equal, so `Encoder` would miss that change.
    parts["labels"] = [node.label for node in topology.nodes.values()]
    sources = {"file": topology.file, "snapshot": topology.snapshot, "demands": topology.demands}
    return Checkpoint(head, sources | parts, link_states, computed)


class Encoder:
    """Most saves are for a link that went up or down, and the two large parts are as they were."""

    def __init__(self) -> None:
        self._topology: tuple[object, str] = None, ""
        self._plan: tuple[Computed | None, str] = None, "null"

    def encode(self, checkpoint: Checkpoint) -> bytes:
        """The result is a `SavedState`, as JSON."""
        head, topology, link_states, computed = checkpoint
        if topology != self._topology[0]:
            self._topology = topology, SavedTopology.model_validate(topology).model_dump_json()
        if computed is not self._plan[0]:
            self._plan = computed, _saved_plan(computed).model_dump_json() if computed else "null"
        keys = "lineage", "epoch", "epoch_ceiling", "note", "standing"
        start = compact(dict(zip(keys, head, strict=True)))
        rest = self._topology[1], link_states.model_dump_json(), self._plan[1]
        return '{},"inventory":{},"link_states":{},"plan":{}}}'.format(start[:-1], *rest).encode()


def _saved_plan(computed: Computed) -> SavedPlan:
    plan = {"network": computed.network, "solved_for": computed.solved_for}
    return SavedPlan.model_validate(plan | {"solution": saved_solution(computed.routing.solution)})


def restore(
    lsdb: LinkStateDatabase, state: SavedState, file: Network | None, now: float
) -> Computed | None:
    """A state of the file's mesh fills the new database, and its plan is returned."""
    saved, states = state.inventory, state.link_states
    if states.lives.keys() != {link.id for link in saved.links}:
        raise InputError("its link states are not those of its links")
    known = {node.id for node in saved.nodes}
    if file and 2 * sum(node.id in known for node in file.nodes) < min(len(file.nodes), len(known)):
        log.warning("state_of_another_mesh", action="only its epoch is taken up")
        return None
    declared_nodes = saved.declared_nodes or []
    lsdb.topology.restore(
        (_revived(saved.file), _revived(saved.snapshot)),
        ([node.revived() for node in saved.nodes], [node.revived() for node in declared_nodes]),
        ([link.revived() for link in saved.links], [link.revived() for link in saved.declared]),
    )
    if saved.demands is not None:
        lsdb.topology.demands = tuple(demand.revived() for demand in saved.demands)
    _restore_words(lsdb, states, now)
    lsdb.planned.take(network := _revived(state.plan.network if state.plan else None))
    lsdb.planned.outdated = network is None
    if network and isinstance(network.demand, DemandModel):
        lsdb.traffic.restore(network.demand.measured)
        lsdb.elastic.restore(network.demand, now, lsdb.policy)
    log.info("state_restored", epoch=state.epoch, links=len(saved.links))
    if not state.plan or not network:
        return None
    routing = Routing(revive(state.plan.solution, network)).warmed_up()
    return Computed(routing, network, frozenset(state.plan.solution.absent), state.plan.solved_for)


def _revived(network: SavedNetwork | None) -> Network | None:
    return network.revived() if network else None


def _restore_words(lsdb: LinkStateDatabase, saved: SavedLinkStates, now: float) -> None:
    state, retained = lsdb.state, lsdb.retained
    for name, (up, reported_up, age, *rest) in saved.lives.items():
        lsdb.damping.hold_downs[name] = HoldDown(up, reported_up, now - age, *rest)  # type: ignore[arg-type]
    state.missing, state.discovering = set(saved.missing), set(saved.discovering)
    lsdb.agents.stopped, lsdb.agents.unconfirmed = set(saved.stopped), set(saved.unconfirmed)
    state.presumed = {link: set(sources) for link, sources in saved.presumed.items()}
    state.offline = {n: Word(False, now - age, retained=True) for n, age in saved.offline.items()}
    for link, reporter, up, age, stamp in saved.claims:
        state.report(link, reporter, Word(up, now - age, stamp, retained=True))
    for node, (links, age, stamp, silent) in saved.listings.items():
        state.listings[node] = Listing(not silent, now - age, stamp, True, frozenset(links))
    for link, end, said in saved.early:
        lsdb.keep_early(LinkReport(link, LinkStatus.read(said), end))
    retained.digests = dict(saved.held)
    retained.overtaken = dict.fromkeys(saved.overtaken, UNKNOWN)
    assert saved.listened_until is not None
    retained.listened_until = saved.listened_until

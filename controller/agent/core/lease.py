"""Which table the node follows, and for how long."""

from math import inf
from typing import NamedTuple

from controller.errors import InputError
from controller.protocol.mesh import Entries, Mesh, digest_of
from controller.protocol.status import Status
from controller.protocol.tables import Prefixes, Table


class Protection(NamedTuple):
    """A plan's stored entries, with the table from which they differ."""

    plan: int
    table: Table
    entries: Entries


class Lease:
    def __init__(self, node: str, hold: float, now: float) -> None:
        self.node, self.hold = node, hold
        self.prefixes: dict[str, list[str]] = {}
        self.table: Table | None = None
        self.inherited = True
        """Until the controller has spoken, whatever an earlier run left in the kernel stays."""
        self.deadline = now + hold
        """The routes are withdrawn then, unless the controller is back."""
        self._waiting: Table | None = None
        """This table is not followed until a status vouches for it."""
        self._expired: Table | None = None
        self._offline = False
        self.status = Status(state="offline")
        """It is the last status from a controller that was online."""
        self.mesh: Mesh | None = None
        self.mesh_id = 0
        self.protection: Protection | None = None
        self._offered_mesh: tuple[int, Mesh] | None = None
        self._offered_entries: Entries | None = None

    @property
    def is_renewed(self) -> bool:
        """Whether the broker and the controller are both there."""
        return self.deadline == inf

    def connected(self) -> None:
        self._offline = False

    def disconnected(self, now: float) -> None:
        self.deadline = min(self.deadline, now + self.hold)

    def take_status(self, payload: bytes, now: float) -> None:
        status = Status.decode(payload) if payload else Status(state="offline")
        self._offline = status.state == "offline"
        if self._offline:
            self.disconnected(now)
            return
        self.status = status
        self.deadline, waiting, table = inf, self._waiting, self.table
        # A controller whose clock is behind its predecessor's is still the one in charge.
        went_back = table and status.epoch is not None and status.epoch < table.epoch
        if waiting and (not table or waiting.epoch >= table.epoch or went_back):
            self._follow(waiting)
        self._take_up_offers()

    def take_mesh(self, payload: bytes, retained: bool) -> None:
        self._offered_mesh = (digest_of(payload), Mesh.decode(payload)) if payload else None
        if retained:
            self._take_up_offers()

    def take_entries(self, payload: bytes, retained: bool) -> None:
        entries = Entries.decode(payload) if payload else None
        if entries and entries.node != self.node:
            raise InputError(f"is for the node {entries.node!r}")
        self._offered_entries = entries
        if retained:
            self._take_up_offers()

    def _take_up_offers(self) -> None:
        """A map and entries come ahead of the status that puts them in force."""
        status, offered = self.status, self._offered_mesh
        if status.mesh != self.mesh_id:
            self.mesh_id, self.mesh = (
                offered if offered and offered[0] == status.mesh else (0, None)
            )
        if not self.mesh or not self.protection or self.protection.plan != status.plan:
            self.protection = None
        # After a failure the table is no longer the one from which the entries differ.
        is_calm = self.mesh and self.mesh.by_id.keys().isdisjoint(status.down)
        if status.plan and is_calm and self.table and self._offered_entries:
            self.protection = Protection(status.plan, self.table, self._offered_entries)

    def take_prefixes(self, payload: bytes) -> None:
        self.prefixes = Prefixes.decode(payload).prefixes if payload else {}

    def take_table(self, payload: bytes, retained: bool) -> None:
        if not payload:
            # The node has left the network.
            self.table, self._waiting, self.inherited, self.protection = None, None, False, None
            return
        table = Table.decode(payload)
        if table.node != self.node:
            raise InputError(f"is for the node {table.node!r}")
        if self.table and table.epoch < self.table.epoch:
            self._waiting = table
            raise InputError(f"is of epoch {table.epoch}, older than {self.table.epoch}")
        if retained and self._offline:
            # Nobody knows how old it is.
            self._waiting = None if table == self._expired else table
        else:
            self._follow(table)
            self.deadline = self.deadline if self._offline else inf
            if retained:
                self._take_up_offers()

    def _follow(self, table: Table) -> None:
        self.table, self._waiting, self.inherited = table, None, False

    def tick(self, now: float) -> bool:
        """Whether the hold has just run out. After that, a table of any epoch is welcome."""
        if now < self.deadline:
            return False
        self._expired = self.table or self._expired
        self._waiting = None if self._waiting == self._expired else self._waiting
        self.table, self.inherited, self.deadline, self.protection = None, False, inf, None
        return True

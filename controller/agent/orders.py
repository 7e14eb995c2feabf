"""Which table the node follows, and for how long. No I/O."""

from math import inf

from controller.errors import InputError
from controller.protocol.tables import Liveness, Prefixes, Table, read


class Orders:
    def __init__(self, node: str, hold: float, now: float) -> None:
        self.node, self.hold = node, hold
        self.prefixes: dict[str, list[str]] = {}
        self.table: Table | None = None
        self.inherited = True
        """Until the controller has spoken, whatever an earlier run left in the kernel stays."""
        self.deadline = now + hold
        """When the routes are withdrawn, unless the controller is back by then."""
        self._waiting: Table | None = None
        """A table that only a status can vouch for."""
        self._expired: Table | None = None
        self._offline = False

    def connected(self) -> None:
        self._offline = False

    def disconnected(self, now: float) -> None:
        self.deadline = min(self.deadline, now + self.hold)

    def take_status(self, payload: bytes, now: float) -> None:
        status = read(Liveness, payload) if payload else Liveness(state="offline")
        self._offline = status.state == "offline"
        if self._offline:
            self.disconnected(now)
            return
        self.deadline, waiting, table = inf, self._waiting, self.table
        # A controller whose clock is behind its predecessor's is still the one in charge.
        went_back = table and status.epoch is not None and status.epoch < table.epoch
        if waiting and (not table or waiting.epoch >= table.epoch or went_back):
            self._follow(waiting)

    def take_prefixes(self, payload: bytes) -> None:
        self.prefixes = read(Prefixes, payload).prefixes if payload else {}

    def take_table(self, payload: bytes, retained: bool) -> None:
        if not payload:
            # The node has left the network.
            self.table, self._waiting, self.inherited = None, None, False
            return
        table = read(Table, payload)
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

    def _follow(self, table: Table) -> None:
        self.table, self._waiting, self.inherited = table, None, False

    def tick(self, now: float) -> bool:
        """Whether the hold has just run out. After that, a table of any epoch is welcome."""
        if now < self.deadline:
            return False
        self._expired = self.table or self._expired
        self._waiting = None if self._waiting == self._expired else self._waiting
        self.table, self.inherited, self.deadline = None, False, inf
        return True

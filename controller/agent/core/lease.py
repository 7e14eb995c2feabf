"""What the controller has sent, and for how long it stands."""

from math import inf
from typing import NamedTuple

from controller.agent.core import older
from controller.agent.core.linkstate.orders import Standing
from controller.agent.core.older.tables import Tables
from controller.errors import InputError
from controller.protocol.plans import NodePlan
from controller.protocol.status import Status
from controller.protocol.tables import Prefixes

STATUS_WAIT = 0.5
SLACK = 5.0
"""A stalled session ends after twice its keepalive, but the client may notice that late."""


class HeldPlan(NamedTuple):
    document: NodePlan
    since: float


class Lease:
    def __init__(self, node: str, hold: float, may_ask: bool, keepalive: float, now: float) -> None:
        """A node that may not ask for a live status has to believe a retained one."""
        self.node, self.hold, self._may_ask = node, hold, may_ask
        self.status = Status(state="offline")
        """It is the last status from a controller that was online."""
        self.is_renewed = self.asks = self.has_expired = False
        self.deadline = now + hold
        """Plans and tables are given up then, unless the controller is heard live."""
        self.plans: dict[int, HeldPlan] = {}
        self.latest: NodePlan | None = None
        """What this plan says of the node's own links is of use even after it has expired."""
        self.tables = Tables(node)
        self.prefixes: dict[str, list[str]] | None = None
        self.rules = Prefixes(version=1, prefixes={})
        self._offered: NodePlan | None = None
        self.first_table_at = inf
        self.standing = Standing(2 * keepalive + SLACK)
        """Orders outlast the hold, since only the operator may take them back."""

    def connected(self) -> None:
        self.tables.connected()

    def disconnected(self, now: float) -> None:
        self.deadline = min(self.deadline, now + self.hold)
        self.is_renewed = self.asks = False
        self.standing.lose_controller()

    def take_status(self, payload: bytes, retained: bool, now: float) -> None:
        status = Status.decode_for_node(payload) if payload else Status(state="offline")
        if status.state == "offline":
            self.disconnected(now)
            self.tables.doubt(is_offline=True)
            return
        self.status = status
        if retained:
            # A released controller cannot be asked for a live status, and has no `resume`.
            self.standing.take_retained(status, is_last_word=not older.knows_plans(status))
        else:
            self.standing.take_live(status)
        if retained and self._may_ask and older.knows_plans(status):
            # A broker that is back from a save may have outlived the controller.
            self.asks = True
            self.tables.doubt(is_offline=False)
            return
        self.deadline, self.is_renewed, self.asks, self.has_expired = inf, True, False, False
        self.tables.vouch(status)
        self._take_up(now)

    def take_plan(self, payload: bytes, now: float) -> None:
        is_plan = payload and not older.is_entries(payload)
        document = NodePlan.decode(payload) if is_plan else None
        if document and document.node != self.node:
            raise InputError(f"is for the node {document.node!r}")
        self._offered = document
        if self.is_renewed and document and document.number == self.status.mesh:
            self._take_up(now)

    def _take_up(self, now: float) -> None:
        """A document comes ahead of the status that names it."""
        number, offered = self.status.mesh, self._offered
        if older.is_by_tables(self.status):
            self.plans = {}
        elif number and offered and offered.number == number:
            # A controller whose clock is behind its predecessor's is still the one in charge.
            self.plans = {k: held for k, held in self.plans.items() if k <= number}
            self.plans.setdefault(number, HeldPlan(offered, now))
            self.latest = offered
        elif number and number not in self.plans:
            # This node is no part of that plan, and must not hold the others to an earlier one.
            self.plans = {}

    def keep_only(self, in_force: int | None) -> None:
        if len(self.plans) > 2:
            kept = {in_force, *sorted(self.plans)[-2:]}
            self.plans = {number: held for number, held in self.plans.items() if number in kept}

    def take_prefixes(self, payload: bytes) -> None:
        said = Prefixes.decode(payload) if payload else None
        self.prefixes = said.prefixes if said else None
        if said and "allow" in said.given():
            self.rules = said

    def take_table(self, payload: bytes, retained: bool, now: float) -> None:
        if self.tables.take(payload, retained) and not older.knows_plans(self.status):
            self.deadline, self.has_expired = inf, False
        self.first_table_at = min(self.first_table_at, now)

    def is_by_tables(self, now: float) -> bool:
        """A controller's first tables come ahead of the status that says whether to follow them."""
        is_known = self.status.state == "online" or now >= self.first_table_at + STATUS_WAIT
        return is_known and older.is_by_tables(self.status)

    def tick(self, now: float) -> bool:
        """Whether the hold has just run out."""
        if now < self.deadline:
            return False
        self.plans, self.deadline, self.has_expired = {}, inf, True
        self.tables.expire()
        return True

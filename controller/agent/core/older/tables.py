"""Following the controller's plain tables, as released agents do.

That is needed while the controller, its ACL or some agent that forwards is too old for plans. The
controller then stages each change, and answers each failure. Where all agents flood, they still
answer a failure by themselves: a node whose table leads nowhere says that it is `STRANDED`, and all
take shortest paths until it has a better one. A node that is `BESIDE_OLDER` rules that out.
"""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from controller.agent.core.fib import NextHop
from controller.agent.core.linkstate.statement import (
    BESIDE_OLDER,
    FORWARDS,
    HAS_TABLE,
    LEAVING,
    STRANDED,
    Statement,
)
from controller.agent.core.steering import End, Steering
from controller.errors import InputError
from controller.network.terms import INTERNET
from controller.protocol.status import Status
from controller.protocol.tables import Table


class Tables:
    def __init__(self, node: str) -> None:
        self._node = node
        self.table: Table | None = None
        self.have_come = False
        self.uplinks: set[str] = set()
        self._waiting: Table | None = None
        """This table is not followed until a status vouches for it."""
        self._expired: Table | None = None
        self._is_doubted = self._is_offline = False

    def connected(self) -> None:
        self._is_doubted = self._is_offline = False

    def doubt(self, is_offline: bool) -> None:
        self._is_doubted, self._is_offline = True, is_offline

    def vouch(self, status: Status) -> None:
        self._is_doubted = self._is_offline = False
        waiting, table = self._waiting, self.table
        # A controller whose clock is behind its predecessor's is still the one in charge.
        went_back = table and status.epoch is not None and status.epoch < table.epoch
        if waiting and (not table or waiting.epoch >= table.epoch or went_back):
            self._follow(waiting)

    def take(self, payload: bytes, retained: bool) -> bool:
        """Returns whether it shows that a controller is there, of which no status has told."""
        if not payload:
            # The node has left the network.
            self.table, self._waiting, self.have_come = None, None, True
            return False
        table = Table.decode(payload)
        if table.node != self._node:
            raise InputError(f"is for the node {table.node!r}")
        if self.table and table.epoch < self.table.epoch:
            self._waiting = table
            raise InputError(f"is of epoch {table.epoch}, older than {self.table.epoch}")
        if retained and self._is_doubted:
            # Nobody knows how old it is.
            self._waiting = None if self._is_offline and table == self._expired else table
        else:
            self._follow(table)
        return not self._is_doubted

    def _follow(self, table: Table) -> None:
        self.table, self._waiting, self.have_come = table, None, True
        self.uplinks.update(link for link, node in table.next_hops.items() if node == INTERNET)

    def expire(self) -> None:
        """After this, a table of any epoch is welcome."""
        self._expired = self.table or self._expired
        is_stale = self._is_offline and self._waiting == self._expired
        self.table, self._waiting = None, None if is_stale else self._waiting


def ends_of(table: Table) -> dict[str, End]:
    return {k: End(node, *table.interfaces.get(k, ())) for k, node in table.next_hops.items()}


def flags_for(
    table: Table, hops: Mapping[str, NextHop | None], nodes: Mapping[str, Statement]
) -> int:
    """The table leads nowhere over a dead link, and through a node that does not relay."""
    for destination, shares in table.routes.items():
        for link in shares:
            far = table.next_hops.get(link, INTERNET)
            is_lost = far != destination and far in nodes and not _relays(nodes[far].flags)
            if far != INTERNET and (is_lost or not hops.get(link)):
                return HAS_TABLE | STRANDED
    return HAS_TABLE


def _relays(flags: int) -> bool:
    """A node that is leaving goes on forwarding until it has been gone round."""
    return bool(flags & HAS_TABLE and flags & (FORWARDS | LEAVING))


def flags_in(nodes: Mapping[str, Statement]) -> int:
    return reduce(or_, (said.flags for said in nodes.values()), 0)


def are_set_aside(nodes: Mapping[str, Statement]) -> bool:
    return flags_in(nodes) & (STRANDED | BESIDE_OLDER) == STRANDED


def overlaid(
    below: Steering, table: Table, prefixes: Mapping[str, list[str]], is_among_older: bool
) -> Steering:
    """Older agents send a shared prefix to its first owner by name, and so must all beside them."""
    routes, ends = {**below.routes, **table.routes}, {**below.ends, **ends_of(table)}
    owned, ways = {**below.prefixes, **prefixes}, {} if is_among_older else below.ways
    return Steering(below.node, "table", routes, ends, owned, table.epoch, ways=ways)

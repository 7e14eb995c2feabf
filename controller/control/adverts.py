"""Each epoch has the fewest messages that bring subscribers up to date."""

from collections.abc import Collection
from functools import partial

from controller.control.entries import EntryAdverts, EntryPayloads
from controller.control.logins import LoginCopies
from controller.control.lsdb.database import LinkStateDatabase
from controller.control.staging import Acknowledgements, Rollout, Stage, named_tables
from controller.control.tables import TableEncoder, mixed_body
from controller.protocol.payloads import Message
from controller.protocol.status import Status
from controller.protocol.tables import Prefixes, Table
from controller.protocol.topics import Topics
from controller.routing.state import Routing

_NO_ROUTES = mixed_body({})


class Adverts:
    def __init__(self, topics: Topics, identity: str, lsdb: LinkStateDatabase) -> None:
        self.topics, self.identity, self._lsdb = topics, identity, lsdb
        self.epoch = 0
        self.status: Status | None = None
        self.routing: Routing | None = None
        """This is the last routing that subscribers have been sent whole."""
        self.acknowledgements = Acknowledgements(lsdb.agents.applied)
        self._entries, self._copies = EntryAdverts(topics), LoginCopies(topics)
        self._encoder: TableEncoder | None = None
        self._bodies: dict[str, str] = {}
        self._prefixes: dict[str, tuple[str, ...]] | None = {}
        """These are the published prefixes, or None if the broker may retain others."""
        self._rollout: Rollout | None = None
        self._resend, self._wants_epoch = True, False
        self._unsteered: list[str] = []

    def start_over(self, epoch: int, retained: Collection[str]) -> None:
        """Everything will be sent again, after `epoch`. `retained` lists the broker's topics."""
        self.epoch, self._resend = max(self.epoch, epoch), True
        nodes = filter(None, map(self.topics.node_of_weights, sorted(retained)))
        self._bodies = dict.fromkeys([*self._bodies, *nodes], "")
        if self._prefixes or self.topics.prefixes in retained:
            self._prefixes = None
        self._entries.start_over(broker_has_forgotten=not retained)

    def status_alone(self, status: Status, again: bool) -> list[Message]:
        """A broker that will not take the tables is sent only the status."""
        if status == self.status and not again:
            return []
        self.status, self.epoch = status, self.epoch + 1
        return [Message(self.topics.status, status.published(self.epoch, self.identity))]

    def announce(
        self,
        routing: Routing | None,
        status: Status,
        new_epoch: bool,
        stored: EntryPayloads | None,
        may_store: bool,
        now: float,
    ) -> list[Message]:
        """The status is last. `may_store` is whether the broker takes the map and the entries."""
        acknowledgements, before, epoch = self.acknowledgements, self.status, self.epoch
        self._wants_epoch |= new_epoch
        has_failed = before is not None and not set(status.down) <= set(before.down)
        is_awaited = acknowledgements.are_awaited(now)
        # Nobody knows which tables the nodes have at the start of a term, unless none has any.
        is_blank = self._resend and acknowledgements.none_has_a_table and self._is_covered(routing)
        if is_blank:
            self.routing, self._rollout, is_awaited = None, None, False
        messages: list[Message] = []
        is_urgent = (has_failed or self._resend) and not is_blank
        if not routing or not acknowledgements.are_given or is_urgent:
            messages = self._whole(routing, has_failed, now)
        elif before and is_awaited and (self._rollout or routing is not self.routing):
            status = before.replaced(problems=status.problems).without_figures()
        elif stage := self._next_stage(routing):
            messages, status = self._staged(stage, now), status.without_figures()
        else:
            messages = self._whole(routing, False, now)
        if routing is self.routing and not (self._rollout or acknowledgements.are_awaited(now)):
            messages += self._once_installed(stored, may_store)
        status = self._with_agents(status)
        messages = self._copies.added_to(messages, self._lsdb.agents.by_login)
        if status == before and not messages and self.epoch == epoch:
            return []
        self.status = status
        return [*messages, Message(self.topics.status, status.published(self.epoch, self.identity))]

    def _is_covered(self, routing: Routing | None) -> bool:
        return routing is not None and self._lsdb.agents.cover(routing.graph.network)

    def _with_agents(self, status: Status) -> Status:
        if late := sorted(self.acknowledgements.late):
            names = ", ".join(late[:8]) + (f" and {len(late) - 8} more" if len(late) > 8 else "")
            status = status.with_problems({"staging": f"no acknowledgement from {names}"})
        self._unsteered = [node for node in self._unsteered if node in self._lsdb.draining]
        own = self._unsteered, self._entries.mesh, self._entries.plan
        if own == (status.unsteered, status.mesh, status.plan):
            return status
        return status.replaced(unsteered=own[0], mesh=own[1], plan=own[2])

    def _whole(self, routing: Routing | None, has_failed: bool, now: float) -> list[Message]:
        previous = None if self._resend or self._rollout else self.routing
        bodies, gone = self._changed(routing, previous) if routing else {}, []
        if routing and (not previous or routing.graph is not previous.graph):
            gone = [node for node in self._bodies if node not in routing.graph.node_index]
        elif not routing and (self.routing or self._rollout):
            gone = list(self._bodies)
        messages = self._new_prefixes(routing, previous)
        if bodies or gone or messages or self._wants_epoch or self._resend:
            self.epoch += 1
        if bodies and not has_failed:
            self._entries.withdraw(mesh_too=False)
        messages += self._tables(bodies, now)
        for node in gone:
            del self._bodies[node]
            messages.append(Message(self.topics.weights(node), b""))
        self.acknowledgements.excuse(gone)
        self.routing, self._rollout, self._resend, self._wants_epoch = routing, None, False, False
        return messages

    def _tables(self, bodies: dict[str, str], now: float) -> list[Message]:
        self._bodies |= bodies
        if self.acknowledgements.are_given:
            self.acknowledgements.expect(bodies, self.epoch, now + self._lsdb.policy.stage_wait)
            # A node with no route is cut off, and no route leads through one that is unsteered.
            self.acknowledgements.excuse(self._unsteered)
            self.acknowledgements.excuse(n for n, body in bodies.items() if body == _NO_ROUTES)
        topic, epoch = self.topics.weights, self.epoch
        return [Message(topic(n), Table.with_body(n, epoch, body)) for n, body in bodies.items()]

    def _next_stage(self, routing: Routing) -> Stage | None:
        """The result is None for the last stage, which is published like any other epoch."""
        rollout, previous = self._rollout, self.routing
        if not rollout and previous and previous.rows is routing.rows:
            return None
        if not rollout or rollout.target.rows is not routing.rows:
            rollout = Rollout(rollout.tables if rollout else named_tables(previous), routing)
        if stage := rollout.next_stage():
            self._rollout = rollout
        return stage

    def _staged(self, stage: Stage, now: float) -> list[Message]:
        assert self._rollout is not None
        # After a start, the broker may retain tables that the nodes no longer follow.
        changed = [*stage, *(node for node, body in self._bodies.items() if not body)]
        bodies = {node: self._rollout.body(node) for node in changed}
        # Until the last stage there may be routes to a node that is leaving.
        prefixes = (self._prefixes or {}) | _prefixes_of(self._rollout.target)
        self.epoch, self._resend = self.epoch + 1, False
        self._entries.withdraw(mesh_too=False)
        return self._prefixes_message(prefixes) + self._tables(bodies, now)

    def _once_installed(self, stored: EntryPayloads | None, may_store: bool) -> list[Message]:
        routing = self.routing
        self._unsteered = self._lsdb.unsteered(routing.graph.network if routing else None)
        if routing and may_store and self._is_covered(routing):
            return self._entries.announce(routing, stored, self._bodies)
        self._entries.withdraw()
        return []

    def _new_prefixes(self, routing: Routing | None, previous: Routing | None) -> list[Message]:
        # With no network yet, what another run has left may well be right, and is better than none.
        if not (routing or self.routing or self._rollout):
            return []
        is_same = routing and previous and routing.graph is previous.graph
        return [] if is_same else self._prefixes_message(_prefixes_of(routing))

    def _prefixes_message(self, prefixes: dict[str, tuple[str, ...]]) -> list[Message]:
        before, self._prefixes = self._prefixes, prefixes
        if prefixes == before:
            return []
        listed = {node: list(own) for node, own in prefixes.items()}
        return [Message(self.topics.prefixes, Prefixes(version=1, prefixes=listed).encode())]

    def farewell(self) -> Message:
        status = (self.status or Status(state="online")).replaced(state="offline")
        return Message(self.topics.status, status.published(self.epoch, self.identity))

    def _changed(self, routing: Routing, previous: Routing | None) -> dict[str, str]:
        graph = routing.graph
        if previous is routing:
            return {}
        if self._encoder is None or not self.routing or graph is not self.routing.graph:
            encoder = TableEncoder(graph)
            if self._encoder is None or encoder.naming != self._encoder.naming:
                self._encoder, previous = encoder, None
        nodes = list(range(graph.node_count))
        if previous:
            old, new = previous.rows, routing.rows
            nodes = [i for i in nodes if old[i] is not new[i] and old[i] != new[i]]
        home = self._lsdb.policy.home or next(
            (n.id for n in graph.network.nodes if n.gateway), None
        )
        if home in graph.node_index:
            # A table travels by the new routes of the nodes on its way, so theirs go first.
            nodes.sort(key=partial(_hops, routing, graph.node_index[home]))
        bodies = ((graph.node_ids[i], self._encoder.body(routing.rows[i])) for i in nodes)
        return {node: body for node, body in bodies if body != self._bodies.get(node)}


def _prefixes_of(routing: Routing | None) -> dict[str, tuple[str, ...]]:
    nodes = routing.graph.network.nodes if routing else ()
    return {node.id: node.prefixes for node in nodes if node.prefixes}


def _hops(routing: Routing, node: int, destination: int) -> int:
    count = 0
    while route := routing.rows[node][destination]:
        node, count = routing.graph.heads[route[0][0]], count + 1
    return count

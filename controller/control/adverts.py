"""Each epoch has the fewest messages that bring subscribers up to date."""

from collections.abc import Collection
from functools import partial
from math import inf

import structlog

from controller.control.documents import WrittenPlan
from controller.control.logins import LoginCopies
from controller.control.lsdb.database import LinkStateDatabase
from controller.control.plans import PlanAdverts, some_of
from controller.control.staging import Acknowledgements, Rollout, Stage, named_tables
from controller.control.tables import TableEncoder, mixed_body
from controller.protocol.payloads import Message
from controller.protocol.status import Status
from controller.protocol.tables import Prefixes, Table
from controller.protocol.topics import Topics
from controller.routing.state import Routing

log = structlog.get_logger()

ANSWER_PERIOD = 1.0
"""However many agents ask for a status, it is sent again only this often."""
_NO_ROUTES = mixed_body({})


class Adverts:
    def __init__(self, topics: Topics, identity: str, lsdb: LinkStateDatabase) -> None:
        self.topics, self.identity, self._lsdb = topics, identity, lsdb
        self.epoch = 0
        self.status: Status | None = None
        self.routing: Routing | None = None
        """This is the last routing that subscribers have been sent whole."""
        self._acknowledgements = Acknowledgements(lsdb.agents.applied)
        self._plans, self._copies = PlanAdverts(topics, lsdb), LoginCopies(topics)
        self._encoder: TableEncoder | None = None
        self._bodies: dict[str, str] = {}
        self._prefixes: dict[str, tuple[str, ...]] | None = {}
        """These are the published prefixes, or None if the broker may retain others."""
        self._rules: dict[str, object] = {}
        self._rollout: Rollout | None = None
        self._resend, self._wants_epoch = True, False
        self._is_paused = False
        self._unsteered: list[str] = []
        self._answer_at = -inf

    def deadline(self, now: float) -> float:
        answer = self._answer_at if self._lsdb.agents.followers.is_asked else inf
        timers = answer, self._acknowledgements.deadline, self._plans.deadline
        return min((due for due in timers if due > now), default=inf)

    def start_over(self, epoch: int, retained: Collection[str]) -> None:
        """Everything will be sent again, after `epoch`. `retained` lists the broker's topics."""
        self.epoch, self._resend = max(self.epoch, epoch), True
        nodes = filter(None, map(self.topics.node_of_weights, sorted(retained)))
        self._bodies = dict.fromkeys([*self._bodies, *nodes], "")
        if self._prefixes or self.topics.prefixes in retained:
            self._prefixes = None
        self._plans.start_over(self._bodies)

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
        plan: WrittenPlan | None,
        takes_plans: bool,
        now: float,
    ) -> list[Message]:
        """The status is last. `takes_plans` is whether the broker keeps the plans' documents."""
        followers, before, epoch = self._lsdb.agents.followers, self.status, self.epoch
        # The nodes pass orders on to each other, and the epoch tells them which are the later.
        has_orders = before and (before.paused, before.drained) != (status.paused, status.drained)
        self._wants_epoch |= new_epoch or bool(has_orders)
        self._is_paused = status.paused
        by_tables = self._is_by_tables(routing, takes_plans)
        if routing and followers.take_plans and not by_tables:
            messages = self._by_plan(routing, plan, now)
            status = self._plans.held_to(status, routing, plan, now)
        else:
            self._plans.withdraw()
            # Whoever follows tables may know of no pause, but withdraws a table that is cleared.
            messages, status = self._by_tables(None if status.paused else routing, status, now)
        if status.paused:
            status = status.without_figures()
        if self._prefixes is not None:
            messages += self._prefixes_message(self._prefixes)
        self._unsteered = [node for node in self._unsteered if node in self._lsdb.draining]
        if (self._unsteered, by_tables) != (status.unsteered, status.by_tables):
            status = status.replaced(unsteered=self._unsteered, by_tables=by_tables)
        messages = self._copies.added_to(messages, self._lsdb.agents.by_login)
        is_asked = followers.is_asked and now >= self._answer_at
        if status == before and not messages and self.epoch == epoch and not is_asked:
            return []
        if followers.is_asked:
            followers.is_asked, self._answer_at = False, now + ANSWER_PERIOD
        self.status = status
        return [*messages, Message(self.topics.status, status.published(self.epoch, self.identity))]

    def _is_by_tables(self, routing: Routing | None, takes_plans: bool) -> bool:
        followers = self._lsdb.agents.followers
        if not (followers.of_plans or followers.applied) or (
            takes_plans and not (routing and followers.need_tables(routing))
        ):
            return False
        if not (self.status and self.status.by_tables):
            cause = "some node's agent is too old for plans, or does not probe all its links"
            if not takes_plans:
                cause = f"the broker does not keep {self.topics.prefix}/entries/+: see its ACL"
            log.warning("no_failover_at_nodes", cause=cause, action="the nodes follow tables")
        return True

    def _by_plan(self, routing: Routing, plan: WrittenPlan | None, now: float) -> list[Message]:
        """The nodes put a change in order by themselves, so the tables are for others to read."""
        if plan and self._plans.is_news(plan):
            self._wants_epoch = True
            self._plans.take_up(plan, self.epoch + 1)
        messages = self._whole(routing, now)
        self._acknowledgements.clear()
        self._note_unsteered()
        return messages + self._plans.messages()

    def _by_tables(
        self, routing: Routing | None, status: Status, now: float
    ) -> tuple[list[Message], Status]:
        acknowledgements, before = self._acknowledgements, self.status
        has_failed = before is not None and self._has_any_of(set(status.down) - set(before.down))
        has_failed |= self._closes_a_relay(routing)
        is_awaited = acknowledgements.are_awaited(now)
        # Nobody knows which tables the nodes have at the start of a term, unless none has any.
        is_blank = self._resend and acknowledgements.none_has_a_table and self._is_covered(routing)
        if is_blank:
            self.routing, self._rollout, is_awaited = None, None, False
        messages: list[Message] = []
        is_urgent = (has_failed or self._resend) and not is_blank
        if not routing or not acknowledgements.are_given or is_urgent:
            messages = self._whole(routing, now)
        elif before and is_awaited and (self._rollout or routing is not self.routing):
            status = before.with_troubles_of(status).without_figures()
        elif stage := self._next_stage(routing):
            messages, status = self._staged(stage, now), status.without_figures()
        else:
            messages = self._whole(routing, now)
        if routing is self.routing and not (self._rollout or acknowledgements.are_awaited(now)):
            self._note_unsteered()
        if late := acknowledgements.late:
            status = status.with_problems({"staging": f"no acknowledgement from {some_of(late)}"})
        followers, drained = self._lsdb.agents.followers, self._lsdb.draining
        reports = followers.steered(routing, drained).values() if routing else ()
        is_followed = not late and all(report.epoch for report in reports)
        return messages, status if is_followed else status.without_figures()

    def _has_any_of(self, links: set[str]) -> bool:
        """A link that is down when it joins the network has not failed, since no table uses it."""
        routings = self.routing, self._rollout.target if self._rollout else None
        return any(link in each.graph.link_index for each in routings if each for link in links)

    def _closes_a_relay(self, routing: Routing | None) -> bool:
        """The nodes set aside tables that lead through it, and would acknowledge no stage."""
        if not (routing and self.routing):
            return False
        closed = self._lsdb.agents.conditions.no_transit
        return any(_relays(self.routing, node) and not _relays(routing, node) for node in closed)

    def _is_covered(self, routing: Routing | None) -> bool:
        return routing is not None and self._lsdb.agents.cover(routing.graph.network)

    def _whole(self, routing: Routing | None, now: float) -> list[Message]:
        previous = None if self._resend or self._rollout else self.routing
        bodies, gone = self._changed(routing, previous) if routing else {}, []
        if routing and (not previous or routing.graph is not previous.graph):
            gone = [node for node in self._bodies if node not in routing.graph.node_index]
        elif not routing and (self.routing or self._rollout or self._is_paused):
            gone = list(self._bodies)
        messages = self._new_prefixes(routing, previous)
        if bodies or gone or messages or self._wants_epoch or self._resend:
            self.epoch += 1
        messages += self._tables(bodies, now)
        for node in gone:
            del self._bodies[node]
            messages.append(Message(self.topics.weights(node), b""))
        self._acknowledgements.excuse(gone)
        self.routing, self._rollout, self._resend, self._wants_epoch = routing, None, False, False
        return messages

    def _tables(self, bodies: dict[str, str], now: float) -> list[Message]:
        self._bodies |= bodies
        if self._acknowledgements.are_given:
            self._acknowledgements.expect(bodies, self.epoch, now + self._lsdb.policy.stage_wait)
            # A node with no route is cut off, and no route leads through one that is unsteered.
            self._acknowledgements.excuse(self._unsteered)
            self._acknowledgements.excuse(n for n, body in bodies.items() if body == _NO_ROUTES)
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
        return self._prefixes_message(prefixes) + self._tables(bodies, now)

    def _note_unsteered(self) -> None:
        self._unsteered = self._lsdb.unsteered(self.routing.graph.network if self.routing else None)

    def _new_prefixes(self, routing: Routing | None, previous: Routing | None) -> list[Message]:
        # With no network yet, what another run has left may well be right, and is better than none.
        if not (routing or (not self._is_paused and (self.routing or self._rollout))):
            return []
        is_same = routing and previous and routing.graph is previous.graph
        return [] if is_same else self._prefixes_message(_prefixes_of(routing))

    def _prefixes_message(self, prefixes: dict[str, tuple[str, ...]]) -> list[Message]:
        rules = self._lsdb.rules() if self._lsdb.agents.followers.of_plans else self._rules
        before, self._prefixes, self._rules = (self._prefixes, self._rules), prefixes, rules
        if (prefixes, rules) == before:
            return []
        listed = {node: list(own) for node, own in prefixes.items()}
        payload = Prefixes(version=1, prefixes=listed).replaced(**rules).encode()
        return [Message(self.topics.prefixes, payload)]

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


def _relays(routing: Routing, node: str) -> bool:
    graph = routing.graph
    return node in graph.node_index and graph.transit[graph.node_index[node]]


def _hops(routing: Routing, node: int, destination: int) -> int:
    count = 0
    while route := routing.rows[node][destination]:
        node, count = routing.graph.heads[route[0][0]], count + 1
    return count

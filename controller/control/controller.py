"""The controller takes events and the time, and answers with messages, jobs and a deadline."""

from math import inf
from typing import NamedTuple

import structlog

from controller.control import events
from controller.control.adverts import Adverts
from controller.control.checkpoint import Checkpoint, Saver, capture, restore
from controller.control.delivery import Delivery
from controller.control.election import Election
from controller.control.events import Event, Instant, Output, View
from controller.control.findings import Findings
from controller.control.handover import Handover
from controller.control.health import HealthAdverts
from controller.control.inbox import Inbox
from controller.control.islands import Islands
from controller.control.legacy.upgrade import upgraded_state
from controller.control.load import LoadAdverts
from controller.control.lsdb.database import LinkStateDatabase
from controller.control.lsdb.leftovers import Leftovers
from controller.control.orders import Orders
from controller.control.policy import Policy
from controller.control.saved import SavedState
from controller.control.scheduler import Scheduler
from controller.network.model import Network
from controller.protocol.payloads import Message
from controller.protocol.status import ProblemKind, Status
from controller.protocol.topics import Topics

log = structlog.get_logger()

DEAF = "its own messages do not come back: the broker's ACL must allow this user the prefix"
LONGEST_SILENCE = 2.0
"""People are told after this long, even if epochs follow each other without a break."""


class Start(NamedTuple):
    topics: Topics
    identity: str
    policy: Policy
    network: Network | None
    keepalive: float = 15.0
    saves: bool = False
    """It is true if the daemon has somewhere to keep checkpoints."""
    state: SavedState | None = None


class Controller:
    def __init__(self, start: Start, at: Instant) -> None:
        """A state that cannot be used raises an `InputError`."""
        state, self._topics = start.state and upgraded_state(start.state, at.wall), start.topics
        self._lsdb = lsdb = LinkStateDatabase(start.policy)
        self._leftovers = Leftovers(start.topics, lsdb)
        self._inbox, self._scheduler = Inbox(lsdb, self._leftovers), Scheduler(lsdb)
        self._adverts = Adverts(start.topics, start.identity, lsdb)
        self._load = LoadAdverts(start.identity, lsdb)
        self._orders = Orders(start.topics, start.identity, lsdb)
        self._health, self._islands = HealthAdverts(start.identity), Islands(lsdb.topology)
        self._election = Election(start.topics, start.identity, start.keepalive, at)
        self._delivery = Delivery(self._election)
        self._saver = Saver(state.epoch_ceiling if state else 0) if start.saves else None
        self._lineage = state.lineage if state else start.identity
        self._handover = Handover(start.topics, lsdb, self._lineage)
        self._problems: dict[ProblemKind, str] = {}
        self._busy_since = inf
        self._offline: str | None = "not connected yet"
        self._has_published, self._is_leaving, self._logged = False, False, dict[str, str]()
        computed = restore(lsdb, state, start.network, at.now) if state else None
        lsdb.configure(start.policy, start.network, at.now)
        if state:
            assert state.note is not None
            self._adverts.epoch = state.epoch_ceiling
            self._handover.latest = state.note
            self._orders.take_up(state.standing, at.now)
        if computed:
            self._scheduler.restore(computed, at.now)

    def handle(self, event: Event, at: Instant) -> None:
        """This is quick, because what follows from the event is worked out by the next poll."""
        match event:
            case events.Received():
                self._receive(event, at)
            case events.Delivered():
                self._delivery.delivered(at.now)
                self._has_published = True
            case events.Connected():
                self._offline = None
                self._lsdb.connected(at.now)
                self._leftovers.connected(at.now)
                self._handover.connected()
                self._election.connected(at.now)
            case events.Disconnected(cause):
                if not self._offline:
                    self._handover.catch_up(at.now)
                    self._lsdb.disconnected(*at, lost=cause is not None)
                self._election.disconnected(at.wall)
                self._delivery.disconnected(at.now, lost=cause is not None)
                self._offline, self._has_published = cause or "connecting again", False
            case events.Parsed(outcome):
                self._inbox.parsed(outcome, at)
            case events.Finished(kind, result):
                self._scheduler.finished(kind, result, at.now)
            case events.Failed(kind, cause):
                self._scheduler.failed(kind, cause, at.now)
            case events.Saved(error) if self._saver:
                self._saver.saved(error, at.now)
            case events.Reloaded(policy, network, keepalive):
                self._election.keepalive = keepalive
                self._lsdb.configure(policy, network, at.now)
            case events.Problem(kind, text):
                self._problems.pop(kind, None)
                if text:
                    self._problems[kind] = text
            case events.Leaving():
                self._is_leaving = True

    def _receive(self, message: events.Received, at: Instant) -> None:
        self._election.heard(message, at.now)
        if found := self._topics.classify(message.topic):
            self._handover.reports_begin()
            self._inbox.receive(*found, message, at)
            return
        self._delivery.receive(message)
        self._election.receive(message, at, self._adverts.epoch)
        if message.topic == self._topics.down:
            self._handover.receive(message, at.now)
        elif message.topic == self._topics.health:
            self._health.receive(message.payload)
        else:
            self._orders.receive(message, self._election.role == "leader", at)

    def poll(self, at: Instant) -> Output:
        lsdb, election, delivery, now = self._lsdb, self._election, self._delivery, at.now
        if self._is_leaving:
            return self._last_output(at)
        election.requests += self._leftovers.tick(now, election.role == "leader")
        if now >= (deadline := lsdb.deadline):
            lsdb.tick(now)
            deadline = lsdb.deadline
        self._orders.drains.tick(now)
        begins_term = election.tick(at)
        if (delivery.tick(now, lsdb.retained) or begins_term) and election.role == "leader":
            # Any one of the clock, the state file and the broker's memory keeps epochs rising.
            self._adverts.start_over(max(election.epoch, int(at.wall * 1000)), election.retained)
            self._handover.catch_up(now)
            self._handover.start_over()
            self._orders.start_over()
            self._health.start_over()
            election.retained = set()
        elif election.role == "leader":
            # A rival that began in the same instant may have published before it yielded.
            self._adverts.epoch = max(self._adverts.epoch, election.epoch)

        output = Output(jobs=self._scheduler.jobs(now), parse=self._inbox.next_parse())
        lsdb.review_absences(*at)
        is_reserved = (
            not self._saver or self._has_published or self._saver.covers(self._adverts.epoch)
        )
        if election.role == "leader" and is_reserved and not delivery.in_flight:
            output.messages = self._messages(now) or delivery.repeats(now)
            delivery.sending(output.messages)
        if election.role == "leader":
            election.requests += self._orders.requests(at.wall)
        self._busy_since = min(self._busy_since, now)
        if not delivery.in_flight or now >= self._busy_since + LONGEST_SILENCE:
            self._tell_people(at)
        output.requests, election.requests = election.requests, []
        output.refused, self._inbox.refused = self._inbox.refused, []
        deadlines = [deadline, election.deadline, delivery.deadline, self._scheduler.deadline]
        deadlines += [self._leftovers.deadline, self._orders.drains.deadline]
        deadlines += [] if delivery.in_flight else [self._load.deadline, self._health.deadline]
        if election.role == "leader":
            deadlines.append(self._adverts.deadline(now))
        if saver := self._saver:
            notes = self._handover.latest, self._orders.standing.serial
            contents = lsdb.revision, self._scheduler.computed, notes
            if saver.is_due(contents, self._adverts.epoch, now, busy=bool(delivery.in_flight)):
                output.checkpoint = self._checkpoint(at)
            deadlines.append(saver.deadline)
        output.deadline = min(deadlines)
        self._log_changes()
        return output

    def _tell_people(self, at: Instant) -> None:
        """None of this is for the nodes, so it waits until no epoch is on its way."""
        lsdb, election, topics = self._lsdb, self._election, self._topics
        status, self._busy_since = self._adverts.status, inf
        self._load.tick(self._scheduler.routing, at.now)
        if status:
            problems = status.problems | self._own_problems()
            findings = Findings(lsdb, status, self._orders, at)
            facts = (
                status,
                problems,
                lsdb.revision,
                lsdb.planned.network,
                lsdb.topology.names,
                self._orders.drains.suspended,
            )
            routing = self._scheduler.routing
            self._health.tick(facts, lambda: findings.all(problems, routing, self._islands), at)
        if election.role == "leader":
            news = {topics.load: self._load.news(), topics.health: status and self._health.news()}
            election.requests += [events.Send(Message(t, k), True) for t, k in news.items() if k]

    def _messages(self, now: float) -> list[Message]:
        if not (found := self._scheduler.status(now)):
            return []
        (status, new_epoch), adverts, routing = found, self._adverts, self._scheduler.routing
        said = self._lsdb.shown
        status = status.replaced(no_transit=said.no_transit, node_problems=said.problems)
        status = self._with_standing(status.replaced(uplinks=self._lsdb.uplinks.shown))
        if problems := self._own_problems():
            status = status.with_problems(problems)
            status = status.without_figures() if self._delivery.problem else status
        if self._delivery.pauses_tables:
            return adverts.status_alone(status, again=not self._has_published)
        plan, takes_plans = self._scheduler.written, self._delivery.takes_plans
        messages = adverts.announce(routing, status, new_epoch, plan, takes_plans, now)
        # Where somebody may need the note to take over, a status must never be ahead of it.
        if not messages or self._saver or self._election.has_standby:
            messages[-1:-1] = self._handover.note(adverts.epoch, status)
        return messages

    def _with_standing(self, status: Status) -> Status:
        absences, drains = self._lsdb.absences, self._orders.drains.ordered
        return status.replaced(
            no_gateway=absences.without_any_gateway() or status.no_gateway,
            missing={node: absence.since for node, absence in absences.missing.items()},
            drained=sorted(drains),
            drained_links={name: drain.ends for name, drain in drains.items() if drain.ends},
            paused=self._orders.paused_since is not None,
        )

    def _own_problems(self) -> dict[ProblemKind, str]:
        broker = self._delivery.problem or (DEAF if self._election.is_deaf else None)
        state = self._saver.error if self._saver else None
        found: dict[ProblemKind, str | None] = {"broker": broker, "state": state}
        found |= self._lsdb.problems()
        return self._problems | {kind: text for kind, text in found.items() if text}

    def _checkpoint(self, at: Instant) -> Checkpoint:
        assert self._saver is not None
        head = self._lineage, self._adverts.epoch, self._saver.reserving, self._handover.latest
        return capture((*head, self._orders.standing), self._lsdb, self._scheduler.computed, at)

    def _last_output(self, at: Instant) -> Output:
        """A clean disconnect sends no will, so the status must say that the controller has gone."""
        output, self._is_leaving = Output(deadline=at.now), False
        if self._election.role == "leader" and self._adverts.status:
            output.messages = [self._adverts.farewell()]
        self._election.disconnected(at.wall)
        if self._saver:
            output.checkpoint = self._checkpoint(at)
        return output

    def _log_changes(self) -> None:
        """The log is written after the messages are made, so that it delays them little."""
        reasons, logged = self._lsdb.damping.reasons, self._logged
        if not self._delivery.in_flight and reasons != logged:
            for name in [name for name in reasons if reasons[name] != logged.get(name)][:20]:
                event = "link_held_down" if name in self._lsdb.damping.suppressed else "link_down"
                log.info(event, link=name, reason=reasons[name])
            for name in [name for name in logged if name not in reasons][:20]:
                log.info("link_up" if self._lsdb.is_up(name) else "link_removed", link=name)
            self._logged = dict(reasons)

    def prepare(self) -> bool:
        """An idle moment is spent on failures that may come. False means that none is left."""
        return self._scheduler.prepare()

    def view(self) -> View:
        election, adverts, status = self._election, self._adverts, self._adverts.status
        role = "standby" if election.rival else election.role
        problems = (status or Status(state="online")).with_problems(self._own_problems()).problems
        trouble, is_paused = self._offline or problems.get("broker"), status and status.paused
        if election.role == "standby":
            trouble = f"standing by: {election.rival} is in charge"
        elif not trouble and not (self._has_published and (adverts.routing or is_paused)):
            trouble = "no network is known yet" if self._has_published else "not publishing yet"
        reasons = {name: self._lsdb.damping.reasons[name] for name in self._lsdb.damping.down}
        return View(
            identity=election.identity,
            role=role,
            will=election.will,
            trouble=trouble,
            epoch=adverts.epoch,
            status=status,
            routing=self._scheduler.routing,
            problems=problems,
            reasons=reasons,
            nodes=self._lsdb.topology.nodes,
            load=self._load.load,
            links=self._lsdb.topology.links,
            carried=self._load.carried,
            missing=self._lsdb.absences.missing,
            health=self._health.health if status else None,
            policy=self._lsdb.policy,
        )

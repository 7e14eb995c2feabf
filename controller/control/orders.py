"""An operator's orders are carried out here, and kept with all else that must outlive a run.

The controller in charge retains them on the broker, and every controller saves them with its
state. Whichever copy is the later one counts, so they survive the loss of either.
"""

from contextlib import suppress

import structlog

from controller.control.drains import Drains
from controller.control.election import MAX_EPOCH
from controller.control.events import Instant, Received, Send
from controller.control.lsdb.database import LinkStateDatabase
from controller.control.plans import some_of
from controller.errors import InputError
from controller.formats.text import decode, parse_json
from controller.network.model import Node
from controller.network.names import Names
from controller.network.terms import INTERNET
from controller.protocol.orders import Order, Outcome
from controller.protocol.payloads import Message
from controller.protocol.standing import Drain, Label, Standing
from controller.protocol.status import LinkEnds
from controller.protocol.topics import Topics

log = structlog.get_logger()

LONGEST_ORDER, LONGEST_ID = 4096, 64


class Orders:
    def __init__(self, topics: Topics, identity: str, lsdb: LinkStateDatabase) -> None:
        self._topics, self._identity, self._lsdb = topics, identity, lsdb
        self.paused_since: float | None = None
        self.drains, self.standing = Drains(lsdb), Standing()
        """`standing` is the note as it was last published or taken up."""
        self._is_sent = False
        self._answers: list[Message] = []

    def take_up(self, note: Standing, now: float) -> None:
        """The note is from another run, or from this one's saved state."""
        if not self.standing.serial < note.serial < MAX_EPOCH:
            return
        self.standing, self.paused_since, absences = note, note.paused_since, self._lsdb.absences
        for node in note.retired:
            if node not in absences.retired and not absences.has_returned(node):
                self._lsdb.retire(node, now)
        absences.take_up(note.missing)
        self._lsdb.topology.set_labels(note.labels)
        self.drains.order(note.drains, now)

    def receive(self, message: Received, is_in_charge: bool, at: Instant) -> None:
        if message.topic == self._topics.standing:
            with suppress(InputError):
                self.take_up(Standing.decode(message.payload), at.now)
        elif message.topic == self._topics.order and is_in_charge and not message.retained:
            # A retained order would be carried out again at every connection.
            self._answer(message.payload, at)

    def _answer(self, payload: bytes, at: Instant) -> None:
        said: object = None
        try:
            if len(payload) > LONGEST_ORDER:
                raise InputError("it is too long for an order")
            order = Order.read(said := parse_json(decode(payload)))
            outcome = self._carry_out(order, at)
            log.warning("order", verb=order.verb, subject=outcome.subject, news=outcome.is_news)
        except InputError as error:
            log.warning("order_refused", cause=str(error))
            outcome = Outcome(id="", controller=self._identity, refusal=str(error))
        request = said.get("id") if isinstance(said, dict) else None
        if isinstance(request, str) and request.isprintable() and 0 < len(request) <= LONGEST_ID:
            answer = outcome.replaced(id=request).encode()
            self._answers.append(Message(self._topics.answer(request), answer))

    def _carry_out(self, order: Order, at: Instant) -> Outcome:
        before, outcome = self._current(), Outcome(id=order.id, controller=self._identity)
        if order.subject is None:
            self.paused_since = (self.paused_since or at.wall) if order.verb == "pause" else None
            return outcome.replaced(is_news=self._current() != before)
        lsdb, (subject, is_link, title) = self._lsdb, self._find(order)
        if order.verb == "drain":
            self._drain(subject, is_link, title, order.force, at)
        elif order.verb == "undrain":
            self._undrain(subject, at.now)
        elif order.verb == "name":
            self._name(subject, order)
        elif subject in lsdb.absences.gone or subject in lsdb.absences.retired:
            lsdb.retire(subject, at.now)
            self._undrain(subject, at.now)
            self._name(subject, Order(id=order.id, verb="name"))
        else:
            raise InputError(f"{title} is not missing: switch it off first, or stop its agent")
        is_news = self._current() != before
        return outcome.replaced(subject=subject, title=title, is_link=is_link, is_news=is_news)

    def _find(self, order: Order) -> tuple[str, bool, str]:
        """The topology may have forgotten what is missing, drained or retired."""
        lsdb, word = self._lsdb, order.subject or ""
        drains = self.drains.ordered
        others = [name for name, drain in drains.items() if not drain.is_link]
        others += lsdb.absences.retired if order.verb == "retire" else ()
        nodes = {name: Node(name) for name in others}
        nodes |= {k: Node(k, name=v.label.name) for k, v in lsdb.absences.gone.items()}
        nodes |= lsdb.topology.nodes
        if order.verb != "retire":
            nodes.pop(INTERNET, None)
        links = lsdb.topology.links if order.verb in ("drain", "undrain") else {}
        if order.verb == "undrain" and word in drains.keys() - others - links.keys():
            return word, True, word
        names = Names.of(nodes.values())
        subject, is_link = names.find(word, nodes, links.values())
        title = names.links(links.values())[subject] if is_link else names.node(subject)
        return subject, is_link, title

    def _drain(self, subject: str, is_link: bool, title: str, force: bool, at: Instant) -> None:
        lsdb, old = self._lsdb, self.drains.ordered.get(subject)
        if old and (old.is_forced or not force) and subject not in self.drains.suspended:
            return
        link = lsdb.topology.links.get(subject) if is_link else None
        ends = LinkEnds(link.source, link.target, *link.interfaces) if link else old and old.ends
        drain = Drain(is_link, force, old.since if old else at.wall, ends)
        if not force and (stranded := self.drains.cut_off_by(subject, drain)):
            who = some_of(map(lsdb.topology.names.node, stranded))
            raise InputError(f"draining {title} would cut off {who}")
        self.drains.order(self.drains.ordered | {subject: drain}, at.now)

    def _undrain(self, subject: str, now: float) -> None:
        self.drains.order({k: v for k, v in self.drains.ordered.items() if k != subject}, now)

    def _name(self, node: str, order: Order) -> None:
        labels = dict(self._lsdb.topology.labels)
        old = labels.pop(node, Label())
        position = old[1:] if order.latitude is None else (order.latitude, order.longitude)
        if order.name is not None or order.latitude is not None:
            labels[node] = Label(order.name or old.name, *position)
        self._lsdb.topology.set_labels(labels)

    def _current(self) -> Standing:
        lsdb = self._lsdb
        return Standing(
            serial=self.standing.serial,
            paused_since=self.paused_since,
            drains=self.drains.ordered,
            labels=lsdb.topology.labels,
            missing=lsdb.absences.gone,
            retired=lsdb.absences.retired,
        )

    def start_over(self) -> None:
        """The broker may have lost the note."""
        self._is_sent = False

    def requests(self, wall: float) -> list[Send]:
        """The note goes ahead of the answers, so an order that has been answered is kept."""
        if (note := self._current()) != self.standing:
            self.standing = note.replaced(serial=max(note.serial + 1, int(wall * 1000)))
            self._is_sent = False
        sends, self._answers = [Send(answer) for answer in self._answers], []
        if self.standing.serial and not self._is_sent:
            sends.insert(0, Send(Message(self._topics.standing, self.standing.encode()), True))
        self._is_sent = True
        return sends

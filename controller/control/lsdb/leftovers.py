"""What a node has left behind goes once it is in no topology and has been silent for `forget`.

The database forgets it, and the controller in charge clears its retained topics, or else every
fresh start would read them again. A broker need not allow that, and may refuse in silence or by
hanging up. So topics are cleared one at a time, each when the one before has come back empty.
"""

from math import inf

from controller.control.events import Received, Send
from controller.control.lsdb.database import LinkStateDatabase
from controller.control.lsdb.retained import MAX_TOPICS
from controller.protocol.payloads import Message
from controller.protocol.topics import InputKind, Topics

RETRY = 24 * 3600.0
"""A broker that has not cleared a topic is asked again after this long."""
_OF_A_NODE = "node_link", "node_status", "neighbors", "traffic", "applied", "agent"


class Leftovers:
    def __init__(self, topics: Topics, lsdb: LinkStateDatabase) -> None:
        self._lsdb = lsdb
        # A topic that has been moved is in somebody else's tree.
        self._clearable = {kind for kind in _OF_A_NODE if not getattr(topics.custom, kind)}
        self._heard: dict[str, float] = {}
        self._owners: dict[str, str] = {}
        """Each topic that may be cleared has its node here."""
        self._queue: dict[str, None] = {}
        self._retired: list[str] = []
        self._asked: str | None = None
        self._ask_at, self.deadline = -inf, inf

    def connected(self, now: float) -> None:
        """Nodes get the time to report before the first sweep of a connection."""
        self._queue, self.deadline = {}, now + self._lsdb.policy.expiry

    def hear(
        self, kind: InputKind, subjects: tuple[str, ...], message: Received, now: float
    ) -> None:
        if not message.payload:
            self._emptied(message.topic)
        elif kind in _OF_A_NODE:
            if not message.retained or subjects[0] not in self._heard:
                self._heard[subjects[0]] = now
            if kind in self._clearable and len(self._owners) < MAX_TOPICS:
                self._owners[message.topic] = subjects[0]

    def _emptied(self, topic: str) -> None:
        """A topic's digest stays until now, so that a reconnection cannot make it news again."""
        node = self._owners.pop(topic, None)
        if node and node not in self._lsdb.topology.nodes:
            self._lsdb.forget_topic(topic)
        if topic == self._asked:
            self._asked, self._ask_at = None, -inf

    def tick(self, now: float, is_in_charge: bool) -> list[Send]:
        if not self._lsdb.listening:
            self.deadline = inf
            return []
        if (retired := self._lsdb.absences.retired) != self._retired:
            self._heard |= dict.fromkeys(set(retired).difference(self._retired), -inf)
            self._retired, self.deadline, self._ask_at = retired, now, -inf
        if now >= self.deadline:
            self._sweep(now)
        while is_in_charge and self._queue and now >= self._ask_at:
            topic, _ = self._queue.popitem()
            if topic in self._owners and self._is_gone(self._owners[topic], now):
                self._asked, self._ask_at = topic, now + RETRY
                return [Send(Message(topic, b""), retain=True)]
        return []

    def _is_gone(self, node: str, now: float) -> bool:
        is_silent = now >= self._heard.get(node, -inf) + self._lsdb.policy.forget
        return is_silent and node not in self._lsdb.topology.nodes

    def _sweep(self, now: float) -> None:
        lsdb, self.deadline = self._lsdb, now + self._lsdb.policy.expiry
        # A saved state or another controller's note may name nodes that this run has not heard.
        self._heard = dict.fromkeys(lsdb.remembered_nodes(), now) | self._heard
        gone = {node for node in self._heard if self._is_gone(node, now)}
        lsdb.age(gone, now)
        for node in gone:
            del self._heard[node]
        self._queue = {topic: None for topic, n in self._owners.items() if self._is_gone(n, now)}

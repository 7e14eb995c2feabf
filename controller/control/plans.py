"""The documents of a plan are published, and no figure is stated until the nodes follow them."""

from collections import deque
from collections.abc import Iterable
from math import inf

from controller.control.documents import Documents, WrittenPlan
from controller.control.lsdb.database import LinkStateDatabase
from controller.protocol.payloads import Message
from controller.protocol.plans import NodePlan
from controller.protocol.status import Status
from controller.protocol.topics import Topics
from controller.routing.state import Routing

BATCH_BYTES = 2**18
"""Documents go out in batches of this size, since a failure's tables may have to wait for one."""


class PlanAdverts:
    def __init__(self, topics: Topics, lsdb: LinkStateDatabase) -> None:
        self._topics, self._lsdb = topics, lsdb
        self._documents: Documents | None = None
        self._number = self._named = 0
        """The first is that of the documents. The second is too, once all have been sent."""
        self._has_entries = False
        self._unsent: deque[str] = deque()
        self._retained: set[str] = set()
        """The broker may have a document for these nodes."""
        self.deadline = inf
        """Nodes that are still off the plan then are named."""

    def start_over(self, nodes: Iterable[str]) -> None:
        """The broker may be back from an older save, so nothing is taken for sent."""
        self._retained.update(nodes)
        self.withdraw()

    def withdraw(self) -> None:
        self._unsent = deque(self._documents.own if self._documents else ())
        self._named, self.deadline = 0, inf

    def is_news(self, plan: WrittenPlan | None) -> bool:
        return plan is not None and plan.documents != self._documents

    def take_up(self, plan: WrittenPlan, epoch: int) -> None:
        self._documents, self._number, self._has_entries = plan.documents, epoch, plan.has_entries
        self.withdraw()

    def messages(self) -> list[Message]:
        if not self._documents or self._named:
            return []
        (shared, own), messages, room = self._documents, [], BATCH_BYTES
        while self._unsent and room > 0:
            payload = NodePlan.joined(self._number, shared, own[node := self._unsent.popleft()])
            messages.append(Message(self._topics.entries(node), payload))
            self._retained.add(node)
            room -= len(payload)
        if not self._unsent:
            gone = sorted(self._retained - own.keys())
            messages += [Message(self._topics.entries(node), b"") for node in gone]
            self._named, self._retained = self._number, set(own)
        return messages

    def held_to(
        self, status: Status, routing: Routing, plan: WrittenPlan | None, now: float
    ) -> Status:
        """The status names the plan, and has figures only while every node has these tables."""
        lsdb, number = self._lsdb, self._named
        if number:
            status = status.replaced(mesh=number, plan=number if self._has_entries else None)
        down = plan.failure_in(routing) if plan and number else None
        if down is None or status.paused:
            self.deadline = inf
            return status.without_figures()
        reports = lsdb.agents.followers.steered(routing, lsdb.draining)
        astray = [n for n, k in reports.items() if k.epoch != number or sorted(k.down) != down]
        if not astray:
            self.deadline = inf
            return status
        self.deadline = min(self.deadline, now + lsdb.policy.stage_wait)
        if now >= self.deadline:
            # One node that lacks the plan keeps all the others from following it.
            late = [node for node in astray if reports[node].holds != number]
            text = "no acknowledgement from" if late else "the plan is not followed by"
            status = status.with_problems({"staging": f"{text} {some_of(late or astray)}"})
        return status.without_figures()


def some_of(nodes: Iterable[str]) -> str:
    names = sorted(nodes)
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)

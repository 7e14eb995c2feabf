"""Each interface's own queue, which shows saturation where there is no station to ask."""

from controller.agent.core.actions import Actions, ReadQueues
from controller.agent.core.events import Qdisc, QueuesRead
from controller.agent.core.radio.saturation import Saturation

# A backlog in any other kind may be one class at its ceiling, a paced flow or an added delay.
_PLAIN = {"pfifo_fast", "pfifo", "bfifo", "fq_codel", "codel", "sfq", "pie", "fq_pie", "mq", "prio"}
_ROOTS = {*_PLAIN, "tbf", "cake"}


class Queues:
    def __init__(self, actions: Actions) -> None:
        self._actions, self._is_waiting = actions, False
        self._last: dict[int, tuple[float, Qdisc]] = {}
        self.saturation: dict[int, Saturation] = {}
        """The keys are the interfaces' indices."""

    def ask(self, indices: list[int]) -> None:
        if indices and not self._is_waiting:
            self._is_waiting = True
            self._actions.append(ReadQueues(indices))

    def take(self, read: QueuesRead, now: float) -> None:
        self._is_waiting = False
        if read.qdiscs is None:
            return
        unclear = {
            k.ifindex for k in read.qdiscs if k.kind not in (_ROOTS if k.is_root else _PLAIN)
        }
        roots = {k.ifindex: k for k in read.qdiscs if k.is_root and k.ifindex not in unclear}
        self.saturation = {index: self.saturation.get(index) or Saturation() for index in roots}
        for index in roots.keys() & self._last.keys():
            (then, old), new = self._last[index], roots[index]
            if new.octets < old.octets:
                # The queue has been replaced, perhaps by one with another rate.
                self.saturation[index].forget()
            elif read.time > then:
                passed = 8e-6 * (new.octets - old.octets) / (read.time - then)
                self.saturation[index].note(passed, new.drops - old.drops, new.backlog, now)
        self._last = {index: (read.time, root) for index, root in roots.items()}

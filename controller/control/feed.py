"""The one door into the core. All that passes it can be recorded, and played through it again."""

from collections.abc import Callable
from math import inf
from typing import Any

from controller.control.core import Core
from controller.control.jobs import Job, JobKind
from controller.control.memory import Memory, recollect
from controller.control.mesh import Mesh
from controller.control.policy import Policy
from controller.network.model import Network
from controller.protocol.announcements import Message
from controller.protocol.reports import Report
from controller.protocol.topics import Topics
from controller.routing.solution import Refinement
from controller.routing.state import Routing

Note = Callable[[str, float, dict[str, Any]], None]
"""Is told the name of each input, its time, and its values."""


class Feed:
    def __init__(
        self,
        now: float,
        policy: Policy,
        topics: Topics,
        identity: str,
        network: Network | None,
        memory: Memory | None,
        note: Note = lambda *_: None,
    ) -> None:
        self.mesh, basis = recollect(memory, policy, now) if memory else (Mesh(policy), None)
        self.mesh.set_file(network, now)
        self.core, self._note = Core(self.mesh, topics, identity), note
        if basis:
            self.core.restore(basis, now)
        setting = {"prefix": topics.prefix, "inputs": topics.custom, "identity": identity}
        note("start", now, setting | {"policy": policy, "network": network, "memory": memory})

    def report(self, now: float, topic: str, payload: bytes, report: Report, cutoff: float) -> None:
        before = None if cutoff == -inf else cutoff
        self._note("report", now, {"topic": topic, "payload": payload, "stale_before": before})
        retention = self.mesh.evidence.retention
        if before is None:
            self.mesh.receive(report, now)
            retention.took_live(topic, report)
            return
        known = retention.overtaken.get(topic)
        is_news = retention.is_news(topic, payload, report)
        self.mesh.revision += retention.overtaken.get(topic) != known
        if is_news:
            self.mesh.receive(report, now, cutoff)

    def tick(self, now: float) -> None:
        self._note("tick", now, {})
        self.mesh.tick(now)

    def connected(self, now: float, down: list[str]) -> None:
        """`down` are links that were down when a controller last spoke."""
        self._note("connected", now, {"down": down})
        self.mesh.connected(now)
        self.mesh.recall_down(down, now)

    def disconnected(self, now: float, lost: bool = True) -> None:
        self._note("disconnected", now, {"lost": lost})
        self.mesh.disconnected(now, lost)

    def start_over(self, now: float, epoch: int, retained: list[str]) -> None:
        self._note("start_over", now, {"epoch": epoch, "retained": retained})
        self.core.start_over(epoch, retained)

    def reload(self, now: float, policy: Policy, network: Network | None) -> None:
        self._note("reload", now, {"policy": policy, "network": network})
        self.mesh.set_policy(policy, now)
        self.mesh.set_file(network, now)

    def problem(self, now: float, name: str, text: str | None) -> None:
        """Show a problem in the status, or with None, take it away."""
        if self.core.problems.get(name) != text:
            self._note("problem", now, {"name": name, "text": text})
            self.core.problems.pop(name, None)
            self.core.problems |= {name: text} if text else {}

    def jobs(self, now: float) -> list[Job]:
        self._note("jobs", now, {})
        return self.core.jobs(now)

    def is_awaited(self, job: Job) -> bool:
        return self.core.running.get(job.kind) is job

    def finished(self, now: float, kind: JobKind, routing: Routing) -> None:
        # A draft can be made again. A solve cannot: it depends on when its time ran out.
        solution = routing.solution if kind == "solve" else None
        self._note("finished", now, {"kind": kind, "solution": solution})
        self.core.finished(self.core.running[kind], routing, now)

    def refined(self, now: float, refinement: Refinement) -> None:
        self._note("refined", now, {"refinement": refinement})
        self.core.refined(self.core.running["refine"], refinement, now)

    def failed(self, now: float, kind: JobKind, why: str) -> None:
        self._note("failed", now, {"kind": kind, "why": why})
        self.core.failed(self.core.running[kind], why, now)

    def messages(self, now: float) -> list[Message]:
        messages = self.core.messages(now)
        self._note("messages", now, {"digest": tuple(messages)})
        return messages

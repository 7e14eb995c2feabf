"""The one place where the page and the commands ask."""

from collections.abc import Callable
from pathlib import Path

from controller.control.events import View
from controller.daemon.answers.benefit import benefit
from controller.daemon.answers.consultant import Consultant
from controller.daemon.answers.export import exported
from controller.daemon.answers.forecaster import Forecaster
from controller.daemon.answers.pacing import BusyError
from controller.daemon.answers.paths import paths_between
from controller.daemon.answers.verdict import verdict
from controller.daemon.answers.whatif import loss_of, preview
from controller.daemon.worker import WorkerError
from controller.errors import InputError
from controller.formats.text import decode, parse_json
from controller.protocol.payloads import Message, Payload
from controller.protocol.questions import Answer, Benefit, Export, Paths, Question, Verdict
from controller.protocol.topics import Topics

LONGEST_QUESTION = 4096
"""A question is read in the event loop, so a longer one is ignored."""


class Desk:
    """Any question may end in an `InputError`, a `BusyError` or a `WorkerError`."""

    def __init__(
        self, topics: Topics, view: Callable[[], View], state_dir: Path | None = None
    ) -> None:
        self._topics, self._view, self._state_dir = topics, view, state_dir
        self._forecaster, self._consultant = Forecaster(view), Consultant(view)

    async def preview(self, link: str | None, node: str | None) -> bytes:
        """This is `whatif.effect` as JSON, for the link or else the node."""
        # A wrong id is refused before it takes a turn.
        loss_of(self._forecaster.routing().graph, link, node)
        return await self._forecaster.ask(preview, link, node)

    async def paths(self, source: str, target: str) -> Paths:
        return await self._forecaster.ask(paths_between, source, target)

    async def verdict(self, subject: str) -> Verdict:
        return await self._forecaster.ask(verdict, subject)

    async def benefit(self) -> Benefit:
        return await self._forecaster.ask(benefit, self._state_dir)

    async def export(self) -> Export:
        return await self._forecaster.ask(exported)

    async def advice(self) -> bytes:
        return await self._consultant.answer(self._forecaster.routing())

    async def reply(self, payload: bytes) -> Message | None:
        """The answer to a question that came over MQTT, if this controller is to give one."""
        view = self._view()
        if view.role != "leader" or len(payload) > LONGEST_QUESTION:
            return None
        try:
            said = parse_json(decode(payload))
            # Whoever can be answered is told what is wrong with the rest of the question.
            sender = Question.read(
                {"id": isinstance(said, dict) and said.get("id"), "kind": "export"}
            )
        except InputError:
            return None
        answer = Answer(id=sender.id, controller=view.identity, asked=[])
        try:
            question = Question.read(said)
            answer = answer.replaced(asked=question.in_words)
            answer = answer.replaced(**{question.kind: await self._answer(question)})
        except (InputError, BusyError, WorkerError) as error:
            answer = answer.replaced(refusal=str(error), is_busy=not isinstance(error, InputError))
        return Message(self._topics.answer(answer.id), answer.encode())

    async def _answer(self, question: Question) -> Payload:
        match question.kind:
            case "path":
                return await self.paths(*question.subjects)
            case "drain":
                return await self.verdict(*question.subjects)
            case "benefit":
                return await self.benefit()
            case "export":
                return await self.export()

    async def close(self) -> None:
        """The daemon is stopping."""
        await self._forecaster.close()
        await self._consultant.close()

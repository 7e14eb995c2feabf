"""The one place where the page and the commands ask."""

from collections.abc import Callable
from pathlib import Path

from controller.control.events import View
from controller.daemon.answers.forecaster import Forecaster
from controller.errors import InputError
from controller.protocol.payloads import Message
from controller.protocol.topics import Topics
from controller.routing.state import Routing


class Desk:
    def __init__(
        self, topics: Topics, view: Callable[[], View], state_dir: Path | None = None
    ) -> None:
        self._topics, self._view, self._state_dir = topics, view, state_dir
        self._forecaster = Forecaster(self._routing)

    async def preview(self, link: str | None, node: str | None) -> bytes:
        return await self._forecaster.ask(link, node)

    async def reply(self, payload: bytes) -> Message | None:
        """The answer to a question that came over MQTT, if this controller is to give one."""
        return None

    async def close(self) -> None:
        """The daemon is stopping."""
        await self._forecaster.close()

    def _routing(self) -> Routing:
        if (routing := self._view().routing) is None:
            raise InputError("no network is known yet")
        return routing

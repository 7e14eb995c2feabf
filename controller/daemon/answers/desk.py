"""The one place where the page and the commands ask."""

from collections.abc import Callable

from controller.control.events import View
from controller.protocol.payloads import Message
from controller.protocol.topics import Topics


class Desk:
    def __init__(self, topics: Topics, view: Callable[[], View]) -> None:
        self._topics, self._view = topics, view

    async def reply(self, payload: bytes) -> Message | None:
        """The answer to a question that came over MQTT, if this controller is to give one."""
        return None

    async def close(self) -> None:
        """The daemon is stopping."""

"""The commands reach a running controller through its broker, and say why when they cannot."""

import argparse
import asyncio
import os
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.cli.output import warn
from controller.daemon.config import Config
from controller.errors import InputError, naming
from controller.formats.text import decode, parse_json
from controller.protocol.orders import Order, Outcome, Verb
from controller.protocol.payloads import Message, Payload
from controller.protocol.questions import Answer, Kind, Question
from controller.protocol.status import Status
from controller.protocol.topics import Topics
from controller.runtime.mqtt import BrokerLostError, Connection, Incoming, connect
from controller.runtime.settings import load_settings
from controller.runtime.tasks import is_set_within

BRIEFLY = 2.0
"""The broker has answered by then, and a standby has taken over."""
FOR_AN_ORDER, FOR_A_QUESTION = 6.0, 150.0
AGAIN = 0.5


class UnansweredError(Exception):
    """The request was sound, but it was not dealt with."""


def add_broker(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="takes the broker from it")
    parser.add_argument("--broker", metavar="URL", help="default: mqtt://localhost:1883")
    parser.add_argument("--prefix", metavar="TOPIC", help="default: wr3")


def talk(options: argparse.Namespace, dialogue: Callable[["Client"], Awaitable[int | None]]) -> int:
    """The result is the exit status."""
    flags = {"broker": options.broker, "prefix": options.prefix}
    config = load_settings(Config, options.config, os.environ, flags)
    try:
        return asyncio.run(connected(config, dialogue)) or 0
    except BrokerLostError as error:
        warn(f"wr3: {config.broker} cannot be reached: {error}")
    except UnansweredError as error:
        warn(f"wr3: {error}")
    return 1


async def connected(
    config: Config, dialogue: Callable[["Client"], Awaitable[int | None]]
) -> int | None:
    inbox = Inbox()
    async with connect(config, f"wr3-cli-{secrets.token_hex(4)}", inbox.receive) as connection:
        return await dialogue(Client(config, connection, inbox))


class Inbox:
    def __init__(self) -> None:
        self.latest: dict[str, bytes] = {}
        self.listener: Callable[[Incoming], None] | None = None
        self._news = asyncio.Event()

    def receive(self, message: Incoming) -> None:
        self.latest[message.topic] = message.payload
        if self.listener:
            self.listener(message)
        self._news.set()

    async def until(self, condition: Callable[[], object], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition():
            self._news.clear()
            if not await is_set_within(self._news, deadline - time.monotonic()):
                return False
        return True


class Client:
    def __init__(self, config: Config, connection: Connection, inbox: Inbox) -> None:
        self.config, self.topics, self.inbox = config, Topics(config.prefix), inbox
        self._connection, self._followed = connection, set[str]()

    async def follow(self, *topics: str) -> None:
        """A refusal is taken for silence, which is how most brokers refuse."""
        if new := [topic for topic in topics if topic not in self._followed]:
            self._followed.update(new)
            with suppress(InputError):
                await self._connection.subscribe(new)

    def retained(self, topic: str) -> bytes:
        return self.inbox.latest.get(topic, b"")

    @property
    def status(self) -> Status | None:
        with suppress(InputError):
            return Status.decode(self.retained(self.topics.status))
        return None

    async def order(self, verb: Verb, subject: str | None = None, **more: object) -> Outcome:
        order = Order.read({"id": secrets.token_hex(8), "verb": verb, "subject": subject, **more})
        said = await self._exchange(self.topics.order, order, order.id, None)
        if (outcome := Outcome.read(said)).refusal:
            raise InputError(outcome.refusal)
        return outcome

    async def ask(self, kind: Kind, *subjects: str) -> Answer:
        question = Question.read({"id": secrets.token_hex(8), "kind": kind, "subjects": subjects})
        said = await self._exchange(self.topics.question, question, question.id, question.in_words)
        with naming("the controller's answer"):
            answer = Answer.read(said)
        if answer.refusal or getattr(answer, kind) is None:
            raise (UnansweredError if answer.is_busy else InputError)(answer.refusal or "no answer")
        return answer

    async def _exchange(
        self, topic: str, request: Payload, key: str, asked: list[str] | None
    ) -> dict[str, Any]:
        """An order is sent until it is answered: a repeat is harmless, and outlasts a takeover."""
        sent, reply = Message(topic, request.encode()), self.topics.answer(key)
        answers, echoes = list[dict[str, Any]](), list[Incoming]()

        def listen(message: Incoming) -> None:
            if message[:2] == sent:
                echoes.append(message)
            elif message.topic == reply:
                with suppress(InputError):
                    # Whoever may ask questions can have one answered under another's id.
                    said = parse_json(decode(message.payload))
                    if isinstance(said, dict) and said.get("asked") == asked:
                        answers.append(said)

        self.inbox.listener = listen
        await self.follow(self.topics.status, topic, reply)
        began, tried = time.monotonic(), set[str | None]()
        await self.inbox.until(lambda: self.status, AGAIN)
        while not answers:
            # A question is work, so each controller is asked only once.
            in_charge = status.controller if (status := self.status) else None
            if asked is None or in_charge not in tried:
                await self._connection.publish([sent], retain=False)
            tried.add(in_charge)
            await self.inbox.until(lambda: answers, AGAIN)
            obstacle = self._obstacle("question" if asked else "order", bool(echoes))
            patience = BRIEFLY if obstacle else FOR_A_QUESTION if asked else FOR_AN_ORDER
            if not answers and time.monotonic() - began >= patience:
                late = (
                    "" if asked else "; if it is only slow it will still obey, so see `wr3 status`"
                )
                raise UnansweredError(
                    obstacle or f"the controller gave no answer in {patience:g} s{late}"
                )
        return answers[0]

    def _obstacle(self, what: str, is_echoed: bool) -> str | None:
        """Mosquitto drops in silence, so the sender listens for its own message."""
        config, status = self.config, self.status
        if not is_echoed:
            who = f"the login {config.user!r}" if config.user else "a client with no login"
            return (
                f"{config.broker} did not pass the {what} on: its ACL does not allow that to "
                f"{who}. Use the controller's settings, with --config"
            )
        lead = f"no controller took the {what}"
        if status is None:
            return f"{lead}: none has published under {config.prefix}/ on {config.broker}"
        if status.state != "online":
            return f"{lead}: none is running, or none has taken charge yet"
        if "paused" not in status.given():
            return f"{lead}: the one in charge is of an older release, which takes none"
        return None

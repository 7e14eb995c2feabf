"""The session with the broker: when to connect, what to subscribe to, and what to send again."""

from math import inf

from controller.agent.config import AgentConfig, of_version, version_of
from controller.agent.core import older
from controller.agent.core.actions import Actions, Connect, HangUp, Subscribe
from controller.agent.core.events import Disconnected, Received, Subscribed
from controller.agent.core.host import Host
from controller.agent.core.lease import Lease
from controller.errors import InputError
from controller.protocol.payloads import Message
from controller.protocol.topics import Topics, encode_id

REFRESH = 10.0
"""Reports are repeated this often, which is well within their expiry."""
FIRST_RETRY, LAST_RETRY = 0.2, 1.0
LOGIN_WAIT, ANSWER_WAIT = 10.0, 5.0


class Session:
    def __init__(
        self,
        config: AgentConfig,
        host: Host,
        lease: Lease,
        actions: Actions,
        suffix: str,
        will: Message | None,
    ) -> None:
        """A new connection with the same `suffix` ends the old, whose will could else come late."""
        self._config, self._host, self._lease, self._actions = config, host, lease, actions
        self._client_id, self._will = f"wr3-agent-{encode_id(config.node)}{suffix}", will
        self._topics = Topics(config.prefix, config.topics)
        self.trouble: str | None = "not connected yet"
        self.connected_at = self.due = 0.0
        """When `due` comes, it is time to connect, to give up waiting, or to repeat the reports."""
        self._is_open, self._has_worked, self._delay = False, False, FIRST_RETRY
        self._subscriptions: list[tuple[list[str], bool]] = []
        """These are yet to be answered. Each says whether the agent can do without it."""
        self._reports: dict[str, bytes] = {}
        self.undelivered = 0

    def tick(self, now: float) -> None:
        if now < self.due:
            return
        config = self._config
        if not self._is_open:
            own = of_version(config.addresses, version_of(config.broker.host))
            source = own if own and self._host.has_address(own) else ""
            self._actions.append(Connect(self._client_id, config.user, self._will, source))
            self._is_open, self.due = True, now + LOGIN_WAIT
        elif self.trouble:
            self.hang_up()
            self.disconnected(Disconnected("the broker did not answer"), now)
        else:
            self._repeat_reports(now)

    def connected(self, now: float) -> None:
        config, topics = self._config, self._topics
        own = Topics(topics.prefix, spelling=config.spelling)
        self._lease.connected()
        # A status names a document that has come, and says whether to believe a retained table.
        self._subscriptions = [
            ([own.entries(config.node)], True),
            ([topics.status, topics.prefixes], False),
            ([own.weights(config.node)], False),
            *(([topic], True) for topic in older.other_topics(config)),
        ]
        self.connected_at = now
        self._subscribe_next(now)

    def _subscribe_next(self, now: float) -> None:
        if self._subscriptions:
            self._actions.append(Subscribe(self._subscriptions[0][0]))
            self.due = now + ANSWER_WAIT
            return
        self._actions.info("connected", broker=str(self._config.broker))
        self.trouble, self._has_worked, self._delay = None, True, FIRST_RETRY
        self._repeat_reports(now)

    def subscribed(self, answer: Subscribed, now: float) -> None:
        if not self._subscriptions:
            # The answer is from a connection that has been given up.
            return
        _, is_optional = self._subscriptions.pop(0)
        if answer.refused and not is_optional:
            self.hang_up()
            cause = f"the broker refused the subscription to {answer.refused[0]}"
            self.disconnected(Disconnected(cause, is_refusal=True), now)
        else:
            self._subscribe_next(now)

    def disconnected(self, event: Disconnected, now: float) -> None:
        """Raises an `InputError` if the first login is refused: the settings are wrong."""
        self._is_open, self._subscriptions, self.undelivered = False, [], 0
        if event.is_refusal and not self._has_worked:
            if not (fallback := older.under_own_id(self._config)):
                raise InputError(event.cause)
            self._config, self.due = fallback, now
            return
        if event.cause != self.trouble:
            self._actions.warning("broker_unreachable", cause=event.cause, action="will retry")
        self.trouble, self.due = event.cause, now + self._delay
        self._delay = min(2 * self._delay, LAST_RETRY)
        self._lease.disconnected(now)

    def hang_up(self) -> None:
        if self._is_open:
            self._actions.append(HangUp())
        self._is_open, self.due = False, inf

    def receive(self, message: Received, now: float) -> None:
        lease, topics, (topic, payload, retained) = self._lease, self._topics, message
        if self._subscriptions:
            # An answer is not late while it waits behind retained messages.
            self.due = now + ANSWER_WAIT
        try:
            if topic == topics.status:
                lease.take_status(payload, retained, now)
            elif topic == topics.prefixes:
                lease.take_prefixes(payload)
            elif topics.is_for_plans(topic):
                lease.take_plan(payload, now)
            else:
                lease.take_table(payload, retained, now)
        except InputError as error:
            self._actions.warning("message_refused", topic=topic, cause=str(error))

    def report(self, reports: dict[str, bytes]) -> None:
        """Takes all that stands, by topic, and at once sends what differs from the last."""
        before, self._reports = self._reports, reports
        for topic, payload in reports.items():
            if before.get(topic) != payload:
                self.say(Message(topic, payload))

    def _repeat_reports(self, now: float) -> None:
        self.due = now + REFRESH
        for topic, payload in self._reports.items():
            self.say(Message(topic, payload))

    def say(self, message: Message) -> None:
        """Sends it once, if the broker is there. It does not wait for an earlier one's receipt."""
        if not self.trouble:
            self._actions.append(message)
            self.undelivered += 1

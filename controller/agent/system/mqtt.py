"""The connection to the broker. All that the agent knows about paho is here."""

import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Thread
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from controller.agent.core import events
from controller.agent.core.actions import Connect, Subscribe
from controller.agent.core.events import Disconnected, Event
from controller.agent.system.workers import Inbox
from controller.errors import InputError
from controller.protocol.payloads import Message
from controller.runtime import connecting
from controller.runtime.settings import ClientSettings


class _Attempt(NamedTuple):
    login: Connect
    client: Client
    failure: Disconnected | None


class Mqtt:
    """Each connection has a new client, since one that is reused sends its old messages again."""

    def __init__(
        self, settings: ClientSettings, inbox: Inbox, tell: Callable[[Event], None]
    ) -> None:
        self._settings, self._inbox, self._tell = settings, inbox, tell
        self._client: Client | None = None
        self._wanted: Connect | None = None
        self._is_dialling = False
        self._attempt: _Attempt | None = None
        """This attempt has ended, and waits to be taken up."""
        self._has_logged_in = False
        self._refusal: Disconnected | None = None
        self._filters: dict[int | None, list[str]] = {}
        """These subscriptions are yet to be answered. The keys are their packets' ids."""
        self._news: list[Event] = []

    def connect(self, action: Connect) -> None:
        """An attempt that outlasts a `hang_up` serves the next call with the same login.

        A look-up with a dead name server can take longer than the core waits. If each call began
        anew, none would ever succeed.
        """
        self._wanted = action
        self._inbox.post(self._advance)

    def _advance(self) -> None:
        if not (login := self._wanted) or self._is_dialling:
            return
        attempt, self._attempt = self._attempt, None
        if attempt and attempt.login == login:
            self._take_up(attempt)
            return
        if attempt:
            _close(attempt.client)
        # paho blocks while it looks up the name, connects, and shakes hands.
        self._is_dialling = True
        Thread(target=self._dial, args=(self._new_client(login), login), daemon=True).start()

    def _new_client(self, action: Connect) -> Client:
        is_five = self._settings.mqtt_version == "5"
        protocol = MQTTProtocolVersion.MQTTv5 if is_five else MQTTProtocolVersion.MQTTv311
        client = Client(
            CallbackAPIVersion.VERSION2,
            action.client_id,
            protocol=protocol,
            reconnect_on_failure=False,
        )
        client.max_inflight_messages = connecting.most_in_flight(self._settings)
        if action.will:
            client.will_set(*action.will, qos=1, retain=True)
        return client

    def _dial(self, client: Client, action: Connect) -> None:
        settings, failure = self._settings, None
        try:
            client.username_pw_set(action.username, settings.secret())
            if context := connecting.tls_context(settings):
                client.tls_set_context(context)
            host, port, _ = settings.broker
            client.connect(host, port, int(settings.keepalive), action.source)
            if isinstance(sock := client.socket(), socket.socket):
                for option in connecting.TCP_OPTIONS:
                    sock.setsockopt(socket.IPPROTO_TCP, option, 1)
        except InputError as error:
            failure = Disconnected(str(error), is_refusal=True)
        except OSError as error:
            failure = Disconnected(*connecting.judge_failure(settings, str(error)))
        self._inbox.post(partial(self._dialled, _Attempt(action, client, failure)))

    def _dialled(self, attempt: _Attempt) -> None:
        self._is_dialling, self._attempt = False, attempt
        self._advance()

    def _take_up(self, attempt: _Attempt) -> None:
        self._client = client = attempt.client
        self._wanted, self._filters = None, {}
        self._has_logged_in, self._refusal = False, attempt.failure
        if attempt.failure:
            self._end()
            return
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_publish = lambda *_: self._news.append(events.Delivered())
        client.on_message = lambda _, __, m: self._news.append(
            events.Received(m.topic, bytes(m.payload), m.retain)
        )

    def _on_connect(
        self, _client: Client, _data: Any, _flags: Any, reason: Any, _more: Any
    ) -> None:
        if reason.is_failure:
            self._refusal = Disconnected(*connecting.judge_login(self._settings, str(reason)))
        elif not self._has_logged_in:
            self._has_logged_in = True
            self._news.append(events.Connected())

    def _on_subscribe(self, _client: Client, _data: Any, mid: int, codes: Any, _more: Any) -> None:
        if filters := self._filters.pop(mid, None):
            answers = zip(filters, codes, strict=False)
            self._news.append(events.Subscribed([k for k, code in answers if code.is_failure]))

    def subscribe(self, action: Subscribe) -> None:
        if self._client:
            _, mid = self._client.subscribe([(topic, 1) for topic in action.filters])
            self._filters[mid] = action.filters

    def publish(self, message: Message) -> None:
        if self._client:
            self._client.publish(*message, qos=1, retain=True)

    def hang_up(self) -> None:
        if self._client:
            _close(self._client)
        self._client = self._wanted = None

    def watched(self) -> tuple[list[Any], list[Any]]:
        """Returns the sockets that the loop should watch for reading, and those for writing."""
        if not self._client or not (sock := self._client.socket()):
            return [], []
        return [sock], [sock] if self._client.want_write() else []

    def read(self) -> None:
        if client := self._client:
            try:
                client.loop_read()
                # TLS may have taken more from the socket than paho has asked for.
                while getattr(client.socket(), "pending", int)():
                    client.loop_read()
            except Exception:
                # What paho raises for a malformed packet depends on the packet and the release.
                _close(client)
        # The core is told out here, so that a fault in it is not taken for such a packet.
        news, self._news = self._news, []
        for event in news:
            self._tell(event)

    def write(self) -> None:
        if self._client:
            self._client.loop_write()

    def keep_alive(self) -> None:
        """It also tells of a connection that paho has closed, so it is called at every turn."""
        if client := self._client:
            # The core times the login. paho would count the look-up too, and would then close the
            # socket, which over TLS looks like a refused certificate.
            if self._has_logged_in:
                client.loop_misc()
            if not client.socket():
                self._end()

    def _end(self) -> None:
        event = self._refusal or Disconnected("the connection was lost")
        if not self._refusal and not self._has_logged_in and self._settings.broker.tls:
            event = Disconnected(
                *connecting.judge_failure(self._settings, connecting.SILENT_REFUSAL)
            )
        self.hang_up()
        self._tell(event)


def _close(client: Client) -> None:
    client.on_connect = client.on_subscribe = client.on_publish = client.on_message = None
    with suppress(OSError):
        client.disconnect()
        if sock := client.socket():
            sock.close()

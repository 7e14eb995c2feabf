"""An agent's MQTT session, over a model of TCP whose segments follow the kernels' routes."""

from collections import deque

from controller.agent.core import events
from tests.sim.broker import Client

RTO, LONGEST_RTO, THIN_TRIES = 0.2, 120.0, 6
SYN_TIMES, CONNECT_TIMEOUT = (0, 1, 3), 5.0


class Pipe:
    """One direction. What does not arrive is sent again, ever later, and holds up what follows."""

    def __init__(self, session, source, target, is_thin):
        self._session, self._ends, self._is_thin = session, (source, target), is_thin
        self._waiting, self._arrival = deque(), 0.0

    def send(self, action, *arguments):
        self._waiting.append((action, arguments))
        if len(self._waiting) == 1:
            self._try(0)

    def _try(self, failures):
        mesh, session = self._session.mesh, self._session
        delay = mesh.carry(*self._ends, session.flow)
        if delay is not None and mesh.now >= session.node.stalled_until:
            while self._waiting:
                self._arrival = max(self._arrival, mesh.now + delay + mesh.lag())
                action, arguments = self._waiting.popleft()
                mesh.at(self._arrival, action, *arguments)
        elif session.is_open or failures < 8:
            doublings = max(0, failures - THIN_TRIES) if self._is_thin else failures
            mesh.at(mesh.now + min(RTO * 2**doublings, LONGEST_RTO), self._try, failures + 1)


class Remote(Client):
    """The broker's end of the session."""

    def __init__(self, session, will):
        super().__init__(session.mesh.broker, will)
        self.session, self.heard = session, session.mesh.now

    def take(self, *message):
        self.session.answer(events.Received(*message))

    def close(self, cleanly):
        if self.is_connected:
            super().close(cleanly)
            self.session.answer(events.Disconnected("the connection was lost"))


class Session:
    def __init__(self, node, login):
        self.node, self.mesh, self.login = node, (mesh := node.mesh), login
        self.flow, self.is_open, self.remote = mesh.rng.getrandbits(32), True, None
        self._up, self._down = Pipe(self, node, mesh.home, True), Pipe(self, mesh.home, node, False)
        self._keepalive, self._heard, self._began = node.config.keepalive, mesh.now, mesh.now
        self._dial(0)

    def _dial(self, attempt):
        mesh, node = self.mesh, self.node
        is_routed = node is mesh.home or node.kernel.route(mesh.home.ip)
        if not self.is_open or not is_routed or attempt == len(SYN_TIMES):
            self._tell(events.Disconnected("timed out" if is_routed else "Network is unreachable"))
        elif None in (
            mesh.carry(node, mesh.home, self.flow),
            mesh.carry(mesh.home, node, self.flow),
        ):
            mesh.at(
                self._began + (*SYN_TIMES, CONNECT_TIMEOUT)[attempt + 1], self._dial, attempt + 1
            )
        elif not mesh.broker.is_up:
            self._tell(events.Disconnected("Connection refused"))
        else:
            self._up.send(self._at_broker, self._log_in)
            mesh.at(mesh.now + self._keepalive, self._ping)

    def _at_broker(self, action, *arguments):
        mesh = self.mesh
        if mesh.now < mesh.broker.frozen_until:
            mesh.at(mesh.broker.frozen_until, self._at_broker, action, *arguments)
        elif not self.remote or self.remote.is_connected:
            action(*arguments)
            if self.remote:
                self.remote.heard = mesh.now

    def _log_in(self):
        broker = self.mesh.broker
        if self.node.name in broker.locked_out or not broker.is_up:
            self.answer(events.Disconnected("the broker refused the login", broker.is_up))
            return
        for other in [k for k in broker.clients if isinstance(k, Remote)]:
            if other.session.login.client_id == self.login.client_id:
                other.close(cleanly=False)
        self.remote = Remote(self, self.login.will)
        self.answer(events.Connected())
        self._expire()

    def _expire(self):
        mesh, limit = self.mesh, self.remote.heard + 1.5 * self._keepalive
        if mesh.now >= max(limit, mesh.broker.frozen_until + 1):
            self.remote.close(cleanly=False)
        elif self.remote.is_connected:
            mesh.at(max(limit, mesh.broker.frozen_until + 1), self._expire)

    def _ping(self):
        if not self.is_open:
            return
        if self.mesh.now - self._heard >= 2 * self._keepalive:
            self._tell(events.Disconnected("the connection was lost"))
            self.close(cleanly=False)
        elif self.mesh.now >= self.node.frozen_until:
            self._up.send(self._at_broker, self.answer, None)
        self.mesh.at(self.mesh.now + self._keepalive, self._ping)

    def answer(self, event):
        self._down.send(self._tell, event)

    def _tell(self, event):
        self._heard = self.mesh.now
        if self.is_open and event is not None:
            self.is_open = not isinstance(event, events.Disconnected)
            self.node.tell(event)

    def subscribe(self, action):
        def subscribe():
            self.answer(events.Subscribed([]))
            self.remote.subscribe(*action.filters)

        self._up.send(self._at_broker, subscribe)

    def publish(self, message):
        def publish():
            self.remote.publish(*message, retain=True)
            self.answer(events.Delivered())

        self._up.send(self._at_broker, publish)

    def close(self, cleanly):
        self.is_open = False
        self._up.send(self._at_broker, lambda: self.remote and self.remote.close(cleanly))

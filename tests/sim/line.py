"""A model of a gateway's line, and of the hosts beyond it that answer pings."""

from controller.agent.core import events


class Line:
    def __init__(self, node):
        self._node, self._read_at, self._octets = node, 0.0, [0, 0]
        self.works, self.loss, self.trip, self.deaf = True, 0.0, 0.03, set()
        """`loss` is that of each direction, and the hosts in `deaf` answer no pings."""
        self.arriving, self.load, self.pings, self.error = 0, (0, 0), [], None
        """So many IPv4 packets arrive in a second. `load` has the Mbit/s down and up."""

    def ping(self, check):
        node, mesh = self._node, self._node.mesh
        self.pings.append(check.address)
        is_lost = self.loss and min(mesh.rng.random(), mesh.rng.random()) < self.loss
        if self.works and not (is_lost or self.error or check.address in self.deaf):
            answer = events.UplinkAnswered(check.address, check.payload)
            mesh.at(mesh.now + self.trip, node.tell, answer, node.agent)

    def read(self, action):
        now = self._node.mesh.now
        seconds, self._read_at = (now - self._read_at) * self.works, now
        self._octets = [
            k + round(125_000 * r * seconds) for k, r in zip(self._octets, self.load, strict=True)
        ]
        arrivals = [(v, round(self.arriving * seconds) * (v == 4)) for v, _ in action.watched]
        octets = tuple(self._octets) if action.counted else None
        self._node.agent.handle(read := events.UplinkRead(arrivals, octets, self.error), now)
        self._node._note(read)

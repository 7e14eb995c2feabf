"""Whether a neighbour is still there. No I/O.

Each probe carries a token, and echoes the last token heard from the other end. One counts only if
it echoes a recent token of ours. That shows that the link works both ways, and with a key, that
the probe is no replay.
"""

import hmac
import secrets
import struct
from collections import deque

_PROBE = struct.Struct("!4s8sQ8sQ")
_MAGIC = b"wr3\x01"
_TAG = 16
_NOBODY = bytes(8), 0
GRACE = 5.0
"""At the start, how long a neighbour has to be heard before its link is called down."""


class Neighbour:
    def __init__(self, interval: float, count: int, key: bytes | None, now: float) -> None:
        self._timeout, self._count, self._key = interval * count, count, key
        self._session, self._sent = secrets.token_bytes(8), 0
        self._theirs, self._heard = _NOBODY, now
        self._recent: deque[float] = deque(maxlen=count)
        self.alive: bool | None = None
        """None until it is known."""
        self.deadline = now + max(GRACE, self._timeout)

    def _tag(self, body: bytes) -> bytes:
        return hmac.digest(self._key, body, "sha256")[:_TAG] if self._key else b""

    def probe(self, now: float) -> bytes:
        self._sent += 1
        echo = self._theirs if now - self._heard < self._timeout else _NOBODY
        body = _PROBE.pack(_MAGIC, self._session, self._sent, *echo)
        return body + self._tag(body)

    def hear(self, packet: bytes, now: float) -> bool:
        """False if the packet is no probe, or not under our key."""
        body, tag = packet[: _PROBE.size], packet[_PROBE.size :]
        if (
            len(body) < _PROBE.size
            or body[:4] != _MAGIC
            or not hmac.compare_digest(tag, self._tag(body))
        ):
            return False
        _, session, serial, echoed_session, echoed = _PROBE.unpack(body)
        fresh = echoed_session == self._session and 0 <= self._sent - echoed <= 2 * self._count
        if session == self._theirs[0] and serial <= self._theirs[1]:
            return True
        # While the link is up, only a fresh probe may change whom we echo: a replay could mute us.
        if fresh or session == self._theirs[0] or not self.alive:
            self._theirs, self._heard = (session, serial), now
        if fresh:
            self._recent.append(now)
            steady = len(self._recent) == self._count and now - self._recent[0] < self._timeout
            if self.alive is not False or steady:
                self.alive, self.deadline = True, now + self._timeout
        return True

    def tick(self, now: float) -> None:
        if now >= self.deadline:
            self.alive, self.deadline = False, float("inf")

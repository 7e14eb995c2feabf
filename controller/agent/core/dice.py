"""All of the agent's random numbers. They follow from one seed, so that a run can be repeated."""

from hashlib import blake2s
from random import Random


class Dice:
    def __init__(self, seed: bytes) -> None:
        self._seed, self._count = seed, 0
        self.jitter = Random(self.token(16))

    def token(self, size: int) -> bytes:
        """Nobody can work out the next token from those seen, as one could with `jitter`."""
        self._count += 1
        return blake2s(self._count.to_bytes(8), key=self._seed, digest_size=size).digest()

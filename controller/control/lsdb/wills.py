"""A node's will takes its links down, unless it may only show that the broker has shut down."""

from collections.abc import Iterator
from math import inf

from controller.control.lsdb.linkstate import LinkState, Word

LAST_GASP = 1.0
"""A broker that shuts down sends its clients' wills, so those of its last seconds are void."""
GRACE = 3.0
"""The broker may also retain those wills, so a node has these many seconds to say otherwise."""


class Wills:
    """Its generators change one node at a time, so that the caller can review that node's links."""

    def __init__(self, state: LinkState) -> None:
        self._state = state
        self._doubted: dict[str, float] = {}

    @property
    def deadline(self) -> float:
        return min(self._doubted.values(), default=inf)

    def hear(self, node: str, word: Word, doubts_retained: bool) -> None:
        self._doubted.pop(node, None)
        if word.up:
            self._state.offline.pop(node, None)
        elif word.retained and doubts_retained and node not in self._state.offline:
            self._doubted[node] = word.heard + GRACE
        else:
            self._state.offline.setdefault(node, word)

    def disconnected(self) -> None:
        self._doubted.clear()

    def void_last_gasps(self, now: float) -> Iterator[str]:
        for node, word in list(self._state.offline.items()):
            if not word.retained and now - word.heard < LAST_GASP:
                del self._state.offline[node]
                yield node

    def believe_overdue(self, now: float) -> Iterator[str]:
        for node in [node for node, due in self._doubted.items() if due <= now]:
            del self._doubted[node]
            self._state.offline[node] = Word(False, now, retained=True)
            yield node

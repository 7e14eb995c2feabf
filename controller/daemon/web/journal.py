"""The page lists the latest changes, which it can do even where no history is kept."""

import time
from collections import deque
from typing import Any

from controller.control.events import View
from controller.protocol.status import Status

MOST_ENTRIES = 40
MOST_NAMED = 20


class Journal:
    def __init__(self) -> None:
        self.entries: deque[dict[str, Any]] = deque(maxlen=MOST_ENTRIES)
        self._last = Status(state="online")
        self._down, self._gone = set[str](), set[str]()
        self._add("The controller started")

    def note(self, view: View) -> None:
        """The view is one that has been published."""
        if (status := view.status) is None:
            return
        last, planned = self._last, view.routing.graph.link_index if view.routing else {}
        down, drained = {*status.down}, {*status.drained}
        # What is forgotten or retired leaves the status too, but is back only once it is used.
        up = {link for link in self._down - down if link in planned}
        used = (k for k in view.links.values() if k.id in planned and k.id not in down)
        awaited = self._gone - status.missing.keys()
        back = awaited and awaited & {end for k in used for end in (k.source, k.target)}
        links = {
            "down": down - self._down,
            "up": up,
            "forgotten": {*status.forgotten} - {*last.forgotten},
        }
        changes = {
            "missing": status.missing.keys() - self._gone,
            "back": back,
            **{k: _apart_from({*status.missing, *back}, ids, view) for k, ids in links.items()},
            "drained": drained - {*last.drained},
            "undrained": {*last.drained} - drained,
        }
        named = [(word, sorted(ids)[:MOST_NAMED], len(ids)) for word, ids in changes.items() if ids]
        if status.paused != last.paused:
            self._add("Paused" if status.paused else "Resumed")
        if named:
            self._add(None, *named)
        self._down = down | {link for link in self._down - up if link in view.links}
        self._gone = {*status.missing, *(node for node in awaited - back if node in view.nodes)}
        self._last = status

    def _add(self, text: str | None, *changes: tuple[str, list[str], int]) -> None:
        """Each change has its word, some of the ids that it is about, and their number."""
        self.entries.append({"time": time.time(), "text": text, "changes": changes})


def _apart_from(nodes: set[str], links: set[str], view: View) -> set[str]:
    """A node that dies or returns is one event, and its links are part of that."""
    known = (view.links[name] for name in links if name in view.links)
    return links - {link.id for link in known if link.source in nodes or link.target in nodes}

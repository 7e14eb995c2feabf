"""A retained note on the broker says what is down, and why.

A will replaces the status, and a report that was not retained is gone. So this note is how a
standby, or a restart whose state file is a moment behind, learns of the failures. `wr3 status`
shows its reasons, and takes from it the names of what the status lists.
"""

from contextlib import suppress
from typing import Any

from controller.control.events import Received
from controller.control.legacy.upgrade import unlisted_in
from controller.control.lsdb.database import LinkStateDatabase
from controller.control.lsdb.linkstate import ANYONE, SNAPSHOT, LinkState, Listing, Word
from controller.errors import InputError
from controller.protocol.handover import NAMED, DownNote
from controller.protocol.payloads import Message
from controller.protocol.status import Status
from controller.protocol.topics import Topics


class Handover:
    def __init__(self, topics: Topics, lsdb: LinkStateDatabase, lineage: str) -> None:
        self._topics, self._lsdb, self._lineage = topics, lsdb, lineage
        self.latest = 0, 0
        """These are the epoch and the serial of the last note that this controller knows of."""
        self._live_note: DownNote | None = None
        self._expects_note = False
        self._written: tuple[object, dict[str, object]] | None = None

    def connected(self) -> None:
        self._expects_note = self.latest != (0, 0)

    def reports_begin(self) -> None:
        """The note is subscribed to first, so by now the broker has either sent it or lost it."""
        if self._expects_note:
            self._expects_note = False
            self._lsdb.retained.broker_restarted()

    def start_over(self) -> None:
        self._written = None

    def note(self, epoch: int, status: Status) -> list[Message]:
        """The note is published only when its content has changed."""
        lsdb, state, damping = self._lsdb, self._lsdb.state, self._lsdb.damping
        down, named = status.down, self._names(status)
        if self._written and self._written[0] == (lsdb.revision, down, named):
            return []
        reports = [
            (link, reporter, word.stamp)
            for link in sorted(damping.reasons)
            for reporter, word in state.reports.get(link, {}).items()
            if not word.up
        ]
        links = lsdb.topology.links
        unlisted = {k: sorted(state.unlisted_by(links[k])) for k in sorted(damping.down)}
        content: dict[str, Any] = {
            "down": down,
            "reasons": {link: damping.reasons[link] for link in sorted(damping.down)},
            "reports": reports,
            "offline": sorted(state.offline),
            "silent": {node: v.stamp for node, v in state.listings.items() if not v.up},
            "unlisted": {link: sources for link, sources in unlisted.items() if sources},
            "overtaken": {topic: lsdb.retained.digests[topic] for topic in lsdb.retained.overtaken},
        }
        content |= named
        before, self._written = self._written, ((lsdb.revision, down, named), content)
        if before and before[1] == content:
            return []
        self.latest = epoch, self.latest[1] + 1
        head: dict[str, Any] = {"lineage": self._lineage, "epoch": epoch, "serial": self.latest[1]}
        return [Message(self._topics.down, DownNote(**head | content).encode())]

    def _names(self, status: Status) -> dict[str, dict[str, str]]:
        """Only the first few of each list are named, since the note goes with every failure."""
        topology, names = self._lsdb.topology, self._lsdb.topology.names
        if not names.nodes:
            return {}
        listed = [status.unreachable, status.unsteered, status.no_transit, [*status.node_problems]]
        listed.append([*status.uplinks])
        nodes, titles = [node for each in listed for node in each[:NAMED]], {}
        for key in (*status.down[:NAMED], *status.unprotected[:NAMED], *status.forgotten[:NAMED]):
            if link := topology.links.get(key):
                titles[key] = names.links(topology.between(link.source, link.target))[key]
                if key in self._lsdb.damping.down:
                    nodes += [link.source, link.target]
        return {
            "node_names": {node: names.nodes[node] for node in nodes if node in names.nodes},
            "link_names": {key: title for key, title in titles.items() if title != key},
        }

    def receive(self, message: Received, now: float) -> None:
        self._expects_note = False
        # A start with no state is a fresh start. It takes up the note only if it comes to stand by.
        if not self._lsdb.has_listened:
            return
        with suppress(InputError):
            note = DownNote.decode(message.payload)
            if (note.epoch, note.serial) <= self.latest:
                return
            self.latest = note.epoch, note.serial
            if message.retained:
                self._adopt(_failures(note, now), note, now)
            else:
                self._live_note = note

    def catch_up(self, now: float) -> None:
        """Before it leads or hangs up, a controller takes what it missed from the last live note.

        A leader may act on a report that was published just before this connection began. Where
        this connection has brought a reporter's word, that word is at least as late as the note.
        """
        note, self._live_note = self._live_note, None
        if note is None:
            return
        state, retained, topic = self._lsdb.state, self._lsdb.retained, self._topics.input
        known, missed = _failures(note, now), LinkState()
        for link, words in known.reports.items():
            for reporter, word in words.items():
                own = state.reports.get(link, {}).get(reporter)
                if own is None or (own.up and own.connection != retained.connection):
                    missed.report(link, reporter, word)
        for node in known.offline.keys() - state.offline.keys():
            if retained.live.isdisjoint([topic("node_status", node), topic("neighbors", node)]):
                missed.offline[node] = known.offline[node]
        for link in known.presumed.keys() - self._lsdb.damping.down:
            for source in known.presumed[link] - {ANYONE}:
                heard_on = topic("topology") if source == SNAPSHOT else topic("neighbors", source)
                if heard_on not in retained.live:
                    missed.presumed.setdefault(link, set()).add(source)
        if missed != LinkState():
            self._adopt(missed, note, now)

    def _adopt(self, failures: LinkState, note: DownNote, now: float) -> None:
        self._lsdb.adopt(failures, note.overtaken, self._topics.input("demands"), now)


def _failures(note: DownNote, now: float) -> LinkState:
    known = LinkState(offline={node: Word(False, now, retained=True) for node in note.offline})
    for link, reporter, stamp in note.reports:
        known.report(link, reporter, Word(False, now, stamp))
    known.listings = {node: Listing(False, now, stamp, True) for node, stamp in note.silent.items()}
    known.presumed = {link: set(sources) for link, sources in unlisted_in(note).items()}
    return known

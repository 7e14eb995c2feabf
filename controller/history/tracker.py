"""Successive scenes become outages.

Every fault begins as an outage of its own. One that turns out to be part of another is absorbed:
a dead node's links, the nodes that fell silent behind it, and all that went in one blackout. This
may happen late, since a node is missed only some time after its links. Each node without service
is blamed on one outage: its own, or else the latest that stands between it and the rest.

When an outage ends, what it has absorbed gets some time to return, as routers boot and links are
held down. Whatever is still at fault then becomes an outage of its own, from that end.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import count

from controller.control.policy import Policy
from controller.history.faults import ALL_LINKS_DOWN, DEAD_UPLINK, MESH, Faults
from controller.history.outage import Ending, Outage, Subject
from controller.network.terms import INTERNET

AT_ONCE = 5.0
"""Links of one node that fail within so many seconds have failed together."""


def _latest(outages: Iterable[Outage]) -> Outage | None:
    return max(outages, key=lambda outage: (outage.start, outage.number), default=None)


class Tracker:
    def __init__(self, first_number: int, carried_on: Iterable[Outage] = ()) -> None:
        self._numbers = count(first_number)
        self.open = {outage.subject: outage for outage in carried_on}
        self.settled: list[Outage] = []
        self.absorbed: list[int] = []
        """The caller takes these two, and empties them."""
        self.blame: dict[str, Outage] = {}
        for outage in sorted(self.open.values(), key=lambda outage: outage.start):
            self.blame |= dict.fromkeys(outage.lost, outage)
        self._owners = {
            k: each for each in self.open.values() for k in (each.subject, *each.covers)
        }
        self._rates: dict[Outage, float] = {}
        """These are the Mbit/s that each outage leaves undelivered now."""
        self._held: set[str] = set()
        self._catching_up = 0.0, 0.0
        """Between these times the controller hears of what broke while nobody watched."""
        self._lost: set[str] = set()
        self._missed = {key for kind, key in self.open if kind == "node"}

    def elapse(self, seconds: float) -> None:
        for outage, victims in Counter(self.blame.values()).items():
            outage.node_seconds += victims * seconds
        for outage, rate in self._rates.items():
            outage.megabits += rate * seconds

    def shift(self, seconds: float) -> None:
        """The clock has been set. The new time is believed, and lengths stay as they are."""
        self._catching_up = self._catching_up[0] + seconds, self._catching_up[1] + seconds
        for outage in self.open.values():
            outage.start += seconds
            outage.end = outage.end and outage.end + seconds

    def see(self, faults: Faults, time: float, policy: Policy, away_since: float | None) -> None:
        """`away_since` is given with the first scene after nobody has watched."""
        left_over = self._end(faults, time, policy.expiry + policy.max_hold_down, away_since)
        if away_since:
            self._catching_up = time, time + min(policy.expiry, time - away_since)
        fresh = [subject for subject in faults.causes if subject not in self._owners]
        for subject in fresh:
            start, (kind, key) = time, subject
            if kind == "node":
                earliest = 0 if away_since is not None else time - 2 * policy.expiry
                start = min(time, max(earliest, faults.scene.missing[key].since))
            self._begin(subject, left_over.get(subject, start), faults)
            first, last = self._catching_up
            is_news = kind in ("link", "node") and first <= start < last
            self.open[subject].found = is_news or (away_since is not None and start == time)
        self.blame = {k: v for k, v in self.blame.items() if k in faults.lost and self._is_open(v)}
        if fresh or left_over or faults.lost != self._lost:
            self._find_isolated(faults, fresh, time)
            self._absorb_links(faults, policy.expiry)
            self._absorb_nodes(faults, policy.expiry)
            self._absorb_blackout(faults, time, policy.expiry)
        struck = self._lay_blame(faults)
        self._share_undelivered(faults, struck or [self._owners[k] for k in fresh])
        self._lost, self._missed = faults.lost, set(faults.scene.missing)

    def _is_open(self, outage: Outage) -> bool:
        return self.open.get(outage.subject) is outage

    def _begin(self, subject: Subject, start: float, faults: Faults, cause: str = "") -> Outage:
        kind, key = subject
        outage = Outage(next(self._numbers), kind, key, start, cause or faults.causes[subject])
        outage.planned, outage.link = faults.is_planned(subject), key if kind == "link" else None
        self.open[subject] = self._owners[subject] = outage
        return outage

    def _end(
        self, faults: Faults, time: float, grace: float, away_since: float | None
    ) -> dict[Subject, float]:
        """The result has the faults that have outlasted their outage, and when that ended."""
        left_over, blamed = dict[Subject, float](), set(self.blame.values())
        held = set(filter(faults.is_held_down, faults.scene.reasons))
        for subject, outage in list(self.open.items()):
            for part in [k for k in outage.covers if not faults.persists(k, False)]:
                outage.covers.remove(part)
                del self._owners[part]
            if faults.persists(subject, outage in blamed):
                has_relapsed = outage.id in self._held - held and subject in faults.causes
                outage.flaps += outage.end is not None or (outage.kind == "link" and has_relapsed)
                outage.end = outage.ending = None
                outage.planned &= faults.is_planned(subject)
                outage.unwatched += max(0, time - away_since) if away_since else 0
                # What a node or its agent says later is better than what was inferred.
                if outage.cause == ALL_LINKS_DOWN or faults.causes.get(subject) == DEAD_UPLINK:
                    outage.cause = faults.causes.get(subject, outage.cause)
                continue
            if outage.end is None:
                outage.end = max(outage.start, time if away_since is None else away_since)
                outage.ending = "unseen" if away_since is not None else _ending(outage, faults)
            if not outage.covers or time >= outage.end + grace or outage.ending == "retired":
                left_over |= dict.fromkeys(outage.covers, min(time, outage.end))
                for part in (subject, *outage.covers):
                    del self._owners[part]
                self.settled.append(self.open.pop(subject))
        self._held = held
        return left_over

    def _absorb(self, whole: Outage, part: Outage) -> None:
        whole.start = min(whole.start, part.start)
        whole.covers |= (taken := {part.subject, *part.covers})
        whole.lost |= part.lost
        whole.lost_count = max(whole.lost_count, part.lost_count, len(whole.lost))
        whole.node_seconds += part.node_seconds
        whole.megabits += part.megabits
        whole.blackout |= part.blackout
        whole.unwatched = max(whole.unwatched, part.unwatched)
        if rate := self._rates.pop(part, 0):
            self._rates[whole] = rate + self._rates.get(whole, 0)
        whole.undelivered = max(whole.undelivered, part.undelivered)
        self._owners |= dict.fromkeys(taken, whole)
        self.blame |= {node: whole for node in part.lost if self.blame.get(node) is part}
        self.absorbed.append(self.open.pop(part.subject).number)

    def _find_isolated(self, faults: Faults, fresh: list[Subject], time: float) -> None:
        """A router that restarts may be back before it is missed, or may only lose its radio."""
        around = faults.map.around
        ends = {end for kind, key in fresh if kind == "link" for end in faults.map.ends(key)}
        for node in sorted(ends - {INTERNET}, key=lambda k: (k in faults.lost, -len(around[k]), k)):
            failed = {
                outage: far
                for key, far in around[node].items()
                if (outage := self.open.get(("link", key))) and outage.start >= time - AT_ONCE
                if far != INTERNET and ("node", far) not in self._owners
            }
            is_new = ("node", node) not in self._owners and len(set(failed.values())) > 1
            if is_new and faults.is_isolated(node):
                whole = self._begin(("node", node), time, faults, ALL_LINKS_DOWN)
                for outage in failed:
                    whole.found = outage.found
                    self._absorb(whole, outage)

    def _is_behind(self, faults: Faults, outage: Outage, window: float) -> bool:
        """The node is not at the edge of those that have service, so it may well be alive."""
        node = outage.id
        if faults.is_cut_off(node):
            return True
        if node not in faults.lost or faults.is_gateway(node) or node not in faults.map.around:
            return False
        ways = (self.open.get(("link", key)) for key in faults.ways_in(node))
        return all(way and way.start < outage.start - window for way in ways)

    def _absorb_links(self, faults: Faults, window: float) -> None:
        for part in [outage for outage in self.open.values() if outage.kind == "link"]:
            owners = (self._owners.get(("node", end)) for end in faults.map.ends(part.id))
            wholes = [k for k in owners if k and k is not part and part.start >= k.start - window]
            if wholes and part.end is None:
                self._absorb(min(wholes, key=lambda k: (faults.is_cut_off(k.id), k.start)), part)

    def _absorb_nodes(self, faults: Faults, window: float) -> None:
        dead = [k for k in self.open.values() if k.kind == "node" and k.end is None]
        behind = {
            k.id: k for k in dead if k.id in faults.lost and self._is_behind(faults, k, window)
        }
        for part in faults.parts(behind):
            inside = sorted(
                (behind[k] for k in part & behind.keys()), key=lambda k: (k.start, k.id)
            )
            cause = _latest(self._causes_of(faults, part).difference(inside))
            whole = cause or inside.pop(0)
            for outage in inside:
                lag = outage.start - whole.start
                if lag >= -window and (lag <= 2 * window or faults.is_cut_off(outage.id)):
                    self._absorb(whole, outage)
        for outage in dead:
            is_new = outage.id not in self._missed and outage.id not in behind
            if is_new and not outage.link:
                self._suspect_link(faults, outage)

    def _suspect_link(self, faults: Faults, outage: Outage) -> None:
        """Where nodes report over the mesh, a failed bridge looks just like its far end's death."""
        around, ways = faults.map.around.get(outage.id, {}), faults.ways_in(outage.id)
        if faults.is_gateway(outage.id):
            ways = [key for key, far in around.items() if far != INTERNET]
        ways = [key for key in ways if ("link", key) in outage.covers]
        is_alone = all(self._owners.get(("node", far), outage) is outage for far in around.values())
        if len(ways) == 1 and is_alone and not outage.planned:
            outage.link = ways[0]
            outage.cause += ", or the one link to it has failed"

    def _absorb_blackout(self, faults: Faults, time: float, window: float) -> None:
        if not faults.is_blackout:
            return
        whole = self.open.get(MESH)
        since = (whole.start if whole else time - 2 * window) - window
        parts = [k for k in self.open.values() if k.start >= since and not k.planned]
        nodes = {k.id for k in parts if k.kind == "node"}
        if not whole and len(nodes) > 1:
            # A gateway that is left alone still has service, and has not gone.
            dead = sorted(map(faults.map.names.node, nodes & faults.lost or nodes))
            named = ", ".join(dead[:4]) + f" and {len(dead) - 4} more" * (len(dead) > 4)
            whole = self._begin(MESH, time, faults, f"several nodes went at once: {named}")
        for part in parts:
            if whole and part is not whole and part.end is None:
                self._absorb(whole, part)

    def _causes_of(self, faults: Faults, part: set[str]) -> set[Outage]:
        subjects: list[Subject] = [("node", node) for node in part]
        for node in part:
            for key in faults.ways_in(node):
                subjects += [("link", key), ("drain", key)]
                subjects += [("drain", faults.map.around[node][key])]
        causes = {self._owners[subject] for subject in subjects if subject in self._owners}
        return {k for k in causes if k.kind != "drain"} or causes

    def _lay_blame(self, faults: Faults) -> list[Outage]:
        """The result has the outages that have gained victims."""
        found = {k: own for k in faults.lost if (own := self._owners.get(("node", k)))}
        if waiting := faults.lost - found.keys() - self.blame.keys():
            for part in faults.parts(waiting):
                links = (key for node in part for key in faults.map.around.get(node, ()))
                inside = filter(None, (self._owners.get(("link", key)) for key in links))
                if cause := _latest(self._causes_of(faults, part) or inside):
                    found |= dict.fromkeys(part & waiting, cause)
        struck = {outage for node, outage in found.items() if self.blame.get(node) is not outage}
        self.blame |= found
        for node, outage in found.items():
            outage.lost.add(node)
        for outage in struck:
            outage.lost_count = max(outage.lost_count, len(outage.lost))
        if faults.is_blackout and (last := _latest(struck)):
            last.blackout = True
        return list(struck)

    def _share_undelivered(self, faults: Faults, suspects: list[Outage]) -> None:
        """The status has only the total. A rise is put down to what has just happened."""
        rates = {outage: rate for outage, rate in self._rates.items() if self._is_open(outage)}
        total, before = faults.scene.status.undelivered, sum(rates.values())
        suspects = [k for k in suspects if k.kind != "pause"] or list(rates)
        if total > before and (cause := _latest(suspects or self.blame.values())):
            rates[cause] = rates.get(cause, 0) + total - before
        elif total < before:
            rates = {outage: rate * total / before for outage, rate in rates.items() if total}
        for outage, rate in rates.items():
            outage.undelivered = max(outage.undelivered, float(f"{rate:.6g}"))
        self._rates = rates


def _ending(outage: Outage, faults: Faults) -> Ending:
    if outage.kind == "link" and outage.id not in faults.map.links:
        return "forgotten"
    return "retired" if outage.kind == "node" and outage.id not in faults.map.around else "over"

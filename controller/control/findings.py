"""What is wrong now is put into words here, each cause once and with its cure."""

from collections.abc import Iterable, Iterator, Mapping
from math import nan
from shlex import quote

from controller.control.events import Instant
from controller.control.islands import Islands
from controller.control.lsdb.absences import CUT_OFF, STOPPED
from controller.control.lsdb.database import LinkStateDatabase
from controller.control.orders import Orders
from controller.control.plans import some_of
from controller.network.model import Link
from controller.network.names import reason_in_names
from controller.network.terms import INTERNET
from controller.protocol.health import ISLAND, Finding, FindingKind, Severity
from controller.protocol.status import ProblemKind, Status
from controller.routing.state import Routing
from controller.routing.traffic import has_assumed_rate, load_of

LOSSY = 0.05
_LOG = "Read the controller's log. It tries again by itself."
CURES: dict[ProblemKind, str] = {
    "solve": _LOG,
    "refine": _LOG,
    "draft": _LOG,
    "documents": _LOG,
    "entries": _LOG,
    "plan": "Lower `failures`, or raise `time_limit`.",
    "staging": "Run `wr3 agent --show` on these nodes.",
    "nodes": "Run `wr3 agent --show` on these nodes.",
    "claims": "Correct the node's settings, or `[allow]` in the controller's.",
    "names": "Give one of the two another `node` in its agent.toml.",
    "state": "Make room in the state folder, and check who may write there.",
    "history": "Make room in the state folder, and check who may write there.",
    "record": "Make room for the recording, and restart the controller.",
    "reload": "Correct the settings, check them with `wr3 check`, and reload.",
    "broker": "Check the broker's ACL and its `message_size_limit`.",
}


def _found(
    severity: Severity,
    kind: FindingKind,
    text: str,
    cure: str,
    since: float = nan,
    nodes: Iterable[str] = (),
    links: Iterable[str] = (),
) -> Finding:
    """With no `since`, a finding counts from when it was first made."""
    return Finding(severity, kind, sorted(nodes), sorted(links), text, cure, since)


def _have(nodes: set[str]) -> str:
    return "1 node has" if len(nodes) == 1 else f"{len(nodes)} nodes have"


class Findings:
    def __init__(
        self, lsdb: LinkStateDatabase, status: Status, orders: Orders, at: Instant
    ) -> None:
        self._lsdb, self._status, self._at = lsdb, status, at
        self._drains, self._paused_since = orders.drains, orders.paused_since
        self._missing = lsdb.absences.missing

    def all(
        self, problems: Mapping[str, str], routing: Routing | None, islands: Islands
    ) -> Iterator[Finding]:
        """Among findings of one severity, this is the order of their weight."""
        network = self._lsdb.planned.network
        yield from self._without_service(islands)
        yield from self._missing_nodes()
        yield from self._problems(problems)
        yield from self._orders()
        yield from self._dead_lines()
        yield from self._links_down()
        yield from self._overload(routing)
        yield from self._nodes()
        yield from self._lossy(network.links if network else ())

    def _name(self, node: str) -> str:
        absence, names = self._missing.get(node), self._lsdb.topology.names
        return names.nodes.get(node) or (absence and absence.label.name) or node

    def _some(self, nodes: Iterable[str]) -> str:
        return some_of(map(self._name, nodes))

    def _title(self, name: str) -> str:
        topology = self._lsdb.topology
        if not (link := topology.links.get(name)):
            return name
        return topology.names.links(topology.between(link.source, link.target))[name]

    def _without_service(self, islands: Islands) -> Iterator[Finding]:
        status, drains = self._status, self._drains.ordered
        kind: FindingKind = "no_gateway"
        lack, has_lost_all = "no gateway", INTERNET in self._lsdb.absences.gone
        if not (nodes := set(status.no_gateway)):
            kind, lack, nodes = "cut_off", "no way to the rest of the mesh", {*status.unreachable}
        # A drained node is meant to be switched off, and may not be known as missing yet.
        nodes -= {INTERNET, *drains}
        if (apart := islands.among(nodes - self._missing.keys())) and not has_lost_all:
            nodes -= apart
            text = f"{_have(apart)} {lack}, and no known link would give one: {self._some(apart)}"
            cure = "Link them to the mesh, or take them off its map."
            yield _found("warning", kind, text, cure, nodes=apart)._replace(detail=ISLAND)
        # A node that has died by itself has a finding of its own.
        if not nodes or (len(nodes) == 1 and nodes <= self._missing.keys()):
            return
        cure = "Mend the links, nodes or uplinks that are listed with this."
        if has_lost_all:
            cure = "Bring a gateway back. If there is meant to be none, run `wr3 retire internet`."
        text = f"{_have(nodes)} {lack}: {self._some(nodes)}"
        yield _found("critical", kind, text, cure, nodes=nodes)

    def _missing_nodes(self) -> Iterator[Finding]:
        drains = self._drains.ordered
        behind = {k: v for k, v in self._missing.items() if v.cause == CUT_OFF and k not in drains}
        for node, absence in self._missing.items():
            if node in behind or node in drains:
                continue
            retire = f"If it has gone for good, run `wr3 retire {quote(node)}`."
            is_stopped = absence.cause == STOPPED
            check = "Start it again." if is_stopped else "Check its power and its antennas."
            severity: Severity = "warning" if is_stopped else "critical"
            text = f"{self._name(node)} is missing: {absence.cause}"
            yield _found(severity, "missing", text, f"{check} {retire}", absence.since, [node])
        if behind:
            text = f"Nothing is heard from {self._some(behind)}"
            cure = "Mend the way to them: they may well be running."
            since = min(absence.since for absence in behind.values())
            yield _found("critical", "unheard", text, cure, since, behind)

    def _problems(self, problems: Mapping[str, str]) -> Iterator[Finding]:
        # The status has room for the problems of only so many nodes.
        is_listed = len(self._status.node_problems) == len(self._lsdb.shown.troubled)
        for kind, cure in CURES.items():
            if kind in problems and not (kind == "nodes" and is_listed):
                severity: Severity = "critical" if kind == "broker" else "warning"
                yield _found(
                    severity, "problem", f"Controller, {kind}: {problems[kind]}", cure
                )._replace(detail=kind)

    def _orders(self) -> Iterator[Finding]:
        lsdb = self._lsdb
        if self._paused_since is not None:
            text = "wr3 is paused, and the nodes leave all traffic to their routing daemon"
            yield _found("note", "paused", text, "Run `wr3 resume`.", self._paused_since)
        if lsdb.agents.are_all_on_trial:
            text = "Every agent is on trial, so wr3 measures and plans, but routes nothing"
            yield _found("note", "trial", text, "Start the agents without `--trial`.")
        for name, drain in self._drains.ordered.items():
            title = self._title(name) if drain.is_link else self._name(name)
            about = ((), [name]) if drain.is_link else ([name], ())
            if needed := self._drains.suspended.get(name):
                text = f"{title} is drained, but is now the only way to {self._some(needed)}"
                cure = "Leave it on until what is down has been mended."
                yield _found("warning", "drain_suspended", text, cure, nan, *about)
            else:
                is_off = name in (lsdb.damping.reasons if drain.is_link else self._missing)
                text = f"{title} is drained" + ", and off" * is_off
                cure = f"When the work is done, run `wr3 undrain {quote(name)}`."
                yield _found("note", "drained", text, cure, drain.since, *about)

    def _dead_lines(self) -> Iterator[Finding]:
        cure = "Check the modem and the line. If they work, name other `check` hosts."
        for node in self._with_dead_lines():
            text = f"The uplink of {self._name(node)} is dead"
            yield _found("warning", "uplink_dead", text, cure, nodes=[node])

    def _with_dead_lines(self) -> list[str]:
        return [node for node, uplink in self._status.uplinks.items() if uplink.state == "dead"]

    def _links_down(self) -> Iterator[Finding]:
        lsdb, at, dead = self._lsdb, self._at, self._with_dead_lines()
        for name in sorted(
            {*lsdb.damping.down, *lsdb.damping.forgotten} - self._drains.ordered.keys()
        ):
            link, hold = lsdb.topology.links[name], lsdb.damping.hold_downs[name]
            ends = {link.source, link.target}
            is_explained = not ends.isdisjoint([*self._missing, *lsdb.absences.retired])
            if is_explained or (INTERNET in ends and not ends.isdisjoint(dead)):
                continue
            if hold.reported_up:
                text = f"{self._title(name)} has returned, and is not trusted yet"
                cure = "It will be used once it has stayed up."
            else:
                text = f"{self._title(name)} is down: {self._reason(link)}"
                cure = "Check the radios or the cable at both ends."
            yield _found(
                "warning", "link_down", text, cure, at.wall - at.now + hold.since, (), [name]
            )

    def _reason(self, link: Link) -> str:
        names = {node: self._name(node) for node in (link.source, link.target)}
        return reason_in_names(self._lsdb.damping.reasons[link.id], names)

    def _overload(self, routing: Routing | None) -> Iterator[Finding]:
        if not routing or (peak := self._status.peak or 0) <= 1:
            return
        graph = routing.graph
        fullest = graph.resources[graph.utilisation(load_of(routing)).argmax()]
        guesses = ["modelled demand"] * (graph.network.demand_source == "modelled")
        guesses += ["assumed rates"] * has_assumed_rate(graph, fullest)
        text = f"The fullest place is asked for {peak:.2g} times what it can carry"
        if guesses:
            text += f", but that is a guess from {' and '.join(guesses)}"
            yield _found("note", "overload_guessed", text, "Give the real rates and demand.")
        else:
            yield _found("warning", "overload", text, "Mend what is down, or add capacity there.")

    def _nodes(self) -> Iterator[Finding]:
        lsdb, status, show = self._lsdb, self._status, "Run `wr3 agent --show` there."
        for node, problems in status.node_problems.items():
            for problem in problems if node not in self._missing else ():
                text = f"At {self._name(node)}: {problem.text}"
                yield _found("warning", "node_problem", text, show, nodes=[node])._replace(
                    detail=problem.kind
                )
        for node in sorted(lsdb.absences.unlinked):
            text = f"{self._name(node)} reports, but has no link to another agent"
            yield _found("warning", "unlinked", text, show, nodes=[node])
        for node in status.unsteered:
            if node not in self._missing and lsdb.agents.is_absent(node):
                text = f"The agent of {self._name(node)} does not report, so it is gone round"
                cure = "Check that it runs, and that it can log in to the broker."
                yield _found("warning", "silent", text, cure, nodes=[node])

    def _lossy(self, links: Iterable[Link]) -> Iterator[Finding]:
        lossy = (k for k in links if max(k.losses) >= LOSSY and self._lsdb.is_up(k.id))
        cure = "Check its antennas, its line of sight and its channel."
        for link in sorted(lossy, key=lambda link: -max(link.losses)):
            if self._missing.keys().isdisjoint((link.source, link.target)):
                text = f"{self._title(link.id)} loses {max(link.losses):.0%} of its packets"
                yield _found("warning", "lossy", text, cure, links=[link.id])

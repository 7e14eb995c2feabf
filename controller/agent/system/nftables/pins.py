"""Pins each client host to a gateway at its first packet, and guards the tunnels.

A connection keeps its gateway in its conntrack mark. A host keeps its own by being in that
gateway's set, from which it drops out once it has been idle.
"""

import errno
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress

from controller.agent.config import AgentConfig, version_of
from controller.agent.core.actions import Pin, Turns
from controller.agent.core.attributes import attribute, attributes_in
from controller.agent.core.gateways.marks import mark_of
from controller.agent.core.heartbeat import IDLE as IDLE_BEAT
from controller.agent.core.heartbeat import MARK, lifetimes
from controller.agent.system.netlink import NLM_F_DUMP, Netlink, Request
from controller.agent.system.nftables.program import (
    NETLINK_NETFILTER,
    PATIENCE,
    NftablesError,
    apply,
    deletion_of,
    names_of,
)
from controller.agent.system.udp import LOOPBACK

IDLE, MAX_HOSTS = 45, 4096
_MATCH = {4: "ip", 6: "ip6"}
# These are from linux/netfilter/nf_tables.h.
_GET_ELEMENTS, _INET, _TABLE, _SET, _ELEMENTS = 10 << 8 | 13, b"\x01\0\0\0", 1, 2, 3


def _hosts_of(turns: Turns) -> dict[int, str]:
    """By slot, these sets have the hosts. A drained gateway's hosts are pinned afresh."""
    return {k: f"hosts{turns.version}_{k}" for k in turns.kept if k not in turns.drained}


def _sets_of(wanted: Pin) -> dict[str, int]:
    return {name: k.version for k in wanted.turns for name in _hosts_of(k).values()}


def _marks(slots: Iterable[int]) -> str:
    return "{ " + ", ".join(f"{mark_of(slot):#x}" for slot in slots) + " }"


class PinTable:
    def __init__(self, config: AgentConfig) -> None:
        self._config, self._name = config, f"wr3_{config.table}_pins"
        self._installed, self._had_hosts = Pin(), False

    def install(self, wanted: Pin) -> None:
        """The turns begin again, with the nearest gateway, whenever no host is left."""
        has_hosts = self._has_hosts() if self._installed.ends else None
        is_lost, has_emptied = has_hosts is None, self._had_hosts and not has_hosts
        self._had_hosts = bool(has_hosts)
        if is_lost or has_emptied or wanted != self._installed:
            table, gone = f"inet {self._name}", _sets_of(self._installed).keys() - _sets_of(wanted)
            # Flushing a table leaves the elements of its sets.
            lines = [f"table {table}", f"flush table {table}"]
            lines += [f"delete set {table} {name}" for name in sorted(gone) if not is_lost]
            apply("\n".join([*lines, f"table {table} {{", *self._lines(wanted), "}\n"]))
            self._installed = wanted

    def _has_hosts(self) -> bool | None:
        """The result is None if something has removed the table."""
        found = []
        try:
            with closing(Netlink(NETLINK_NETFILTER, timeout=PATIENCE)) as netlink:
                for name in ("alive", *_sets_of(self._installed)):
                    place = attribute(_TABLE, f"{self._name}\0".encode())
                    place += attribute(_SET, f"{name}\0".encode())
                    replies = list(netlink.ask(Request(_GET_ELEMENTS, NLM_F_DUMP, _INET + place)))
                    found.append(any(attributes_in(k.body[4:]).get(_ELEMENTS) for k in replies))
        except OSError as error:
            if error.errno != errno.ENOENT:
                raise NftablesError(f"nftables cannot be asked: {error.strerror}") from None
            return None
        return any(found[1:])

    def remove(self) -> None:
        self._installed = Pin()
        with suppress(NftablesError):
            apply(deletion_of(f"inet {self._name}"))

    def _lines(self, wanted: Pin) -> Iterator[str]:
        config, hook = self._config, "type filter hook {} priority {}; policy accept;"
        mesh, devices = names_of(wanted.mesh), names_of(map(config.tunnel, (4, 6)))
        port, beat = f"udp dport {config.tunnel_port}", config.probe_port
        # A starved agent must not reset connections, so pins outlast the dead man's switch.
        yield "set alive { type mark; flags dynamic, timeout; size 8; }"
        beats = f'oifname "lo" ip daddr {LOOPBACK} udp sport {beat} udp dport {beat}'
        yield f"chain beat {{ {hook.format('output', -401)}"
        lifetime = round(2 * lifetimes(config)[IDLE_BEAT])
        yield f"{beats} update @alive {{ meta mark timeout {lifetime}s }}; }}"
        for name, version in _sets_of(wanted).items():
            form = f"type ipv{version}_addr; flags dynamic, timeout; timeout {IDLE}s"
            yield f"set {name} {{ {form}; size {MAX_HOSTS}; }}"
        yield f"chain tunnelled {{ {hook.format('input', -300)} {port} iifname != {mesh} drop;"
        for version, match in _MATCH.items():
            if senders := [each for each in wanted.senders if version_of(each) == version]:
                yield f"{port} {match} saddr {{ {', '.join(senders)} }} return;"
        yield f"{port} drop; }}"
        # A client behind this node's NAT, or one that forges its address, would pass for a node.
        yield f"chain forged {{ {hook.format('forward', -300)}"
        for _, _, address in wanted.peers:
            yield f"iifname != {mesh} {_MATCH[version_of(address)]} daddr {address} {port} drop;"
        # The tunnel's own packet would inherit the mark.
        yield f"}}\nchain sent {{ {hook.format('postrouting', 301)}"
        yield f"oifname {devices} meta mark & 0xffffff00 == {MARK:#x} meta mark set 0; }}"
        if wanted.turns:
            yield from self._pinning(
                wanted, names_of([*wanted.mesh, *wanted.uplinks, "lo"]), devices
            )

    def _pinning(self, wanted: Pin, others: str, devices: str) -> Iterator[str]:
        yield "chain save { ct mark 0 ct mark set meta mark;"
        yield f"ct mark & 0xffffff00 == {MARK:#x} ct mark set meta mark; }}"
        for each in wanted.turns:
            yield f"chain pin{each.version} {{"
            yield from _choosing(each)
            yield "}"
        yield "chain clients { type filter hook prerouting priority 298; policy accept;"
        yield f"iifname {others} return; iifname {devices} return; ip6 saddr fe80::/10 return;"
        # A packet that has a mark keeps it, since other rules may depend on that.
        yield "meta mark != 0 return; meta mark != @alive return; ct direction reply return;"
        yield from (f"meta nfproto ipv{k.version} goto pin{k.version};" for k in wanted.turns)
        yield "}"


def _choosing(turns: Turns) -> Iterator[str]:
    """The packet's own mark holds the choice so far."""
    source, incumbent = f"{_MATCH[turns.version]} saddr", f"{mark_of(turns.incumbent):#x}"
    sets = {slot: f"@{name}" for slot, name in _hosts_of(turns).items()}
    yield f"ct mark {_marks(turns.kept)} meta mark set ct mark"
    if not turns.turns:
        # No gateway is in reach, so all but the connections that wait for one is the daemon's.
        return
    yield "meta mark 0 fib daddr type != unicast return"
    # A connection that is under way has so far gone to the nearest gateway.
    for unpinned in ("ct mark 0", f"ct mark & 0xffffff00 == {MARK:#x}"):
        for begun in ("ct state established", "tcp flags & (syn | ack) != syn"):
            yield f"meta mark 0 {unpinned} {begun} meta mark set {incumbent}"
    for slot, hosts in sets.items():
        yield f"meta mark 0 {source} {hosts} meta mark set {mark_of(slot):#x}"
        yield f"{source} {hosts} update {hosts} {{ {source} }} goto save"
    order = ", ".join(f"{i} : {mark_of(slot):#x}" for i, slot in enumerate(turns.turns))
    yield f"meta mark 0 meta mark set numgen inc mod {len(turns.turns)} map {{ {order} }}"
    for slot, hosts in sets.items():
        yield f"meta mark {mark_of(slot):#x} add {hosts} {{ {source} }}"
    yield "goto save"

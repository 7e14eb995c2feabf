"""The VXLAN devices by which pinned hosts reach their gateways."""

import errno
import os
import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress

from controller.agent.config import AgentConfig, version_of
from controller.agent.core.actions import Knock, Pin
from controller.agent.core.attributes import attribute
from controller.agent.core.events import Knocked, Pinned
from controller.agent.core.gateways import marks
from controller.agent.system import netlink as nl
from controller.agent.system.netlink import FAMILIES, NUMBER, Netlink, Request
from controller.agent.system.nftables.pins import PinTable
from controller.agent.system.nftables.program import NftablesError
from controller.agent.system.udp import echo_request, icmp_socket, leaving_by

SOURCE_PORTS = 49152, 49408
"""Inner flows are hashed onto these: enough to be split by weights, and few for conntrack."""
KNOCKS, KNOCK_WAIT = 3, 0.25
_NO_ADDRESS = "169.254.119.255"
# These are from linux/if_link.h, linux/if_addr.h and linux/neighbour.h.
_LINK, _ADDRESS, _NEIGHBOUR = (struct.Struct(k) for k in ("=BxHiII", "=4BI", "=B3xiHBB"))
_NEW_ADDRESS, _NEW_NEIGHBOUR, _AF_BRIDGE, _PERMANENT, _SELF, _UP = 20, 28, 7, 0x80, 2, 1
_MAC, _NAME, _MTU, _INFO, _KIND, _DATA, _LOCAL, _TO, _LINK_ADDRESS = 1, 3, 4, 18, 1, 2, 2, 1, 2
_ID, _TOS, _LEARNING, _PORT_RANGE, _PORT, _OWN_END = 1, 6, 7, 10, 15, {4: 4, 6: 17}
_SET, _INHERIT = nl.NLM_F_CREATE | nl.NLM_F_REPLACE, 1


def _packed(address: str) -> bytes:
    return socket.inet_pton(FAMILIES[version_of(address)], address)


def _link(kind: int, flags: int, device: str, more: bytes = b"") -> Request:
    name = attribute(_NAME, device.encode() + b"\0")
    return Request(kind, flags, _LINK.pack(0, 0, 0, _UP, _UP) + name + more)


def _neighbour(family: int, index: int, address: str, mac: str) -> Request:
    head = _NEIGHBOUR.pack(family, index, _PERMANENT, _SELF * (family == _AF_BRIDGE), 0)
    ends = attribute(_TO, _packed(address))
    ends += attribute(_LINK_ADDRESS, bytes.fromhex(mac.replace(":", "")))
    return Request(_NEW_NEIGHBOUR, _SET, head + ends)


def _index_of(device: str) -> int:
    with suppress(OSError):
        return socket.if_nametoindex(device)
    return 0


class Tunnels:
    """The nftables table comes before the devices and goes after them, since it guards them."""

    def __init__(self, config: AgentConfig) -> None:
        self._config, self._table = config, PinTable(config)
        self._made: dict[str, tuple[str, int]] = {}
        """Each device has the address that it was made for, and its index."""
        self._furnished: dict[str, list[Request]] = {}

    def pin(self, wanted: Pin) -> Pinned:
        """What has been set up stays if a later change fails."""
        try:
            if wanted.ends:
                self._table.install(wanted)
                self._make(wanted)
                return Pinned()
            error = None
        except NftablesError as failure:
            error = str(failure)
        except OSError as failure:
            is_missing = failure.errno == errno.EOPNOTSUPP
            error = "the kernel has no VXLAN" if is_missing else f"VXLAN: {failure.strerror}"
        if not (error and self._made):
            self._make(Pin())
            self._table.remove()
        return Pinned(error)

    def _make(self, wanted: Pin) -> None:
        ends = {self._config.tunnel(version_of(end)): end for end in wanted.ends}
        with closing(Netlink()) as netlink:
            for device in map(self._config.tunnel, FAMILIES):
                end = ends.get(device)
                if self._made.get(device) != (end, _index_of(device)):
                    self._made.pop(device, None)
                    netlink.write([_link(nl.RTM_DELLINK, 0, device)] * bool(_index_of(device)))
                    if end and (errors := netlink.write([self._creation(device, end)])):
                        raise OSError(errors[0], os.strerror(errors[0]))
                if end:
                    self._made[device] = end, _index_of(device)
                    self._furnish(netlink, device, end, wanted)

    def _creation(self, device: str, end: str) -> Request:
        config, version = self._config, version_of(end)
        data = {
            _ID: NUMBER.pack(config.table % 2**24),
            _OWN_END[version]: _packed(end),
            _TOS: bytes([_INHERIT]),
            _LEARNING: b"\0",
            _PORT: config.tunnel_port.to_bytes(2),
            _PORT_RANGE: struct.pack("!HH", *SOURCE_PORTS),
        }
        info = attribute(_DATA, b"".join(attribute(*each) for each in data.items()))
        more = attribute(_INFO, attribute(_KIND, b"vxlan") + info)
        more += attribute(_MAC, bytes.fromhex(marks.mac_of(config.node).replace(":", "")))
        return _link(nl.RTM_NEWLINK, nl.NLM_F_CREATE, device, more)

    def _furnish(self, netlink: Netlink, device: str, end: str, wanted: Pin) -> None:
        requests = list(self._furniture(device, end, wanted))
        if requests != self._furnished.get(device):
            netlink.write(requests)
            self._furnished[device] = requests

    def _furniture(self, device: str, end: str, wanted: Pin) -> Iterator[Request]:
        version, index = version_of(end), self._made[device][1]
        mtu = NUMBER.pack(wanted.mtu - marks.HEADERS[version])
        yield _link(nl.RTM_NEWLINK, 0, device, attribute(_MTU, mtu))
        # A loose reverse path filter drops all that arrives on an interface with no address.
        own = next((each for each in wanted.ends if version_of(each) == 4), _NO_ADDRESS)
        head = _ADDRESS.pack(socket.AF_INET, 32, 0, 0, index)
        yield Request(_NEW_ADDRESS, _SET, head + attribute(_LOCAL, _packed(own)))
        for slot, mac, address in wanted.peers:
            if version_of(address) == version:
                yield _neighbour(_AF_BRIDGE, index, address, mac)
                for inner, family in FAMILIES.items():
                    yield _neighbour(family, index, marks.next_hop_of(slot, inner), mac)


def knock(config: AgentConfig, wanted: Knock) -> Knocked:
    """Pings each gateway through its tunnel. The answers come back by the mesh."""
    token, silent = os.urandom(8), {address: own for own, address in wanted.ends}
    with ExitStack() as stack:
        opened = ((version, icmp_socket(version, "")) for version in set(map(version_of, silent)))
        socks = {version: stack.enter_context(sock) for version, sock in opened if sock}
        for _ in range(KNOCKS):
            for address, own in silent.items():
                version = version_of(address)
                via = leaving_by(version, _index_of(config.tunnel(version)), own)
                with suppress(OSError, KeyError):
                    socks[version].sendmsg([echo_request(version, token)], [via], 0, (address, 0))
            until = time.monotonic() + KNOCK_WAIT
            while silent and (wait := until - time.monotonic()) > 0:
                for sock in select.select(list(socks.values()), [], [], wait)[0]:
                    with suppress(OSError):
                        packet, sender = sock.recvfrom(256)
                        silent.pop(sender[0] if packet.endswith(token) else "", None)
    return Knocked({address: address not in silent for _, address in wanted.ends})

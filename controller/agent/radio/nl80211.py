"""The socket to the kernel's Wi-Fi stack. Reading it needs no privilege."""

import errno
from typing import Any, Protocol

from pyroute2 import NetlinkError, netlink
from pyroute2.netlink import nl80211, nlsocket  # type: ignore[import-untyped, unused-ignore]


class Source(Protocol):
    """Gives the kernel's replies as they came, so that a recording can stand in for it."""

    async def interfaces(self) -> list[bytes]: ...
    async def stations(self, ifindex: int) -> list[bytes]: ...
    def close(self) -> None: ...


class Nl80211:
    """Opens its socket when it is first needed, and again after `close`."""

    def __init__(self) -> None:
        self._socket: Any = None
        self._family = 0

    async def interfaces(self) -> list[bytes]:
        return await self._dump(nl80211.NL80211_CMD_GET_INTERFACE, [])

    async def stations(self, ifindex: int) -> list[bytes]:
        return await self._dump(
            nl80211.NL80211_CMD_GET_STATION, [("NL80211_ATTR_IFINDEX", ifindex)]
        )

    def close(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            socket.close()

    async def _dump(self, command: int, attributes: list[tuple[str, int]]) -> list[bytes]:
        request = nl80211.nl80211cmd()
        request["cmd"], request["attrs"] = command, attributes
        try:
            if self._socket is None:
                await self._open()
            flags = netlink.NLM_F_REQUEST | netlink.NLM_F_DUMP
            replies = await self._socket.nlm_request(request, self._family, flags)
            return [bytes(r.data[r.offset : r.offset + r.length]) async for r in replies]
        except NetlinkError as error:
            self.close()
            # The kernel has no nl80211, or the interface has just gone.
            if error.code in (errno.ENOENT, errno.ENODEV):
                return []
            raise

    async def _open(self) -> None:
        # pyroute2's AsyncNL80211 is newer than the oldest release that wr3 supports, and logs an
        # error on every node that has no Wi-Fi.
        self._socket = nlsocket.AsyncNetlinkSocket(netlink.NETLINK_GENERIC)
        self._socket.register_policy(netlink.GENL_ID_CTRL, netlink.ctrlmsg)
        request = netlink.ctrlmsg()
        request["cmd"] = netlink.CTRL_CMD_GETFAMILY
        request["attrs"] = [("CTRL_ATTR_FAMILY_NAME", "nl80211")]
        replies = await self._socket.nlm_request(
            request, netlink.GENL_ID_CTRL, netlink.NLM_F_REQUEST
        )
        (self._family,) = [reply.get_attr("CTRL_ATTR_FAMILY_ID") async for reply in replies]

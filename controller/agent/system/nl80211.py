"""Asks the kernel's Wi-Fi stack for its interfaces and their stations. That needs no privilege."""

import errno
import sys
import time
from contextlib import closing

from controller.agent.core.attributes import attribute, attributes_in
from controller.agent.core.events import RadioReplies, RadiosRead
from controller.agent.system.netlink import NETLINK_GENERIC, NLM_F_DUMP, NUMBER, Netlink, Request

TIMEOUT = 1.5
_GENL_ID_CTRL, _CTRL_CMD_GETFAMILY, _CTRL_ATTR_FAMILY_ID, _CTRL_ATTR_FAMILY_NAME = 16, 3, 1, 2
_GET_INTERFACE, _GET_STATION, _IFINDEX = 5, 17, 3
_ABSENT = errno.ENOENT, errno.ENODEV
"""The kernel has no nl80211, or the interface is no radio."""


def read_radios(indices: list[int]) -> RadiosRead:
    answers = []
    for index in (None, *indices):
        began = time.monotonic()
        answers.append(_dump(index)._replace(took=time.monotonic() - began))
    return RadiosRead(answers)


def _command(number: int) -> bytes:
    return bytes([number, 1, 0, 0])


def _dump(index: int | None) -> RadioReplies:
    """Each dump has its own socket, since the rest of an unfinished one would block the next."""
    lookup = _command(_CTRL_CMD_GETFAMILY) + attribute(_CTRL_ATTR_FAMILY_NAME, b"nl80211\0")
    query = _command(_GET_INTERFACE)
    if index is not None:
        query = _command(_GET_STATION) + attribute(_IFINDEX, NUMBER.pack(index))
    try:
        with closing(Netlink(NETLINK_GENERIC, timeout=TIMEOUT)) as netlink:
            if not (found := next(netlink.ask(Request(_GENL_ID_CTRL, 0, lookup), _ABSENT), None)):
                return RadioReplies(index, [])
            family = attributes_in(found.body[4:])[_CTRL_ATTR_FAMILY_ID]
            request = Request(int.from_bytes(family, sys.byteorder), NLM_F_DUMP, query)
            return RadioReplies(index, [reply.whole for reply in netlink.ask(request, _ABSENT)])
    except OSError as error:
        return RadioReplies(index, [], error.strerror or str(error))

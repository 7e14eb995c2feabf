"""Asks the kernel for the state of its interfaces' outgoing queues. That needs no privilege."""

import struct
import time
from contextlib import closing

from controller.agent.core.attributes import attributes_in
from controller.agent.core.events import Qdisc, QueuesRead
from controller.agent.system.netlink import NLM_F_DUMP, Netlink, Request

TIMEOUT = 1.5
# These are from linux/rtnetlink.h, linux/pkt_sched.h and linux/gen_stats.h.
_RTM_GETQDISC, _TCA_KIND, _TCA_STATS2, _STATS_BASIC, _STATS_QUEUE = 38, 1, 7, 1, 3
_ROOT, _INGRESS = 0xFFFFFFFF, 0xFFFFFFF1
_TCMSG, _BASIC, _QUEUE = struct.Struct("=4xi4xI4x"), struct.Struct("=Q"), struct.Struct("=4xII")


def read_queues(indices: list[int]) -> QueuesRead:
    try:
        with closing(Netlink(timeout=TIMEOUT)) as netlink:
            replies = list(netlink.ask(Request(_RTM_GETQDISC, NLM_F_DUMP, bytes(_TCMSG.size))))
    except OSError:
        return QueuesRead(None, time.monotonic())
    now, found = time.monotonic(), []
    for body in (reply.body for reply in replies):
        index, parent = _TCMSG.unpack_from(body)
        if index in indices and parent != _INGRESS:
            told = attributes_in(body[_TCMSG.size :])
            counts = attributes_in(told.get(_TCA_STATS2, b""))
            (octets,) = _BASIC.unpack_from(counts.get(_STATS_BASIC, bytes(_BASIC.size)))
            backlog, drops = _QUEUE.unpack_from(counts.get(_STATS_QUEUE, bytes(_QUEUE.size)))
            kind = told.get(_TCA_KIND, b"").rstrip(b"\0").decode(errors="replace")
            found.append(Qdisc(index, kind, parent == _ROOT, octets, drops, backlog))
    return QueuesRead(found, now)

"""What one node's Wi-Fi driver, queues and files say. By default it has none of them."""

import struct

from controller.agent.core import events
from controller.agent.core.attributes import attribute

CLIENT, ACCESS_POINT, MESH_POINT = 2, 3, 7


def numbers(values, form="I"):
    return b"".join(attribute(kind, struct.pack(form, value)) for kind, value in values.items())


def interface_reply(index, mode=MESH_POINT, mhz=5180, width=1, centre=5180, four_addresses=False):
    told = numbers({3: index, 5: mode, 38: mhz, 159: width, 160: centre})
    return bytes(20) + told + numbers({83: four_addresses}, "B")


def station_reply(mac, *info, rate=12):
    told = attribute(8, numbers({5: round(10 * rate)})) + b"".join(info)
    return bytes(20) + attribute(6, bytes.fromhex(mac.replace(":", ""))) + attribute(21, told)


class Hardware:
    def __init__(self, node):
        self._node, self.mac = node, "02:00:" + bytes(map(int, node.ip.split("."))).hex(":")
        self.radio, self.stations, self.error, self.takes = None, [], None, 0.001
        """`radio` has the arguments of `interface_reply`, and `stations` has the replies."""
        self.qdiscs, self.files = lambda index: [], {}
        """`files` has by path the content, and the time at which it was written."""

    def _answer(self, event, after=0.001):
        node = self._node
        node.mesh.at(node.mesh.now + after, node.tell, event, node.agent)

    def read_radios(self, action):
        indices = action.indices if self.radio is not None else []
        found = events.RadioReplies(None, [interface_reply(i, **self.radio) for i in indices])
        stations = [] if self.error else list(self.stations)
        dumps = [events.RadioReplies(i, stations, self.error, self.takes) for i in indices]
        self._answer(events.RadiosRead([found, *dumps]), self.takes)

    def read_queues(self, action):
        found = [qdisc for index in action.indices for qdisc in self.qdiscs(index)]
        self._answer(events.QueuesRead(found, self._node.mesh.now))

    def read_files(self, action):
        self._answer(events.FilesRead([self._file(path) for path in action.paths]))

    def _file(self, path):
        if path not in self.files:
            return events.FileRead(path, error="cannot be read: No such file or directory")
        content, written = self.files[path]
        return events.FileRead(path, content.encode(), written, self._node.mesh.now - written)

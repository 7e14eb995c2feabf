"""Each kind of message has its topic, under one prefix unless the settings say otherwise."""

import re
from collections.abc import Callable
from typing import Annotated, Literal
from urllib.parse import quote, unquote

from controller.formats.structs import Fault, InvalidError, Struct
from controller.formats.values import after

InputKind = Literal[
    "link_state",
    "node_link",
    "node_status",
    "neighbors",
    "topology",
    "demands",
    "traffic",
    "applied",
    "agent",
]

_DEFAULTS: dict[InputKind, str] = {
    "link_state": "link/{link}/state",
    "node_link": "node/{node}/link/{link}",
    "node_status": "node/{node}/status",
    "neighbors": "node/{node}/neighbors",
    "topology": "topology",
    "demands": "demands",
    "traffic": "node/{node}/traffic",
    "applied": "node/{node}/applied",
    "agent": "node/{node}/agent",
}
_PLACEHOLDER = re.compile(r"\{\w*\}")
# MQTT lets a broker drop a client that puts a Unicode non-character in a topic.
_NON_CHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_UNSAFE = re.compile(rf"[%/+#\s\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_NON_CHARACTERS}]")


def encode_id(name: str) -> str:
    return _UNSAFE.sub(lambda match: quote(match[0], safe=""), name)


def login_of(node: str) -> str:
    """A node logs in with this user name, which an ACL's pattern compares with its topics."""
    return encode_id(node).replace(":", "%3A")


def _plain_topic(topic: str) -> str:
    topic = topic.strip().rstrip("/")
    if not topic or re.search(r"[+#\x00-\x1f]", topic):
        raise ValueError("must be a topic, with no wildcard")
    return topic


Topic = Annotated[str, after(_plain_topic)]


class InputTopics(Struct):
    """These whole topics replace the defaults, to fit an existing tree."""

    refuses_unknown_keys = True

    link_state: Topic | None = None
    node_link: Topic | None = None
    node_status: Topic | None = None
    neighbors: Topic | None = None
    topology: Topic | None = None
    demands: Topic | None = None
    traffic: Topic | None = None
    applied: Topic | None = None
    agent: Topic | None = None

    def check(self) -> None:
        for kind, default in _DEFAULTS.items():
            topic, needed = getattr(self, kind) or default, _PLACEHOLDER.findall(default)
            if _PLACEHOLDER.findall(topic) != needed or not set(needed) <= set(topic.split("/")):
                cause = f"must have {' and '.join(needed)} as one level"
                raise InvalidError([Fault((kind,), cause if needed else "takes no {…}")])


class Topics:
    def __init__(
        self,
        prefix: str = "wr3",
        inputs: InputTopics | None = None,
        spelling: Callable[[str], str] = encode_id,
    ) -> None:
        self._spelt = spelling
        self.prefix, self.custom = prefix, inputs or InputTopics()
        self.status = f"{prefix}/status"
        self.prefixes = f"{prefix}/prefixes"
        self.hello = f"{prefix}/controller/hello"
        self.down = f"{prefix}/controller/down"
        self.load = f"{prefix}/controller/load"
        self.health = f"{prefix}/controller/health"
        self.standing = f"{prefix}/controller/standing"
        self.order = f"{prefix}/controller/order"
        self.question = f"{prefix}/controller/question"
        self.all_weights = f"{prefix}/weights/+"
        self._templates = {
            kind: getattr(inputs, kind, None) or f"{prefix}/{default}"
            for kind, default in _DEFAULTS.items()
        }
        self._patterns = {
            kind: re.compile("([^/]*)".join(map(re.escape, _PLACEHOLDER.split(template))))
            for kind, template in self._templates.items()
        }

    @property
    def inputs(self) -> list[str]:
        """The topology's filter is first, so that its retained copy precedes the reports."""
        order = sorted(self._templates, key=lambda kind: kind != "topology")
        return [_PLACEHOLDER.sub("+", self._templates[kind]) for kind in order]

    def input(self, kind: InputKind, *subjects: str) -> str:
        names = map(self._spelt, subjects)
        return _PLACEHOLDER.sub(lambda _: next(names), self._templates[kind])

    def classify(self, topic: str) -> tuple[InputKind, tuple[str, ...]] | None:
        """The result is the topic's kind of input, and the node and the link that it names."""
        for kind, pattern in self._patterns.items():
            if match := pattern.fullmatch(topic):
                return kind, tuple(map(unquote, match.groups()))
        return None

    def weights(self, node: str) -> str:
        return f"{self.prefix}/weights/{self._spelt(node)}"

    def entries(self, node: str) -> str:
        return f"{self.prefix}/entries/{self._spelt(node)}"

    def answer(self, request: str) -> str:
        """An order or a question with this id is answered here, and the answer is not retained."""
        return f"{self.prefix}/controller/answer/{encode_id(request)}"

    def is_for_plans(self, topic: str) -> bool:
        """An ACL of the first release does not allow these topics, and wr3 can do without them."""
        return topic.startswith(f"{self.prefix}/entries/")

    def node_of_weights(self, topic: str) -> str | None:
        start = self.all_weights[:-1]
        return unquote(topic[len(start) :]) if topic.startswith(start) else None

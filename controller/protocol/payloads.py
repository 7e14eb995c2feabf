"""All payloads are read and written in the same way."""

import json
from typing import Annotated, NamedTuple, Self

from controller.formats.structs import Struct
from controller.formats.text import decode, parse_json
from controller.formats.values import between

Epoch = Annotated[int, between(0)]


class Message(NamedTuple):
    """A message is published retained. An empty payload clears the topic."""

    topic: str
    payload: bytes


def compact(value: object) -> str:
    return _ENCODER.encode(value)


_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=Struct.given)


class Payload(Struct):
    """A payload is a JSON object. Only the fields that were given are written, in that order."""

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        return cls.read(parse_json(decode(payload)))

    def encode(self) -> bytes:
        return compact(self.given()).encode()

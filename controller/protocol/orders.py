"""An operator gives orders and asks questions, and the controller in charge answers each."""

from typing import Literal

from controller.formats.values import Flag, Latitude, LinkId, Longitude, Name
from controller.protocol.payloads import Payload

Verb = Literal["drain", "undrain", "pause", "resume", "retire", "name"]


class Order(Payload):
    id: Name
    """The sender makes it up, and the answer repeats it."""
    verb: Verb
    subject: LinkId | None = None
    """It is a node or a link, by its id or by what people call it."""
    force: Flag = False
    """A drain then holds even where it cuts somebody off."""
    name: Name | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    """`name` sets those of the three that are given. With none, it takes back what was set."""

    def check(self) -> None:
        if (self.subject is None) != (self.verb in ("pause", "resume")):
            raise ValueError(f"{self.verb} {'takes no' if self.subject else 'needs a'} subject")
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("a position needs both a latitude and a longitude")


class Outcome(Payload):
    """It answers an order. One that changes nothing, since it is in force already, is no fault."""

    id: str
    controller: str
    refusal: str | None = None
    subject: str | None = None
    """This is the id of what the order named, and `title` is what people call it."""
    title: str | None = None
    is_link: bool = False
    is_news: bool = False

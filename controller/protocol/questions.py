"""A question changes nothing. Answers speak in ids, and their sentences in names."""

from typing import Literal

from controller.formats.values import LinkId, Name
from controller.protocol.payloads import Payload
from controller.protocol.status import Status

Kind = Literal["path", "drain", "benefit", "export"]
_SUBJECTS = {"path": 2, "drain": 1}


def caveat_of(status: Status) -> list[str]:
    """Tables may be for another program to install, and then nobody confirms them."""
    if status.mesh is not None or status.by_tables or status.peak is None:
        return []
    return ["No agent confirms that it follows wr3's routes; one on trial does not."]


class Question(Payload):
    id: Name
    """The sender makes it up, and the answer repeats it."""
    kind: Kind
    subjects: list[LinkId] = []
    """These are nodes or links, by their ids or by what people call them."""

    def check(self) -> None:
        if len(self.subjects) != (needed := _SUBJECTS.get(self.kind, 0)):
            raise ValueError(f"subjects: {self.kind} takes {needed}, not {len(self.subjects)}")

    @property
    def in_words(self) -> list[str]:
        return [self.kind, *self.subjects]


class Path(Payload):
    nodes: list[str]
    links: list[str]
    share: float


class Paths(Payload):
    source: str
    target: str
    paths: list[Path]
    """The largest share is first. With none, there is no way."""
    omitted: float
    """This share of the traffic takes further paths, which are too many to list."""
    followed: bool
    """It is false while the nodes may be going other ways. A note then says why."""
    notes: list[str]
    names: dict[str, str]
    link_names: dict[str, str]
    """These have only what is needed to tell links between the same two nodes apart."""


class Verdict(Payload):
    """It says what a drain would cost, from a solve."""

    subject: str
    title: str
    is_link: bool
    cut_off: list[str]
    peak_before: float
    peak: float
    bound_before: float | None = None
    bound: float | None = None
    unprotected: list[str]
    """These links have a way round now, and would have none."""
    exposed: list[str]
    """No single link's failure can cut these nodes off now, but one could then."""
    is_gateway: bool
    has_controller: bool = False
    demand: str
    text: list[str]
    """These sentences say all of it, the gravest first."""


class Outlook(Payload):
    """Today's demand is put through one kind of routing."""

    routing: str
    peak: float
    loss: float
    """This share of the traffic is dropped by lossy links."""


class Benefit(Payload):
    own: Outlook
    shortest: list[Outlook]
    """There is one for each usual metric."""
    gains: bool
    """wr3 must beat every one of those, in peak or in loss."""
    demand: str
    failures_answered: int | None = None
    """It is None if the controller keeps no history."""
    text: list[str]
    """These sentences say all of it, the conclusion first."""


class Export(Payload):
    document: str
    """This is the text of a network file."""
    notes: list[str]


class Answer(Payload):
    """It has a refusal, or else the field that is named like the question's kind."""

    id: str
    controller: str
    asked: list[str]
    """This is the question's kind and its subjects, or nothing if it could not be read."""
    refusal: str | None = None
    is_busy: bool = False
    """The question was sound, and asking again may help."""
    path: Paths | None = None
    drain: Verdict | None = None
    benefit: Benefit | None = None
    export: Export | None = None

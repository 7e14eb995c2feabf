"""The words in which people and programs say whether a link is in service."""

from typing import Literal

from controller.formats.values import fold

State = Literal["up", "down", "unbuilt"]

_WORDS: dict[State, str] = {
    "up": "up active online ok live connected enabled operational installed inservice inuse "
    "working running existing built deployed current degraded yes true 1 on",
    "down": "down inactive offline disconnected disabled broken dead failed outofservice "
    "no false 0 off",
    "unbuilt": "planned planning proposed potential future pending underconstruction "
    "decommissioned decommissioning deprovisioning dismantled removed retired cancelled canceled",
}
_STATES = {word: state for state, words in _WORDS.items() for word in words.split()}


def state_in(word: object) -> State | None:
    return _STATES.get(fold(str(word)))


def to_state(word: object) -> State:
    if (state := state_in(word)) is None:
        raise ValueError(f"is {str(word)[:60]!r}, and not up, down or planned, so it counts as up")
    return state

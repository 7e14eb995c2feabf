"""Errors, split by whose fault they are."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike, fspath


class InputError(ValueError):
    """A file, message or argument cannot be used. The text names the place and the cause."""


class RefusedError(InputError):
    """A message that is not acted on, for a reason other than its form."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason

    def __reduce__(self) -> tuple[type["RefusedError"], tuple[str, str]]:
        return RefusedError, (self.reason, str(self))


class SolverError(RuntimeError):
    """The input was sound, but the solver gave no answer."""


class OutOfTimeError(SolverError):
    """The time limit came before the answer."""


class OutOfMemoryError(SolverError, MemoryError):
    def __init__(self, work: str = "this command") -> None:
        super().__init__(
            f"there is not enough memory for {work}; "
            "allow more, or plan for fewer failures or a smaller network"
        )


@contextmanager
def naming(source: str | PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{fspath(source)}: {error}") from None


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """The end of a message that offers the nearest known word, or nothing if none is near."""
    # A running agent seldom needs it, and memory is short on a router.
    from difflib import get_close_matches

    nearest = get_close_matches(word[:100], list(known), n=1, cutoff=cutoff)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def printable(text: str) -> str:
    """Text from outside, with whatever could drive a terminal spelt out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)

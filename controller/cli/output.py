"""Results for people and for programs. Names from the mesh are shown as text, never as markup."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import count

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from controller.errors import printable


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 400
    return console


def say(text: str = "", style: str = "") -> None:
    _console().print(Text(printable(text), style), soft_wrap=True)


def warn(text: str) -> None:
    _console(stderr=True).print(printable(text), soft_wrap=True)


def print_json(value: object, indent: int | None = None) -> None:
    print(json.dumps(value, indent=indent, allow_nan=False))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A header that starts with ">" marks a column of figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        justify = "right" if header.startswith(">") else "left"
        table.add_column(printable(header.lstrip(">")), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*(Text(printable(figure(cell))) for cell in row))
    console = _console()
    with console.capture() as drawn:
        console.print(table)
    print("\n".join(line.rstrip() for line in drawn.get().splitlines()))


def print_facts(facts: Sequence[tuple[str, str]]) -> None:
    width = max(len(label) for label, _ in facts) + 3
    for label, text in facts:
        line = Text.assemble((label.ljust(width * bool(text)), "bold"), printable(text))
        _console().print(line, soft_wrap=True)


def figure(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{round(value, 6):.3f}" if 0.01 <= value < 1e5 or value == 0 else f"{value:.3g}"
    return str(value)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Sequence[str], most: int = 8) -> str:
    more = f", and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more if names else "none"


@contextmanager
def _bar(label: str, total: int | None) -> Iterator[tuple[Progress, TaskID]]:
    """It shows only on a terminal. With no total it sweeps to and fro."""
    console = _console(stderr=True)
    words = (TextColumn(f"{{task.fields[{key}]}}", markup=False) for key in ("label", "state"))
    columns = SpinnerColumn(), next(words), BarColumn(12), TimeElapsedColumn(), next(words)
    bar = Progress(*columns, console=console, transient=True)
    # With `disable`, older releases of rich still print an empty line.
    with bar if console.is_terminal else nullcontext():
        yield bar, bar.add_task("", total=total, label=printable(label), state="")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[str], None]]:
    """For work of unknown length. Yields a function to call with how things stand."""
    with _bar(label, None) as (bar, task):
        yield lambda state: bar.update(task, state=state)


@contextmanager
def counter(label: str, total: int) -> Iterator[Callable[[], None]]:
    """A progress bar that is told of each step."""
    steps = count(1)
    with _bar(label, total) as (bar, task):
        yield lambda: bar.update(task, advance=1, state=f"{next(steps):,} of {total:,}")

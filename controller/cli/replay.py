"""`wr3 replay`."""

import argparse
import json
import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from controller.agent.core import recording as agent
from controller.agent.core.actions import Action, Log, WriteRoutes
from controller.agent.core.fib import described
from controller.agent.system.logs import readable
from controller.cli.output import counted, figure, print_json, say, some, warn
from controller.control.recording import Replayed
from controller.control.replay import Replay
from controller.errors import InputError, naming
from controller.runtime.logs import configure_logs

_AGENTS_START = re.compile(r'"input"\s*:\s*"agent"')
"""An editor or a JSON tool may have added spaces, or sorted the keys."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 1 if the core now does anything else than it did then."
    parser.add_argument(
        "recording", type=Path, metavar="FILE", help="from `run` or `agent`, with --record"
    )
    parser.add_argument(
        "--json", action="store_true", help="print every message or event, one a line"
    )


def run(options: argparse.Namespace) -> int:
    configure_logs("auto", "error")
    verdicts: list[tuple[int, bool | None]] = []
    with naming(options.recording):
        try:
            file = options.recording.open(encoding="utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        with file:
            head = _head_of(file)
            is_agents = _AGENTS_START.search("".join(head)) is not None
            replay, count = agent.Replay() if is_agents else Replay(), 0
            for step in replay.play(chain(head, file)):
                count += 1
                if not step.same:
                    verdicts.append((step.line, step.same))
                if isinstance(step, Replayed):
                    _show(step, options.json)
                else:
                    _show_agent(step, options.json)
    if replay.torn:
        warn(f"Left out {counted(len(replay.torn), 'line')} that a crash had cut short.")
    different = [line for line, same in verdicts if same is False]
    verdict = "all as recorded"
    if different:
        verdict = f"{len(different)} differ, the first at line {different[0]}"
    elif verdicts:
        verdict = (
            f"{len(verdicts)} could not be compared, the first at line {verdicts[0][0]}, because "
            "an earlier release made the recording; the rest are as recorded"
        )
    played = counted(count, "step" if is_agents else "publication")
    warn(f"Replayed {played} in {counted(replay.runs, 'run')}: {verdict}.")
    return 1 if different else 0


def _head_of(lines: Iterable[str]) -> list[str]:
    """Takes the lines up to the first that is not blank."""
    head = []
    for line in lines:
        head.append(line)
        if line.strip():
            break
    return head


def _show_agent(step: agent.Replayed, as_json: bool) -> None:
    """It shows the agent's log, and its changes to the routes."""
    for action in step.actions:
        for line in _told(action):
            if as_json:
                print_json({"seconds": step.seconds, "event": line.event, **line.values})
            else:
                say(f"{step.seconds:10.3f} s  {readable(line)}")
    if step.same is False and not as_json:
        say(f"{step.seconds:10.3f} s  DIFFERS")


def _told(action: Action) -> list[Log]:
    if isinstance(action, WriteRoutes):
        edits = ((prefix, route and described(route)) for prefix, route in action.edits)
        return [Log("debug", "route", {"prefix": prefix, "to": way}) for prefix, way in edits]
    return [action] if isinstance(action, Log) else []


def _show(step: Replayed, as_json: bool) -> None:
    if as_json:
        for topic, payload in step.messages:
            print_json(
                {"seconds": step.seconds, "topic": topic, "payload": json.loads(payload or "null")}
            )
    elif status := step.status:
        tables = counted(sum("/weights/" in topic for topic, _ in step.messages), "table")
        line = f"{step.seconds:10.3f} s  epoch {step.epoch}  {status.cause:8}  {tables:10}"
        line += f"  bound {figure(status.bound)}  down: {some(status.down)}"
        say(line + {True: "", False: "  DIFFERS", None: "  not compared"}[step.same])

"""`wr3 replay`."""

import argparse
import json
from pathlib import Path

from controller.cli.output import counted, figure, print_json, say, some, warn
from controller.control.recording import Replayed
from controller.control.replay import Replay
from controller.errors import InputError, naming
from controller.runtime.logs import configure_logs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 1 if the core now publishes anything else than it did then."
    parser.add_argument("recording", type=Path, metavar="FILE", help="from `wr3 run --record`")
    parser.add_argument("--json", action="store_true", help="print every message, one a line")


def run(options: argparse.Namespace) -> int:
    configure_logs("auto", "error")
    replay, count, different, unknown = Replay(), 0, [], []
    with naming(options.recording):
        try:
            lines = options.recording.open(encoding="utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        with lines:
            for step in replay.play(lines):
                count += 1
                different += [step.line] * (step.same is False)
                unknown += [step.line] * (step.same is None)
                _show(step, options.json)
    if replay.cut_short:
        warn(f"Left out {counted(replay.cut_short, 'line')} that a crash had cut short.")
    verdict = f"{len(different)} differ, the first at line {different[0]}" if different else ""
    if unknown and not different:
        verdict = (
            f"{len(unknown)} could not be compared, the first at line {unknown[0]}, because an "
            "earlier release made the recording; the rest are as recorded"
        )
    played = f"{counted(count, 'publication')} in {counted(replay.runs, 'run')}"
    warn(f"Replayed {played}: {verdict or 'all as recorded'}.")
    return 1 if different else 0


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

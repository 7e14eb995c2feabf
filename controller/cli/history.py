"""`wr3 history`."""

import argparse
import os
import shlex
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from controller.cli.output import counted, print_json, print_table, say, some
from controller.cli.when import length, moment, parse_when
from controller.errors import InputError
from controller.history.queries import Row, reading
from controller.runtime.settings import load_settings

UNIT_FOLDER = Path("/var/lib/wr3")
"""The shipped unit keeps its state here, whatever its config file says."""
UNIT = Path("/etc/systemd/system/wr3.service")
WORST = 8
_ENDINGS = {
    "retired": "until it was retired",
    "forgotten": "it left the map without coming back",
    "unseen": "it ended later, while no controller watched",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It only reads, and works whether or not the controller runs."
    parser.add_argument("--config", type=Path, metavar="FILE", help="takes state_dir from it")
    parser.add_argument("--state-dir", metavar="DIR", help=f"default: {UNIT_FOLDER}")
    forms = "12h, yesterday, 22:00, 2026-03-14, all or Unix seconds (default: 7d)"
    parser.add_argument("--since", metavar="WHEN", default="7d", help=forms)
    limits = "list at most so many outages (default: 40, or 5,000 as JSON)"
    parser.add_argument("--limit", type=int, metavar="N", help=limits)
    parser.add_argument("--json", action="store_true", help="print it for programs")


def run(options: argparse.Namespace) -> None:
    since = parse_when(options.since, now := time.time())
    limit = options.limit if options.limit is not None else 5000 if options.json else 40
    if not 0 <= limit <= 10**9:
        raise InputError("--limit: must be from 0 to 1,000,000,000")
    with reading(_folder(options), now) as history:
        summary = history.summary(since, limit)
    if options.json:
        print_json(summary)
    elif summary["began"] is None:
        say("No controller has been in charge yet, so nothing is known.")
    elif since > now:
        say(f"{moment(since, now)} has not come yet.")
    else:
        _show_period(summary, now)
        _show_outages(summary, now)
        _show_links(summary)
        _show_nodes(summary["nodes"])


class _Settings(NamedTuple):
    """Only this one setting is read, since loading the others' types would double the time."""

    state_dir: Path | None

    @classmethod
    def field_types(cls) -> dict[str, Any]:
        return dict(cls.__annotations__)

    @classmethod
    def read(cls, data: Any) -> Self:
        if not isinstance(folder := data.get("state_dir"), str | Path | None):
            raise InputError("state_dir: must be the name of a folder")
        return cls(Path(folder) if folder else None)


def _folder(options: argparse.Namespace) -> Path:
    flags = {"state_dir": options.state_dir}
    environ = dict(os.environ)
    if (config := options.config or environ.get("WR3_CONFIG")) and _is_run_by_unit(Path(config)):
        environ.setdefault("WR3_STATE_DIR", str(UNIT_FOLDER))
    if folder := load_settings(_Settings, options.config, environ, flags).state_dir:
        return folder
    # Under systemd it is a link into a folder that only root may enter.
    if not os.path.lexists(UNIT_FOLDER):
        raise InputError("history is kept in the controller's state_dir: give it as --state-dir")
    return UNIT_FOLDER


def _is_run_by_unit(config: Path) -> bool:
    with suppress(OSError, ValueError, IndexError):
        unit = UNIT.read_text()
        start = unit.partition("\nExecStart=")[2].partition("\n")[0]
        words = shlex.split(start.replace("%%", "%"))
        return "WR3_STATE_DIR=%S/wr3\n" in unit and config.samefile(
            words[words.index("--config") + 1]
        )
    return False


def _show_period(summary: Row, now: float) -> None:
    start = max(summary["since"], summary["began"])
    begins = ", when the history begins" * (start > summary["since"])
    say(f"Since {moment(start, now)}{begins}", "bold")
    end = summary["seen"] if summary["is_watched"] else now
    if (unknown := end - start - summary["watched"]) >= 1:
        say(f"No controller watched for {length(unknown)} of this time, so that is not counted.")
    if not summary["is_watched"]:
        say(f"None is watching now. The last news is of {moment(summary['seen'] or start, now)}.")


def _show_outages(summary: Row, now: float) -> None:
    say()
    if not summary["outages"] and not summary["more_outages"]:
        say("No outages were seen.")
        return
    still = "so far" if summary["is_watched"] else "or more"
    rows = [
        (
            moment(outage["from"], now),
            length(outage["seconds"]) + f" {still}" * (outage["until"] is None),
            outage["title"],
            _cause(outage),
            _victims(outage, summary["names"]),
        )
        for outage in summary["outages"]
    ]
    print_table(["Began", "Lasted", "What", "Cause", "Lost service"], rows)
    if more := summary["more_outages"]:
        say(f"Left out: {counted(more, 'earlier or harmless outage')}. See --limit and --since.")


def _cause(outage: Row) -> str:
    parts = ["planned: " * outage["planned"] + outage["cause"]]
    parts += [f"it failed {outage['flaps']} times"] * (outage["flaps"] > 1)
    parts += ["it may have begun earlier"] * outage["found"]
    parts += [f"{length(outage['unwatched'])} of it unwatched"] * (outage["unwatched"] >= 1)
    return "; ".join(filter(None, [*parts, _ENDINGS.get(outage["ending"])]))


def _victims(outage: Row, names: dict[str, str]) -> str:
    named = [names.get(node, node) for node in outage["lost"]]
    who = some(named) if named else "nobody"
    if outage["lost_count"] > 4:
        who = f"{outage['lost_count']:,} nodes: {', '.join(named[:3])} and others"
    rate = f"{outage['undelivered']:.3g} Mbit/s undelivered"
    return (f"{who}; {rate}" if named else rate) if outage["undelivered"] else who


def _show_links(summary: Row) -> None:
    if not (links := summary["links"]):
        return
    first, failures = links[0], counted(summary["failures"], "link failure")
    why = "its failures cost most"
    if not (first["node_seconds"] or first["megabits"]):
        why = "no link's failure cost any service, but none failed more often"
    say()
    say(f"Mend {first['title']} first: {why}.", "bold")
    say(f"Nobody lost service in {summary['answered']:,} of {failures}.")
    rows = [
        (
            link["title"],
            f"{link['flaps']:,}",
            length(link["seconds"]),
            length(link["node_seconds"]) if link["node_seconds"] else None,
        )
        for link in links[:WORST]
    ]
    print_table(["Link", ">Failures", ">Down", ">Service lost, summed over nodes"], rows)


def _show_nodes(nodes: list[Row]) -> None:
    if not nodes:
        return
    say()
    if not (short := [node for node in nodes if node["seconds"]]):
        say("Every node had service all the time that was watched, planned work aside.")
        return
    rows = [(k["title"], _percent(k["availability"]), length(k["seconds"])) for k in short[:WORST]]
    print_table(["Node", ">Available", ">Without service"], rows)
    if rest := nodes[len(rows) :]:
        worst = _percent(rest[0]["availability"])
        say(f"{counted(len(rest), 'other node')}: {worst}{' or more' * (len(short) > WORST)}.")


def _percent(share: float) -> str:
    """It is rounded down, so that only a node that never lacked service has 100%."""
    return "100%" if share == 1 else f"{int(share * 10_000) / 100:.2f}%"

"""The `wr3` command. A command's module is loaded only when that command runs."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from controller.errors import InputError, OutOfMemoryError, SolverError, printable

COMMANDS = {
    "demo": "watch the daemon handle failures on a small mesh",
    "init": "write the settings, logins and units for a mesh",
    "run": "run the controller",
    "plan": "solve a network and show its bound",
    "verify": "replay failures through the tables, and hold them to the bound",
    "advise": "find the new links or gateways that would help most",
    "sweep": "see where a network fills as demand and failures grow, and what to upgrade",
    "convert": "write any supported format as a version 1 file, NetJSON or CSV",
    "check": "read the settings and the network as `run` or `agent` would, and stop",
    "status": "show what is broken now, and what a running controller has published",
    "history": "show past outages, and which links to mend first",
    "benefit": "compare the mesh under wr3 with the mesh under shortest paths",
    "path": "show which ways the traffic from one node to another goes",
    "drain": "move traffic off a node or a link, so that it can be switched off",
    "undrain": "let a drained node or link carry traffic again",
    "pause": "have every node leave all traffic to its routing daemon",
    "resume": "end a pause",
    "retire": "forget a node that is gone for good",
    "name": "give a node a name and a position",
    "export": "write the running mesh and its demand as a network file",
    "replay": "play a recording through the decision core",
    "agent": "find this node's neighbours, measure its links, and install its routes",
}


def main(arguments: Sequence[str] | None = None) -> int:
    # The matrices are small, so BLAS threads would only cost memory and fight for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    arguments = sys.argv[1:] if arguments is None else arguments
    if arguments and arguments[0] in ("run", "agent"):
        # A reload that comes while the daemon is still loading must not end it.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        options = _parser(arguments[0] if arguments else "").parse_args(arguments)
        status = _run(options)
        sys.stdout.flush()
    except (InputError, SolverError) as error:
        print(f"wr3: {printable(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status


def _run(options: argparse.Namespace) -> int:
    with suppress(MemoryError):
        return options.run(options) or 0
    raise OutOfMemoryError


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="wr3", description="Routing for wireless meshes that survives link failures."
    )
    if chosen.startswith("-"):
        version = import_module("importlib.metadata").version("wr3")
        parser.add_argument("--version", action="version", version=f"wr3 {version}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        if name == chosen:
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser

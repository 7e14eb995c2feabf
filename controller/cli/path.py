"""`wr3 path`."""

import argparse

from controller.cli.client import Client, add_broker, talk
from controller.cli.output import print_json, say
from controller.protocol.questions import Path, Paths

SHOWN = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 1 if there is no path."
    parser.add_argument("source", metavar="A", help="a node, by its id or its name")
    parser.add_argument("target", metavar="B", help="another, or internet")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_broker(parser)


def run(options: argparse.Namespace) -> int:
    async def path(client: Client) -> int:
        found = (await client.ask("path", options.source, options.target)).path
        assert found is not None
        if options.json:
            print_json(found.given() | {"paths": [each.given() for each in found.paths]})
        else:
            show(found)
        return 0 if found.paths else 1

    return talk(options, path)


def show(found: Paths) -> None:
    if not found.paths:
        say(f"There is no path from {found.names[found.source]} to {found.names[found.target]}.")
    for path in found.paths[:SHOWN]:
        say(f"{_percent(path.share)}  {_steps(path, found)}")
    if rest := found.omitted + sum(path.share for path in found.paths[SHOWN:]):
        say(f"{_percent(rest)}  by other paths")
    for note in found.notes:
        say(note)


def _percent(share: float) -> str:
    return " <1%" if share < 0.005 else f"{share:4.0%}"


def _steps(path: Path, found: Paths) -> str:
    steps = [found.names[path.nodes[0]]]
    for link, node in zip(path.links, path.nodes[1:], strict=True):
        which = f" [by {found.link_names[link]}]" if link in found.link_names else ""
        steps.append(found.names[node] + which)
    return " > ".join(steps)

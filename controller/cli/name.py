"""`wr3 name`."""

import argparse
import re

from controller.cli.client import Client, add_broker, talk
from controller.cli.output import say
from controller.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With neither a name nor a position, it takes back what it has set."
    # South of the equator a position starts with a minus, which must not pass for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument("node", metavar="NODE", help="by its id or its present name")
    parser.add_argument("name", nargs="?", metavar="NAME", help="what people call it")
    parser.add_argument("--position", metavar="LAT,LON", help="in degrees, such as 54.5,-6.01")
    add_broker(parser)


def _position(text: str) -> dict[str, str]:
    parts = [part for part in re.split(r"[,;\s]+", text) if part]
    if len(parts) != 2:
        raise InputError(f"--position: must be LAT,LON with decimal points, not {text!r}")
    return {"latitude": parts[0], "longitude": parts[1]}


def run(options: argparse.Namespace) -> int:
    position = {} if options.position is None else _position(options.position)

    async def name(client: Client) -> None:
        outcome = await client.order("name", options.node, name=options.name, **position)
        facts = [f"is called {options.name}"] * (options.name is not None)
        facts += [f"stands at {', '.join(position.values())}"] * bool(position)
        told = " and ".join(facts) or "has only the name and position that it came with"
        say(f"{outcome.subject} {told}.")

    return talk(options, name)

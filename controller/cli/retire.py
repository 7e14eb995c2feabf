"""`wr3 retire`."""

import argparse

from controller.cli.client import Client, add_broker, talk
from controller.cli.output import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("node", metavar="NODE", help="a missing node, by its id or its name")
    add_broker(parser)


def run(options: argparse.Namespace) -> int:
    async def retire(client: Client) -> None:
        outcome = await client.order("retire", options.node)
        say(f"{outcome.title} {'is retired' if outcome.is_news else 'was retired already'}.")

    return talk(options, retire)

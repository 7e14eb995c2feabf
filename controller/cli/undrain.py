"""`wr3 undrain`."""

import argparse

from controller.cli.client import Client, add_broker, talk
from controller.cli.output import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("subject", metavar="ID", help="a node or a link, by its id or its name")
    add_broker(parser)


def run(options: argparse.Namespace) -> int:
    return talk(options, lambda client: undrain(client, options.subject))


async def undrain(client: Client, subject: str) -> None:
    outcome = await client.order("undrain", subject)
    say(f"{outcome.title} {'may carry traffic again' if outcome.is_news else 'was not drained'}.")

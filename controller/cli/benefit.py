"""`wr3 benefit`."""

import argparse

from controller.cli.client import Client, add_broker, talk
from controller.cli.output import print_table, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_broker(parser)


def run(options: argparse.Namespace) -> int:
    async def benefit(client: Client) -> None:
        found = (await client.ask("benefit")).benefit
        assert found is not None
        if options.json:
            print(found.encode().decode())
            return
        for sentence in found.text:
            say(sentence)
        say()
        rows = ((k.routing, k.peak, f"{k.loss:.1%}") for k in (found.own, *found.shortest))
        print_table(("Routing", ">Peak", ">Loss"), rows)

    return talk(options, benefit)

"""`wr3 export`."""

import argparse
import json

from controller.cli.client import Client, add_broker, talk
from controller.cli.output import print_json, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The file goes to standard output, and what it leaves out to standard error."
    add_broker(parser)


def run(options: argparse.Namespace) -> int:
    return talk(options, _export)


async def _export(client: Client) -> None:
    found = (await client.ask("export")).export
    assert found is not None
    print_json(json.loads(found.document), indent=1)
    for note in found.notes:
        warn(note)

"""`wr3 resume`."""

import argparse

from controller.cli.client import Client, add_broker, talk
from controller.cli.output import say

add_arguments = add_broker


def run(options: argparse.Namespace) -> int:
    return talk(options, _resume)


async def _resume(client: Client) -> None:
    outcome = await client.order("resume")
    say("The nodes go back to wr3's routes." if outcome.is_news else "wr3 was not paused.")

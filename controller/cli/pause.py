"""`wr3 pause`."""

import argparse

from controller.cli.client import Client, UnansweredError, add_broker, talk
from controller.cli.output import say

add_arguments = add_broker


def run(options: argparse.Namespace) -> int:
    return talk(options, _pause)


async def _pause(client: Client) -> None:
    try:
        outcome = await client.order("pause")
    except UnansweredError as error:
        raise UnansweredError(f"{error}. Stopping a node's agent removes its routes too") from None
    say("wr3 is paused." if outcome.is_news else "wr3 was paused already.")
    say("The nodes leave all traffic to their routing daemon, until `wr3 resume`.")

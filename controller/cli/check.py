"""`wr3 check`."""

import argparse

from controller.cli import run as run_command
from controller.cli.inputs import describe
from controller.cli.output import say
from controller.daemon.config import load_setup
from controller.network.graph import Graph


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="NETWORK", help="the same as --network")
    run_command.add_arguments(parser)


def run(options: argparse.Namespace) -> None:
    options.network = options.network or options.file
    setup = load_setup(options.config, run_command.flags_of(options))
    config, network = setup.config, setup.network
    say(f"The settings are valid: broker {config.broker}, prefix {config.prefix}.")
    if network is None:
        say("There is no network file; the network will be learnt over MQTT.")
        return
    say(f"{config.network} is valid.")
    for line in describe(Graph(network)):
        say(line)
    if config.home and all(node.id != config.home for node in network.nodes):
        say(f"The network has no node {config.home!r}, so `home` has no effect.")

"""`wr3 check`."""

import argparse
import os
from pathlib import Path

from controller.agent.config import AgentConfig
from controller.cli import run as run_command
from controller.cli.inputs import describe
from controller.cli.output import counted, say
from controller.daemon.config import Config, load_setup
from controller.errors import InputError, suggestion
from controller.formats.load import load_network
from controller.network.graph import Graph
from controller.network.model import Network
from controller.runtime.connecting import tls_context
from controller.runtime.settings import keys_in, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="NETWORK", help="the same as --network")
    run_command.add_arguments(parser)


def run(options: argparse.Namespace) -> None:
    options.network = options.network or options.file
    path = options.config or (Path(name) if (name := os.environ.get("WR3_CONFIG")) else None)
    if path and keys_in(AgentConfig, path) - keys_in(Config, path):
        _check_agent(path, options)
    else:
        _check_controller(options)


def _check_controller(options: argparse.Namespace) -> None:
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


def _check_agent(path: Path, options: argparse.Namespace) -> None:
    flags = {"broker": options.broker, "prefix": options.prefix}
    config = load_settings(AgentConfig, path, os.environ, flags)
    config.secret(), config.probe_key(), tls_context(config)
    if config.fixed_links and options.network:
        _check_links(config, load_network(options.network))
    say(f"The agent's settings are valid: broker {config.broker}, prefix {config.prefix}.")
    if config.discovers:
        say(f"{config.node!r} finds its neighbours on {', '.join(config.interfaces)}.")
    elif config.links:
        say(f"{config.node!r} has {counted(len(config.links), 'link')}.")
    else:
        say(f"{config.node!r} has no interfaces here, so it must be started with --interface.")


def _check_links(config: AgentConfig, network: Network) -> None:
    nodes = [node.id for node in network.nodes]
    if config.node not in nodes:
        raise InputError(f"the network has no node {config.node!r}{suggestion(config.node, nodes)}")
    own = [link.id for link in network.links if config.node in (link.source, link.target)]
    for link in config.links:
        if link.id not in own:
            hint = suggestion(link.id, own)
            raise InputError(f"in the network, {config.node!r} has no link {link.id!r}{hint}")

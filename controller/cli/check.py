"""`wr3 check`."""

import argparse
import os
from pathlib import Path

from controller.agent.config import AgentConfig
from controller.cli import mistakes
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
from controller.setup.folder import nodes_in


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="settings, or a network")
    run_command.add_arguments(parser)


def run(options: argparse.Namespace) -> None:
    if options.file and mistakes.is_settings(Path(options.file)):
        if options.config:
            raise InputError(f"{options.file} and {options.config} are both settings; give one")
        options.config = Path(options.file)
    elif options.file and options.network:
        raise InputError(f"{options.file} and {options.network} are both networks; give one")
    else:
        options.network = options.network or options.file
    path = options.config or (Path(name) if (name := os.environ.get("WR3_CONFIG")) else None)
    if path and keys_in(AgentConfig, path) - keys_in(Config, path):
        _check_agent(path, options)
    else:
        _check_controller(path, options)


def _check_controller(path: Path | None, options: argparse.Namespace) -> None:
    setup = load_setup(options.config, run_command.flags_of(options))
    config, network = setup.config, setup.network
    doubts = _check_names(path, config, network)
    say(f"The settings are valid: broker {config.broker}, prefix {config.prefix}.")
    for doubt in doubts:
        say(doubt)
    if network is None:
        say("There is no network file; the network will be learnt over MQTT.")
        return
    say(f"{config.network} is valid.")
    for line in describe(Graph(network)):
        say(line)
    if config.home and all(node.id != config.home for node in network.nodes):
        say(f"The network has no node {config.home!r}, so `home` has no effect.")


def _check_names(path: Path | None, config: Config, network: Network | None) -> list[str]:
    """A slip in a known name is an error. Any other may be that of a node to come."""
    nodes = {*(nodes_in(path.parent) if path else ())}
    if network:
        nodes.update(node.id for node in network.nodes)
    elif not nodes:
        names = config.rates.links or config.allow.gateways or config.allow.prefixes.keys() - {"*"}
        return ["The names in [rates.links] and [allow] need a network to be checked."] * bool(
            names
        )
    links = (
        mistakes.stray_links(config, network) if network else mistakes.stray_pairs(config, nodes)
    )
    strays = [*links, *mistakes.stray_nodes(config, nodes)]
    if any(stray.is_misspelt for stray in strays):
        raise InputError(f"{path or 'settings'}: {' '.join(_ended(k.text) for k in strays)}")
    return [f"{_ended(stray.text)} That has no effect yet." for stray in strays]


def _ended(text: str) -> str:
    return text if text.endswith("?") else f"{text}."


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

"""`wr3 init`."""

import argparse
import shlex
import sys
from pathlib import Path

from controller.agent.config import AgentConfig
from controller.cli.output import say, some
from controller.errors import InputError
from controller.runtime.settings import load_settings
from controller.setup.folder import Outcome, node_folder, set_up
from controller.setup.texts import NODE_FOLDER, NodeOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Run it again to add nodes. It changes no secret, and no file that it has written."
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to write, such as /etc/wr3")
    parser.add_argument("--broker", metavar="URL", help="this machine, as the nodes reach it")
    for flag, value, text in (
        ("--node", "NAME", "the nodes to make logins for"),
        ("--interface", "IF", "the mesh interfaces of those nodes"),
        ("--gateway", "NAME", "those that share their default route"),
        ("--announce", "PREFIX", "the networks behind the node, if one is named"),
    ):
        parser.add_argument(flag, action="extend", nargs="+", default=[], metavar=value, help=text)


def run(options: argparse.Namespace) -> None:
    flags = {
        "broker": options.broker,
        "interfaces": options.interface,
        "announce": options.announce,
    }

    def checked(node: str) -> AgentConfig:
        return load_settings(AgentConfig, None, {}, flags | {"node": node})

    common, gateways = checked("any"), {checked(name).node for name in options.gateway}
    names = dict.fromkeys(checked(name).node for name in [*options.node, *options.gateway])
    if common.announce and len(names) != 1:
        raise InputError("--announce: name the one node that these networks are behind")
    nodes = {n: NodeOptions(common.interfaces, common.announce, n in gateways) for n in names}
    folder = options.folder.resolve()
    outcome = set_up(folder, common.broker if options.broker else None, nodes, _own_command())
    _say_what_is_next(folder, outcome, has_interfaces=bool(common.interfaces))


def _own_command() -> list[str]:
    script = Path(sys.executable).with_name("wr3")
    return [str(script)] if script.exists() else [sys.executable, "-m", "controller"]


def _say_what_is_next(folder: Path, outcome: Outcome, has_interfaces: bool) -> None:
    def path(*parts: str | Path) -> str:
        return shlex.quote(str(folder.joinpath(*parts)))

    say(f"{'Set up' if outcome.is_new else 'Checked'} {folder}. New nodes: {some(outcome.added)}.")
    if outcome.kept:
        say(f"Left as they were: {some(outcome.kept)}.")
    if outcome.broker.is_loopback:
        say(f"Only this machine can reach {outcome.broker}. For a mesh, give --broker an address.")
    say()
    units = f"{path('systemd/wr3-broker.service')} {path('systemd/wr3.service')}"
    wr3 = shlex.join(_own_command())
    if outcome.is_new:
        say("Start the broker and the controller, each in a terminal of its own:", "bold")
        say(f"  mosquitto -c {path('mosquitto.conf')}")
        say(f"  {wr3} run --config {path('wr3.toml')} --http 8080")
        say("Or as services, in place of the system's own Mosquitto:", "bold")
        say("  systemctl disable --now mosquitto")
        say(f"  systemctl enable --now {units}")
        if folder.parts[1:2] in (("home",), ("root",), ("tmp",)):
            say(f"  (A service cannot read {folder}. For that, set up in /etc/wr3.)")
    elif outcome.added:
        say("Have the broker read the new logins:", "bold")
        say("  systemctl restart wr3-broker        # or restart mosquitto by hand")
    if outcome.added:
        interface = "" if has_interfaces else " --interface wlan0"
        example = path(node_folder(folder, outcome.added[0]))
        say(
            f"Copy a node's folder, like {example}, to its {NODE_FOLDER}:",
            "bold",
        )
        say(f"  wr3-agent --config {NODE_FOLDER}/agent.toml{interface} --trial  # changes no route")
        if has_interfaces:
            say(f"  systemctl enable --now {NODE_FOLDER}/wr3-agent.service")
        else:
            say(f"  wr3-agent --config {NODE_FOLDER}/agent.toml{interface}")
        say("On OpenWrt, with the package wr3-agent:", "bold")
        say(f"  cp {NODE_FOLDER}/wr3-agent.uci /etc/config/wr3-agent")
        if not has_interfaces:
            say("  uci add_list wr3-agent.main.interfaces=mesh && uci commit wr3-agent")
        say("  service wr3-agent reload")
    elif outcome.is_new:
        say("Make a login for each node:", "bold")
        say(f"  {wr3} init {path()} --node NAME --interface wlan0")
    say("See how things stand:", "bold")
    say(f"  {wr3} status --config {path('wr3.toml')}")

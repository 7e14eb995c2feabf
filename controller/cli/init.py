"""`wr3 init`."""

import argparse
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path

from controller.agent.config import AgentConfig, UplinkSettings
from controller.cli.output import say, some
from controller.cli.questions import Questions
from controller.errors import InputError
from controller.runtime.settings import load_settings
from controller.setup.folder import Outcome, node_folder, nodes_in, set_up
from controller.setup.texts import NODE_FOLDER, NodeOptions

_QUESTIONS = {
    "down": "  Its download rate, in Mbit/s?",
    "up": "  Its upload rate, in Mbit/s?",
    "check": "  Addresses beyond the modem that may be pinged, to see that it works?",
    "backup": "  Is it only a backup, such as LTE (yes or no)?",
}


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
        ("--backup", "NAME", "gateways whose line is used only while no other works"),
        ("--check", "ADDRESS", "hosts beyond the gateways' modems, which are pinged"),
        ("--announce", "PREFIX", "the networks behind the node, if one is named"),
    ):
        parser.add_argument(flag, action="extend", nargs="+", default=[], metavar=value, help=text)
    for way in ("down", "up"):
        parser.add_argument(
            f"--{way}", metavar="RATE", help=f"the gateways' {way}load rate, in Mbit/s"
        )


def _split(words: list[str], whole: list[str]) -> list[str]:
    """People write lists with commas too. A node that has a comma in its name already keeps it."""
    parts = (part for word in words for part in ([word] if word in whole else word.split(",")))
    return [part.strip() for part in parts if part.strip()] or words


def run(options: argparse.Namespace) -> None:
    for key in ("node", "interface", "gateway", "backup", "check", "announce"):
        setattr(options, key, _split(getattr(options, key), nodes_in(options.folder)))
    flags = {
        "broker": options.broker,
        "interfaces": options.interface,
        "announce": options.announce,
    }

    def checked(node: str) -> AgentConfig:
        return load_settings(AgentConfig, None, {}, flags | {"node": node})

    common, gateways = (
        checked("any"),
        {checked(name).node for name in [*options.gateway, *options.backup]},
    )
    names = dict.fromkeys(
        checked(name).node for name in [*options.node, *options.gateway, *options.backup]
    )
    if common.announce and len(names) != 1:
        raise InputError("--announce: name the one node that these networks are behind")
    folder, backups = options.folder.resolve(), {checked(name).node for name in options.backup}
    new = [
        n for n in names if n in gateways and not (node_folder(folder, n) / "agent.toml").exists()
    ]
    given = {key: value for key in ("down", "up", "check") if (value := getattr(options, key))}
    if given and not gateways:
        raise InputError(f"--{next(iter(given))}: name the gateway, with --gateway or --backup")
    uplink, questions = _uplink(given, "--"), Questions()
    uplinks = {n: uplink.replaced(backup=n in backups) for n in new}
    if not given and questions.are_heard:
        uplinks = {n: _ask_about(n, n in backups, questions) for n in new}
    tables = {name: each.fields() for name, each in uplinks.items()}
    nodes = {
        n: NodeOptions(common.interfaces, common.announce, n in gateways, tables.get(n, {}))
        for n in names
    }
    outcome = set_up(folder, common.broker if options.broker else None, nodes, _own_command())
    _say_what_is_next(folder, outcome, has_interfaces=bool(common.interfaces))
    if unchecked := [name for name, each in uplinks.items() if not each.check]:
        say()
        say(f"wr3 cannot tell whether the line of {some(unchecked)} works.", "bold")
        say("  Give `check` under [uplink] in its settings, as config/agent.toml shows.")


def _uplink(values: Mapping[str, object], lead: str = "") -> UplinkSettings:
    try:
        return UplinkSettings.read(dict(values))
    except InputError as error:
        raise InputError(f"{lead}{error}") from None


def _ask_about(gateway: str, is_backup: bool, questions: Questions) -> UplinkSettings:
    say(f"The line of {gateway}. Press Enter to leave a question open.", "bold")
    answers: dict[str, object] = {"backup": True} if is_backup else {}
    for key in [key for key in _QUESTIONS if key not in answers]:
        if answer := questions.ask(_QUESTIONS[key], lambda text, key=key: _uplink({key: text})):  # type: ignore[misc]
            answers[key] = answer
    return _uplink(answers)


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

"""`wr3 agent`, which is also the whole of the command `wr3-agent`."""

import argparse
import gc
import json
import os
import sys
from importlib import import_module
from pathlib import Path

from controller import cli
from controller.agent.config import AgentConfig
from controller.agent.show import lines_for
from controller.agent.system.lock import ask_agent
from controller.runtime.settings import load_settings

_SETTINGS = "node", "broker", "prefix", "interfaces", "announce", "gateway", "trial"


def main() -> int:
    return cli.main(["agent", *sys.argv[1:]])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A flag overrides its WR3_* variable, which overrides the config file."
    add = parser.add_argument
    add("--config", type=Path, metavar="FILE", help="settings, in TOML")
    add("--node", metavar="ID", help="this node's name in the mesh")
    several = {"action": "extend", "nargs": "+"}
    add("--interface", dest="interfaces", metavar="IF", help="find neighbours here", **several)  # type: ignore[arg-type]
    add("--broker", metavar="URL", help="default: mqtt://localhost:1883")
    add("--announce", metavar="PREFIX", help="a network behind this node", **several)  # type: ignore[arg-type]
    add("--gateway", action="store_true", default=None, help="share this node's default route")
    add("--trial", action="store_true", default=None, help="measure and report; change no route")
    add("--prefix", metavar="TOPIC", help="default: wr3")
    add("--dry-run", action="store_true", help="print the route changes; change and report nothing")
    add("--record", type=Path, metavar="FILE", help="append every input, for `wr3 replay`")
    add(
        "--show",
        action="store_true",
        help="show the running agent's neighbours, table and problems",
    )
    add("--json", action="store_true", help="with --show, for programs")


def run(options: argparse.Namespace) -> int:
    flags = {name: getattr(options, name) for name in _SETTINGS}
    if options.show:
        # Only the table's number is needed, to find the agent.
        config = load_settings(AgentConfig, options.config, os.environ, flags | {"node": "any"})
        state = ask_agent(config.table)
        print(json.dumps(state) if options.json else "\n".join(lines_for(state)))
        return int(bool(state["problems"]))

    def load() -> AgentConfig:
        config = load_settings(AgentConfig, options.config, os.environ, flags)
        config.check_complete()
        return config

    runs = import_module("controller.agent.system.runs")
    # A collection that walked all that has been imported would hold up the probes.
    gc.collect()
    gc.freeze()
    # A thread that reads a large routing table must give way to the probes quickly.
    sys.setswitchinterval(1e-3)
    runs.run_agent(load, options.dry_run, options.record)
    return 0

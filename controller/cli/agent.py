"""`wr3 agent`."""

import argparse
import asyncio
import os
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from controller.agent.config import AgentConfig
from controller.errors import InputError
from controller.runtime.logs import configure_logs
from controller.runtime.settings import load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A flag overrides its WR3_* variable, which overrides the config file."
    parser.add_argument("--config", type=Path, metavar="FILE", help="this node's links, in TOML")
    parser.add_argument("--node", metavar="ID", help="this node's id in the network")
    parser.add_argument("--broker", metavar="URL", help="default: mqtt://localhost:1883")
    parser.add_argument("--prefix", metavar="TOPIC", help="default: wr3")
    parser.add_argument(
        "--dry-run", action="store_true", help="print the route changes; change and report nothing"
    )


def run(options: argparse.Namespace) -> None:
    if not find_spec("pyroute2"):
        raise InputError("the agent needs pyroute2: install wr3 with its extra, [agent]")
    if not options.config and not os.environ.get("WR3_CONFIG"):
        raise InputError("the agent needs --config FILE, which lists this node's links")
    flags = {name: getattr(options, name) for name in ("node", "broker", "prefix")}
    config = load_settings(AgentConfig, options.config, os.environ, flags)
    configure_logs(config.log_format, config.log_level)
    asyncio.run(import_module("controller.agent.service").run_agent(config, options.dry_run))

"""`wr3 run`."""

import argparse
import asyncio
import gc
import sys
from pathlib import Path
from typing import Any

from controller.daemon.config import Config, load_setup
from controller.daemon.service import Service


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A flag overrides its WR3_* variable, which overrides the config file."
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings, in TOML")
    parser.add_argument("--network", metavar="FILE", help="without one, it is learnt over MQTT")
    parser.add_argument("--demands", metavar="FILE", help="replaces the network's own")
    parser.add_argument("--broker", metavar="URL", help="default: mqtt://localhost:1883")
    parser.add_argument("--prefix", metavar="TOPIC", help="default: wr3")
    parser.add_argument("--failures", metavar="F", help="how many at once (default: 1)")
    parser.add_argument("--method", metavar="NAME", help="contingency (default), reserved or r3")
    parser.add_argument("--settle", metavar="SECONDS", help="quiet before a re-solve (default: 2)")
    parser.add_argument(
        "--state-dir", metavar="DIR", help="keep state across restarts, and the history"
    )
    parser.add_argument("--http", metavar="HOST:PORT", help="serve the page, health and metrics")
    parser.add_argument("--record", metavar="FILE", help="append every input, for `wr3 replay`")
    parser.add_argument("--log-format", metavar="auto|json|text", help="default: auto")


def flags_of(options: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(options).items() if name in Config.model_fields}


def run(options: argparse.Namespace) -> None:
    service = Service(lambda: load_setup(options.config, flags_of(options)))
    # Neither a thread at work nor the garbage collector should hold up a failure.
    sys.setswitchinterval(2e-4)
    gc.freeze()
    gc.set_threshold(20_000)
    asyncio.run(service.run())

"""What each file says. The broker's files and the units are the shipped ones, filled in."""

import json
import re
import shlex
from base64 import b64encode
from collections.abc import Mapping
from hashlib import pbkdf2_hmac
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from controller.runtime.settings import Broker

NODE_FOLDER = "/etc/wr3-agent"
"""Not the controller's, because the gateway runs both."""
_ITERATIONS = 101
"""Mosquitto's own number. The passwords are random, so more would add nothing."""


class NodeOptions(NamedTuple):
    interfaces: list[str]
    announce: list[str]
    gateway: bool
    uplink: Mapping[str, object] = {}


def shipped(name: str) -> str:
    return files("controller.setup").joinpath("shipped", name).read_text()


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _assignments(settings: Mapping[str, object]) -> str:
    return "".join(f"{key} = {_toml(value)}\n" for key, value in settings.items() if value)


def password_line(user: str, password: str, salt: bytes) -> str:
    digest = pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"{user}:$7${_ITERATIONS}${b64encode(salt).decode()}${b64encode(digest).decode()}\n"


def controller_settings(broker: Broker) -> str:
    local = broker if broker.is_loopback else broker._replace(host="127.0.0.1")
    return (
        "# The controller's settings. config/wr3.toml in wr3's source explains them all.\n"
        f'version = 1\nbroker = "{local}"\nusername = "wr3"\npassword_file = "password"\n'
        'state_dir = "state"\n'
    )


def agent_settings(node: str, broker: Broker, options: NodeOptions) -> str:
    own = options._asdict()
    uplink = _assignments(own.pop("uplink"))
    return (
        (
            "# This node's settings. config/agent.toml in wr3's source explains them all.\n"
            f'version = 1\nnode = {_toml(node)}\nbroker = "{broker}"\n'
            'password_file = "password"\nprobe_key_file = "probe.key"\n'
        )
        + _assignments(own)
        + f"\n[uplink]\n{uplink}" * bool(uplink)
    )


def broker_settings(broker: Broker, passwords: Path, acl: Path, user: str | None) -> str:
    """Started by root, Mosquitto turns into `user` before it reads the passwords."""
    text = shipped("mosquitto.conf").partition("\n")[2]
    text = text.replace("/etc/mosquitto/wr3.passwords", str(passwords))
    text = text.replace("/etc/mosquitto/wr3.acl", str(acl))
    listener = f"listener {broker.port}" + f" {broker.host}" * broker.is_loopback
    text = text.replace("\nlistener 1883\n", f"\n{listener}\n")
    return "# Mosquitto 2 for wr3.\n" + f"user {user}\n" * bool(user) + text


def _in_unit(text: str) -> str:
    return text.replace("%", "%%")


def broker_unit(folder: Path) -> str:
    return shipped("wr3-broker.service").replace("/etc/wr3/", f"{_in_unit(str(folder))}/")


def controller_unit(folder: Path, command: list[str]) -> str:
    start = _in_unit(shlex.join([*command, "run", "--config", str(folder / "wr3.toml")]))
    text = shipped("wr3.service").replace("/etc/wr3/password", _in_unit(str(folder / "password")))
    text = re.sub("(?m)^ExecStart=.*", lambda _: f"ExecStart={start} --http 8080", text)
    return text.replace("mosquitto.service", "wr3-broker.service")


def agent_unit() -> str:
    text = shipped("wr3-agent.service").replace("/etc/wr3/", f"{NODE_FOLDER}/")
    text = text.replace("bin/wr3 agent", "bin/wr3-agent").replace("# With a probe key:\n", "")
    return re.sub("(?m)^#(?=LoadCredential|Environment)", "", text)

"""Fills a folder. A file that is there already is never changed, except to add a login."""

import os
import pwd
import secrets
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import unquote

from controller.errors import InputError
from controller.protocol.topics import login_of
from controller.runtime.settings import Broker, read_secret, to_broker
from controller.setup import texts
from controller.setup.texts import NodeOptions
from controller.setup.uci import uci_settings

LOGINS = {"wr3": "password", "wr3-feed": "feed.password", "wr3-watch": "watch.password"}
"""Those of the shipped ACL that are no node, each with the file for its password."""
CREDENTIALS = Path("/run/credentials/wr3-broker.service")


@dataclass
class Outcome:
    broker: Broker
    is_new: bool
    added: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)


def node_folder(folder: Path, node: str) -> Path:
    return folder / "nodes" / node.replace("%", "%25").replace("/", "%2F")


def nodes_in(folder: Path) -> list[str]:
    """`init` has made logins for these nodes."""
    return [unquote(path.parent.name) for path in folder.glob("nodes/*/agent.toml")]


def set_up(
    folder: Path, broker: Broker | None, nodes: Mapping[str, NodeOptions], command: list[str]
) -> Outcome:
    for node in nodes:
        if node in (*LOGINS, "internet", ".", "..") or not node.isprintable():
            raise InputError(f"--node: {node!r} cannot be a node's name")
    if not str(folder).isprintable():
        raise InputError("the folder's name cannot be written into Mosquitto's settings")
    try:
        outcome = Outcome(_broker(folder, broker), not (folder / "wr3.toml").exists())
        logins = _controller(folder, outcome.broker, command)
        for node, options in nodes.items():
            own = node_folder(folder, node)
            (outcome.kept if (own / "agent.toml").exists() else outcome.added).append(node)
            logins[login_of(node)] = _secret(own / "password")
            _write(own / "probe.key", _secret(folder / "probe.key") + "\n", is_secret=True)
            _write(own / "wr3-agent.service", texts.agent_unit())
            _write(own / "90-wr3.conf", texts.shipped("90-wr3.conf"))
            _write(own / "agent.toml", texts.agent_settings(node, outcome.broker, options))
            _add_uci(own)
        _add_logins(folder / "passwords", logins)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
    return outcome


def _broker(folder: Path, asked: Broker | None) -> Broker:
    """The address by which nodes reach it is kept, for the nodes that are added later."""
    if asked and asked.tls:
        raise InputError(
            "--broker: init makes no certificates; use mqtt://, and add TLS afterwards"
        )
    if asked and _is_nobodys(asked.host):
        raise InputError(
            f"--broker: no node can reach {asked.host}; give this machine's address in the mesh"
        )
    path = folder / "broker.url"
    _write(path, f"{asked or Broker('localhost', 1883, False)}\n")
    try:
        kept = to_broker(read_secret(path))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if asked and asked != kept:
        raise InputError(f"--broker: {folder} is set up for {kept}; use a new folder for another")
    return kept


def _is_nobodys(host: str) -> bool:
    """A server listens on such an address, or shouts to it, but no client can connect there."""
    try:
        address = ip_address(host)
    except ValueError:
        return not host.strip("0.*")
    return address.is_unspecified or address.is_multicast or host == "255.255.255.255"


def _controller(folder: Path, broker: Broker, command: list[str]) -> dict[str, str]:
    logins = {user: _secret(folder / name) for user, name in LOGINS.items()}
    owner = pwd.getpwuid(os.getuid()).pw_name if os.getuid() == 0 else None
    by_hand = texts.broker_settings(broker, folder / "passwords", folder / "mosquitto.acl", owner)
    in_unit = texts.broker_settings(broker, CREDENTIALS / "passwords", CREDENTIALS / "acl", None)
    _secret(folder / "probe.key")
    _write(folder / "mosquitto.acl", texts.shipped("mosquitto.acl"), is_secret=True)
    _write(folder / "mosquitto.conf", by_hand)
    _write(folder / "systemd" / "mosquitto.conf", in_unit)
    _write(folder / "systemd" / "wr3-broker.service", texts.broker_unit(folder))
    _write(folder / "systemd" / "wr3.service", texts.controller_unit(folder, command))
    _write(folder / "wr3.toml", texts.controller_settings(broker))
    return logins


def _add_uci(own: Path) -> None:
    """It follows `agent.toml`, which may have been edited. One that UCI cannot hold gets none."""
    with suppress(ValueError):
        settings = tomllib.loads((own / "agent.toml").read_text(encoding="utf-8"))
        _write(own / "wr3-agent.uci", uci_settings(settings))


def _secret(path: Path) -> str:
    _write(path, secrets.token_hex(20) + "\n", is_secret=True)
    return read_secret(path)


def _add_logins(path: Path, logins: Mapping[str, str]) -> None:
    before = path.read_text() if path.exists() else ""
    known = {line.partition(":")[0] for line in before.splitlines()}
    new = [(user, password) for user, password in logins.items() if user not in known]
    lines = "".join(texts.password_line(*login, secrets.token_bytes(12)) for login in new)
    if lines:
        _replace(path, before + "\n" * bool(before and before[-1] != "\n") + lines, 0o600)


def _write(path: Path, text: str, is_secret: bool = False) -> None:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        _replace(path, text, 0o600 if is_secret else 0o644)


def _replace(path: Path, text: str, mode: int) -> None:
    """In one step, so that a run that is cut short leaves no half of a file to be kept for good."""
    (draft := path.with_name(f".{path.name}.new")).unlink(missing_ok=True)
    with os.fdopen(
        os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="utf-8"
    ) as file:
        file.write(text)
    draft.replace(path)

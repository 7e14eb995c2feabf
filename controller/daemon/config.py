"""The daemon's settings, and the files that they name."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from controller.control.policy import Policy
from controller.errors import InputError, naming
from controller.formats.load import load_demands, read_network
from controller.formats.text import read_file
from controller.formats.values import Flag, Number
from controller.network.model import Network, check_size
from controller.runtime.connecting import tls_context
from controller.runtime.settings import ClientSettings, load_settings


class Address(NamedTuple):
    host: str
    port: int


def _to_address(value: object) -> Address:
    host, _, port = str(value).strip().removeprefix("http://").rstrip("/").rpartition(":")
    if not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError("must be HOST:PORT, or a port alone for loopback")
    return Address(host.strip("[]") or "127.0.0.1", int(port))


def _checked_limit(megabytes: float) -> float:
    if megabytes and not 20 <= megabytes <= 1e6:
        raise ValueError("must be from 20 to 1,000,000 megabytes, or 0 to keep no history")
    return megabytes


class Config(ClientSettings, Policy):
    network: Path | None = None
    demands: Path | None = None
    state_dir: Path | None = None
    http: Annotated[Address, BeforeValidator(_to_address)] | None = None
    record: Path | None = None
    history_limit: Annotated[Number, AfterValidator(_checked_limit)] = 200
    """It is in megabytes, and 0 keeps no history."""
    detailed_metrics: Flag = False

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self.check()
        return self

    @property
    def policy(self) -> Policy:
        return Policy.model_construct(**{name: getattr(self, name) for name in Policy.model_fields})


@dataclass(frozen=True)
class Setup:
    config: Config
    network: Network | None


def load_setup(path: Path | None, flags: Mapping[str, Any]) -> Setup:
    """Read and check everything that the daemon needs before it starts."""
    config = load_settings(Config, path, os.environ, flags)
    config.secret()
    tls_context(config)
    if folder := config.state_dir:
        existing = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
        if not existing.is_dir():
            raise InputError(f"state_dir: {existing} is not a folder")
    # The state folder is made before the recording is opened.
    if (record := config.record) and not record.parent.is_dir() and record.parent != folder:
        raise InputError(f"record: {record.parent} is not a folder")
    if config.network is None:
        if config.demands:
            raise InputError("demands needs a network file; for a live network, publish them")
        return Setup(config, None)
    network = load_configured(config.network, config.demands, config)
    with naming(config.network):
        check_size(len(network.nodes), len(network.links))
    return Setup(config, network)


def load_configured(path: Path, demands: Path | None, config: Config) -> Network:
    """A network file, with the config's word on what its format leaves open."""
    with naming(path):
        network = read_network(read_file(path), config.rates).sharing_by_default(config.sharing)
    return load_demands(demands, network, config.rates) if demands else network

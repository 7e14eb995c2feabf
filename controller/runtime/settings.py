"""Settings from a TOML file, then `WR3_*` variables, then flags: the later one wins."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import (
    Annotated,
    Any,
    Literal,
    NamedTuple,
    Protocol,
    Self,
    TypeVar,
    get_args,
    get_origin,
)
from urllib.parse import urlsplit

from controller.errors import InputError, naming
from controller.formats.text import decode, parse_toml, read_file
from controller.formats.values import Name, Number, Version, Word, after, before, between, fold
from controller.protocol.topics import InputTopics, Topic

LogFormat = Literal["auto", "json", "text"]
LogLevel = Literal["debug", "info", "warning", "error"]


class Broker(NamedTuple):
    host: str
    port: int
    tls: bool

    @property
    def is_loopback(self) -> bool:
        return self.host in ("localhost", "::1") or self.host.startswith("127.")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def to_broker(value: object) -> Broker:
    # The value is never quoted back: it may hold a password.
    text = str(value).strip()
    if "@" in text:
        raise ValueError("must hold no login; set username, and password_file or WR3_PASSWORD")
    try:
        url = urlsplit(text if "://" in text else f"mqtt://{text}")
        host, port, tls = url.hostname, url.port, url.scheme == "mqtts"
        if host and port != 0 and url.scheme in ("mqtt", "mqtts") and url.path in ("", "/"):
            host.encode("idna")
            return Broker(host, port or (8883 if tls else 1883), tls)
    except ValueError:
        pass
    raise ValueError("must be mqtt://HOST:PORT or mqtts://HOST:PORT")


class Secret(str):
    def __repr__(self) -> str:
        return "'**********'"


class ClientSettings:
    """How to reach the broker, and how to log. Both `Config` and `AgentConfig` include it."""

    version: Version = 1
    broker: Annotated[Broker, before(to_broker)] = Broker("localhost", 1883, False)
    prefix: Topic = "wr3"
    topics: InputTopics = InputTopics()
    mqtt_version: Annotated[Literal["3.1.1", "5"], before(lambda v: str(v).strip())] = "3.1.1"
    keepalive: Annotated[Number, between(1, 3600)] = 15
    username: Name | None = None
    password: Annotated[str, after(Secret)] | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    log_format: Annotated[LogFormat, Word] = "auto"
    log_level: Annotated[LogLevel, Word] = "info"

    def check(self) -> None:
        if (self.ca_file or self.cert_file or self.key_file) and not self.broker.tls:
            raise ValueError("certificates are set, but the broker is not mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")

    @property
    def user(self) -> str | None:
        return self.username

    def secret(self) -> str | None:
        if self.password is None and self.password_file is None:
            return None
        if self.user is None:
            raise InputError("a password needs a username")
        secret = self.password
        if secret is None:
            assert self.password_file is not None
            secret = read_secret(self.password_file)
        try:
            size = len(secret.encode())
        except UnicodeError:
            raise InputError("the password is not UTF-8 text") from None
        if size > 65_535:
            raise InputError("the password is longer than MQTT's limit of 65,535 bytes")
        return str(secret)


def read_secret(path: Path) -> str:
    with naming(path):
        if secret := decode(read_file(path)).strip("\n"):
            return secret
        raise InputError("is empty")


class Readable(Protocol):
    """A `Struct`, or one of the controller's models."""

    @classmethod
    def field_types(cls) -> dict[str, Any]: ...

    @classmethod
    def read(cls, data: object) -> Self: ...


Settings = TypeVar("Settings", bound=Readable)


def load_settings(
    model: type[Settings], path: Path | None, environ: Mapping[str, str], flags: Mapping[str, Any]
) -> Settings:
    if path is None and environ.get("WR3_CONFIG"):
        path = Path(environ["WR3_CONFIG"])
    values = _from_file(model, path) if path else {}
    sources = {}
    for source, keys, value in (*_from_environment(model, environ), *_from_flags(flags)):
        section = values.setdefault(keys[0], {}) if len(keys) > 1 else values
        if isinstance(section, dict):
            for spelling in [key for key in section if fold(key) == fold(keys[-1])]:
                del section[spelling]
            section[keys[-1]] = value
            sources[".".join(keys)] = source
    try:
        return model.read(values)
    except InputError as error:
        place, _, cause = str(error).partition(": ")
        if (setting := place.partition("[")[0]) in sources:
            raise InputError(f"{sources[setting]}: {cause}") from None
        raise InputError(f"{path or 'settings'}: {error}") from None


def keys_in(model: type[Readable], path: Path) -> set[str]:
    """Those of the model's settings that the file has."""
    return _from_file(model, path).keys() & model.field_types().keys()


def _from_file(model: type[Readable], path: Path) -> dict[str, Any]:
    with naming(path):
        document = parse_toml(decode(read_file(path)))
        names = {fold(name): name for name in model.field_types()}
        values = {names.get(fold(key), key): value for key, value in document.items()}
        if len(values) < len(document):
            raise InputError("a key is given twice, in different spellings")
        if "password" in values:
            raise InputError(
                "password: keep it out of this file; use password_file or WR3_PASSWORD"
            )
        _place_files(model, values, path.parent)
    return values


def _place_files(model: type[Readable], values: dict[str, Any], folder: Path, at: str = "") -> None:
    """A relative path is beside the config file, also in a table such as `[medium.wlan0]`."""
    kinds = {fold(name): kind for name, kind in model.field_types().items()}
    for key, value in values.items():
        kind = kinds.get(fold(key))
        if kind == Path | None and isinstance(value, str):
            if "\0" in value:
                raise InputError(f"{at}{key}: is no file name")
            values[key] = folder / os.path.expanduser(value.strip())  # noqa: PTH111
        elif get_origin(kind) is dict and isinstance(value, dict):
            for name, table in value.items():
                if hasattr(inner := get_args(kind)[1], "field_types") and isinstance(table, dict):
                    _place_files(inner, table, folder, f"{at}{key}.{name}.")


def _from_environment(
    model: type[Readable], environ: Mapping[str, str]
) -> Iterator[tuple[str, tuple[str, ...], str]]:
    for name, kind in model.field_types().items():
        is_nested = hasattr(kind, "field_types")
        for keys in [(name, key) for key in kind.field_types()] if is_nested else [(name,)]:
            variable = "_".join(("WR3", *keys)).upper()
            # WR3_VERSION is what a deployment script would call the release that it installs.
            if environ.get(variable) and name != "version":
                yield variable, keys, environ[variable]


def _from_flags(flags: Mapping[str, Any]) -> Iterator[tuple[str, tuple[str, ...], Any]]:
    for name, value in flags.items():
        if value is not None:
            yield "--" + name.replace("_", "-").replace("interfaces", "interface"), (name,), value

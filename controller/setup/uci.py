"""An agent's settings in OpenWrt's form. `deploy/openwrt/files/wr3-agent.init` turns them back."""

from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any

from controller.setup.texts import NODE_FOLDER


def uci_settings(settings: Mapping[str, Any]) -> str:
    """Raises a `ValueError` for what UCI cannot hold, such as `[[links]]`."""
    tables = {key: value for key, value in settings.items() if isinstance(value, dict)}
    main = {key: value for key, value in settings.items() if key not in (*tables, "version")}
    sections = [("agent 'main'", {"enabled": True} | main)]
    for name, medium in tables.pop("medium", {}).items():
        sections.append(("medium", {"interface": name} | _as_table(medium)))
    sections += [(_name(kind), table) for kind, table in tables.items()]
    return (
        "# This node's settings on OpenWrt, where this file is /etc/config/wr3-agent.\n"
        + "".join(f"\nconfig {head}\n{''.join(_lines(options))}" for head, options in sections)
    )


def _as_table(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(value)
    return value


def _name(key: str) -> str:
    if not (key.isascii() and key.isidentifier()):
        raise ValueError(key)
    return key


def _lines(options: Mapping[str, Any]) -> Iterator[str]:
    for key, value in options.items():
        if isinstance(value, dict):
            value = [f"{name}={each}" for name, each in value.items()]
        elif key.endswith("_file"):
            value = PurePosixPath(NODE_FOLDER, str(value))
        kind, items = ("list", value) if isinstance(value, list) else ("option", [value])
        yield from (f"\t{kind} {_name(key)} {_quoted(item)}\n" for item in items)


def _quoted(value: object) -> str:
    if isinstance(value, dict | list):
        raise ValueError(value)
    text = str(int(value) if isinstance(value, bool) else value)
    return "'" + text.replace("'", "'\\''") + "'"

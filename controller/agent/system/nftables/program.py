"""Runs `nft`."""

import json
import os
import shutil
import subprocess
from collections.abc import Iterable

PATIENCE = 20.0
NETLINK_NETFILTER = 12


class NftablesError(Exception):
    """The text says why nftables cannot be used."""


def deletion_of(table: str) -> str:
    """The table need not exist."""
    return f"table {table}\ndelete table {table}\n"


def names_of(interfaces: Iterable[str]) -> str:
    """A set of interfaces' names. nftables allows no empty one."""
    return "{ " + ", ".join(json.dumps(k, ensure_ascii=False) for k in [*interfaces] or "-") + " }"


def apply(script: str) -> None:
    """The kernel takes all of it at once, or none."""
    nft("-f", "-", text=script)


def nft(*arguments: str, text: str = "") -> str:
    if not (program := shutil.which("nft", path=os.environ.get("PATH", "") + ":/usr/sbin:/sbin")):
        raise NftablesError("the program nft is missing: install nftables")
    try:
        done = subprocess.run(
            [program, *arguments], input=text.encode(), capture_output=True, timeout=PATIENCE
        )
    except OSError as error:
        raise NftablesError(f"nft cannot be run: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise NftablesError("nft gives no answer") from None
    if done.returncode:
        raise NftablesError("nft: " + done.stderr.decode(errors="replace").partition("\n")[0][:200])
    return done.stdout.decode(errors="replace")

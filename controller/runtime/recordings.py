"""The file that `--record` names."""

import os
from collections.abc import Iterable
from io import FileIO
from pathlib import Path

from controller.errors import InputError


def open_recording(path: Path, beginning: bytes) -> FileIO:
    """Opens the file for appending. It must be empty, or start with `beginning`."""
    try:
        file = path.open("ab+", buffering=0)
        if file.tell():
            file.seek(0)
            if file.read(len(beginning)) != beginning:
                raise InputError(f"{path}: holds something other than a recording of this command")
            file.seek(-1, os.SEEK_END)
            file.write(b"" if file.read(1) == b"\n" else b"\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be recorded to: {error.strerror}") from None
    return file


def append_to(file: FileIO, lines: Iterable[str]) -> str | None:
    """Returns the cause if the lines cannot be written."""
    data = memoryview("".join(lines).encode())
    try:
        while data:
            data = data[file.write(data) :]
    except OSError as error:
        return error.strerror
    return None

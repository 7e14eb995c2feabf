"""Reads the small files that other programs keep current."""

import errno
import os
import stat
import time

from controller.agent.core.events import FileRead, FilesRead

LIMIT = 2**16
_HINTS = {
    errno.ENOENT: " (under systemd, the agent has a /tmp of its own)",
    errno.EACCES: " (under systemd, it must be readable by all, and outside /home)",
}


def read_files(paths: list[str]) -> FilesRead:
    return FilesRead([_read(path) for path in paths])


def _read(path: str) -> FileRead:
    try:
        # To open a named pipe would otherwise wait for a writer.
        with open(path, "rb", opener=lambda name, how: os.open(name, how | os.O_NONBLOCK)) as file:
            status = os.fstat(file.fileno())
            if not stat.S_ISREG(status.st_mode):
                return FileRead(path, error="is not an ordinary file")
            content = file.read(LIMIT + 1)
    except OSError as error:
        hint = _HINTS.get(error.errno or 0, "")
        return FileRead(path, error=f"cannot be read: {error.strerror}{hint}")
    if len(content) > LIMIT:
        return FileRead(path, error=f"is larger than the limit of {LIMIT // 1024} KB")
    return FileRead(path, content, status.st_mtime, time.time() - status.st_mtime)

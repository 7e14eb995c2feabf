"""Watching a process that is not one's own child."""

import psutil


def has_ended(process: psutil.Process) -> bool:
    """An orphan may never be reaped, and a zombie holds its sockets until its last thread ends."""
    try:
        return not process.is_running() or (
            process.status() == psutil.STATUS_ZOMBIE and process.num_threads() == 1
        )
    except psutil.NoSuchProcess:
        return True

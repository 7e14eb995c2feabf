"""Keeps the state file up to date, off the failure path."""

import asyncio
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import structlog

from controller.control import memory
from controller.control.core import Basis
from controller.control.feed import Feed
from controller.daemon.presence import DownNote
from controller.daemon.statefile import StateFile
from controller.errors import InputError
from controller.formats.fields import validated
from controller.formats.text import decode, parse_json
from controller.protocol.announcements import compact
from controller.runtime.tasks import to_thread_uninterrupted

log = structlog.get_logger()

PAUSE, RETRY = 0.25, 2.0
EPOCH_BLOCK = 100_000
"""Epochs are reserved ahead, so that none has to wait for the disk."""


class Keeper:
    """A failure is published before it is saved. To cover that moment, the links down also go to
    the broker, in a retained note that a restart reads back."""

    def __init__(self, folder: Path) -> None:
        self.file = StateFile(folder)
        self.wake = asyncio.Event()
        self.lineage, self.ceiling = secrets.token_hex(6), 0
        self._loaded_epoch: int | None = None
        self._saved: tuple[int, Basis | None] = -1, None
        self._plan: tuple[Basis | None, bytes] = None, b"null"
        self._inventory: tuple[memory.StoredInventory | None, bytes] = None, b""
        self._turn = asyncio.Lock()

    def restore(self, start: Callable[[memory.Memory | None], Feed]) -> Feed:
        try:
            found = self.file.load()
            feed = start(found)
        except (InputError, KeyError, IndexError) as error:
            aside = self.file.set_aside()
            log.error(
                "state_set_aside", cause=str(error), file=str(aside), action="starting afresh"
            )
            return start(None)
        if found:
            self.lineage, self.ceiling = found.lineage, found.epoch_ceiling
            self._loaded_epoch = found.epoch
            kept = {
                "snapshot": feed.mesh.inventory.snapshot,
                "demands": feed.mesh.inventory.demands,
            }
            live = [name for name, value in kept.items() if value is not None]
            down = sorted(feed.mesh.down)[:20]
            log.info("state_restored", epoch=found.epoch, down=down, published_earlier=live)
        return feed

    def unsaved_down(self, note: bytes) -> list[str]:
        """The links down according to a retained note, if that is newer than the loaded state."""
        loaded, self._loaded_epoch = self._loaded_epoch, None
        with suppress(InputError):
            read = validated(DownNote, parse_json(decode(note)))
            if loaded is not None and read.lineage == self.lineage and read.epoch > loaded:
                return read.down
        return []

    async def run(self, feed: Feed, changed: Callable[[], None]) -> None:
        while True:
            await self.wake.wait()
            self.wake.clear()
            had_problem = "state" in feed.core.problems
            saved = await self.save(feed, feed.core.announcer.epoch)
            if saved == had_problem:
                changed()
            if not saved:
                self.wake.set()
            await asyncio.sleep(PAUSE if saved else RETRY)

    async def save(self, feed: Feed, upcoming: int) -> bool:
        """Save what has changed, and see that epochs well past `upcoming` are reserved."""
        async with self._turn:
            mesh, basis, now = feed.mesh, feed.core.basis, time.monotonic()
            reserved = upcoming + EPOCH_BLOCK // 2 < self.ceiling
            current = mesh.revision, basis
            if reserved and current == self._saved:
                return True
            ceiling = self.ceiling if reserved else upcoming + EPOCH_BLOCK
            epoch = max(feed.core.announcer.epoch, self._loaded_epoch or 0)
            head = {"lineage": self.lineage, "epoch": epoch, "epoch_ceiling": ceiling}
            parts = memory.store_inventory(mesh.inventory), memory.store_link_states(mesh, now)
            try:
                await to_thread_uninterrupted(lambda: self._write(head, *parts, basis))
            except OSError as error:
                cause = f"{self.file.path} cannot be written: {error.strerror}"
                if "state" not in feed.core.problems:
                    log.error("state_not_saved", cause=cause, action="tables stay; will retry")
                feed.problem(time.monotonic(), "state", cause)
                return False
            self._saved, self.ceiling = current, ceiling
            feed.problem(time.monotonic(), "state", None)
            return True

    def _write(
        self,
        head: dict[str, object],
        inventory: memory.StoredInventory,
        link_states: memory.StoredLinkStates,
        basis: Basis | None,
    ) -> None:
        # Most saves are for a link that went up or down, and the two large parts are as they were.
        if inventory != self._inventory[0]:
            self._inventory = inventory, inventory.model_dump_json().encode()
        if basis is not self._plan[0]:
            text = memory.store_plan(basis).model_dump_json() if basis else "null"
            self._plan = basis, text.encode()
        self.file.save(
            b'%s,"inventory":%s,"link_states":%s,"plan":%s}'
            % (
                compact(head)[:-1].encode(),
                self._inventory[1],
                link_states.model_dump_json().encode(),
                self._plan[1],
            )
        )

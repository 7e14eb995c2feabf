"""The failover baseline: answers each report with messages that are ready-made."""

import asyncio
import json
import sys
from pathlib import Path

from controller.protocol.announcements import Message
from controller.runtime.mqtt import Incoming, connect
from controller.runtime.settings import ClientSettings


async def relay(broker: str, prefix: str, script: Path) -> None:
    answers = iter(
        [Message(topic, payload.encode()) for topic, payload in answer]
        for answer in json.loads(script.read_text())  # noqa: ASYNC240
    )
    answers = iter(list(answers))
    reports: asyncio.Queue[Incoming] = asyncio.Queue()
    settings = ClientSettings.model_validate({"broker": broker})
    async with connect(settings, "relay", reports.put_nowait) as connection:
        await connection.subscribe([f"{prefix}/link/+/state"])
        print("ready", flush=True)
        for answer in answers:
            await reports.get()
            await connection.publish(answer)


if __name__ == "__main__":
    asyncio.run(relay(sys.argv[1], sys.argv[2], Path(sys.argv[3])))

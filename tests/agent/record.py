"""Records a real agent as `recording-v2.jsonl`. As root: `python -m tests.agent.record`.

A recording replays only while the core acts exactly as it did, so a change there needs a new one.
"""

import shutil
from pathlib import Path

from benchmarks.medium import Medium

RECORDING = Path(__file__).with_name("recording-v2.jsonl")


def main():
    with Medium(["g-a"], 20) as bed:
        bed.agent_settings, bed.settle = "probe_interval = 0.5", 0.3
        bed.start_babel(0.5)
        bed.start_broker()
        bed.start_controller()
        bed.start_agent("g")
        bed.wait_for_routes("proto", "babel")
        bed.start_agent("a", "--record", str(recording := bed.folder / "recording"))
        bed.wait_for_routes("proto", "233")
        bed.wait_until_armed()
        bed.stop("agent-a")
        shutil.copyfile(recording, RECORDING)


if __name__ == "__main__":
    main()

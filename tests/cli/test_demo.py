import re
import subprocess
import sys

import pytest

from tests.support.marks import long

ABRIDGED = """from controller.cli import demo, main
demo.STORY = [step for step in demo.STORY if step[0] == "church" or "no way round" in step[2]]
raise SystemExit(main())"""


@pytest.mark.parametrize("how", [("-c", ABRIDGED), long(("-m", "controller"))], ids=["part", "all"])
def test_the_demo_tells_its_story_and_ends(how):
    command = [sys.executable, *how, "demo"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    epochs = re.findall(r"  (\S+) +[\d.]+ ms .* peak ([\d.]+), bound ([\d.]+)", done.stdout)
    assert {cause for cause, _, _ in epochs} == {"start", "failure", "re-solve", "recovery"}
    assert all(0 < float(peak) <= float(bound) for _, peak, bound in epochs)
    assert "cut off: lighthouse" in done.stdout
    assert "cut off: church" in done.stdout
    assert "school is drained, and it is safe to switch it off" in done.stdout
    assert "church" in done.stdout.partition("wr3 history")[2]
    assert "school-bakery loses 12% of its packets, and is given nothing" in done.stdout
    carried = re.search(r"It carried ([\d.]+) Mbit/s, and now carries ([\d.]+)\.", done.stdout)
    before, after = carried.groups()
    assert float(after) < float(before) / 2

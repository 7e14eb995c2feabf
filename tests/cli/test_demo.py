import re
import subprocess
import sys


def test_the_demo_tells_its_story_and_ends():
    command = [sys.executable, "-m", "controller", "demo"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    epochs = re.findall(r"  (\S+) +[\d.]+ ms .* peak ([\d.]+), bound ([\d.]+)", done.stdout)
    assert {cause for cause, _, _ in epochs} == {"start", "failure", "re-solve", "recovery"}
    assert all(0 < float(peak) <= float(bound) for _, peak, bound in epochs)
    assert "cut off: lighthouse" in done.stdout
    assert "cut off: church" in done.stdout
    assert "school-bakery loses 12% of its packets, and is given nothing" in done.stdout
    before, after = re.search(
        r"It carried ([\d.]+) Mbit/s, and now carries ([\d.]+)\.", done.stdout
    ).groups()
    assert float(after) < float(before) / 2

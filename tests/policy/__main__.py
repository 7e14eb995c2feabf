"""Tries many random hosts. As root: `python -m tests.policy [COUNT [FIRST SEED]]`."""

import signal
import sys
from collections import Counter

from tests.policy.judge import try_host
from tests.policy.twins import Twins


def main(count=10_000, first=0):
    tally = Counter(failed=0)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Twins() as twins:
        for seed in range(first, first + count):
            try:
                tally.update(try_host(twins, seed))
            except AssertionError as error:
                tally["failed"] += 1
                print(error, *getattr(error, "__notes__", [seed]), sep="\n", flush=True)
    print(f"{count} hosts:", ", ".join(f"{number} {what}" for what, number in tally.items()))
    return bool(tally["failed"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

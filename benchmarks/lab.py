"""Real packets through network namespaces: wr3 over babeld, against babeld alone."""

import argparse
import json
import signal
import sys
from contextlib import redirect_stdout
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).parents[1])

from benchmarks.moving import parts as moving
from benchmarks.namespaces import why_not
from benchmarks.races import (
    failures,
    living,
    maintenance,
    mixed,
    model,
    obstacles,
    rates,
    routers,
    wired,
)
from benchmarks.town import parts as town

PARTS = {
    "start": living.start,
    "loss": living.loss,
    "calm": living.calm,
    "strain": living.strain,
    "footprint": living.footprint,
    "failover": failures.with_wr3,
    "alone": failures.with_agents_alone,
    "babeld": failures.with_babel,
    "flood": failures.flood,
    "wired": wired.main,
    "mixed": mixed.main,
    "model": model.main,
    "routers": routers.main,
    "saturation": rates.saturation,
    "rain": rates.rain,
    "obstacles": obstacles.main,
    "drain": maintenance.drain,
    "pause": maintenance.pause,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    named = f"of {', '.join(PARTS)};\nand only if named, {', '.join(moving.PARTS)}"
    named += f",\nor `{moving.ALL}` for all of those"
    named += f";\nand {', '.join(town.PARTS)}, or `{town.ALL}` for all of those"
    parser.add_argument("parts", nargs="*", metavar="PART", help=named)
    parser.add_argument(
        "--quick", action="store_true", help="only wr3's outage after a silent drop"
    )
    parser.add_argument("--json", action="store_true", help="end with one JSON object")
    moving.add_arguments(parser)
    town.add_arguments(parser)
    options = parser.parse_args()
    groups = moving, town
    known = {*PARTS, *(name for group in groups for name in (group.ALL, *group.PARTS))}
    if unknown := set(options.parts) - known:
        parser.error(f"there is no part {unknown.pop()!r}")
    results: dict[str, object] = {}
    failed = 0

    def say(what: str, value: object) -> None:
        results[what] = value
        print(f"{what}: {value}", file=sys.stderr if options.json else sys.stdout, flush=True)

    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        if reason := why_not():
            say("skipped", reason)
        elif options.quick:
            wired.measure_wr3(True, say)
        else:
            for part in options.parts or PARTS:
                if part in PARTS:
                    PARTS[part](say)
            for group in groups:
                chosen = [part for part in group.PARTS if {part, group.ALL} & set(options.parts)]
                with redirect_stdout(sys.stderr if options.json else sys.stdout):
                    tables, more_failed = group.run(chosen, options)
                results |= tables
                failed += more_failed
    except KeyboardInterrupt:
        sys.exit("Interrupted; the namespaces are gone.")
    if options.json:
        print(json.dumps(results))
    if failed:
        sys.exit(f"{failed} of the runs failed.")


if __name__ == "__main__":
    main()

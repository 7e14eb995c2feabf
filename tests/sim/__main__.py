"""Runs seeded faults against the invariants, and prints a short trace for each seed that fails."""

import argparse
import sys
import time

import structlog

from tests.sim.faults import KINDS
from tests.sim.referee import BrokenError
from tests.sim.scenario import Fault, Scenario, digest_of

parser = argparse.ArgumentParser(prog="python -m tests.sim", description=__doc__)
parser.add_argument("--seed", type=int, default=0, help="the first")
parser.add_argument("--count", type=int, default=1, help="of seeds")
parser.add_argument("--nodes", type=int, default=10)
parser.add_argument("--kinds", nargs="+", choices=sorted(KINDS), metavar="KIND", help="of fault")
parser.add_argument("--ignore", action="append", default=[], metavar="INVARIANT")
parser.add_argument("--trace", nargs="*", type=Fault.of, help="these faults, with the agents' logs")
options = parser.parse_args()
structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("critical"))

simulated, spent, failed = 0.0, 0.0, 0
for seed in range(options.seed, options.seed + options.count):
    scenario = Scenario.drawn(seed, options.nodes, options.kinds)
    if options.trace is not None:
        scenario = scenario._replace(faults=options.trace)
    mesh, began, error = scenario.mesh(), time.process_time(), None
    try:
        scenario.run(mesh, options.ignore)
    except BrokenError as broken:
        error, failed = broken, failed + 1
    simulated, spent = simulated + mesh.now, spent + time.process_time() - began
    if options.trace is not None:
        lines = [(*line, name) for name, node in mesh.nodes.items() for line in node.log]
        for at, event, values, name in sorted(lines, key=lambda line: line[0]):
            print(f"{at:8.3f} {name:4} {event} {values}")
    elif error:
        scenario = scenario.shortened(error, options.ignore)
        error = scenario.failure(options.ignore)
    ignoring = "".join(f" --ignore '{each}'" for each in options.ignore)
    verdict = f"{error}\n    python -m tests.sim{ignoring} {scenario}" if error else "passed"
    print(f"Seed {seed}, run {digest_of(mesh)}: {verdict}", flush=True)
speed = f"{simulated / 3600:.2f} hours of mesh time, at {simulated / spent:.0f} times real time"
print(f"{options.count - failed} passed, {failed} failed in {speed}", file=sys.stderr)
sys.exit(bool(failed))

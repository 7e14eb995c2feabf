"""`python -m benchmarks [PART ...]` prints the tables of docs/evidence.md."""

import sys

from benchmarks import advice, failover, flooding, growth, history, lossy, nodes, planning, solving

PARTS = {
    "failover": failover.main,
    "history": history.main,
    "history-cost": failover.history_cost,
    "ratios": solving.ratios,
    "plans": planning.whole_plans,
    "lossy": lossy.small,
    "rooftops": lossy.large,
    "churn": planning.churn,
    "sharing": planning.sharing,
    "reserved": solving.large,
    "overload": planning.overload,
    "growth": growth.main,
    "staging": nodes.staging,
    "entries": nodes.entries,
    "advice": advice.gains,
    "advice-maps": advice.cities,
    "flooding": flooding.main,
}

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"no part {unknown.pop()!r}; the parts are {', '.join(PARTS)}")
for part in sys.argv[1:] or PARTS:
    PARTS[part]()

"""The table in docs/evidence.md: `wr3 verify --compare` on each reference network."""

import json
import subprocess
import sys
from pathlib import Path

from benchmarks.report import header, row

CASES = {
    "geant": (1, 2),
    "bremen-core": (1,),
    "mesh-12": (2, 3),
    "mesh-20": (1, 2),
    "mesh-30": (1,),
    "leipzig": (1,),
    "mesh-100": (1,),
    "deltacom": (1,),
}
SITUATIONS = {"calm": "Nothing down", "one_link": "One link", "one_node": "One node"}
METHODS = "contingency", "reserved", "r3", "shortest_paths", "hindsight"


def main(folder: Path) -> None:
    header("Network", "Situation", *(method.replace("_", " ") for method in METHODS))
    for name, budgets in CASES.items():
        for failures in budgets:
            command = [sys.executable, "-m", "controller", "verify", str(folder / f"{name}.json")]
            command += ["--failures", str(failures), "--compare", "--time-limit", "30", "--json"]
            result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            rows = {found["method"]: found for found in result["compare"]}
            shown = SITUATIONS if failures == 1 else {"several": f"Up to {failures} links"}
            for key, title in shown.items():
                peaks = (rows[method].get(key) for method in METHODS)
                row(name, title, *("unsolved" if p is None else f"{p:.3f}" for p in peaks))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""The table in docs/method.md: `wr3 verify --compare` on each reference network."""

import json
import subprocess
import sys
from pathlib import Path

CASES = {
    "geant": (1, 2),
    "rediris": (1, 2),
    "bremen-core": (1,),
    "mesh-12": (1, 2, 3),
    "mesh-20": (1, 2),
    "mesh-20-half-duplex": (1,),
    "mesh-30": (1,),
    "leipzig": (1,),
    "mesh-100": (1,),
    "deltacom": (1,),
}


def main(folder: Path) -> None:
    print("| Network | F | Bound | reserved | r3 | Shortest paths | Hindsight |")
    print("|---|---|---|---|---|---|---|")
    for name, budgets in CASES.items():
        for failures in budgets:
            command = [sys.executable, "-m", "controller", "verify", str(folder / f"{name}.json")]
            command += ["--failures", str(failures), "--compare", "--time-limit", "60", "--json"]
            result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            worst = [f"{r['worst']:.3f}" if "worst" in r else "unsolved" for r in result["compare"]]
            print(
                f"| {name} | {failures} | {result['bound']:.3f} | {' | '.join(worst)} |", flush=True
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""The table in docs/evidence.md: `wr3 verify --compare` on each reference network."""

import json
import random
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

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
LOSSY = "mesh-12", "mesh-20", "mesh-30"
VILLAGE = Path(__file__).parents[1] / "controller" / "demo" / "village.toml"
SITUATIONS = {"calm": "Nothing down", "one_link": "One link", "one_node": "One node"}
METHODS = "contingency", "reserved", "r3", "shortest_paths", "hindsight"


def main(folder: Path) -> None:
    header(
        "Network", "Situation", *(m.replace("_", " ") for m in METHODS), "contingency / hindsight"
    )
    for name, budgets in CASES.items():
        for failures in budgets:
            _compare(name, folder / f"{name}.json", failures)
    with TemporaryDirectory() as scratch:
        path = Path(scratch) / "network.json"
        for name, document in _with_and_without_loss(folder):
            path.write_text(json.dumps(document))
            _compare(name, path, 1)


def _with_and_without_loss(folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """A plan avoids loss and hindsight does not, so these show what that costs."""
    village = tomllib.loads(VILLAGE.read_text())
    yield "village", village
    yield "village, no loss", village | {"links": [k | {"loss": 0} for k in village["links"]]}
    for name in LOSSY:
        document, rng = json.loads((folder / f"{name}.json").read_text()), random.Random(0)
        for link in rng.sample(document["links"], len(document["links"]) // 3):
            link["loss"] = rng.choice((0.05, 0.15))
        yield f"{name}, a third lossy", document


def _compare(name: str, path: Path, failures: int) -> None:
    command = [sys.executable, "-m", "controller", "verify", str(path)]
    command += ["--failures", str(failures), "--compare", "--time-limit", "30", "--json"]
    result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    rows = {found["method"]: found for found in result["compare"]}
    shown = SITUATIONS if failures == 1 else {"several": f"Up to {failures} links"}
    for key, title in shown.items():
        peaks = [rows[method].get(key) for method in METHODS]
        peaks.append(peaks[0] and peaks[-1] and peaks[0] / peaks[-1])
        row(name, title, *("unsolved" if p is None else f"{p:.3f}" for p in peaks))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

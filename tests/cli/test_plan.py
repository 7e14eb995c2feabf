import json
import subprocess
import sys

import pytest

from tests.support.checker import Checker
from tests.support.networks import demands, diamond, link


def test_json_is_one_object_with_true_tables(wr3, saved):
    status, out, err = wr3("plan", saved(diamond("g-leaf")), "--json")
    result = json.loads(out)
    assert (status, err) == (0, "")
    assert (result["failures"], result["unprotected"], result["demand"]) == (1, ["g-leaf"], "given")
    assert result["bound"] == result["mu"] == pytest.approx(0.4)
    Checker(diamond("g-leaf")).check(result["tables"], bound=result["bound"])


def test_the_summary_has_what_an_operator_needs(wr3, saved):
    _, out, _ = wr3("plan", saved(diamond("g-leaf")))
    for words in ("0.400 peak", "Headroom      2.500", "no way round: g-leaf", "a-c (a > c)"):
        assert words in out


def test_modelled_demand_is_said_to_be_and_can_be_replaced(wr3, saved):
    path = saved({"links": [link("a", "b")]})
    assert "modelled" in wr3("plan", path)[1]
    out = wr3("plan", path, "--demands", saved({"demands": demands(("a", "b", 7))}, "d.json"))[1]
    assert "modelled" not in out
    assert "0.700 peak" in out


def test_a_name_cannot_drive_the_terminal(wr3, saved):
    _, out, _ = wr3("plan", saved({"links": [link("\x1b[2J[bold]:smile:", "b")]}))
    assert "\\x1b[2J[bold]:smile:-b" in out
    assert "\x1b" not in out


@pytest.mark.parametrize("command", [["plan"], ["run", "--network"]])
def test_bad_input_exits_2_with_one_line(command, saved, tmp_path):
    for path, cause in [(saved('{"links": 3}'), "links: must be"), (tmp_path / "no", "No such")]:
        arguments = [sys.executable, "-m", "controller", *command, path]
        done = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
        assert done.stderr.startswith(f"wr3: {path}: ")
        assert cause in done.stderr

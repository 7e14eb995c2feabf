"""The deployment files, as far as they can be checked without running them."""

import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import yaml

from controller.daemon.config import Config
from controller.runtime.settings import load_settings
from tests.support.brokers import program

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"


def output_of(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("unit", sorted(path.name for path in DEPLOY.glob("*.service")))
def test_systemd_accepts_the_unit(unit, tmp_path):
    here = (DEPLOY / unit).read_text().replace("/opt/wr3/bin/wr3", sys.executable)
    (tmp_path / unit).write_text(here)
    assert (
        output_of(program("systemd-analyze"), "verify", "--recursive-errors=no", tmp_path / unit)
        == ""
    )


def test_the_alerts_fire_when_they_should(tmp_path):
    assert "SUCCESS" in output_of(program("promtool"), "check", "rules", DEPLOY / "alerts.yaml")
    series = {"wr3_bound": "0.5x9 " + "NaN " * 10 + "1.2x20", "wr3_connected": "1x50"}
    firing = {"9m": "", "18m": "Wr3NoBound", "39m": "Wr3BoundAboveOne"}
    series |= {f'wr3_uplink_state{{state="{k}"}}': "1x200" for k in ("standby", "unchecked")}
    series['wr3_uplink_state{state="dead"}'] = "0x59 1x5 0x140"
    series["wr3_uplink_capacity_bits_per_second"] = "100x250"
    series["wr3_uplink_load_bits_per_second"] = "50x99 95x150"
    firing |= {"64m": "Wr3UplinkDead", "150m": "", "230m": "Wr3UplinkFull"}
    check_alerts(tmp_path, series, firing)


def check_alerts(folder, series, firing, every="1m"):
    """At each time, those alerts fire that `firing` names, and no others."""
    checks = [
        {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": time,
            "exp_samples": [{"labels": f'{{alertname="{k}"}}', "value": 1} for k in names.split()],
        }
        for time, names in firing.items()
    ]
    inputs = [{"series": name, "values": values} for name, values in series.items()]
    case = {"interval": "1m", "input_series": inputs, "promql_expr_test": checks}
    rules = {
        "rule_files": [str(DEPLOY / "alerts.yaml")],
        "evaluation_interval": every,
        "tests": [case],
    }
    (folder / "test.yaml").write_text(yaml.dump(rules))
    assert "SUCCESS" in output_of(program("promtool"), "test", "rules", folder / "test.yaml")


def test_a_dead_node_raises_alerts_until_it_returns(tmp_path):
    names = "nodes_missing", "nodes_without_gateway", "nodes_unreachable"
    series = {f"wr3_{k}": "0x9 1x1500 0x10" for k in (*names, "undelivered_bits_per_second")}
    series["wr3_nodes_drained_unreachable"] = "0x1530"
    lasting = "Wr3NodesMissing Wr3NoGateway Wr3Undelivered"
    firing = {"9m": "", "20m": f"{lasting} Wr3NodesUnreachable", "25h": lasting, "1515m": ""}
    check_alerts(tmp_path, series, firing, "5m")


def test_planned_work_raises_only_reminders(tmp_path):
    names = "nodes_unreachable", "nodes_drained_unreachable"
    series = {f"wr3_{name}": "0x9 1x4400" for name in (*names, "drained", 'node_drained{node="g"}')}
    series |= {'wr3_uplink_state{node="g",state="dead"}': "0x9 1x99", "wr3_connected": "1x4400"}
    series |= {"wr3_paused": "0x9 1x400 0x4000", "wr3_bound": "0.5x9 " + "NaN " * 401 + "0.5x4000"}
    firing = {"1h": "", "390m": "Wr3StillPaused", "8h": "", "73h": "Wr3StillDrained"}
    check_alerts(tmp_path, series, firing, "10m")


def test_a_drained_node_that_stays_off_hides_no_other_fault(tmp_path):
    series = {"wr3_nodes_unreachable": "1x1500 2x30", "wr3_nodes_drained_unreachable": "1x1531"}
    series["wr3_undelivered_bits_per_second"] = "0x1500 1x30"
    firing = {"25h": "", "1520m": "Wr3NodesUnreachable Wr3Undelivered"}
    check_alerts(tmp_path, series, firing, "10m")


def test_the_dashboard_asks_in_valid_promql(tmp_path):
    panels = json.loads((DEPLOY / "grafana.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    rules = [{"record": f"query{i}", "expr": query} for i, query in enumerate(queries)]
    (path := tmp_path / "rules.yaml").write_text(
        yaml.dump({"groups": [{"name": "a", "rules": rules}]})
    )
    assert f"SUCCESS: {len(queries)} rules" in output_of(
        program("promtool"), "check", "rules", path
    )


def test_every_alert_has_its_advice():
    names = re.findall(r"alert: (\w+)", (DEPLOY / "alerts.yaml").read_text())
    manual = (ROOT / "docs" / "operations.md").read_text()
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_compose_file_names_real_files_and_settings():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    mounted = [
        volume.split(":")[0] for service in services.values() for volume in service["volumes"]
    ]
    assert all(
        (DEPLOY / name).exists() for name in mounted if "/" in name and "secrets" not in name
    )
    config = load_settings(Config, ROOT / "config" / "wr3.toml", services["wr3"]["environment"], {})
    assert (config.broker.host, config.http.port, config.username) == ("mosquitto", 8080, "wr3")


def test_the_agent_is_one_small_file_that_needs_nothing_installed(tmp_path):
    subprocess.run([sys.executable, DEPLOY / "agent_wheel.py", tmp_path], check=True)
    (wheel,) = tmp_path.glob("wr3_agent-*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as packed:
        about = next(packed.read(k).decode() for k in packed.namelist() if k.endswith("METADATA"))
    assert re.findall(r"Requires-Dist: ([\w-]+)", about) == ["paho-mqtt"]
    alone = tmp_path / "wr3-agent.pyz"
    assert alone.stat().st_size < 2**20
    flags = "--node", "a", "--interface", "wlan0", "--dry-run", "--record", tmp_path / "no" / "file"
    run = subprocess.run([sys.executable, "-I", "-S", alone, *flags], capture_output=True)
    assert (run.returncode, b"cannot be recorded to" in run.stderr) == (2, True)

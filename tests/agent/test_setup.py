"""The agent's settings, and what it says about a node that is not ready."""

from pathlib import Path

import pytest

from controller.agent.config import AgentConfig
from controller.agent.core import sysctls
from controller.runtime.settings import load_settings

SHIPPED = Path(__file__).parents[2] / "config"


def test_with_a_password_the_agent_logs_in_as_its_node():
    shipped = Path(__file__).parents[2] / "config" / "agent.toml"
    assert load_settings(AgentConfig, shipped, {}, {}).user is None
    config = load_settings(AgentConfig, shipped, {"WR3_PASSWORD": "secret"}, {})
    assert (config.user, config.secret()) == ("church", "secret")


def test_the_shipped_config_has_the_defaults():
    config = load_settings(AgentConfig, SHIPPED / "agent.toml", {}, {})
    own = {"node": config.node, "broker": str(config.broker), "interfaces": config.interfaces}
    assert config == AgentConfig.read(own)


def test_flags_and_variables_override_the_file(saved):
    path = saved('node = "a"\ninterfaces = "wlan0"\nannounce = ["10.1.0.0/16"]', "agent.toml")
    environ, flags = {"WR3_ANNOUNCE": "10.2.0.1/16, ::1"}, {"interfaces": ["eth0", "eth1"]}
    config = load_settings(AgentConfig, path, environ, flags)
    assert (config.interfaces, config.announce) == (["eth0", "eth1"], ["10.2.0.0/16", "::1/128"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--node", "a"], "needs --interface"),
        (["--interface", "wlan0"], "node: is missing"),
        (["--node", "a", "--interface", 'x" }'], "--interface: 'x\" }' cannot be"),
        (["--node", "a", "--interface", "w", "--announce", "10.1"], "--announce: '10.1' is not"),
    ],
)
def test_a_bad_command_line_names_the_cause(wr3, flags, cause):
    status, _, errors = wr3("agent", *flags)
    assert status == 2 and cause in errors


def test_check_reads_both_kinds_of_config(wr3, saved):
    assert (
        "'church' finds its neighbours on wlan0"
        in wr3("check", "--config", SHIPPED / "agent.toml")[1]
    )
    assert "learnt over MQTT" in wr3("check", "--config", SHIPPED / "wr3.toml")[1]
    links = saved('node = "a"\n[[links]]\nid = "a-b"\ninterface = "w"\nadresses = []', "a.toml")
    assert "did you mean 'addresses'" in wr3("check", "--config", links)[2]


def test_check_holds_configured_links_against_a_network(wr3, saved):
    network = saved({"links": [{"source": "a", "target": "b", "capacity": 1}]})
    links = saved('node = "a"\n[[links]]\nid = "a_b"\ninterface = "w"', "a.toml")
    status, _, errors = wr3("check", "--config", links, network)
    assert status == 2 and "no link 'a_b'; did you mean 'a-b'" in errors


@pytest.mark.parametrize(
    "wrong",
    [
        {},
        {"ipv4/fib_multipath_hash_policy": 0, "ipv4/conf/wlan1/rp_filter": 1},
        {"ipv4/conf/wlan1/forwarding": 0, "ipv6/fib_multipath_hash_fields": 7},
        {"ipv4/conf/all/forwarding": 0, "ipv6/conf/all/forwarding": 0},
    ],
)
def test_sysctls_that_are_wrong_are_named_with_their_cure(wrong):
    values = {"fib_multipath_hash_policy": 3, "fib_multipath_hash_fields": 0x37}
    values |= {f"conf/{scope}/forwarding": 1 for scope in ("all", "wlan0", "wlan1")}
    values["conf/all/ignore_routes_with_linkdown"] = 1
    files = {f"ipv{v}/{name}": value for v in (4, 6) for name, value in values.items()}
    found = sysctls.complaints((4, 6), ["wlan0", "wlan1", "missing"], files | wrong)
    assert files.keys() <= set(sysctls.names_for(["wlan0", "wlan1"]))
    cures = [text.rpartition(" ")[2].partition("=")[0] for _, text in found]
    assert cures == [f"net/{name}" for name in wrong]

"""Input that is not what its author meant gets the meaning, or the cause."""

import json

import pytest

from tests.support.networks import demands, diamond

NETWORK = 'sharing = "none"\n[[links]]\nsource = "church"\ntarget = "mill"\ncapacity = 10\n'
AGENT = (
    'node = "mill"\n[[links]]\nid = "church-mill"\ninterface = "eth0"\naddresses = ["192.0.2.1"]\n'
)


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        ('broker = "mqtt://192.0.2.1"', 0, "The settings are valid: broker mqtt://192.0.2.1"),
        ("version = 1", 0, "The settings are valid"),
        ('brokr = "x"', 2, "did you mean 'broker'"),
        ('node = "mill"\ninterfaces = ["wlan0"]', 0, "'mill' finds its neighbours"),
        (AGENT, 0, "'mill' has 1 link"),
        (NETWORK, 0, "2 nodes, 1 link"),
        ("failures = 2\n" + NETWORK, 2, "'failures'"),
    ],
)
def test_check_tells_settings_from_a_network(wr3, saved, text, status, words):
    code, out, err = wr3("check", saved(text, "given.toml"))
    assert (code, words in out + err) == (status, True), out + err


def test_settings_in_place_of_a_network_are_named(wr3, saved):
    config = saved("settle = 1", "wr3.toml")
    assert "give it as --config" in wr3("plan", config)[2]
    assert "both settings" in wr3("check", config, "--config", config)[2]


@pytest.mark.parametrize("source", ["file", "init"])
@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        ('[rates.links]\n"mill-church" = 5\n[allow.prefixes]\n"*" = []\nmill = []', 0, "valid"),
        ('[rates.links]\n"mill-chruch" = 5', 2, "did you mean 'mill-church'"),
        ('[allow]\ngateways = ["Mill"]', 2, "allow.gateways: there is no node 'Mill'; did you"),
        ("[allow.prefixes]\nchruch = []", 2, "did you mean 'church'"),
        ('[allow]\ngateways = ["harbour"]', 0, "no node 'harbour'. That has no effect yet"),
    ],
)
def test_check_finds_misspelt_names(wr3, saved, tmp_path, source, text, status, words):
    if source == "init":
        wr3("init", tmp_path, "--node", "church", "mill")
    flags = ["--network", saved(NETWORK, "mesh.toml")] * (source == "file")
    code, out, err = wr3("check", saved(text, "wr3.toml"), *flags)
    assert (code, words in out + err) == (status, True), out + err


@pytest.mark.parametrize(
    ("known", "given", "status"),
    [
        ("node8", "node7", 0),
        ("node12", "node21", 0),
        ("mast-a", "mast-b", 0),
        ("roofA", "roofB", 0),
        ("school-east", "school-west", 0),
        ("school", "school2", 0),
        ("node8", "ndoe8", 2),
        ("node8", "node_8", 2),
        ("school-east", "schol-east", 2),
    ],
)
def test_check_passes_the_next_name_of_a_series(wr3, saved, known, given, status):
    network = saved(NETWORK.replace("mill", known), "mesh.toml")
    config = saved(f'[allow]\ngateways = ["{given}"]', "wr3.toml")
    code, out, err = wr3("check", config, "--network", network)
    assert (code, f"there is no node '{given}'" in out + err) == (status, True)


def test_the_planning_commands_follow_the_settings_and_a_flag_wins(wr3, saved):
    def result(*arguments):
        return json.loads(wr3(*arguments, "--config", config, "--json")[1])

    network = saved(diamond())
    saved({"demands": demands(("a", "g", 1))}, "d.json")
    text = 'network = "network.json"\ndemands = "d.json"\nfailures = 0\nmethod = "reserved"\n'
    config = saved(text + '[rates.links]\n"a-bb" = 3', "wr3.toml")
    plan = result("plan")
    assert (plan["failures"], plan["method"], plan["peak"] < 0.11) == (0, "reserved", True)
    plan = result("plan", network, "--failures", 1, "--method", "contingency")
    assert (plan["failures"], plan["method"]) == (1, "contingency")
    assert result("verify")["bound"] == result("plan")["bound"]
    assert [budget["failures"] for budget in result("sweep")["budgets"]] == [0]
    assert "no link 'a-bb'; did you mean 'a-b'" in wr3("plan", "--config", config)[2]
    assert wr3("plan")[0] == 2


def test_init_takes_lists_with_commas(wr3, tmp_path):
    wr3("init", tmp_path, "--node", "a,b,", "c", "--gateway", "g, h", "--interface", "wlan0,wlan1")
    assert sorted(path.name for path in (tmp_path / "nodes").iterdir()) == list("abcgh")
    assert '["wlan0", "wlan1"]' in (tmp_path / "nodes/a/agent.toml").read_text()


@pytest.mark.parametrize("url", ["mqtt://0.0.0.0", "0.0.0.0:1884", "mqtt://[::]", "0", "224.0.0.1"])
def test_init_refuses_an_address_that_no_node_can_reach(wr3, tmp_path, url):
    status, _, err = wr3("init", tmp_path / "mesh", "--broker", url)
    assert (status, "no node can reach" in err, (tmp_path / "mesh").exists()) == (2, True, False)

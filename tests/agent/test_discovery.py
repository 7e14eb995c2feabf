"""Real agents with one line each, on the radio-like medium. What arrives counts, not how fast."""

import getpass
import json
import signal
import subprocess
import sys
import time
from itertools import permutations
from pathlib import Path

import pytest

from benchmarks.medium import AIR, Medium
from benchmarks.namespaces import wait_for
from benchmarks.races.common import LEAD, until_quiet
from benchmarks.traffic import Stream, Traffic
from tests.support.brokers import program

RING = ["g-a", "g-b", "a-d", "b-d"]
STREAMS = [Stream(*ends, 0.3, version) for ends in ("gd", "dg") for version in (4, 6)]
OURS = "proto", "233"


@pytest.fixture
def patient(root, monkeypatch):
    """Slow probes, so that a busy test machine does not pass for a dead link."""
    monkeypatch.setattr(Medium, "agent_settings", "probe_interval = 0.3")
    monkeypatch.setattr(Medium, "settle", 0.3)


@pytest.mark.long
def test_agents_come_and_go_with_no_packet_lost_and_demand_is_measured(patient):
    with Medium(RING, 20) as bed:
        bed.start_babel(0.5)
        bed.start_broker()
        bed.start_controller()
        bed.wait_for_routes("proto", "babel")
        with Traffic(bed, STREAMS) as warm_up:
            until_quiet(warm_up, 3)
        with Traffic(bed, STREAMS) as traffic:
            for node in bed.nodes:
                bed.start_agent(node)
            bed.wait_for_routes(*OURS)
            bed.wait_until_armed()
            first = bed.retained("node/g/traffic")["time"]
            wait_for("a whole period", lambda: bed.retained("node/g/traffic")["time"] != first)
            rates = {node: bed.retained(f"node/{node}/traffic")["rates"] for node in "ga"}
            busy = next(iter(bed.retained("weights/g")["routes"]["d"]))[0]
            bed.stop(f"agent-{busy}")
            assert bed.routes(busy, *OURS) == [] and bed.run(busy, "nft", "list ruleset") == ""
            bed.start_agent(busy)
            wait_for("its return", lambda: bed.retained("status")["unsteered"] == [])
            bed.wait_until_armed()
        assert traffic.lost() == []
        assert rates["g"]["d"] == pytest.approx(0.6, rel=0.1) and rates["a"].get("d", 0) < 0.01
        assert bed.retained("status")["demand"] == "measured"
        assert [e for e in bed.events("controller", "published") if e["cause"] == "failure"] == []

        shown = bed.run("d", sys.executable, "-m", "controller", "agent", "--show")
        assert "assumed (wifi)" in shown and "192.0.2.1/32" in shown and "No problems." in shown


@pytest.mark.long
def test_the_kernel_need_not_check_for_itself_that_a_neighbour_is_there(patient):
    """An idle link is probed every 3 s here. Unconfirmed, the kernel would give up within 12 s."""
    with Medium(["g-a"], 20) as bed:
        for node in bed.nodes:
            bed.run(
                node,
                "sysctl",
                "-qw",
                "net.ipv6.neigh.wlan0.base_reachable_time_ms=1000",
                "net.ipv6.neigh.wlan0.delay_first_probe_time=4",
            )
            bed.start_agent(node)
        wait_for("the link", lambda: bed.events("agent-g", "link_up"))
        time.sleep(1)
        bed.set_losses({}, "icmpv6 type nd-neighbor-solicit drop;")
        time.sleep(18)
        assert bed.events("agent-g", "link_down") == []


def states(bed):
    return {(shown["steering"], *shown["down"]) for shown in map(bed.show, "gad")}


@pytest.mark.long
def test_the_nodes_fail_over_with_the_controller_the_broker_and_babeld_dead(patient):
    with Medium(RING, 20) as bed:
        bed.start_all(0.5)
        for name in [name for name in bed.processes if not name.startswith("agent")]:
            bed.stop(name)
        for links, basis in (
            (["g-a"], "stored entries"),
            (["g-b", "b-d"], "stored entries"),
            ([], "table"),
        ):
            with bed.without(links), Traffic(bed, STREAMS) as traffic:
                named = sorted("-".join(sorted(link.split("-"))) for link in links)
                wait_for("the switch", lambda b=basis, n=named: states(bed) == {(b, *n)})
                until_quiet(traffic, 1)
                assert traffic.hops


def test_with_no_routing_daemon_the_routes_are_full_and_the_plan_and_its_entries_follow(patient):
    with Medium(RING, 20) as bed:
        for node in bed.nodes:
            bed.start_agent(node)
        bed.wait_for_routes(*OURS)
        everywhere = [Stream(*ends, 0.1, v) for ends in permutations(bed.nodes, 2) for v in (4, 6)]
        with Traffic(bed, everywhere, ports=2) as traffic:
            until_quiet(traffic, 0.5)
        assert states(bed) == {("shortest paths",)}
        bed.start_broker(), bed.start_controller()
        bed.wait_until_armed()
        bed.stop("mosquitto", signal.SIGKILL)
        with Traffic(bed, everywhere, ports=2) as traffic, bed.without(["g-a"]):
            wait_for("the switch", lambda: states(bed) == {("stored entries", "a-g")})
            until_quiet(traffic, 0.5)


def count_probes(bed, node, matches):
    """Returns a function that gives, by name, how many packets have since left for each match."""
    counters = "".join(f"counter {name} {{ }}; " for name in matches)
    rules = "".join(f"{match} udp dport 7333 counter name {k}; " for k, match in matches.items())
    chain = "chain count { type filter hook output priority 0; oifname wlan0 jump out; }"
    bed.run(node, "nft", f"table inet probes {{ {counters} chain out {{ {rules} }}; {chain}; }}")
    return lambda: bed.counters(node, "probes")


def test_above_a_daemon_with_ipv4_next_hops_a_neighbour_is_found_and_probed_once(root):
    with Medium(["g-a"], 20) as bed:
        for node in bed.nodes:
            bed.run(node, "ip", "address", "del", f"{bed.address(node, 6)}/128", "dev", "lo")
        bed.start_babel(0.5)
        bed.wait_for_routes("proto", "babel")
        assert [route["gateway"] for route in bed.routes("g", "proto", "babel")] == ["192.0.2.2"]
        bed.start_agent("g"), bed.start_agent("a")
        bed.wait_for_routes(*OURS)
        for node in bed.nodes:
            wait_for("one neighbour", lambda n=node: len(bed.show(n)["neighbors"]) == 1)
        families = {"v4": "meta nfproto ipv4", "v6": "ip6 daddr fe80::/10"}
        counts = [count_probes(bed, node, families) for node in bed.nodes]
        wait_for("some probes", lambda: all(count()["v6"] >= 5 for count in counts))
        assert [count()["v4"] for count in counts] == [0, 0]
        for node, other in ("ga", "ag"):
            (found,) = bed.show(node)["neighbors"]
            assert (found["node"], found["address"][:6]) == (other, "fe80::")


@pytest.mark.long
@pytest.mark.parametrize("version", [4, 6])
def test_a_relay_probes_the_link_that_it_forwards_on_more_than_an_idle_one(root, version):
    with Medium(["g-a", "a-busy", "a-idle"], 20) as bed:
        for node in bed.nodes:
            bed.start_agent(node)
        bed.wait_for_routes(*OURS)
        with Traffic(bed, [Stream("g", "busy", 0.1, version)], ports=2) as traffic:
            until_quiet(traffic, LEAD)
            known = {k["node"]: f"ip6 daddr {k['address']}" for k in bed.show("a")["neighbors"]}
            count = count_probes(bed, "a", known)
            wait_for("some probes", lambda: count()["idle"] >= 8)
            sent = count()
        assert sent["busy"] > 2 * sent["idle"]


def test_an_interface_may_be_missing_lack_ipv6_or_be_made_again(patient):
    def heard():
        return [(each["node"], each["state"]) for each in bed.show("g")["neighbors"]]

    with Medium(["g-a"], 20) as bed:
        bed.run(AIR, "ip", "link", "del", "p-g")
        bed.start_agent("g"), bed.start_agent("a")
        wait_for("the warning", lambda: bed.events("agent-g", "no_such_interface"))
        for ipv6_off in (1, 0):
            bed.run("g", "sysctl", "-qw", f"net.ipv6.conf.default.disable_ipv6={ipv6_off}")
            bed.plug_in("g")
            wait_for("the neighbour", lambda: ("a", "up") in heard())
            bed.run(AIR, "ip", "link", "del", "p-g")
            wait_for("its loss", lambda: ("a", "up") not in heard())


def test_a_gateway_shares_the_families_that_it_has(patient):
    with Medium(["g-a"], 20) as bed:
        uplink = "link add wan up type veth peer isp\nlink set isp up\n"
        bed.run(
            "g",
            "ip",
            "-batch",
            "-",
            text=uplink + "route add default via 203.0.113.1 dev wan onlink",
        )
        bed.start_babel(0.5), bed.start_broker(), bed.start_controller()
        bed.start_agent("g", "--gateway")
        bed.run("a", "ip", "route", "add", "198.51.100.0/24", "dev", "lo")
        bed.start_agent("a", "--announce", "198.51.100.0/24")

        def defaults():
            return [v for v in (4, 6) if "'default'" in str(bed.routes("a", *OURS, version=v))]

        wait_for("the default route", defaults)
        wait_for("the prefix", lambda: "198.51.100.0/24" in str(bed.routes("g", *OURS)))
        assert defaults() == [4]
        wait_for("the uplink", lambda: "g-internet" in bed.retained("weights/g")["next_hops"])
        bed.run("g", "ip", "route", "del", "default")
        wait_for("its withdrawal", lambda: not defaults())
        wait_for("the controller to hear", lambda: bed.retained("status")["down"] == ["g-internet"])


@pytest.mark.parametrize(
    "acl",
    ["deploy/mosquitto.acl", pytest.param("tests/agent/first-release.acl", marks=pytest.mark.long)],
)
def test_any_id_can_log_in_under_the_shipped_acl_and_the_released_one(patient, acl):
    names = {"g": "town hall", "a": "02:00:00:00:00:01"}
    with Medium(["g-a"], 20) as bed:
        folder = bed.folder
        (folder / "password").write_text("secret")
        (folder / "passwords").touch(0o600)
        for user in ("wr3", "town%20hall", "02%3A00%3A00%3A00%3A00%3A01"):
            subprocess.run(
                [program("mosquitto_passwd"), "-b", folder / "passwords", user, "secret"],
                check=True,
            )
        rules = Path(__file__).parents[2] / acl
        broker = f"user {getpass.getuser()}\nlistener 1883\n"
        broker += f"password_file {folder}/passwords\nacl_file {rules}\n"
        (folder / "guarded.conf").write_text(broker)
        (folder / "wr3.toml").write_text('username = "wr3"\npassword_file = "password"')
        bed.start("mosquitto", "g", "mosquitto", "-c", str(folder / "guarded.conf"))
        bed.start_babel(0.5)
        bed.start_controller("--config", str(folder / "wr3.toml"))
        bed.agent_settings += '\npassword_file = "password"'
        for node, name in names.items():
            bed.start_agent(node, "--node", name)
        bed.wait_for_routes(*OURS)
        if "first-release" in acl:
            wait_for("the warning", lambda: bed.events("controller", "no_failover_at_nodes"))
        else:
            wait_for("the entries", lambda: bed.show("a")["stored_entries"])
        asked = sys.executable, "-m", "controller", "status", "--config", str(folder / "wr3.toml")
        status = json.loads(bed.run("g", *asked, "--json"))
        assert status["problems"] == {} and status["bound"] is not None
        assert len(bed.events("controller", "no_failover_at_nodes")) == ("first-release" in acl)

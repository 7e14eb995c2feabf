"""The real agent in network namespaces. These check what is delivered, never how fast."""

import os
import signal
import socket
import sys

import pytest

from benchmarks import lab
from benchmarks.namespaces import wait_for
from benchmarks.races.common import until_quiet
from benchmarks.races.wired import demands
from benchmarks.testbed import Testbed
from benchmarks.traffic import Stream, Traffic
from controller.agent.core import older
from controller.agent.core.neighbours import keys, wire

STREAMS = [Stream(*ends, 0.3, version) for ends in ("gd", "dg") for version in (4, 6)]
OURS = "proto", "233"


def flows(bed):
    """Waits for a second in which every packet arrives."""
    with Traffic(bed, STREAMS) as traffic:
        until_quiet(traffic, 1)
    return len(traffic.hops) > 100


@pytest.mark.long
def test_traffic_survives_a_silent_drop_and_the_routing_daemon_takes_over_at_the_end(root):
    with Testbed(["g-a", "g-b", "a-d", "b-d"], 4) as bed:
        foreign = "203.0.113.0/24 dev lo table 333 proto static"
        bed.run("d", "ip", "route", "add", *foreign.split())
        bed.start_babel(0.5)
        # Slow probes, so that a busy test machine does not pass for a dead link.
        bed.agent_settings = "probe_interval = 0.3\nhold = 3"
        bed.start_wr3(demands([Stream("g", "d", 3)]), settle=0.2)
        assert flows(bed)
        assert bed.events("agent-d", "sysctl") == bed.events("agent-d", "route_not_installed") == []

        for name in [name for name in bed.processes if name.startswith("babel")]:
            bed.stop(name)
        busy = next(iter(bed.retained("weights/g")["routes"]["d"]))
        with bed.silently_dropping(busy):
            bed.wait_until_settled([busy])
            assert flows(bed)
        bed.wait_until_settled([])
        with bed.without_carrier("a-d"):
            bed.wait_until_settled(["a-d"])
            assert flows(bed)
        bed.wait_until_settled([])

        bed.start_babel(0.5)
        bed.stop("agent-d")
        assert bed.routes("d", *OURS) == bed.routes("d", *OURS, version=6) == []
        assert "333" not in bed.run("d", "ip", "rule") + bed.run("d", "ip", "-6", "rule")
        assert [route["dst"] for route in bed.routes("d", "proto", "static")] == ["203.0.113.0/24"]
        bed.stop("controller", signal.SIGKILL)
        assert bed.routes("g", *OURS)
        wait_for(
            "the plan's end", lambda: {bed.show(n)["steering"] for n in "gab"} == {"shortest paths"}
        )
        assert bed.routes("g", *OURS) and flows(bed)
        for node in "gab":
            bed.stop(f"agent-{node}")
        assert not any(bed.routes(node, *OURS) for node in bed.nodes)
        assert flows(bed)


def test_weights_the_default_route_a_crash_and_a_dry_run(root):
    with Testbed(["g-a", "g-b"], 4) as bed:
        bed.start_broker()
        bed.agent_settings = "probe_interval = 60"
        table = {"version": 1, "node": "g", "epoch": 1, "next_hops": {"g-a": "a", "g-b": "b"}}
        table["routes"] = {"x": {"g-a": 0.8, "g-b": 0.2}, "internet": {"g-b": 1.0}}
        owned = {"x": ["198.51.100.0/24", "2001:db8:1::/48"], "g": ["198.51.100.0/28"]}
        bed.publish("prefixes", {"version": 1, "prefixes": owned})
        bed.publish("weights/g", table)
        bed.run("g", "ip", "route", "add", "203.0.113.0/24", "dev", "to-a")

        bed.start_agent("g", "--dry-run")
        log = bed.folder / "agent-g.log"
        wait_for(
            "the changes", lambda: "dev to-a weight 4 nexthop via 192.0.2.3" in log.read_text()
        )
        bed.stop("agent-g")
        assert bed.routes("g", *OURS) == []

        bed.start_agent("g")
        wait_for("routes", lambda: "default" in str(bed.routes("g", *OURS, version=6)))
        for version in (4, 6):
            (split,) = (r for r in bed.routes("g", *OURS, version=version) if "nexthops" in r)
            assert {hop["dev"]: hop["weight"] for hop in split["nexthops"]} == {
                "to-a": 4,
                "to-b": 1,
            }
        assert "dev to-a" in bed.run("g", "ip", "route", "get", "203.0.113.1")
        assert "dev to-b table 333" in bed.run("g", "ip", "route", "get", "192.0.2.200")

        bed.stop("agent-g", signal.SIGKILL)
        wait_for("the last will", lambda: bed.retained_text("node/g/status") == "offline")
        log.write_text("")
        bed.publish(
            "weights/g", table | {"epoch": 2, "routes": table["routes"] | {"internet": {"g-a": 1}}}
        )
        bed.start_agent("g")
        wait_for("the new table", lambda: bed.events("agent-g", "routes_changed"))
        assert [event["count"] for event in bed.events("agent-g", "routes_changed")] == [2]

        with bed.without_carrier("g-a"):
            wait_for("the report", lambda: bed.retained_text("node/g/link/g-a") == "down")
            wait_for("the repair", lambda: "to-a" not in str(bed.routes("g", *OURS)))


def test_more_link_events_than_the_socket_holds_do_not_stop_the_agent(root):
    with Testbed(["g-a"], 4) as bed:
        bed.start_broker()
        bed.start_agent("g")
        bed.start_agent("a")
        wait_for("the link", lambda: bed.retained_text("node/g/link/g-a") == "up")
        agent = bed.processes["agent-g"]
        os.killpg(agent.pid, signal.SIGSTOP)
        flood = "".join(f"link set lo mtu {9000 + i}\n" for i in range(3000))
        bed.run("g", "ip", "-batch", "-", text=flood)
        os.killpg(agent.pid, signal.SIGCONT)
        wait_for(
            "a word", lambda: bed.events("agent-g", "link_events_lost") or agent.poll() is not None
        )
        assert agent.poll() is None
        with bed.without_carrier("g-a"):
            wait_for("the report", lambda: bed.retained_text("node/g/link/g-a") == "down")


def test_a_second_agent_is_refused_and_lost_rules_are_put_back(root):
    def rules():
        return bed.run("g", "ip", "rule").count("333")

    with Testbed(["g-a"], 4) as bed:
        bed.start_broker()
        bed.start_agent("g")
        wait_for("the agent", lambda: bed.retained_text("node/g/status") == "online")
        bed.start("second", "g", *bed.processes["agent-g"].args[7:])
        assert bed.processes["second"].wait(60) == 2
        assert "another wr3 agent is running" in (bed.folder / "second.log").read_text()
        assert rules() == 2
        bed.run("g", "ip", "rule", "del", "priority", "30001")
        with bed.without_carrier("g-a"):
            wait_for("the rule", lambda: rules() == 2)


def test_a_probe_that_a_router_could_have_forwarded_is_ignored(root):
    with Testbed(["g-a"], 4) as bed:
        bed.start_broker()
        bed.start_agent("g")
        key = (bed.folder / "probe.key").read_bytes()
        with bed.inside("a"):
            sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        with sock:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"to-g")
            sock.bind(("", 7333))
            sock.settimeout(30)
            for ttl in (254, 255):
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
                session, echoed = bytes([ttl] * 8), set()
                for serial in range(1, 20):
                    packet, sender = sock.recvfrom(2000)
                    probe = older.decode_probe(packet[: -wire.TAG])
                    echoed.add(probe.echo[0])
                    answer = older.encode_probe(wire.Probe(session, serial, probe[:2], version=1))
                    sock.sendto(answer + keys.tag(key, answer), sender)
                assert (session in echoed) == (ttl == 255)


def test_the_lab_says_why_it_cannot_run(monkeypatch, capsys):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(sys, "argv", ["lab.py"])
    lab.main()
    assert capsys.readouterr().out.startswith("skipped: it needs root")

"""SIGHUP, sent to real agents in network namespaces."""

import signal
import socket

import psutil
import pytest

from benchmarks.medium import Medium
from benchmarks.namespaces import wait_for
from benchmarks.races.common import until_quiet
from benchmarks.traffic import Stream, Traffic
from controller.agent.system.lock import Locks, ask_agent
from controller.errors import InputError

# Slow probes, so that a busy test machine does not pass for a dead link.
SLOW = "probe_interval = 0.3\n"


class Node:
    """An agent on its own, with a stand-in for systemd's socket."""

    def __init__(self, bed, systemd):
        self.bed, self.systemd, self.file = bed, systemd, bed.folder / "agent.toml"
        (bed.folder / "probe.key").write_text("first")
        self.write("")
        bed.start_wr3_command("agent", "g", "agent", "--config", str(self.file))
        assert systemd.recv(99) == b"READY=1"
        (self.process,) = psutil.Process(bed.processes["agent"].pid).children()

    def write(self, settings):
        common = 'node = "g"\ninterfaces = "wlan0"\nprobe_key_file = "probe.key"\n'
        self.file.write_text(common + settings)

    def reload(self, settings):
        self.write(settings)
        self.process.send_signal(signal.SIGHUP)

    def changes(self, count):
        wait_for("a reload", lambda: len(self.bed.events("agent", "reloaded")) >= count)
        return self.bed.events("agent", "reloaded")[-1]["changed"]

    def restarts(self):
        return [self.systemd.recv(99) for _ in range(2)] == [b"RELOADING=1", b"READY=1"]

    def refusal(self, table=333):
        with self.bed.inside("g"):
            return "".join(k for k in ask_agent(table)["problems"] if "old settings" in k)

    def tables(self):
        return self.bed.run("g", "nft", "list tables") + self.bed.run("g", "ip", "rule")


@pytest.fixture
def node(root, monkeypatch):
    with Medium(["g-a"], 4) as bed, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(path := str(bed.folder / "notify"))
        systemd.settimeout(60)
        bed.start_broker()
        monkeypatch.setenv("NOTIFY_SOCKET", path)
        yield Node(bed, systemd)


def test_bad_settings_are_named_and_neither_they_nor_unchanged_ones_disturb(node):
    bed = node.bed
    with bed.inside("g"):
        (other := Locks(dict)).take(334)
    for settings, cause in (
        ("hold = -1", "hold: must"),
        ("hold = ", "not valid TOML"),
        ('password_file = "absent"', "absent"),
        ("table = 334", "another wr3 agent is running on table 334"),
    ):
        node.reload(settings)
        wait_for(cause, lambda cause=cause: cause in str(bed.events("agent", "reload_refused")))
        assert cause in node.refusal()
    other.close()
    node.reload("hold = 60")
    assert (node.changes(1), node.refusal(), bed.events("agent", "stopped")) == ([], "", [])

    with bed.udp("g") as taken:
        node.reload(f"table = 335\nprobe_port = {taken.getsockname()[1]}")
        assert node.restarts()
        assert "probe_port: cannot listen" in node.refusal()
    bed.stop("agent")
    assert node.systemd.recv(99) == b"STOPPING=1" and "wr3" not in node.tables()


def test_new_settings_and_keys_take_effect_and_leave_nothing_behind(node):
    def held():
        return node.process.num_threads(), node.process.num_fds()

    wait_for("the tables", lambda: "wr3_333\n" in node.tables())
    for count in range(1, 7):
        (node.bed.folder / "probe.key").write_text(f"key {count}")
        node.reload("table = 444")
        assert node.changes(count) == ["probe_key_file", "table"][: 1 + (count == 1)]
        assert node.restarts()
        if count == 1:
            threads, files = held()
    wait_for("the new tables", lambda: "wr3_444\n" in node.tables())
    assert "333" not in node.tables() and node.refusal(444) == ""
    with pytest.raises(InputError, match="no wr3 agent"):
        node.refusal(333)
    # The first count may have come before the broker's socket and the counters' were open.
    wait_for("the old runs' end", lambda: held()[0] <= threads and held()[1] <= files + 2, 10)


def test_a_stop_during_a_reload_is_final(node):
    node.reload("hold = 5")
    assert node.systemd.recv(99) == b"RELOADING=1"
    node.bed.stop("agent")
    assert "wr3" not in node.tables() and "333" not in node.tables()


@pytest.mark.long
def test_no_packet_is_lost_while_a_relay_takes_new_settings(root):
    with Medium(["g-a", "a-d"], 4) as bed:
        bed.agent_settings = SLOW
        bed.run("a", "ip", "addr", "add", "198.51.100.1/24", "dev", "lo")
        bed.start_all(0.5)
        bed.wait_for_routes("proto", "babel")
        streams = [Stream(*ends, 0.3, version) for ends in ("gd", "dg") for version in (4, 6)]
        with Traffic(bed, streams) as traffic:
            until_quiet(traffic, 1)
            since = traffic.sent[-1]
            (bed.folder / "agent-a.toml").write_text(SLOW + 'announce = "198.51.100.0/24"')
            psutil.Process(bed.processes["agent-a"].pid).children()[0].send_signal(signal.SIGHUP)
            wait_for("the network", lambda: "100.0/24" in str(bed.routes("d", "proto", "233")))
            bed.wait_for_routes("proto", "233")
            until_quiet(traffic, 1)
        assert traffic.lost(since) == []

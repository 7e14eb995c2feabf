"""How soon a link's true rate is known: from a queue that stands, and from a radio over SNMP."""

import shutil
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from benchmarks.namespaces import PATH, wait_for
from benchmarks.races.common import Say, side_by_side, spread
from benchmarks.testbed import Testbed
from benchmarks.traffic import Stream, Traffic
from tests.support.snmp import SnmpRadio

TRUTH, WATCH = 8.0, 40.0
LOADS = "UDP", "cubic", "bbr", "cubic in bursts"
CLEAR, RAIN = 300, 30


class Cables(Testbed):
    """The agents discover each other on veth pairs, as on cables that lead to radios."""

    def start_agent(self, node: str, *flags: str) -> None:
        text = f'node = "{node}"\nbroker = "{self.address(self.gateway)}"\ninterfaces = ["to-*"]\n'
        (config := self.folder / f"agent-{node}.toml").write_text(text + self.agent_settings)
        self.start_wr3_command(f"agent-{node}", node, "agent", "--config", str(config), *flags)

    def start_agents(self) -> None:
        for node in self.nodes:
            self.start_agent(node)
        self.wait_for_routes("proto", "233")


@contextmanager
def _tcp(bed: Cables, control: str, pause: float) -> Iterator[None]:
    """One connection from a to g, which rests for `pause` seconds after every 200 KB."""
    with ExitStack() as stack:
        with bed.inside("g"):
            server = stack.enter_context(socket.create_server((bed.address("g"), 0)))
        with bed.inside("a"):
            near = stack.enter_context(socket.create_connection(server.getsockname(), 5))
        near.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, control.encode())
        far, end = stack.enter_context(server.accept()[0]), time.monotonic() + WATCH

        def send() -> None:
            with suppress(OSError):
                while time.monotonic() < end:
                    near.sendall(bytes(200_000))
                    time.sleep(pause)
                near.shutdown(socket.SHUT_WR)

        def receive() -> None:
            with suppress(OSError):
                while far.recv(2**16):
                    pass

        for job in send, receive:
            threading.Thread(target=job, daemon=True).start()
        yield


def _saturated(load: str) -> str:
    with Cables(["g-a"], TRUTH) as bed:
        bed.agent_settings = f'[medium."to-*"]\ncapacity = {3 * TRUTH}\n'
        bed.run("a", "ip", "link", "set", "to-g", "gso_max_segs", "1")
        bed.start_agents()
        udp = Traffic(bed, [Stream("a", "g", 1.5 * TRUTH)], ports=3)
        with udp if load == "UDP" else _tcp(bed, load.split()[0], 0.7 * ("bursts" in load)):
            began, rated = time.monotonic(), []
            while (seconds := time.monotonic() - began) < WATCH:
                rated.append((seconds, bed.show("a")["neighbors"][0]["capacity"]))
                time.sleep(0.5)
    wrong = [seconds for seconds, rate in rated if abs(rate / TRUTH - 1) > 0.2]
    since = f"from {wrong[-1] + 0.5:.1f} s on" if wrong[-1] < rated[-1][0] else "never"
    return f"rated {rated[-1][1]:g} Mbit/s after {WATCH:g} s; within 20% of {TRUTH:g}: {since}"


def saturation(say: Say) -> None:
    for load, result in zip(LOADS, side_by_side(_saturated, LOADS, len(LOADS)), strict=True):
        say(f"a link of {TRUTH:g} Mbit/s that is set to {3 * TRUTH:g}, under {load}", result)


def rain(say: Say) -> None:
    """The time runs from the change in the radio until a follows a plan for the new rate."""
    if not all(shutil.which(name, path=PATH) for name in ("snmpd", "snmpget", "busybox")):
        say("rain", "skipped: it needs snmpd, snmpget and busybox")
        return
    with Cables(["g-a", "g-b", "a-b"], 100) as bed:
        radio = SnmpRadio(bed.folder, 161, CLEAR * 10**6)
        bed.start("snmpd", "a", *radio.daemon)
        bed.start("script", "a", *radio.script())
        bed.agent_settings = '[medium."to-*"]\nkind = "wired"\ncapacity = 100\n'
        bed.start_broker()
        bed.start_controller()
        for node in "gb":
            bed.start_agent(node)
        bed.agent_settings += '[medium.to-g]\nkind = "wired"\nrates_file = "rates/radio.json"\n'
        bed.start_agent("a")
        bed.wait_for_routes("proto", "233")
        bed.publish("demands", {"demands": [{"source": "a", "target": "g", "rate": 60}]})

        def follows(rate: int) -> bool:
            shown: dict[str, Any] = bed.show("a")
            direct = shown["routes"].get("g", {}).get("weights", {}).get("a-g", 0)
            return shown["steering"] == "table" and (direct > 0.5) == (rate == CLEAR)

        seconds = []
        for run in range(5):
            wait_for("the plan for clear weather", lambda: follows(CLEAR))
            time.sleep(3 + 0.23 * run)
            began = time.monotonic()
            bed.run("a", *radio.setting(RAIN * 10**6))
            wait_for("the plan for rain", lambda: follows(RAIN))
            seconds.append(time.monotonic() - began)
            bed.run("a", *radio.setting(CLEAR * 10**6))
        say(f"from a fall from {CLEAR} to {RAIN} Mbit/s to the new plan", spread(seconds))

"""The radios, on replies that `make hwsim` recorded from a real Wi-Fi stack, and on bad drivers."""

import json
import random
import re
import socket
import struct
from base64 import b64decode
from itertools import pairwise
from pathlib import Path

import pytest

from controller.agent.core.actions import Actions, ReadRadios
from controller.agent.core.events import RadioReplies, RadiosRead
from controller.agent.core.radio.airtime import airtime, carried
from controller.agent.core.radio.capacity import Estimator, Rate
from controller.agent.core.radio.channels import channel_of
from controller.agent.core.radio.radios import Radios
from controller.agent.core.radio.replies import (
    BitRate,
    Counters,
    Station,
    parse_interface,
    parse_station,
)
from controller.agent.core.radio.saturation import Queue
from controller.agent.system.nl80211 import read_radios
from controller.formats.values import to_channel
from tests.sim import hardware

CHANNELS = {"mesh-legacy": 36, "mesh-ht": 1, "ibss-legacy": 11, "ibss-slow": 6}
CHANNELS["ibss-ht"] = "44/5210-5250MHz"


class Recording:
    """Stands in for the kernel."""

    def __init__(self, name):
        recorded = json.loads((Path(__file__).parent / f"recorded/{name}.json").read_text())
        self.name, self.indices, self.peer = name, recorded["indices"], recorded["peer"]
        self.iw, self.readings = "\n".join(recorded["iw"]), recorded["readings"]
        self.fault, self.asked, self.actions = None, 0, Actions()
        self.radios = Radios(self.actions)
        self.go_to("silent")

    def go_to(self, phase):
        self.load(next(reading for reading in self.readings if reading["phase"] == phase))

    def load(self, reading):
        self.replies = {k: list(map(b64decode, reading[k])) for k in ("interfaces", "stations")}

    def read(self, now, indices=None):
        """What is known once the kernel has answered whatever was asked."""
        self.radios.ask(indices := indices or self.indices, now)
        for action in [each for each in self.actions if isinstance(each, ReadRadios)]:
            self.actions.remove(action)
            self.asked += 1
            self.radios.take(self.answer(action.indices), now)
        return self.radios.known(indices, now)

    def answer(self, indices):
        stations = {self.indices[self.name]: self.replies["stations"]}
        answers = [RadioReplies(i, stations.get(i, []), self.fault) for i in indices]
        return RadiosRead([RadioReplies(None, self.replies["interfaces"]), *answers])

    def play(self):
        """The last result of each phase."""
        results = {}
        for reading in self.readings:
            self.load(reading)
            found = self.read(reading["time"])
            assert list(found) == [self.name]
            results[reading["phase"]] = found[self.name]
        return results


class Link:
    """A station whose radio says what the test wants. Probes always flow.

    With a `truth`, its queue can be seen, and no more Mbit/s than that leave it. Bytes are counted
    before the queue, as with 802.3 offload.
    """

    def __init__(self, rate=54.0, expected=None, back=None, truth=None):
        self.rate, self.expected, self.back, self.truth = rate, expected, back, truth
        self.now, self.sent, self.estimator = 0, Counters(0, 0, 0), Estimator()
        self.queue, self.has_burst, self.backlog = truth and Queue(0, 0, 0), False, 0

    def run(self, seconds, load=0.0, failing=0.0, took=0.0, retries=0):
        rates = []
        for _ in range(seconds // 2):
            packets, octets = round(load * 250_000 / 1400), 28 * 150 + round(load * 250_000)
            more = octets, 28 + packets, round(packets * failing), (28 + packets) * retries, 0
            self.now += 2
            self.sent = Counters(*map(sum, zip(self.sent, more, strict=True)))
            if self.queue:
                is_full = load > self.truth or self.has_burst
                left = self.queue.octets + min(octets, round(self.truth * 250_000))
                self.queue = Queue(
                    left, self.queue.drops + is_full, 60_000 * is_full or self.backlog
                )
            tx, rx = (r and BitRate(r, r > 54 or r in (6.5, 13)) for r in (self.rate, self.back))
            station = Station("02:00:00:00:00:01", tx, rx, self.expected, self.sent, self.queue)
            rates.append(self.estimator.update(station, self.now, took))
        return rates


def about(capacity, source, within=0.02):
    return Rate(pytest.approx(capacity, rel=within), source)


def attribute(number, payload):
    return struct.pack("HH", 4 + len(payload), number) + payload + bytes(-len(payload) % 4)


def station_reply(*info):
    body = bytes(4) + attribute(6, bytes.fromhex("02ABCDEF0001")) + attribute(21, b"".join(info))
    return struct.pack("IHHII", 16 + len(body), 30, 2, 1, 1) + body


@pytest.mark.parametrize(
    ("size", "rate", "multicast", "microseconds"),
    [
        # DIFS, backoff, preamble, symbols; then SIFS and the acknowledgement.
        (100, 6, False, 34 + 67.5 + 20 + 47 * 4 + 16 + 44),
        (100, 6, True, 34 + 67.5 + 20 + 47 * 4),
        (1500, 54, False, 34 + 67.5 + 20 + 58 * 4 + 16 + 28),
        (100, 1, True, 50 + 310 + 192 + 1104),
        (100, 11, False, 50 + 310 + 192 + 101 + 10 + 248),
    ],
)
def test_airtime_of_one_frame(size, rate, multicast, microseconds):
    assert airtime(size, rate, multicast=multicast) == pytest.approx(microseconds / 1e6)


def test_a_link_carries_less_than_its_bit_rate():
    assert round(carried(12), 1) == 9.7
    assert 28 < carried(54) < 31
    fast = [6.5, 13, 65, 130, 300, 866.7]
    shares = [carried(rate, aggregated=True) / rate for rate in fast]
    assert all(0.6 < share < 0.92 for share in shares)


def test_no_two_frequencies_have_one_channel_for_the_controller():
    frequencies = [*range(900, 930), *range(2400, 2500), *range(4900, 7200), 58320, 60480]
    assert len({to_channel(channel_of(mhz)) for mhz in frequencies}) == len(frequencies)
    usual = {2412: 1, 2472: 13, 2484: 14, 5180: 36, 5825: 165, 5955: "5955MHz"}
    assert {mhz: channel_of(mhz) for mhz in usual} == usual


@pytest.mark.parametrize("name", CHANNELS)
def test_a_recorded_station_reads_as_iw_read_it(name):
    recording = Recording(name)
    (station,) = map(parse_station, recording.replies["stations"])
    shown = {k: float(v) for k, v in re.findall(r"\t([\w ]+):\s*([\d.]+)", recording.iw)}
    assert f"Station {station.mac} " in recording.iw
    assert station.sending == (shown["tx bitrate"], name.endswith("-ht"))
    assert station.receiving.rate == shown["rx bitrate"]
    names = "tx bytes", "tx packets", "tx failed", "tx retries"
    assert station.sent[:4] == tuple(shown[name] for name in names)
    # iw ran a moment later, and beacons count.
    assert 0 <= shown["rx bytes"] - station.sent.received < 1000
    # iw divides the kernel's kbit/s by 1,024.
    assert station.expected == pytest.approx(shown["expected throughput"] * 1.024, abs=0.002)


@pytest.mark.parametrize(("name", "channel"), CHANNELS.items())
def test_a_recorded_link_has_a_channel_and_a_rate_until_it_goes_down(name, channel):
    recording = Recording(name)
    results = recording.play()
    assert results.pop("down")[:3] == (None, {}, set())
    for radio in results.values():
        assert (radio.channel, list(radio.rates)) == (channel, [recording.peer])
    assert results["idle"].rates[recording.peer].source == "bit rate"


def test_a_recorded_link_at_12_mbit_carries_9_7_idle_and_loaded():
    recording = Recording("mesh-legacy")
    results = recording.play()
    assert results["joined"].rates[recording.peer] == Rate(9.74, "bit rate")
    assert results["loaded"].rates[recording.peer].capacity == 9.74


def test_recorded_counters_overrule_the_recorded_rates():
    recording = Recording("ibss-slow")
    results = recording.play()
    counts = [
        (reading["time"], parse_station(b64decode(reply)).sent.octets)
        for reading in recording.readings
        for reply in reading["stations"]
        if reading["phase"] != "silent"
    ]
    most = max(8e-6 * (b - a) / (end - start) for (start, a), (end, b) in pairwise(counts))
    assert results["idle"].rates[recording.peer].capacity < 2 < most
    assert results["silent"].rates[recording.peer] == about(most, "seen to pass", within=0.1)


@pytest.mark.parametrize("expected", [b"", bytes(4), b"\xff" * 4, b"\x01\x02"])
def test_an_estimate_that_is_absent_zero_or_absurd_is_none(expected):
    rate = attribute(8, attribute(1, struct.pack("H", 120)))
    reply = station_reply(rate, attribute(27, expected) if expected else b"")
    assert parse_station(reply) == Station("02:ab:cd:ef:00:01", BitRate(12, False))


def test_narrow_counters_and_a_fast_rate_with_no_mcs_are_read():
    rate = attribute(8, attribute(5, struct.pack("I", 8667)))
    counts = (attribute(n, struct.pack("I", v)) for n, v in ((3, 9000), (10, 7), (12, 2)))
    station = parse_station(station_reply(rate, *counts))
    assert (station.sending, station.sent) == ((866.7, True), Counters(9000, 7, 2))


def test_a_flagged_attribute_is_read_and_one_that_is_cut_short_is_not():
    nested = attribute(0x8000 | 8, attribute(1, struct.pack("H", 120)))
    assert parse_station(station_reply(nested)).sending == (12, False)
    cut = attribute(27, struct.pack("Q", 5000))[:8]
    assert parse_station(station_reply(nested, cut))[1:] == ((12, False), None, None, None, None)


def test_with_no_estimate_the_bit_rate_counts():
    assert set(Link(12).run(60, load=5)) == {Rate(9.74, "bit rate")}
    assert Link(None, back=12).run(2) == [Rate(9.74, "bit rate")]


def test_an_estimate_that_traffic_meets_counts_but_not_above_the_bit_rate():
    assert Link(54, expected=10).run(10, load=9)[-1] == Rate(10, "driver's estimate")
    assert Link(12, expected=12).run(10, load=9.7)[-1] == Rate(9.74, "bit rate")


@pytest.mark.parametrize("load", [2, 6, 15])
def test_light_traffic_does_not_bear_out_a_stuck_estimate(load):
    assert set(Link(300, expected=20).run(60, load=load)) == {Rate(124, "bit rate")}


@pytest.mark.parametrize("stuck", [{"rate": 300, "expected": 20}, {"rate": 6, "back": 300}])
def test_traffic_has_not_met_a_low_figure_while_the_queue_is_empty(stuck):
    rates = Link(**stuck, truth=150).run(60, load=stuck.get("expected", 5))
    assert set(rates) == {Rate(124, "bit rate")}


def test_an_estimate_far_below_the_counters_is_not_believed_again_soon():
    link = Link(54, expected=2)
    assert link.run(20, load=1.9)[-1] == Rate(2, "driver's estimate")
    assert min(rate.capacity for rate in link.run(10, load=15)) >= 15
    assert set(link.run(1800, load=1.9)) == {Rate(29.1, "bit rate")}
    assert link.run(1900, load=1.9)[-1] == Rate(2, "driver's estimate")


@pytest.mark.parametrize("expected", [2, 0.1])
def test_an_idle_link_is_not_shunned_for_ever(expected):
    link = Link(54, expected)
    link.run(20, load=expected)
    rates = link.run(320)
    assert rates[140].capacity < 2.1
    assert rates[-1] == Rate(29.1, "bit rate")


def test_an_idle_link_follows_an_estimate_that_rises_and_not_one_that_sinks():
    link = Link(54, expected=10)
    link.run(20, load=9)
    link.expected = 3
    assert link.run(60)[-1].capacity == 10
    link.expected = 20
    assert link.run(10)[-1].capacity == 20


def test_an_idle_link_at_the_basic_rate_takes_the_rate_of_the_way_back():
    link = Link(6, back=54)
    assert link.run(10)[-1].capacity == 29.1
    assert link.run(60, load=1)[-1].capacity == 29.1
    assert link.run(10, load=5)[-1].capacity == 5.23
    assert link.run(320)[-1].capacity == 29.1


@pytest.mark.parametrize(("before", "after"), [(300, 6.5), (6.5, 300), (54, 12), (12, 54)])
def test_an_idle_link_follows_the_rate_at_which_its_peer_is_heard(before, after):
    link = Link(before, back=before)
    link.run(10, load=1)
    link.back = after
    seconds = 10 if after < before or before == 6.5 else 320
    assert link.run(seconds)[-1] == Link(after).run(2)[-1]


@pytest.mark.parametrize(("rate", "back"), [(300, 13), (13, 300)])
def test_a_link_in_use_may_be_faster_one_way(rate, back):
    assert Link(rate, back=back).run(60, load=1)[-1] == Link(rate).run(2)[-1]


def test_null_frames_at_a_basic_rate_say_nothing_of_a_fast_link():
    assert set(Link(300, back=6).run(60)) == {Rate(124, "bit rate")}


@pytest.mark.parametrize("load", [0, 5])
def test_a_link_that_sends_each_frame_twice_carries_half_until_that_ends(load):
    link = Link(54)
    assert link.run(40, load=load, retries=1)[-1] == about(29.1 / 2, "bit rate", within=0.1)
    assert link.run(120, load=load)[-1] == about(29.1, "bit rate", within=0.1)


def test_a_fast_bit_rate_starts_within_what_users_get_and_traffic_raises_it():
    link = Link(433.3)
    assert 80 < link.run(10)[-1].capacity < 220
    assert link.run(4, load=300)[-1] == about(300, "seen to pass")


@pytest.mark.parametrize("truth", [None, 50], ids=["no queue to see", "queue"])
def test_bytes_that_were_counted_before_the_queue_did_not_pass(truth):
    link = Link(65, truth=truth)
    link.run(10)
    link.run(4, load=300)
    assert link.run(10)[-1] == about(truth or 59, "seen to pass")


@pytest.mark.parametrize("rate", [54, 433.3])
def test_a_link_that_is_saturated_at_a_third_is_rated_so_in_30_seconds(rate):
    link = Link(rate, truth=1000)
    estimate = link.run(10)[-1].capacity
    link.truth = estimate / 3
    assert link.run(30, load=estimate / 2)[-1] == about(estimate / 3, "saturated")
    link.truth = estimate / 9
    assert link.run(30, load=estimate / 2)[-1] == about(estimate / 9, "saturated")


def saturated():
    link = Link(54, truth=9)
    assert link.run(30, load=20)[-1] == about(9, "saturated")
    link.truth = 1000
    return link


def test_a_saturated_link_is_tried_again_by_steps():
    rates = saturated().run(920, load=5)
    assert [round(rate.capacity) for rate in dict.fromkeys(rates)] == [9, 14, 20, 29]


def test_a_limit_ends_when_more_passes_or_the_bit_rate_rises():
    assert saturated().run(2, load=15) == [Rate(29.1, "bit rate")]
    assert saturated().run(2, load=10) == [about(10, "saturated")]
    link = saturated()
    link.rate = 300
    assert link.run(8)[-1] == Rate(124, "bit rate")


@pytest.mark.parametrize("seed", range(3))
def test_bursts_that_overflow_the_queue_are_no_saturation(seed):
    rng, link = random.Random(seed), Link(54, truth=29)
    for _ in range(900):
        link.has_burst = rng.random() < 0.25
        assert link.run(2, load=7) == [Rate(29.1, "bit rate")]


def test_a_short_queue_that_never_empties_is_saturation_too():
    link = Link(54, truth=9)
    link.backlog = 1514
    assert link.run(30, load=9)[-1] == about(9, "saturated")


def test_a_queue_that_stands_before_unsteady_traffic_sets_no_limit():
    link = Link(54, truth=29)
    link.has_burst = True
    assert {link.run(2, load=load)[0].source for load in [1, 4, 12] * 20} == {"bit rate"}


class Driver:
    """Mesh interfaces whose stations, all at 54 Mbit/s, are given as the kernel gives them."""

    def __init__(self, **takes):
        """Each interface comes with the seconds that its dump takes."""
        self.indices = {name: index for index, name in enumerate(takes, 1)}
        self.takes, self.actions = dict(enumerate(takes.values(), 1)), Actions()
        self.radios, self.now, self.reads = Radios(self.actions), 0, []

    def station(self, number, sent, received):
        """Its queue is full. The counters of the queue wrap round."""
        octets = round(125_000 * sent * self.now)
        txq = hardware.numbers({1: 90_000, 4: round(10 * self.now), 9: (octets - 10**7) % 2**32})
        counts = hardware.numbers({24: 2 * octets, 23: round(125_000 * received * self.now)}, "Q")
        queues = attribute(31, attribute(1, attribute(6, txq)))
        return hardware.station_reply(f"02:00:00:00:00:{number:02x}", counts, queues, rate=54)

    def run(self, seconds, *traffic):
        """What is known each second. Each station has the Mbit/s sent to it, and from it."""
        known, pending = [], None
        for self.now in range(seconds):
            if pending and self.now >= pending[0]:
                self.radios.take(pending[1], self.now)
                pending = None
            if self.now % 2 == 0:
                self.radios.ask(self.indices, self.now)
            if self.actions:
                indices = self.actions.pop().indices
                self.reads += indices
                stations = [self.station(i, *each) for i, each in enumerate(traffic)]
                answers = [RadioReplies(None, [*map(hardware.interface_reply, self.takes)])]
                answers += [RadioReplies(i, stations, None, self.takes[i]) for i in indices]
                pending = self.now + sum(each.took for each in answers), RadiosRead(answers)
            known.append(self.radios.known(self.indices, self.now))
        return known


@pytest.mark.parametrize(
    ("traffic", "capacity"),
    [([(9, 0)], 9), ([(14.5, 14.5)], 29.1), ([(9.7, 0)] * 3, 29.1), ([(4.5, 0)] * 2, 9)],
    ids=["alone", "relaying", "three stations", "two slow stations"],
)
def test_airtime_that_the_radio_spends_on_other_traffic_does_not_make_a_link_small(
    traffic, capacity
):
    rates = Driver(mesh0=1).run(60, *traffic)[-1]["mesh0"].rates.values()
    assert [rate.capacity for rate in rates] == pytest.approx([capacity] * len(traffic), rel=0.2)


@pytest.mark.parametrize("stations", [20, 40])
def test_a_second_for_each_station_starves_neither_that_radio_nor_another(stations):
    driver = Driver(slow=stations, fast=0)
    known = driver.run(25 * stations, (9, 0))
    assert all(each.keys() == {"slow", "fast"} for each in known[stations:])
    assert list(known[-1]["slow"].rates.values()) == [about(9, "saturated", within=0.1)]
    assert driver.reads.count(2) > 5 * driver.reads.count(1)


@pytest.mark.parametrize(
    ("mhz", "width", "centre", "name"),
    [
        (5180, 1, 5180, 36),
        (5200, 3, 5210, "40/5170-5250MHz"),
        (2437, 2, 2427, "6/2407-2447MHz"),
        (5955, 5, 6025, "5955MHz/5945-6105MHz"),
        (5885, 7, 5885, "177/5880-5890MHz"),
    ],
)
def test_a_channel_is_named_with_its_width(mhz, width, centre, name):
    reply = hardware.interface_reply(1, mhz=mhz, width=width, centre=centre)
    assert parse_interface(reply).channel == name == to_channel(name)


def test_an_estimate_with_no_bit_rate_counts_until_it_is_stale():
    rates = Link(None, expected=3).run(320)
    assert (rates[0], rates[-1]) == (Rate(3, "driver's estimate"), None)


def test_traffic_alone_is_a_capacity_only_above_the_assumed_rate():
    link = Link(None)
    assert set(link.run(20) + link.run(20, load=3)) == {None}
    assert link.run(2, load=80) == [about(80, "seen to pass")]


def test_traffic_above_a_stuck_bit_rate_is_remembered_for_an_hour():
    link = Link(6)
    link.run(4, load=50)
    assert link.run(3500)[-1] == about(50, "seen to pass")
    assert link.run(200)[-1] == Rate(5.23, "bit rate")


def test_old_traffic_does_not_hide_that_a_link_has_worsened():
    link = Link(54)
    for load in range(25, 10, -1):
        link.run(2, load=load)
    link.rate = 6
    rates = link.run(40, load=1)
    assert rates[5].source == "seen to pass"
    assert rates[-1] == Rate(5.23, "bit rate")


def test_traffic_that_ran_ahead_of_the_average_does_not_hide_a_later_collapse():
    link = Link(6)
    link.run(60)
    link.rate = 54
    link.run(2, load=25)
    link.run(60)
    link.rate = 6
    assert link.run(10)[-1] == Rate(5.23, "bit rate")


def test_failed_frames_were_not_seen_to_pass():
    assert Link(6).run(10, load=20, failing=0.5)[-1] == about(10, "seen to pass")


def test_a_late_reading_does_not_overstate_the_traffic():
    link = Link(12)
    link.run(10, load=8)
    assert link.run(2, load=16, took=2) == [Rate(9.74, "bit rate")]


@pytest.mark.parametrize(
    ("then", "sent"),
    [(2, Counters(2 * 10**6, 1400, 0)), (0.01, Counters(1_100_000, 800, 5000))],
    ids=["started again", "read at once"],
)
def test_counters_that_cannot_be_compared_are_not_traffic(then, sent):
    estimator, station = Estimator(), Station("02:00:00:00:00:01", BitRate(12, False))
    estimator.update(station._replace(sent=Counters(10**6, 700, 5000)), 0)
    assert estimator.update(station._replace(sent=sent), then) == Rate(9.74, "bit rate")


@pytest.mark.parametrize("seed", range(10))
def test_capacity_is_never_below_the_traffic_of_the_last_30_seconds(seed):
    rng, link, loads = random.Random(seed), Link(72), []
    link.run(2)
    for _ in range(500):
        if rng.random() < 0.1:
            link.rate, link.expected = rng.choice([1, 6, 72, 300]), rng.choice([None, 0.5, 20])
        loads.append(rng.choice([0, rng.uniform(1, 60)]))
        (rate,) = link.run(2, load=loads[-1])
        assert rate.capacity >= max(loads[-15:])


@pytest.mark.parametrize("seed", range(5))
def test_a_restless_bit_rate_does_not_make_the_controller_plan_again(seed):
    rng, link, capacities = random.Random(seed), Link(), []
    for _ in range(1800):
        (link.rate,) = rng.choices([6, 36, 48, 54], [1, 6, 7, 6])
        capacities.append(link.run(2)[0].capacity)
    planned, plans = capacities[15], 0
    for capacity in capacities[15:]:
        if min(capacity, planned) < 0.8 * max(capacity, planned):
            planned, plans = capacity, plans + 1
    assert plans <= 2
    assert sum(a != b for a, b in pairwise(capacities)) < 40


def test_a_collapse_shows_within_three_readings_and_a_trial_frame_never():
    link = Link(54)
    link.run(60)
    link.rate = 1
    assert link.run(2)[-1].capacity == 29.1
    link.rate = 54
    link.run(10)
    link.rate = 6
    assert link.run(6)[-1].capacity == 5.23
    link.rate = 300
    assert link.run(2)[-1].capacity == 5.23


def test_another_channel_starts_each_station_afresh():
    recording = Recording("mesh-legacy")
    for now in range(0, 20, 2):
        recording.read(now)
    (interface,), (station,) = recording.replies.values()
    moved = interface.replace(struct.pack("I", 5180), struct.pack("I", 5200))
    slower = station.replace(*(attribute(5, struct.pack("I", rate)) for rate in (120, 60)))
    recording.replies = {"interfaces": [moved], "stations": [slower]}
    found = recording.read(20)
    assert found["mesh-legacy"][:2] == (40, {recording.peer: Rate(5.23, "bit rate")})


def test_the_last_reading_stands_in_for_a_while_when_the_kernel_fails():
    recording = Recording("mesh-legacy")
    good = recording.read(0)
    recording.fault = "No buffer space available"
    assert recording.read(2) == good != {}
    assert recording.read(32) == {}
    assert [line.event for line in recording.actions] == ["radio_not_read"]
    recording.fault = None
    assert recording.read(34) == good


def test_an_interface_that_vanishes_is_dropped_at_once():
    recording = Recording("mesh-legacy")
    assert recording.read(0)
    recording.replies["interfaces"] = []
    assert recording.read(2) == {}


def test_an_unreadable_reply_does_not_make_a_radio_a_cable():
    recording = Recording("mesh-legacy")
    good = recording.read(0)
    recording.replies["interfaces"] = [b"cut short"]
    assert recording.read(2) == good != {}


def test_a_node_with_no_wifi_asks_once_a_minute_but_sees_a_new_radio_at_once():
    recording = Recording("mesh-legacy")
    for now in range(0, 120, 2):
        assert recording.read(now, {"lo": 1}) == {}
    assert recording.asked == 2
    assert list(recording.read(119)) == ["mesh-legacy"]


@pytest.mark.skipif(not hasattr(socket, "AF_NETLINK"), reason="needs Linux")
def test_this_kernel_says_quietly_that_loopback_is_not_wifi():
    recording = Recording("mesh-legacy")
    recording.answer = read_radios
    assert recording.read(0, {"lo": socket.if_nametoindex("lo")}) == {}
    assert (recording.asked, recording.actions) == (1, [])


def damaged(reply, rng):
    data = bytearray(reply)
    for _ in range(rng.choice([0, 1, 3, 30])):
        # Most of what wr3 reads is near the start.
        data[rng.randrange(rng.choice([200, len(data)])) % len(data)] = rng.choice(
            [0, 1, 4, 255, rng.randrange(256)]
        )
    if rng.random() < 0.4:
        del data[rng.randrange(len(data)) :]
        if len(data) >= 4 and rng.random() < 0.8:
            data[:4] = struct.pack("I", len(data))
    return bytes(data)


@pytest.mark.parametrize("name", CHANNELS)
def test_damaged_replies_give_sane_rates_or_none(name):
    rng, recording, outcomes = random.Random(name), Recording(name), set()
    for now in range(0, 1000, 2):
        recording.load(rng.choice(recording.readings))
        kind = rng.choice(["interfaces", "stations", "stations"])
        recording.replies[kind] = [damaged(reply, rng) for reply in recording.replies[kind]]
        for radio in (recording.read(now)).values():
            outcomes.add(bool(radio.rates))
            assert radio.channel is None or to_channel(radio.channel) == radio.channel
            for mac, rate in radio.rates.items():
                assert re.fullmatch(r"([0-9a-f]{2}:){5}[0-9a-f]{2}", mac)
                assert 0.05 < rate.capacity <= 50_000
        if now % 100 == 0:
            recording.radios = Radios(recording.actions)
    assert outcomes == {True, False}

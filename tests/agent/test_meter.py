import json

from controller.agent.core.actions import Actions, Count
from controller.agent.core.events import Counted, Tag
from controller.agent.core.meter import Meter, Tally
from controller.agent.core.problems import Problems


def tagged(**values):
    return {Tag("rates", node): value for node, value in values.items()}


def test_a_destination_that_appears_late_is_measured_over_its_own_time():
    tally = Tally(["old", "idle"], 100)
    tally.add(tagged(old=750_000, idle=0), ["old", "idle", "new"], 106)
    tally.add(tagged(old=500_000, idle=0, new=500_000), ["old", "new"], 110)
    assert tally.rates(110) == tagged(old=1, new=1)


def test_one_packet_in_a_moment_is_no_high_rate():
    tally = Tally([], 100)
    tally.add({}, ["new"], 109.999)
    tally.add(tagged(new=1250), ["new"], 110)
    assert tally.rates(110) == tagged(new=0.01)


DOWNLOAD, FLOOD = Tag("downloads", "b", True), Tag("rates", "b")
LINK = Tag("received", "b", interface="wlan0")


def reports(seconds, is_brief=False):
    """Each item has one second's Mbit/s by tag. The result has the reports by their second."""
    meter, said = Meter("a", Problems(actions := Actions()), actions, 0), {}
    wanted = Count({"192.0.2.2/32": "b"}, ["wlan0"], neighbours=(("b", "wlan0", ""),))
    for now, rates in enumerate([{}, *seconds]):
        meter.tick(wanted, now)
        others = tuple((tag, round(125_000 * rate)) for tag, rate in rates.items())
        if report := meter.counted(Counted({}, 0, others=others), is_brief, now):
            said[now] = json.loads(report.encode())
    return said


def test_a_download_is_reported_as_it_starts_and_ends_and_not_as_it_wobbles():
    said = reports([{}] * 2 + [{DOWNLOAD: rate} for rate in (4, 7, 2, 5) * 5] + [{}] * 3)
    assert [*said] == [3, 10, 20, 23]
    assert said[3]["elastic"] == {"downloads": {"b": 4}}
    assert said[20]["elastic"]["downloads"]["b"] == 4.7
    assert "elastic" not in said[23]
    assert not any(each["rates"] for each in said.values())


def test_a_surge_that_lasts_is_reported_early_and_a_burst_only_in_the_mean():
    said = reports([{FLOOD: 10}, {}, {}, {FLOOD: 1}, *[{FLOOD: 3}] * 13])
    assert {at: each["rates"] for at, each in said.items()} == {6: {"b": 3}, 16: {"b": 3}}


def test_a_link_is_reported_at_its_rate_even_if_that_is_nothing():
    said = reports([{}] * 10 + [{LINK: 2}] * 10)
    assert [each["links"] for each in said.values()] == [[["b", "a", "wlan0", k]] for k in (0, 2)]


def test_a_released_controller_gets_one_sum_a_period_and_no_new_key():
    seconds = [{DOWNLOAD: 4, FLOOD: 0.25, Tag("uploads", "b"): 0.25, LINK: 1}] * 10
    assert reports(seconds, is_brief=True) == {10: {"time": 0, "rates": {"b": 4.5}}}

from controller.agent.core.events import Tag
from controller.agent.core.meter import Tally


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

import pytest

from controller.agent.probes import Neighbour


class Wire:
    """Two ends that probe every 0.1 s."""

    def __init__(self, keys=(b"k", b"k")):
        self.now, self.tape = 0.0, []
        self.a, self.b = (Neighbour(0.1, 3, key, 0.0) for key in keys)

    def run(self, rounds, a_to_b=True, b_to_a=True, extra=()):
        for i in range(rounds):
            self.now += 0.09
            for sender, receiver, works in ((self.a, self.b, a_to_b), (self.b, self.a, b_to_a)):
                self.tape.append(sender.probe(self.now))
                if works:
                    receiver.hear(self.tape[-1], self.now)
            for packet in extra[i::rounds]:
                self.a.hear(packet, self.now)
            self.a.tick(self.now)
            self.b.tick(self.now)
        return self.a.alive, self.b.alive


def test_two_lost_probes_are_no_failure_and_four_are():
    wire = Wire()
    assert wire.run(5) == wire.run(2, False, False) == wire.run(2) == (True, True)
    assert wire.run(4, False, False) == (False, False)


def test_a_link_returns_only_after_several_probes_in_a_row():
    wire = Wire()
    wire.run(5)
    assert wire.run(9, False, False) == wire.run(2) == (False, False)
    assert wire.run(3) == (True, True)


def test_a_link_that_works_one_way_is_down_at_both_ends():
    wire = Wire()
    wire.run(5)
    assert wire.run(8, a_to_b=False) == (False, False)


@pytest.mark.parametrize("keys", [(b"k", b"other"), (b"k", None)])
def test_the_wrong_key_is_silence(keys):
    wire = Wire(keys)
    assert wire.run(5) == (None, None)
    assert wire.run(60) == (False, False)


def test_replayed_probes_neither_keep_a_link_up_nor_bring_it_down():
    wire = Wire()
    wire.run(20)
    tape = list(wire.tape)
    assert wire.run(10, extra=tape) == (True, True)
    assert wire.run(10, False, False, extra=tape) == (False, False)
    assert wire.run(6) == (True, True)


def test_a_neighbour_that_restarts_is_found_again():
    wire = Wire()
    wire.run(5)
    wire.b = Neighbour(0.1, 3, b"k", wire.now)
    assert wire.run(12) == (True, True)

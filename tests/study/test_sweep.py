import json
from pathlib import Path

import pytest

from controller import load_network
from tests.support.networks import demands, diamond, link, links

EXAMPLE = Path(__file__).parents[2] / "config" / "two-clusters.toml"


def swept(wr3, *arguments):
    return json.loads(wr3("sweep", *arguments, "--json")[1])


def test_it_finds_the_thin_link_between_the_clusters(wr3):
    example = load_network(EXAMPLE)
    assert (len(example.nodes), len(example.links)) == (34, 104)
    for budget in swept(wr3, EXAMPLE, "--failures", "0,1")["budgets"]:
        assert budget["best_upgrade"] == ["air1-air5", "air5-air1"]
        assert budget["upgrades"][0]["bound"] == pytest.approx(budget["bound"] / 2)
        assert budget["first_to_fill"].startswith("air")
        assert budget["links"][2]["worst"] * budget["fills_at"] < 0.25


def test_utilisation_by_scale_and_the_scale_that_fills(wr3, saved):
    (budget,) = swept(wr3, saved(diamond()), "--failures", "1", "--scales", "1,2")["budgets"]
    assert budget["links"][0]["by_scale"] == pytest.approx([0.4, 0.8])
    assert budget["fills_at"] == pytest.approx(2.5)


def test_an_upgrade_that_the_re_solve_does_not_confirm_is_not_advised(wr3, saved):
    in_series = {"links": links("a-b b-c"), "demands": demands(("a", "c", 5))}
    assert "No one link gains 1%" in wr3("sweep", saved(in_series), "--failures", "0")[1]


def test_the_plot_takes_any_name_and_several_components(wr3, saved, tmp_path):
    document = {"links": [link("$\\frac{", "<b>&", source_radio="r"), *links("x-y")]}
    assert wr3("sweep", saved(document), "--plot", tmp_path / "sweep.svg")[0] == 0
    assert "&lt;b&gt;&amp;" in (tmp_path / "sweep.svg").read_text()
    status, _, err = wr3("sweep", saved(document), "--plot", tmp_path / "no" / "sweep.png")
    assert (status, "cannot be written" in err) == (2, True)


@pytest.mark.parametrize("flag", ["--failures=1.5", "--scales=0", "--scales=x", "--factor=1"])
def test_bad_flags_are_named(wr3, saved, flag):
    status, _, err = wr3("sweep", saved(diamond()), flag)
    assert (status, err.startswith(f"wr3: {flag.partition('=')[0]}: must be")) == (2, True)

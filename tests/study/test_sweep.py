import json
from pathlib import Path

import pytest

from controller import load_network
from tests.support.networks import demands, diamond, link, links

EXAMPLE = Path(__file__).parents[2] / "config" / "two-clusters.toml"
VILLAGE = Path(__file__).parents[2] / "controller" / "demo" / "village.toml"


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


@pytest.mark.parametrize("flags", [(), ("--method", "reserved")])
def test_it_agrees_with_plan_before_and_after_the_upgrade(wr3, saved, flags):
    def planned(path):
        return json.loads(wr3("plan", path, "--json", *flags)[1])["bound"]

    (budget,) = swept(wr3, VILLAGE, "--failures", "1", *flags)["budgets"]
    assert budget["bound"] == pytest.approx(planned(VILLAGE))
    assert budget["radios"][0]["worst"] == pytest.approx(budget["bound"], rel=1e-4)
    document = json.loads(wr3("convert", VILLAGE)[1])
    for entry in document["links"]:
        entry["capacity"] *= 2 if entry["id"] in budget["best_upgrade"] else 1
    assert budget["upgrades"][0]["bound"] == pytest.approx(planned(saved(document)))
    assert budget["upgrades"][0]["bound"] < budget["bound"]


def test_modelled_demand_is_held_fixed_and_not_sold_as_room(wr3, saved):
    path = saved("from,to,capacity\na,b,10", "links.csv")
    (budget,) = swept(wr3, path, "--failures", "0")["budgets"]
    assert budget["upgrades"][0]["bound"] == pytest.approx(budget["bound"] / 2)
    text = wr3("sweep", path, "--failures", "0")[1]
    assert "fills at" not in text and "wr3 advise" in text
    assert "not how full it is" in text and "not how full it is" in wr3("verify", path)[1]

"""`channel`, `loss` and the choice of sharing, through every reader and writer."""

import json
from pathlib import Path

import pytest

from controller import InputError, load_network
from tests.support.networks import link, network

SAMPLES = Path(__file__).parent / "samples"
RADIOS = {"source_radio": "wlan0", "target_radio": "wlan0"}
MESH = {
    "sharing": "channel",
    "links": [
        link("b", "a", channel=36, loss=0.1, reverse_loss=0, source_radio="r0", target_radio="r1"),
        link("b", "c", channel="blue", loss=0.25),
        link("a", "d", reverse_loss=0.2),
        link("c", "d", directed=True, loss=0.5),
    ],
}


def air_of(read):
    """By link, its channel and, by sending end, the radio and the loss."""
    return {
        k.id: (
            k.channel,
            {(k.source, k.source_radio, k.loss), (k.target, k.target_radio, k.losses[1])},
        )
        for k in read.links
    }


@pytest.mark.parametrize("form", ["json", "csv", "netjson"])
def test_what_is_written_is_read_again(wr3, saved, form):
    again = load_network(saved(wr3("convert", saved(MESH), "--to", form)[1], "again"))
    assert (again.sharing, air_of(again)) == ("channel", air_of(network(MESH)))


@pytest.mark.parametrize(
    ("written", "read"), [(36, 36), ("36", 36), (36.0, 36), (" 5 GHz ", "5 GHz"), (2.4, "2.4")]
)
def test_a_channel_is_a_number_or_a_name(written, read):
    assert network({"links": [link("a", "b", channel=written)]}).links[0].channel == read


@pytest.mark.parametrize(
    "bad",
    [
        {"loss": 10},
        {"loss": -0.1},
        {"loss": "some"},
        {"loss": float("nan")},
        {"reverse_loss": "101%"},
        {"reverse_loss": 0.1, "directed": True},
        {"channel": ""},
        {"channel": True},
        {"channel": -1},
        {"channel": [36]},
    ],
)
def test_a_bad_value_names_its_link(bad):
    for name, entry in (("mill-school", {}), ("dish", {"id": "dish"})):
        with pytest.raises(InputError, match=rf"links\[1\].*{next(iter(bad))}.*link '{name}'"):
            network({"links": [link("a", "b"), link("mill", "school", **entry, **bad)]})


def test_two_names_in_one_chain_are_refused_with_the_place():
    entries = [link(*ends, **RADIOS) for ends in ("ab", "bc", "cd")]
    entries[0]["channel"], entries[2]["channel"] = 36, 40
    where = r"links\[2\]: 'c-d' is on channel 40 and 'a-b' .* channel 36.* 'wlan0' of 'c'"
    with pytest.raises(InputError, match=where):
        network({"links": entries})


def test_a_spreadsheet_gives_loss_by_direction_and_in_percent(saved):
    text = "from;to;capacity;Channel;Loss (%)\na;b;10;36;2,5\na;b;10;40;0\nb;a;10;36;10\n"
    read = load_network(saved(text, "links.csv"))
    assert [(k.channel, k.losses) for k in read.links] == [(36, (0.025, 0.1)), (40, (0, 0))]


def test_a_spreadsheets_path_loss_and_blanks_are_no_loss_and_no_channel(saved):
    text = "from,to,capacity,Loss (dB),channel,reverse loss\na,b,10,87,-,n/a\nb,c,10,90,0,-\n"
    read = load_network(saved(text, "links.csv"))
    assert [(k.channel, k.losses) for k in read.links] == [(None, (0, 0))] * 2
    assert read.notes == ("Left out the column 'Loss (dB)'.",)


def test_graphml_keeps_each_value_with_its_end(saved):
    data = {"channel": 36, "loss": 0.1, "reverse_loss": 0, "source_radio": "r0"}
    edge = "".join(f'<data key="{key}">{value}</data>' for key, value in data.items())
    text = f'<graphml><graph><edge source="b" target="a">{edge}</edge></graph></graphml>'
    read = load_network(saved(text, "mesh.graphml"))
    assert air_of(read) == {"a-b": (36, {("b", "r0", 0.1), ("a", None, 0)})}


def test_in_another_programs_format_an_odd_value_costs_only_itself(saved):
    entry = {"source": "a", "target": "b", "cost": 1, "properties": {"loss": 87, "channel": 6}}
    read = load_network(saved({"type": "NetworkGraph", "links": [entry]}))
    assert (read.links[0].loss, read.links[0].channel) == (0, 6)
    assert any("loss" in note and "'a-b'" in note for note in read.notes)


@pytest.mark.parametrize("name", ["meshviewer.json", "batadv.json", "batadv.jsonl"])
def test_an_export_with_radios_is_planned_by_channel_unless_the_config_says_otherwise(
    wr3, saved, name
):
    assert json.loads(wr3("plan", SAMPLES / name, "--json")[1])["sharing"] == "channel"
    config = saved('sharing = "half-duplex"', "wr3.toml")
    result = json.loads(wr3("plan", SAMPLES / name, "--config", config, "--json")[1])
    assert result["sharing"] == "half-duplex"
    assert 'set sharing = "channel" in the config' in result["notes"][-1]


def test_the_config_does_not_override_a_network_file(wr3, saved):
    config, path = saved('sharing = "channel"', "wr3.toml"), saved({"links": [link("a", "b")]})
    assert json.loads(wr3("convert", path, "--config", config)[1])["sharing"] == "transmit"


@pytest.mark.parametrize("name", ["olsrd.json", "netjson.json"])
def test_an_export_that_names_no_radios_says_what_is_assumed(name):
    assert any("share no airtime" in note for note in load_network(SAMPLES / name).notes)

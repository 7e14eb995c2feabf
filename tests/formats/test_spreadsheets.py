"""Tables whose numbers, letters or columns could mean two things."""

import pytest

from controller import InputError
from controller.formats.load import load_demands
from controller.formats.rates import Rates
from tests.formats.reading import read, says


def table(header, *cells, separator=";"):
    rows = [("from", "to", header), *(("gw", f"n{i}", cell) for i, cell in enumerate(cells))]
    return "\n".join(map(separator.join, rows))


@pytest.mark.parametrize(
    ("text", "rates", "note"),
    [
        (table("rate (kbit/s)", "16.000", "768"), [16, 0.768], "Took 16.000 as 16000"),
        (table("rate (kbit/s)", "16.000", separator="\t"), [16], "Took 16.000 as 16000"),
        (table("rate", "2.500", "54"), [2500, 54], "Took 2.500 as 2500"),
        (table("rate (bit/s)", "64.001", "2.000.000"), [0.064001, 2], "Took 64.001 as 64001"),
        (table("rate", "5.125", "54"), [5.125, 54], "Took 5.125 as 5.125"),
        (table("rate", "6.000", "54.000"), [6, 54], "Took 6.000 as 6,"),
        (table("rate", "2.500", "54", "0.5"), [2.5, 54, 0.5], None),
        (table("rate;loss", "2.500;0.1", "54"), [2.5, 54], None),
        (table("rate", "2.500", "54", separator=","), [2.5, 54], None),
    ],
)
def test_a_point_before_three_digits_is_never_guessed_at_in_silence(text, rates, note):
    network = read(text)
    assert [k.capacity for k in network.links] == pytest.approx(rates)
    assert says(network, note) if note else not network.notes


@pytest.mark.parametrize(
    "text", ["from;to;rate\na;Süd;1.200\nSüd;a;300", ";a;Süd\na;0;1.200\nSüd;300;0"]
)
def test_tables_of_demands_are_read_the_same_way(saved, text):
    path = saved(text.encode("cp1252"), "demands.csv")
    network = load_demands(path, read("from,to,rate\na,Süd,1"), Rates())
    assert [demand.rate for demand in network.demand] == [1200, 300]
    assert says(network, "as 1200") and says(network, "Windows-1252")


def test_excels_code_page_and_percentages():
    network = read("from;to;capacity;quality\nŒuvre;Große Straße;50;62,5%".encode("cp1252"))
    assert [(k.source, k.target, k.capacity) for k in network.links] == [
        ("Œuvre", "Große Straße", 31.25)
    ]
    assert says(network, "Windows-1252")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Mühle", "cp850"), ("Школа", "cp1251"), ("北山", "gbk")]
)
def test_a_table_in_another_code_page_is_refused(name, encoding):
    with pytest.raises(InputError, match="line 2: is not UTF-8"):
        read(f"from;to\n{name};a".encode(encoding))


@pytest.mark.parametrize("cells", [("50", "100"), ("0.5", "1"), ("50%", "100 %")])
def test_a_quality_under_a_percent_header(cells):
    assert [k.capacity for k in read(table("Quality (%)", *cells)).links] == [12, 24]


@pytest.mark.parametrize(
    ("columns", "rows", "air", "words"),
    [
        ("loss", ("1", "5"), [(None, 0), (None, 0)], "call it 'loss (%)'"),
        ("loss", ("low", "0.1"), [(None, 0), (None, 0.1)], "loss: 1; line 2"),
        ("loss (%)", ("140", "10"), [(None, 0), (None, 0.1)], "loss: 1; line 2"),
        ("channel", ("-3", "6"), [(None, 0), (6, 0)], "channel: 1; line 2"),
        ("channel,Channel (MHz)", ("1,2412", "6,2437"), [(None, 0)] * 2, "also gives channel"),
        ("directed,reverse_loss", ("true,0.1", "false"), [(None, 0)] * 2, "one-way"),
        ("source_radio,channel", ("r,36", "r,40"), [(36, 0), (None, 0)], "40 of 'a-c'"),
        ("speed %", ("80", "20"), [(None, 0)] * 2, "'speed %'"),
    ],
)
def test_a_column_that_the_first_release_ignored_never_costs_the_file(columns, rows, air, words):
    network = read(f"from,to,capacity,{columns}\na,b,10,{rows[0]}\na,c,10,{rows[1]}")
    assert [(k.channel, k.loss) for k in network.links] == air
    assert says(network, words)


@pytest.mark.parametrize(
    ("columns", "there", "back", "losses"),
    [
        ("reverse_loss", "0.1", "0.2", (0.2, 0.1)),
        ("source_radio,target_radio,channel", "r,r,36", "r,r,40", (0, 0)),
    ],
)
def test_two_directions_are_still_one_link(columns, there, back, losses):
    (link,) = read(f"from,to,capacity,{columns}\na,b,10,{there}\nb,a,5,{back}").links
    assert (link.capacities, link.losses) == ((10, 5), losses)

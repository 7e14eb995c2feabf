"""A table of links has no place for gateways or demand, so flags give them."""

import json

import pytest

from tests.support.networks import demands, links

LINKS = "from,to,capacity\nhall,barn,10\nbarn,pier,5"


@pytest.mark.parametrize("command", [["plan"], ["verify"], ["sweep", "--failures", "0"]])
def test_a_gateway_and_a_row_for_each_node(wr3, saved, command):
    table = saved("node,demand\nbarn,3\npier,1", "demand.csv")
    flags = "--gateway", "hall", "--demands", table, "--json"
    result = json.loads(wr3(*command, saved(LINKS, "links.csv"), *flags)[1])
    assert result["demand"] == "given"
    assert result.get("budgets", [result])[0]["bound"] == pytest.approx(0.4)


def test_gateways_by_id_or_name_bring_the_gateway_model(wr3, saved):
    path = saved({"nodes": [{"id": "c", "name": "Old Mill"}], "links": links("a-b b-c")})
    written = json.loads(wr3("convert", path, "--gateway", "a", "--gateway", "old mill")[1])
    assert [k["id"] for k in written["links"][2:]] == ["c-internet", "a-internet"]
    assert written["demand_model"]["kind"] == "gateway"
    table = saved("name,demand\nOld Mill,2", "demand.csv")
    written = json.loads(wr3("convert", path, "--gateway", "a", "--demands", table)[1])
    assert written["demands"] == demands(("internet", "c", 2))


def test_what_is_wrong_with_a_gateway_is_named(wr3, saved):
    path, table = saved(LINKS, "links.csv"), saved("node,demand\nbarn,3", "demand.csv")
    assert "--gateway: there is no node 'hal'; did you" in wr3("plan", path, "--gateway", "hal")[2]
    assert "name a gateway with --gateway" in wr3("plan", path, "--demands", table)[2]
    given = saved({"links": links("a-b"), "demands": demands(("a", "b", 1))})
    assert "--gateway changes no figure" in wr3("convert", given, "--gateway", "a")[2]


def test_settings_in_a_markdown_fence_are_settings(wr3, saved):
    status, out, _ = wr3("check", saved('\n```toml\nprefix = "mesh"\n```\n', "wr3.toml"))
    assert (status, "prefix mesh" in out) == (0, True)

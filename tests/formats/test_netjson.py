import pytest

from controller import InputError, load_network


def graph(*links, metric="ETX", nodes=()):
    made = [dict(zip(("source", "target", "cost", "properties"), k, strict=False)) for k in links]
    return {"type": "NetworkGraph", "metric": metric, "nodes": list(nodes), "links": made}


def capacities(network):
    return {link.id: link.capacities for link in network.links}


def test_etx_gives_a_quality_per_direction(saved):
    read = load_network(saved(graph(("b", "a", 2), ("a", "b", 1), ("b", "c", 4))))
    assert capacities(read) == {"a-b": (24, 12), "b-c": (6, 6)}
    assert "Assumed 24 Mbit/s × quality for links of unknown type: 2." in read.notes


def test_aliases_are_resolved_and_what_is_left_out_is_said(saved):
    made = ("a", "b2", 1), ("b", "b2", 1), ("a", "c", 4096), ("b", "c", 1, {"status": "DOWN"})
    read = load_network(saved(graph(*made, nodes=[{"id": "b", "local_addresses": ["b2"]}])))
    assert list(capacities(read)) == ["a-b"]
    assert sum(note.startswith("Left out") for note in read.notes) == 3


def test_olsrv2_prefixes_are_not_links_and_default_rates_are_not_believed(saved):
    lan = {"type": "lan", "target_addr": "192.0.2.1/24"}
    made = ("a", "b", 2_000_000, {"in_cost": 4_000_000}), ("a", "a_lan", 1, lan)
    nodes = [{"id": "a"}, {"id": "a_lan", "properties": {"type": "lan"}}]
    read = load_network(saved(graph(*made, metric="ff_dat_metric", nodes=nodes)))
    assert capacities(read) == {"a-b": (24, 12)}
    assert [(n.id, n.prefixes) for n in read.nodes] == [("a", ("192.0.2.0/24",)), ("b", ())]


def test_olsrv2_rates_are_used_where_configured(saved):
    read = load_network(saved(graph(("a", "b", 40), metric="ff_dat_metric")))
    assert read.links[0].capacity == pytest.approx(2**31 / 40 / 1e6, rel=1e-5)


def test_a_collection_is_merged(saved):
    members = [graph(("a", "b", 1)), {"type": "NetworkRoutes"}, graph(("b", "c", 1))]
    read = load_network(saved({"type": "NetworkCollection", "collection": members}))
    assert list(capacities(read)) == ["a-b", "b-c"]


def test_a_graph_with_nodes_and_no_links_is_refused(saved):
    with pytest.raises(InputError, match="has 1 nodes and no usable links"):
        load_network(saved(graph(nodes=[{"id": "a"}])))

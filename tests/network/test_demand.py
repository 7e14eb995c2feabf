from dataclasses import replace

import numpy as np
import pytest

from controller.network.demand import demand_matrix, with_fixed_demand
from controller.network.graph import Graph
from controller.network.model import Demand, DemandModel, Link, Network, Node

NODES = Node("gw", gateway=True), Node("a"), Node("b", clients=3), Node("internet", transit=False)
LINKS = Link("1", "gw", "a", 50), Link("2", "a", "b", 20), Link("3", "gw", "internet", 100)
MEASURED = Demand("internet", "b", 4, via="gw"), Demand("gw", "b", 1), Demand("a", "b", 2)


@pytest.mark.parametrize(
    ("model", "source"),
    [
        (DemandModel(), "modelled"),
        (DemandModel("gateway", 0.1), "modelled"),
        (DemandModel(measured=MEASURED), "measured"),
    ],
)
def test_fixed_demand_stays_as_it_was_when_a_link_is_added(model, source):
    network = Network(NODES, LINKS, demand=model)
    fixed = with_fixed_demand(network)
    wider = replace(fixed, links=(*LINKS, Link("4", "gw", "b", 1000)))
    assert np.allclose(demand_matrix(wider), demand_matrix(network))
    assert np.allclose(Graph(fixed).pinned, Graph(network).pinned)
    assert (wider.demand_source, wider.demand_model) == (source, model)
    assert with_fixed_demand(fixed) is fixed

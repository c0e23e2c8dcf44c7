"""Where an ambulance is in the middle of a trip, against networkx and by hand."""

import dataclasses

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from ems_gym import InputError, Priority, Scenario
from ems_gym._compiled.jit import entry
from ems_gym._kernel.roads import NORMAL, SIREN, node_minutes, roads_at, roads_of, ways_to_bases
from ems_gym.benchmarks import replay
from ems_gym.scenarios import DistanceTravel, MatrixTravel, NetworkTravel, RoadGraph
from tests.support.streets import random_streets


def one_ambulance(travel, **changes):
    fields = {"demand": np.ones(travel.num_locations), "bases": [0], "hospitals": []}
    fields |= {"home_bases": [0], "calls_per_hour": 0.1, "scene_minutes": 0.0}
    return Scenario(travel=travel, **fields | changes)


def responses(city, *calls, **columns):
    table = pd.DataFrame(calls, columns=["minute", "location"]).assign(scene_minutes=0.0, **columns)
    return replay(city, "static", table)["response_minutes"].tolist()


def on_graph(graph):
    """Return a travel whose locations are on the nodes, with times from networkx."""
    roads, nodes = nx.MultiDiGraph(), graph.location_nodes
    roads.add_weighted_edges_from(zip(graph.tails, graph.heads, graph.arc_minutes[0], strict=True))
    paths = nx.floyd_warshall_numpy(roads, range(len(roads)))[np.ix_(nodes, nodes)]
    both, each = np.stack([paths, paths]), np.arange(len(nodes))
    back, access = both.transpose(0, 2, 1), np.zeros((2, len(nodes)))
    return NetworkTravel(graph.nodes_km[nodes], each, both, back, each, both, access, graph)


@entry
def minutes_from_node(address, speed, stop, location):
    return node_minutes(roads_at(address), speed, stop, location)


@pytest.mark.parametrize("seed", range(4))
def test_the_time_from_every_node_is_dijkstras(seed):
    travel = random_streets(np.random.default_rng(seed), 12, [0], side=5)
    priorities = [Priority("high"), Priority("low", siren=False)]
    roads, graph = roads_of(one_ambulance(travel, priorities=priorities)), travel.graph
    for speed in (SIREN, NORMAL):
        for node, location in np.ndindex(len(graph.nodes_km), 12):
            expected = travel.hub_minutes[speed, node, graph.location_nodes[location]]
            expected += travel.access_minutes[speed, location]
            assert minutes_from_node(roads.address, speed, 12 + node, location) == expected


@pytest.mark.parametrize("seed", range(6))
def test_ties_loops_and_parallel_arcs_leave_the_times_exact(seed):
    rng, count = np.random.default_rng(seed), 60
    tails = np.concatenate([np.arange(count), rng.integers(count, size=15 * seed)])
    heads = np.concatenate([np.roll(np.arange(count), 1), rng.integers(count, size=15 * seed)])
    minutes, nodes = rng.integers(1, 3, len(tails)), rng.integers(count, size=5)
    graph = RoadGraph(rng.random((count, 2)), tails, heads, [minutes, minutes], nodes)
    roads = roads_of(one_ambulance(on_graph(graph)))
    paths = on_graph(dataclasses.replace(graph, location_nodes=np.arange(count))).hub_minutes[0]
    for node, location in np.ndindex(count, 5):
        found = minutes_from_node(roads.address, SIREN, 5 + node, location)
        assert found == paths[node, nodes[location]]


def test_a_returning_ambulance_turns_at_the_next_junction():
    # A street 0 - 1 - 2 - 3 of 4 minutes an arc, and a side street of 1 minute from 2 to 4.
    tails, heads, minutes = [0, 1, 2, 2], [1, 2, 3, 4], [4, 4, 4, 1] * 2
    nodes_km = [[0, 0], [4, 0], [8, 0], [12, 0], [8, 1]]
    graph = RoadGraph(nodes_km, tails + heads, heads + tails, [minutes] * 2, [0, 3, 4])
    city = one_ambulance(on_graph(graph))
    # It leaves the end of the street at 12, and passes node 2 at 16 and node 1 at 20.
    for minute, expected in {13: 3 + 1, 16: 1, 17: 3 + 5, 21: 3 + 9, 25: 9}.items():
        assert responses(city, (0, 1), (minute, 2)) == [12, expected]


def test_with_coordinates_an_ambulance_turns_wherever_it_is():
    city = one_ambulance(DistanceTravel([[0, 0], [20, 0], [12, 4]], 60, metric="euclidean"))
    for minute, x_km in {21: 19, 25: 15, 28: 12, 39.5: 0.5}.items():
        assert responses(city, (0, 1), (minute, 2))[1] == pytest.approx(np.hypot(x_km - 12, 4))


@pytest.mark.parametrize("seed", range(5))
def test_a_matrix_of_roads_without_loops_gives_the_true_paths(seed):
    rng, tree = np.random.default_rng(seed), nx.random_labeled_tree(40, seed=seed).to_directed()
    nx.set_edge_attributes(tree, {arc: rng.uniform(0.2, 9) for arc in tree.edges}, "weight")
    city = one_ambulance(MatrixTravel(nx.floyd_warshall_numpy(tree, range(40))), bases=[0, 7, 21])
    following = ways_to_bases(city)[1]
    for start, base in np.ndindex(40, 3):
        assert following[start, base] == nx.shortest_path(tree, start, city.bases[base])[:2][-1]


@pytest.mark.parametrize(
    ("redirects", "expected"),
    [
        (True, [5 + 7 + 17, 7]),
        ([("low", "high")], [5 + 7 + 17, 7]),
        ([("medium", "high")], [15, 10 + 17]),
    ],
)
def test_only_the_listed_priorities_take_an_ambulance_from_one_another(redirects, expected):
    priorities = [Priority(name) for name in ("high", "medium", "low")]
    travel = DistanceTravel([[0, 0], [15, 0], [-2, 0]], 60)
    city = one_ambulance(travel, priorities=priorities).replace(redirects=redirects)
    # The low call's ambulance is 5 km along its way when the high call comes.
    assert responses(city, (0, 1), (5, 2), priority=[2, 0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("redirects", "message"),
    [
        ([("high", "low")], "name the less urgent priority first"),
        ([("low", "urgent")], "priority in redirects"),
        (["low", "high"], "list of pairs"),
    ],
)
def test_wrong_redirects_are_refused(redirects, message):
    priorities = [Priority("high"), Priority("low")]
    with pytest.raises(InputError, match=message):
        one_ambulance(MatrixTravel([[0]]), priorities=priorities).replace(redirects=redirects)


def test_roads_in_two_parts_are_refused():
    travel = on_graph(RoadGraph([[0, 0], [1, 0]], [0, 1], [1, 0], np.ones((2, 2)), [0, 1]))
    one_way = dataclasses.replace(travel.graph, heads=[1, 1])
    with pytest.raises(InputError, match="cannot be reached"):
        responses(one_ambulance(dataclasses.replace(travel, graph=one_way)), (0, 1))

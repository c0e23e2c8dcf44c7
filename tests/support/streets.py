"""Seeded road graphs, with their tables of times worked out by networkx."""

import networkx as nx
import numpy as np

from ems_gym.scenarios import NetworkTravel, RoadGraph

# Times in 64ths of a minute are exact in single precision, and in the simulator's ticks.
_PARTS = 64


def random_streets(rng, locations, anchors, side=4):
    """Return the travel of a town with one-way streets and bends, and no two equally quick ways."""
    while True:
        graph = _town(rng, side)
        ways = (
            nx.dijkstra_predecessor_and_distance(graph, n, weight=s) for n in graph for s in "SN"
        )
        if all(len(before) <= 1 for tree, _ in ways for before in tree.values()):
            break
    nodes = rng.integers(len(graph), size=locations)
    nodes_km = np.array([graph.nodes[node]["km"] for node in range(len(graph))])
    tails, heads, arcs = zip(*graph.edges(data=True), strict=True)
    access = rng.integers(1, _PARTS, (2, locations)) / _PARTS
    paths = np.array([nx.floyd_warshall_numpy(graph, range(len(graph)), s) for s in "SN"])
    minutes = access[:, :, None] + paths[:, nodes][:, :, nodes] + access[:, None]
    minutes[:, anchors, anchors] = 0
    return NetworkTravel(
        coordinates_km=nodes_km[nodes] + rng.uniform(-0.3, 0.3, (locations, 2)),
        anchors=anchors,
        from_anchor_minutes=minutes[:, anchors],
        to_anchor_minutes=minutes[:, :, anchors].transpose(0, 2, 1),
        hubs=nodes,
        hub_minutes=paths,
        access_minutes=access,
        graph=RoadGraph(nodes_km, tails, heads, [[arc[s] for arc in arcs] for s in "SN"], nodes),
    )


def _town(rng, side):
    grid, graph = nx.grid_2d_graph(side, side), nx.DiGraph()
    for corner in grid:
        graph.add_node(corner, km=10 / side * (np.array(corner) + rng.uniform(-0.2, 0.2, 2)))
    for ends in grid.edges:
        bends = [(ends, bend) for bend in range(rng.integers(3))]
        line = np.linspace(*(graph.nodes[end]["km"] for end in ends), len(bends) + 2)
        graph.add_nodes_from((bend, {"km": km}) for bend, km in zip(bends, line[1:], strict=False))
        street = [ends[0], *bends, ends[1]]
        for way in [street, street[::-1]][:: rng.choice([1, -1])][: 1 + (rng.random() < 0.8)]:
            for arc in nx.utils.pairwise(way):
                siren = rng.integers(_PARTS, 5 * _PARTS) // (len(bends) + 1)
                graph.add_edge(*arc, S=siren / _PARTS, N=(siren + rng.integers(_PARTS)) / _PARTS)
    if not nx.is_strongly_connected(graph):
        return _town(rng, side)
    return nx.convert_node_labels_to_integers(graph)

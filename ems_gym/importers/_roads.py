"""From a road graph and points beside it to driving times between locations."""

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ems_gym import _checks
from ems_gym.importers._contraction import contract
from ems_gym.scenarios import NetworkTravel
from ems_gym.scenarios._limits import MAX_TABLE_ENTRIES
from ems_gym.scenarios._road_graph import MAX_NODES as MAX_NODES
from ems_gym.scenarios._road_graph import RoadGraph, quickest_arcs
from ems_gym.scenarios._travel import MAX_LOCATIONS

DEFAULT_HUBS = 1_200
MAX_HUBS = 5_000

_SOURCES_PER_BATCH = 16

_Floats = NDArray[np.float64]
_Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Roads:
    """A directed road graph. Axes of length 2 on times are siren, then normal speed.

    Parameters
    ----------
    nodes_km
        Shape (nodes, 2).
    accessible
        Shape (nodes,): where a vehicle can join or leave the road.
    tails, heads
        Shape (arcs,): the nodes that each arc runs from and to. Of parallel arcs the quickest
        counts.
    arc_minutes
        Shape (2, arcs), positive.
    off_road_minutes_per_km
        Shape (2,).
    """

    nodes_km: _Floats
    accessible: NDArray[np.bool_]
    tails: _Indices
    heads: _Indices
    arc_minutes: _Floats
    off_road_minutes_per_km: _Floats

    def graph(self, speed: int) -> sparse.csr_matrix:
        """Return the minutes of each arc, shape (nodes, nodes)."""
        return quickest_arcs(self.tails, self.heads, self.arc_minutes[speed], len(self.nodes_km))

    def stranded_nodes(self) -> _Indices:
        """Return the nodes with no way to, or no way from, the largest connected part."""
        parts = csgraph.connected_components(self.graph(0), connection="strong")[1]
        return np.flatnonzero(parts != np.bincount(parts).argmax())

    def snap(self, points_km: _Floats) -> tuple[_Indices, _Floats]:
        """Return each point's nearest accessible node, and the km to it."""
        candidates = np.flatnonzero(self.accessible)
        # Of nodes in one spot, such as the levels of a bridge, the first is taken.
        spots_km, first = np.unique(self.nodes_km[candidates], axis=0, return_index=True)
        km, nearest = KDTree(spots_km).query(points_km)
        return candidates[first[nearest]], km


def network_travel(
    roads: Roads,
    anchors_km: _Floats,
    points_km: _Floats,
    demand: _Floats,
    max_hubs: int = DEFAULT_HUBS,
) -> NetworkTravel:
    """Tabulate the driving times between anchors and points of demand.

    A trip is the straight line to the nearest accessible node, the quickest path, and the straight
    line from the last node. Trips from or to an anchor are exact. For the others, each point joins
    the hub nearest by road, and the path is the demand-weighted mean of those from the origin's
    hub to the points of the destination's hub. With no more points than hubs, all trips are exact.

    Parameters
    ----------
    roads
        A graph without stranded nodes.
    anchors_km
        Shape (anchors, 2): stations and hospitals.
    points_km, demand
        Shapes (points, 2) and (points,). The demand is positive.
    max_hubs
        The work grows in proportion to this, and the size of the result with its square.

    Returns
    -------
    NetworkTravel
        Its locations are the anchors, then the points.
    """
    anchors = np.arange(len(anchors_km))
    coordinates_km = np.concatenate([anchors_km, points_km])
    _checks.size_limit("locations", len(coordinates_km), MAX_LOCATIONS, "use larger cells")
    pairs = len(anchors) * len(coordinates_km)
    _checks.size_limit("sites times locations", pairs, MAX_TABLE_ENTRIES, "use larger cells")

    nodes, snap_km = roads.snap(coordinates_km)
    whole = RoadGraph(roads.nodes_km, roads.tails, roads.heads, roads.arc_minutes, nodes)
    access = np.outer(roads.off_road_minutes_per_km, snap_km)
    off_road = access[:, anchors, None] + access[:, None, :]
    # Both speeds have the same arcs, so the same nodes go from each.
    (siren, _), (normal, nodes) = [contract(roads.graph(speed), nodes) for speed in range(2)]
    graphs, num_nodes = (siren, normal), normal.shape[0]
    each = _means(np.arange(len(nodes)), nodes, np.ones(len(nodes)), num_nodes)
    outbound = off_road + [_path_minutes(graph, nodes[anchors], each) for graph in graphs]
    inbound = off_road + [_path_minutes(graph.T.tocsr(), nodes[anchors], each) for graph in graphs]
    outbound[:, anchors, anchors] = inbound[:, anchors, anchors] = 0.0

    point_nodes = nodes[len(anchors) :]
    hub_nodes = np.unique(point_nodes[_spread(points_km, demand, max_hubs)])
    nearest = csgraph.dijkstra(
        normal, directed=False, indices=hub_nodes, return_predecessors=True, min_only=True
    )[2]
    hubs = np.searchsorted(hub_nodes, nearest[nodes])
    by_hub = _means(hubs[len(anchors) :], point_nodes, demand, num_nodes)
    hub_minutes = np.array([_path_minutes(graph, hub_nodes, by_hub) for graph in graphs])
    return NetworkTravel(
        coordinates_km=coordinates_km,
        anchors=anchors,
        from_anchor_minutes=outbound.astype(np.float32),
        to_anchor_minutes=inbound.astype(np.float32),
        hubs=hubs,
        hub_minutes=hub_minutes.astype(np.float32),
        access_minutes=access.astype(np.float32),
        graph=whole,
    )


def _means(groups: _Indices, nodes: _Indices, mass: _Floats, num_nodes: int) -> sparse.csr_matrix:
    """Return the matrix that turns a value per node into a weighted mean per group."""
    totals = np.bincount(groups, mass)
    return sparse.csr_matrix((mass / totals[groups], (groups, nodes)), (len(totals), num_nodes))


def _path_minutes(graph: sparse.csr_matrix, sources: _Indices, means: sparse.csr_matrix) -> _Floats:
    """Return the mean path from each source to each group of nodes, shape (sources, groups)."""
    batches = np.split(sources, range(_SOURCES_PER_BATCH, len(sources), _SOURCES_PER_BATCH))
    return np.concatenate([(means @ csgraph.dijkstra(graph, indices=b).T).T for b in batches])


def _spread(points_km: _Floats, demand: _Floats, count: int) -> _Indices:
    """Choose up to ``count`` points, by halving the most scattered cluster again and again.

    Half of the weight follows demand and half is even, because ambulances also cross empty land.
    """
    if len(points_km) <= count:
        return np.arange(len(points_km))
    mass = demand / demand.sum() + 1 / len(demand)

    def cluster(members: _Indices) -> tuple[float, int, _Indices, NDArray[np.bool_]]:
        offsets = points_km[members] - np.average(points_km[members], 0, mass[members])
        scatter = mass[members] @ offsets**2
        middle = members[(offsets**2).sum(axis=1).round(12).argmin()]
        return -round(scatter.sum(), 15), middle, members, offsets[:, scatter.argmax()] > 0

    clusters = [cluster(np.arange(len(points_km)))]
    while len(clusters) < count:
        _, _, members, side = clusters[0]
        if side.all() or not side.any():
            break
        heapq.heapreplace(clusters, cluster(members[side]))
        heapq.heappush(clusters, cluster(members[~side]))
    return np.array([middle for _, middle, _, _ in clusters])

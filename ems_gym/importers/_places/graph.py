"""A road graph, from tables of nodes and edges.

An edge's ends may be called u and v. Its speed limit may be in mph or knots, and several limits, as
in ``30;50``, give their mean. In an undirected graph, a one-way edge runs from its ``from`` to its
``to``, and the graph is refused if that direction is lost. The road is reached at 20 km/h. The
report names the sites over 1 km from a node, and gives the share of demand over 3 km from one.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.graphml import read_graphml
from ems_gym.importers._places.ids import ID_NAMES, Ids
from ems_gym.importers._places.matrix import DESTINATION, MINUTES, ORIGIN, SECONDS
from ems_gym.importers._places.points import POINT_NAMES, Points, point_columns, read_points
from ems_gym.importers._places.sites import Located
from ems_gym.importers._places.tags import BOTH_WAYS, KM_PER_MILE, read_directions, read_speeds
from ems_gym.importers._roads import MAX_NODES, Roads, network_travel
from ems_gym.importers._tables.numbers import required_numbers
from ems_gym.importers._tables.read import read_table
from ems_gym.importers._tables.table import Table, listed
from ems_gym.scenarios import NetworkTravel

ROAD_KM_PER_HOUR = 40.0
OFF_ROAD_KM_PER_HOUR = 20.0

_LENGTHS = {
    "(length|distance)?km": 1.0,
    "(length|distance)?(miles|mi)": KM_PER_MILE,
    "(length|distance)(m|metres|meters)?": 0.001,
}
_BARE_SPEED = "speed(limit)?"
_SPEEDS = {
    "(max)?(speed)?(limit)?(kph|kmh|kmperhour)": 1.0,
    "(max)?(speed)?(limit)?mph": KM_PER_MILE,
    "maxspeed": 1.0,
    _BARE_SPEED: 1.0,
}
_SECONDS = (*SECONDS, "traveltime")
_ONE_WAY = ("oneway",)
_EDGE_NAMES = (*ORIGIN, *DESTINATION, *MINUTES, *_SECONDS, *_LENGTHS, *_SPEEDS, *_ONE_WAY)
_FURTHEST_FROM_ROAD_KM = 3.0
_SITE_FROM_ROAD_KM = 1.0

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Graph:
    """The tables of a road graph."""

    nodes: Points
    edges: Table

    @classmethod
    def read(cls, graphml: Any, nodes: Any, edges: Any, encoding: str | None) -> Self:
        """Read a GraphML file, or else two tables."""
        if (graphml is None) == (nodes is None) or (nodes is None) != (edges is None):
            raise InputError("give the roads as one GraphML file, or as both nodes and edges")
        if graphml is not None:
            nodes, edges = read_graphml(graphml)
        else:
            nodes = read_table(nodes, "nodes", (*POINT_NAMES, *ID_NAMES), encoding=encoding)
            edges = read_table(edges, "edges", _EDGE_NAMES, encoding=encoding)
        _checks.size_limit(f"nodes in {nodes.source}", len(nodes), MAX_NODES, "use a smaller area")
        return cls(read_points(nodes, point_columns(nodes, {}), ""), edges)

    def roads(self, nodes_km: _Floats, siren_factor: float, notes: list[str]) -> Roads:
        """Return the largest part in which every node can be reached from every other."""
        nodes, edges = self.nodes.table, self.edges
        self.nodes.require(nodes_km)
        origin, destination = edges.first(ORIGIN), edges.first(DESTINATION)
        if not origin or not destination:
            raise InputError(f"{edges.source}: needs columns from and to; {edges.listing()}")
        edges.refuse(
            origin, edges.overfull, "starts a row with more cells than the header; mend it"
        )
        ids = Ids.of(nodes)
        tails, heads, undirected = _ends(edges, ids)
        notes += edges.notes
        minutes = _minutes(edges, np.hypot(*(nodes_km[tails] - nodes_km[heads]).T), notes)
        forward, back = _directions(edges, tails, heads, undirected, notes)
        speeds = np.array([[siren_factor], [1.0]])
        roads = Roads(
            nodes_km,
            np.ones(len(nodes_km), bool),
            np.concatenate([tails[forward], heads[back]]),
            np.concatenate([heads[forward], tails[back]]),
            speeds * np.maximum(np.concatenate([minutes[forward], minutes[back]]), 1e-6),
            speeds[:, 0] * 60 / OFF_ROAD_KM_PER_HOUR,
        )
        kept = np.ones(len(nodes_km), bool)
        kept[roads.stranded_nodes()] = False
        if kept.mean() < 0.5:
            raise InputError(
                f"{edges.source}: only {kept.sum():,} of {len(kept):,} nodes can all be reached "
                "from one another; check the edges and their column oneway"
            )
        if not kept.all():
            note = f"{(~kept).sum():,} road nodes are cut off from the rest, and not used."
            notes.append(Caveat(note) if kept.mean() < 0.98 else note)
        arcs, numbers = kept[roads.tails] & kept[roads.heads], kept.cumsum() - 1
        return replace(
            roads,
            nodes_km=nodes_km[kept],
            accessible=kept[kept],
            tails=numbers[roads.tails[arcs]],
            heads=numbers[roads.heads[arcs]],
            arc_minutes=roads.arc_minutes[:, arcs],
        )


def road_travel(
    roads: Roads, sites: Located, cells_km: _Floats, demand: _Floats, notes: list[str]
) -> NetworkTravel:
    """Return the travel between the sites, then the cells."""
    far = roads.snap(cells_km)[1] > _FURTHEST_FROM_ROAD_KM
    if share := demand[far].sum() / demand.sum():
        problem = f"{share:.1%} of demand is over {_FURTHEST_FROM_ROAD_KM:g} km from any road node"
        if share > 0.5:
            raise InputError(f"{problem}; give a road graph that covers the area")
        notes.append(Caveat(f"{problem}, and is reached at {OFF_ROAD_KM_PER_HOUR:g} km/h."))
    if remote := sites.beyond(roads.snap(sites.km)[1], _SITE_FROM_ROAD_KM):
        notes.append(
            Caveat(
                f"These sites are far from any road node, and every trip covers that distance at "
                f"{OFF_ROAD_KM_PER_HOUR:g} km/h: {remote}. Give a road graph that reaches them."
            )
        )
    return network_travel(roads, sites.km, cells_km, demand + 1e-9 * demand.mean())


def _ends(edges: Table, ids: Ids) -> tuple[NDArray[np.int64], NDArray[np.int64], bool]:
    """Return the nodes that each edge runs from and to, and whether the graph is undirected.

    OSMnx lists an undirected edge once, with its ends in any order as u and v, and its direction
    as from and to.
    """
    tails, heads = (ids.rows(edges, edges.first(names) or "") for names in (ORIGIN, DESTINATION))
    columns = [name for end in ("u", "v", "from", "to") if (name := edges.first([end]))]
    if len(columns) == 4:
        ends = np.array([ids.find(edges.columns[name]) for name in columns])
        if ends.min() >= 0 and np.array_equal(np.sort(ends[:2], 0), np.sort(ends[2:], 0)):
            return ends[2], ends[3], True
    return tails, heads, False


def _minutes(edges: Table, straight_km: _Floats, notes: list[str]) -> _Floats:
    """Return each edge's own time, or else its length over its speed."""
    km, speed = straight_km, np.full(len(edges), np.nan)
    apart, unmeasured = straight_km > 0, np.ones(len(edges), bool)
    for pattern, factor in _LENGTHS.items():
        if name := edges.first([pattern]):
            given = factor * required_numbers(edges, name, default=np.nan)
            unmeasured = np.isnan(given)
            km = np.where(unmeasured, straight_km, given)
            if apart.any() and not 0.9 < (ratio := np.median(km[apart] / straight_km[apart])) < 3:
                raise InputError(
                    f"{edges.source}: {name} makes roads {ratio:.3g} times as long as the straight "
                    "line; name its unit, as in length_m, length_km or length_miles"
                )
            break
    unread: list[str] = []
    unitless = np.zeros(len(edges), bool)
    for pattern, factor in _SPEEDS.items():
        if name := edges.first([pattern]):
            limits, odd = read_speeds(edges, name, factor)
            unitless |= (pattern == _BARE_SPEED) & np.isnan(speed) & ~np.isnan(limits)
            speed, unread = np.where(np.isnan(speed), limits, speed), unread + odd
    minutes = 60 * km / speed
    for patterns, per_minute in ((_SECONDS, 60), (MINUTES, 1)):
        if name := edges.first(patterns):
            given = required_numbers(edges, name, default=np.nan) / per_minute
            timed = (given > 0) & (km > 0)
            if timed.any() and not 3 < (usual := np.median(60 * km[timed] / given[timed])) < 200:
                raise InputError(
                    f"{edges.source}: {name} makes the usual speed {usual:.3g} km/h; "
                    "name its unit by calling it minutes or seconds"
                )
            untimed = np.isnan(given)
            minutes = np.where(untimed, minutes, given)
            unitless, unmeasured = unitless & untimed, unmeasured & untimed
    if unmeasured.any():
        count = f"{unmeasured.sum():,} of {len(edges):,}"
        notes.append(Caveat(f"{count} road edges have no length, and are taken to be straight."))
    if unitless.any():
        notes.append(
            Caveat(f"Speeds in {edges.source} are read as km/h; for miles, call them speed_mph.")
        )
    if (unknown := np.isnan(minutes)).any():
        notes.append(
            Caveat(
                f"{unknown.sum():,} of {len(edges):,} road edges have no time or speed, "
                f"and take the default of {ROAD_KM_PER_HOUR:g} km/h."
                + f" These speeds could not be read: {listed(unread)}."
                * bool(unread)
            )
        )
    return np.where(unknown, 60 * km / ROAD_KM_PER_HOUR, minutes)


def _directions(
    edges: Table,
    tails: NDArray[np.int64],
    heads: NDArray[np.int64],
    undirected: bool,
    notes: list[str],
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return which edges are driven as listed, and which need their way back added."""
    pairs, reverse = tails * MAX_NODES + heads, heads * MAX_NODES + tails
    if name := edges.first(_ONE_WAY):
        way = read_directions(edges, name)
        both = (way == BOTH_WAYS) | ((way == 0) & (undirected | ~np.isin(reverse, pairs[way == 0])))
        return way >= 0, (way < 0) | both
    listed_back = np.isin(reverse, pairs)
    two_way = listed_back.mean() < 0.2
    reading = "every edge is two-way" if two_way else "each edge runs only as listed"
    notes.append(Caveat(f"The edges have no column oneway, so {reading}."))
    return np.ones(len(edges), bool), two_way & ~listed_back

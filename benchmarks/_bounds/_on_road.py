"""The least driving times from wherever an ambulance may be on its way to a base.

Each function covers the three things that a trip can pass: points, road nodes, or locations.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from ems_gym._compiled.jit import compiled
from ems_gym._kernel.city import city_of
from ems_gym._kernel.roads import graph_of
from ems_gym.benchmarks._bounds._clusters import cluster, landmarks
from ems_gym.scenarios import DistanceTravel, Scenario
from ems_gym.scenarios._road_graph import TICKS_PER_MINUTE

MAX_BOXES = 400
_CALLS_PER_BATCH = 64

_Floats = NDArray[np.float64]
_Indices = NDArray[np.int64]


def box_minutes(travel: DistanceTravel, sirens: Any, limit: int) -> _Floats:
    """Cut the map into boxes; return the time from each, shape (speeds, boxes, locations)."""
    places, limit = travel.coordinates_km, min(limit, MAX_BOXES)
    low, size = places.min(axis=0), np.ptp(places, axis=0)
    columns = int(np.clip(math.sqrt(limit * size[0] / (size[1] or 1e-9)), 1, limit))
    gaps = []
    for axis, count in enumerate((columns, limit // columns if size[1] else 1)):
        edges = low[axis] + size[axis] * np.arange(count + 1)[:, None] / count
        gaps.append(np.maximum(edges[:-1] - places[:, axis], places[:, axis] - edges[1:]).clip(0))
    dx, dy = gaps[0][:, None], gaps[1][None]
    return np.array([travel._offset_minutes(dx, dy, s).reshape(-1, len(places)) for s in sirens])


def node_group_minutes(scenario: Scenario, sirens: Any, limit: int) -> _Floats:
    """Group the road nodes; return the time from each group, shape (speeds, groups, locations)."""
    graph, travel, everywhere = graph_of(scenario), scenario.travel, range(scenario.num_locations)
    assert graph is not None
    marks = graph.location_nodes[landmarks(len(everywhere))]
    groups = cluster(csgraph.dijkstra(graph._ticks(True).T, indices=marks).T, limit)
    group_of = np.empty(len(graph.nodes_km), np.int64)
    minutes = np.empty((len(sirens), len(groups), len(everywhere)))
    for rows, siren in zip(minutes, sirens, strict=True):
        ticks, access = graph._ticks(siren), city_of(scenario).roads.access_minutes[int(not siren)]
        for number, members in enumerate(groups):
            group_of[members] = number
            paths = csgraph.dijkstra(ticks, indices=members, min_only=True)[graph.location_nodes]
            rows[number] = paths / TICKS_PER_MINUTE + access
        # A trip from a base takes the tables' time, which need not be that of a path.
        from_bases = travel.table(scenario.bases, everywhere, siren=siren)
        np.minimum.at(rows, group_of[graph.location_nodes[scenario.bases]], from_bases)
    return minutes


def half_legs(scenario: Scenario) -> tuple[_Indices, _Indices, _Floats]:
    """Return the ends of every leg between locations, in both directions, and half its time."""
    city, count = city_of(scenario), scenario.num_locations
    stops, left = city.next_stops.astype(np.int64), city.to_base_minutes
    onward = np.where(stops == scenario.bases, 0.0, np.take_along_axis(left, stops, 0))
    legs = (np.arange(count)[:, None] * count + stops).ravel()
    pairs, pair_of = np.unique(legs, return_inverse=True)
    shortest = np.full(len(pairs), np.inf)
    np.minimum.at(shortest, pair_of, (left - onward).ravel() / 2)
    starts, ends = np.divmod(pairs, count)
    return np.concatenate([starts, ends]), np.concatenate([ends, starts]), np.tile(shortest, 2)


def least_on_the_way(
    scenario: Scenario, starts: _Indices, bases: _Indices, scenes: _Indices, siren: bool
) -> _Floats:
    """Return the least time to each scene from anywhere between each start and each base.

    The shape is (bases, starts, scenes). A time that would make any call late may be infinite.
    """
    travel, city, graph = scenario.travel, city_of(scenario), graph_of(scenario)
    least = np.empty((len(bases), len(starts), len(scenes)))
    if isinstance(travel, DistanceTravel):
        for rows, base in zip(least, scenario.bases[bases], strict=True):
            rows[:] = _from_segments(travel, starts, base, scenes, siren)
        return least
    following = np.array(city.next_stops[:, bases].T, order="C")
    limit_ticks = (city.on_time_minutes.max() + 1) * TICKS_PER_MINUTE
    back = graph and graph._ticks(siren).T.tocsr()
    for first in range(0, len(scenes), _CALLS_PER_BATCH):
        batch = scenes[first : first + _CALLS_PER_BATCH]
        minutes = travel.minutes(np.arange(travel.num_locations), batch[:, None], siren=siren)
        if graph is not None:
            ticks = csgraph.dijkstra(back, indices=graph.location_nodes[batch], limit=limit_ticks)
            access = city.roads.access_minutes[int(not siren), batch, None]
            minutes = np.hstack([minutes, ticks / TICKS_PER_MINUTE + access])
        least[..., first : first + len(batch)] = _along(
            np.array(minutes, order="C"), following, starts
        )
    return least


def _from_segments(
    travel: DistanceTravel, starts: _Indices, goal: int, scenes: _Indices, siren: bool
) -> _Floats:
    """Return the least time from each straight trip to each scene, shape (starts, scenes)."""
    places = travel.coordinates_km.T[:, :, None]
    trip, offset = (
        places[:, [goal]] - places[:, starts],
        places[:, None, scenes, 0] - places[:, starts],
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        # The nearest point is level with the scene, or else the foot of the perpendicular.
        shares = [*(offset / trip), (offset * trip).sum(axis=0) / (trip * trip).sum(axis=0)]
    gaps = (np.abs(offset - np.nan_to_num(share).clip(0, 1) * trip) for share in shares)
    return np.min([travel._offset_minutes(dx, dy, siren) for dx, dy in gaps], axis=0)


@compiled
def _along(minutes: _Floats, following: NDArray[np.int32], starts: _Indices) -> _Floats:
    """Return the least of each row of ``minutes`` over the stops from each start to each base."""
    least = np.empty((len(following), len(starts), len(minutes)))
    # Ways to one base merge, so the least from each stop on is kept, with the turn that found it.
    onward, turns = np.empty(minutes.shape[1]), np.zeros(minutes.shape[1], np.int64)
    way, turn = np.empty(minutes.shape[1] + 1, np.int64), 0
    for base in range(len(following)):
        for row in range(len(minutes)):
            turn += 1
            for start in range(len(starts)):
                stop, length = starts[start], 0
                while turns[stop] != turn:
                    turns[stop], onward[stop], way[length] = turn, np.inf, stop
                    stop, length = following[base, stop], length + 1
                value = onward[stop]
                for at in range(length - 1, -1, -1):
                    value = onward[way[at]] = min(value, minutes[row, way[at]])
                least[base, start, row] = value
    return least

"""The line on the map that a trip follows."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from ems_gym._kernel.roads import graph_of
from ems_gym.envs._render.layout import Places
from ems_gym.scenarios import DistanceTravel, RoadGraph, Scenario
from ems_gym.scenarios._road_graph import TICKS_PER_MINUTE

_Minutes = NDArray[np.float64]


def place_of(scenario: Scenario, positions: Places, ambulance: Any, stop: int) -> Places:
    """Return where one of an ambulance's stops is, shape (2,)."""
    if stop < len(positions):
        return positions[stop]
    if (graph := graph_of(scenario)) is not None:
        return graph.nodes_km[stop - len(positions)]
    return np.array([ambulance["x_km"], ambulance["y_km"]])


def way(
    scenario: Scenario, positions: Places, ambulance: Any, stop: int, goal: int, siren: bool
) -> tuple[Places, _Minutes]:
    """Return the corners of the way from a stop to a location, and the usual time to each."""
    travel, graph, count = scenario.travel, graph_of(scenario), len(positions)
    ends = np.array([place_of(scenario, positions, ambulance, stop), positions[goal]])
    if graph is None or stop == goal:
        if stop < count:
            return ends, np.array([0, travel.minutes(stop, goal, siren=siren)])
        assert isinstance(travel, DistanceTravel)
        dx, dy = np.abs(ends[1] - ends[0])
        return ends, np.array([0, travel._offset_minutes(dx, dy, siren)])
    ticks, onward = _tree(graph, graph.location_nodes[goal], siren)
    nodes = [graph.location_nodes[stop] if stop < count else stop - count]
    while onward[nodes[-1]] >= 0:
        nodes.append(onward[nodes[-1]])
    access = travel.access_minutes[int(not siren)]  # type: ignore[attr-defined]
    minutes = (ticks[nodes[0]] - ticks[nodes]) / TICKS_PER_MINUTE
    minutes += access[stop] if stop < count else 0.0
    corners = np.vstack([ends[0], graph.nodes_km[nodes], ends[1]])
    return corners, np.concatenate([[0], minutes, [minutes[-1] + access[goal]]])


def remainder(corners: Places, minutes: _Minutes, now: float) -> Places:
    """Return what is left of a line whose corners are passed at the given times."""
    here = [np.interp(now, minutes, axis) for axis in corners.T]
    return np.vstack([here, corners[:-1][minutes[:-1] > now], corners[-1]])


@functools.lru_cache(maxsize=128)
def _tree(graph: RoadGraph, goal: int, siren: bool) -> tuple[_Minutes, NDArray[np.int32]]:
    return csgraph.dijkstra(_reversed(graph, siren), indices=goal, return_predecessors=True)


@functools.lru_cache(maxsize=4)
def _reversed(graph: RoadGraph, siren: bool) -> Any:
    return graph._ticks(siren).T.tocsr()

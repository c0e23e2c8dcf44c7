"""The roads that ambulances follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.scenarios._value import Value

MAX_NODES = 500_000
MAX_ARCS = 5_000_000

# Paths are measured in whole ticks, so that ties are exact and every arc makes progress.
TICKS_PER_MINUTE = 600_000
MAX_PATH_MINUTES = 3_000


@dataclass(frozen=True, eq=False, repr=False)
class RoadGraph(Value):
    """A directed road graph, in which every node can be reached from every other.

    Parameters
    ----------
    nodes_km
        Shape (nodes, 2), in the coordinates of the locations.
    tails, heads
        Shape (arcs,): the nodes that each arc runs from and to.
    arc_minutes
        Shape (2, arcs): at siren speed, then at normal speed.
    location_nodes
        Shape (locations,): the node at which each location joins the road.
    """

    nodes_km: NDArray[np.float64]
    tails: NDArray[np.int64]
    heads: NDArray[np.int64]
    arc_minutes: NDArray[np.float64]
    location_nodes: NDArray[np.int64]

    def __post_init__(self) -> None:
        nodes_km = _checks.floats("nodes_km", self.nodes_km, 2, signed=True)
        _checks.shape("nodes_km", nodes_km, (len(nodes_km), 2), "x and y of each node")
        _checks.size_limit("road nodes", len(nodes_km), MAX_NODES, "simplify the roads")
        for name in ("tails", "heads", "location_nodes"):
            self._set(**{name: _checks.indices(name, getattr(self, name), len(nodes_km), "node")})
        _checks.size_limit("road arcs", len(self.tails), MAX_ARCS, "simplify the roads")
        _checks.shape("heads", self.heads, self.tails.shape, "as tails")
        minutes = _checks.floats("arc_minutes", self.arc_minutes, 2)
        _checks.shape("arc_minutes", minutes, (2, len(self.tails)), "speeds, arcs")
        self._set(nodes_km=nodes_km, arc_minutes=minutes)

    def _ticks(self, siren: bool) -> Any:
        """Return the time of each arc as a sparse matrix. Both speeds have the same entries."""
        from scipy.sparse import csgraph

        ticks = np.rint(self.arc_minutes[int(not siren)] * TICKS_PER_MINUTE)
        ticks = ticks.clip(1, MAX_PATH_MINUTES * TICKS_PER_MINUTE)
        graph = quickest_arcs(self.tails, self.heads, ticks, len(self.nodes_km))
        if csgraph.connected_components(graph, connection="strong")[0] > 1:
            raise InputError("the road graph has nodes that cannot be reached from one another")
        return graph

    def __repr__(self) -> str:
        return f"<RoadGraph: {len(self.nodes_km)} nodes, {len(self.tails)} arcs>"


def quickest_arcs(
    tails: NDArray[np.int64], heads: NDArray[np.int64], times: NDArray[np.float64], nodes: int
) -> Any:
    """Return a sparse matrix of shape (nodes, nodes), without loops, and parallel arcs merged."""
    from scipy import sparse

    order = np.argsort(times, kind="stable")
    order = order[tails[order] != heads[order]]
    kept = order[np.unique((tails.astype(np.int64) * nodes + heads)[order], return_index=True)[1]]
    return sparse.csr_matrix((times[kept], (tails[kept], heads[kept])), shape=(nodes, nodes))

"""The second stage: an all-knowing dispatcher answers one series of calls.

The vehicles of one type at one base, a post, flow through the series: from each call they pass
idle to the next, or serve it and rejoin at the first call after they are free. This says the same
as (5.3) of Yoon (2019), with two coefficients for each response.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ems_gym._sparse_program import SparseProgram
from ems_gym.baselines.salt._model import Responses


class Stage(NamedTuple):
    """A program. Its rows are one choice per call, one pairing per call, and then the flows."""

    rewards: NDArray[np.float64]
    matrix: Any
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    sources: NDArray[np.int64]
    """The row at which each post's vehicles enter."""
    responds: NDArray[np.bool_]
    """Which columns are responses, rather than idle vehicles."""

    def program(self, vehicles: NDArray[Any], integer: bool = False) -> SparseProgram:
        """Return the program with this many vehicles at each post."""
        low, high = self.low.copy(), self.high.copy()
        low[self.sources] = high[self.sources] = vehicles
        return SparseProgram(self.rewards, self.matrix, low, high, integer=self.responds & integer)


def stage_of(responses: Responses, posts: NDArray[np.int64]) -> Stage:
    """Return the program for some posts, which are numbered by type and then by base."""
    _, bases, calls = responses.alone.shape
    kind, base = np.divmod(posts, bases)
    # Calls share a node unless a vehicle can rejoin between them. The last node needs no row.
    next_call = responses.next_call[base]
    opens = np.zeros((len(posts), calls + 1), bool)
    np.put_along_axis(opens, next_call, True, axis=1)
    opens[:, 0], opens[:, max(calls, 1) :] = True, False
    node = 2 * calls - 1 + opens.cumsum().reshape(opens.shape)
    nodes = int(opens.sum())
    rejoin = np.where(next_call < calls, np.take_along_axis(node, next_call, axis=1), -1)

    roles = np.array([table[kind, base] for table in responses[:3]], float)
    role, post, call = np.nonzero(roles)
    count, idle = len(role), 2 * calls + np.arange(nodes)
    onward = np.where(np.isin(idle, node[:, -1]), -1, idle + 1)
    column = np.arange(count + nodes)
    entries = [
        (np.where(role < 2, call, -1), column[:count], 1.0),
        (np.where(role == 1, calls + call, -1), column[:count], 1.0),
        (np.where(role == 2, calls + call, -1), column[:count], -1.0),
        (np.concatenate([node[post, call], idle]), column, 1.0),
        (np.concatenate([rejoin[post, call], onward]), column, -1.0),
    ]
    row, column, value = np.hstack([np.broadcast_arrays(*entry) for entry in entries])
    used, heights = row >= 0, [calls, calls, nodes]
    places = row[used].astype(np.int32), column[used].astype(np.int32)
    return Stage(
        np.pad(roles[role, post, call] * (role < 2), (0, nodes)),
        sparse.csc_array((value[used], places), shape=(sum(heights), count + nodes)),
        np.repeat([-math.inf, -math.inf, 0.0], heights),
        np.repeat([1.0, 0.0, 0.0], heights),
        node[:, 0],
        np.arange(count + nodes) < count,
    )


def best_value(responses: Responses, vehicles: NDArray[Any], integer: bool) -> float:
    """Return the objective of a series with this many vehicles at each post."""
    posts = np.flatnonzero(vehicles)
    if not len(posts):
        return -responses.penalty
    stage = stage_of(responses, posts)
    solution = stage.program(vehicles[posts]).solve(presolve="off")
    assert solution.values is not None  # Leaving every vehicle idle is feasible.
    if integer and np.abs(solution.values - np.rint(solution.values)).max() > 1e-7:
        solution = stage.program(vehicles[posts], integer=True).solve(mip_rel_gap=0.0)
    return solution.objective - responses.penalty


def cut_from(responses: Responses, prices: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return an upper bound on the relaxed objective: a slope for each post, then a constant.

    Any prices on the choices and pairings give one. A post's slope is the most that one vehicle
    can earn there at those prices, which is a longest path.
    """
    _, bases, calls = responses.alone.shape
    choice, pairing = np.maximum(prices[: 2 * calls], 0).reshape(2, calls)
    earned = np.maximum(responses.alone, responses.leading - pairing) - choice
    earned = np.maximum(earned, responses.supports * pairing).transpose(2, 1, 0)
    best, base = np.zeros((calls + 1, bases, 2)), np.arange(bases)
    for call in reversed(range(calls)):
        onward = best[responses.next_call[:, call], base]
        np.maximum(best[call + 1], earned[call] + onward, out=best[call])
    return np.append(best[0].T, choice.sum() - responses.penalty)

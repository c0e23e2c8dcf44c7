"""The two halves of Benders' method: the subproblems that give cuts, and the linear master."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ems_gym._sparse_program import SparseProgram
from ems_gym.baselines.salt._model import Responses, SaltModel
from ems_gym.baselines.salt._stage import cut_from, stage_of

Point = NDArray[np.float64]

_VIOLATION = 1e-6
_ROWS_PER_SAMPLE = 3
_POOL_ENTRIES = 30_000_000


class Subproblems:
    """A linear program for each series, which starts from its last solution."""

    def __init__(self, samples: list[Responses]) -> None:
        self._samples = samples
        self._programs: dict[int, tuple[SparseProgram, NDArray[np.int64]]] = {}

    def cuts_at(self, point: Point, stop: Callable[[], bool]) -> NDArray[np.float64] | None:
        """Return a cut for each series that is exact at ``point``, or None if told to stop."""
        cuts = np.empty((len(self._samples), len(point) + 1))
        for index, sample in enumerate(self._samples):
            if stop():
                return None
            if index not in self._programs:
                stage = stage_of(sample, np.arange(len(point)))
                self._programs[index] = stage.program(point), stage.sources
            program, sources = self._programs[index]
            program.limit_rows(sources, point, point)
            program.solve(presolve="off")
            cuts[index] = cut_from(sample, program.prices)
        return cuts


class Master:
    """The first stage with every cut so far. Only those that are needed enter the program.

    Attributes
    ----------
    sums
        What the search branches on, shape (sums, posts): the two fleets, each base, each post.
    low, high
        Their limits at the root.
    """

    def __init__(self, model: SaltModel, samples: list[Responses], weights: Point) -> None:
        room, fleet = model._room, model._fleet
        bases = np.eye(len(room))
        fleets = np.repeat(np.eye(2), len(room), axis=1)
        self.sums = np.vstack([fleets, np.hstack([bases, bases]), np.eye(2 * len(room))])
        self.low = np.pad(fleet, (0, 3 * len(room))).astype(float)
        self.high = np.concatenate([fleet, room, room, room]).astype(float)
        self._weights, self._posts = weights, 2 * len(room)
        self._ceilings = np.array([sample.ceiling for sample in samples])
        self._pool = np.zeros((0, len(samples), self._posts + 1))
        self._rows = np.zeros((0, 2), np.int64)  # The place in the pool of each cut in the program.
        self._program = SparseProgram(
            np.concatenate([np.zeros(self._posts), weights / weights.min()]),
            sparse.hstack([self.sums, sparse.csr_array((len(self.sums), len(samples)))]),
            self.low,
            self.high,
            lower=np.repeat([0.0, -math.inf], [self._posts, len(samples)]),
            upper=np.concatenate([np.full(self._posts, math.inf), self._ceilings]),
        )

    def add(self, cuts: NDArray[np.float64]) -> None:
        """Put a cut for each series in the pool, in place of the oldest if it is full."""
        if self._pool.size > _POOL_ENTRIES and len(self._pool) > 1:
            self._drop(self._rows[:, 0] == 0)
            self._pool = self._pool[1:]
            self._rows[:, 0] -= 1
        self._pool = np.concatenate([self._pool, cuts[None]])

    def estimates(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the least upper bound that the cuts give at each of some points."""
        least = np.repeat(self._ceilings[:, None], len(points), axis=1)
        for cuts in self._pool:
            np.minimum(least, cuts[:, :-1] @ points.T + cuts[:, -1:], out=least)
        return self._weights @ least

    def solve(self, low: Point, high: Point, floor: float) -> tuple[Point | None, float]:
        """Return the best point within limits on the sums, and its bound.

        There is no point if the bound is not above ``floor``.
        """
        self._program.limit_rows(np.arange(len(low)), low, high)
        while True:
            values = self._program.solve(presolve="off").values
            if values is None:
                return None, -math.inf
            point, hopes = np.maximum(values[: self._posts], 0.0), values[self._posts :]
            if (bound := float(self._weights @ hopes)) <= floor:
                return None, bound
            slack = self._pool @ np.append(point, 1.0) - hopes
            loose = slack[*self._rows.T] > _VIOLATION
            slack[*self._rows.T] = 0.0
            samples = np.flatnonzero(slack.min(axis=0) < -_VIOLATION)
            if not len(samples):
                if len(loose) > _ROWS_PER_SAMPLE * len(hopes) + self._posts:
                    self._drop(loose)
                return point, bound
            self._enter(np.column_stack([slack.argmin(axis=0)[samples], samples]))

    def _enter(self, places: NDArray[np.int64]) -> None:
        cuts = self._pool[*places.T]
        hopes = sparse.eye_array(len(self._weights), format="csr")[places[:, 1]]
        self._program.add_rows(sparse.hstack([sparse.csr_array(-cuts[:, :-1]), hopes]), cuts[:, -1])
        self._rows = np.vstack([self._rows, places])

    def _drop(self, rows: NDArray[Any]) -> None:
        self._program.drop_rows(len(self.sums) + np.flatnonzero(rows))
        self._rows = self._rows[~rows]

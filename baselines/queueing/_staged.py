"""The location and dispatch program in two quick steps: first the sites, then the lists."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from ems_gym._sparse_program import SolverError, SparseProgram
from ems_gym.baselines.location._inputs import Deadline
from ems_gym.baselines.queueing._design import Design
from ems_gym.baselines.queueing._hypercube import in_list_order

_NEGLIGIBLE_CHANCE = 1e-4
_SPARE_FIRST_CHOICES = 3
_MAX_PRICINGS = 200
_MAX_NODES = 20


def choose_sites(design: Design, start: NDArray[np.int64] | None) -> NDArray[np.int64]:
    """Add sites greedily, then swap while that helps. Balance and contiguity are left aside."""
    size, candidates = design.ambulances, design.rewards.shape[1]
    if size == candidates:
        return np.arange(size)
    sites = [] if start is None else list(start)
    while len(sites) < size:
        sites.append(_gains(design, sites).argmax())
    unchanged = 0
    while unchanged < size:
        oldest = sites.pop(0)
        gains = _gains(design, sites)
        better = gains.max() > gains[oldest] * (1 + 1e-9)
        sites.append(gains.argmax() if better else oldest)
        unchanged = 1 if better else unchanged + 1
    return np.sort(sites)


def _gains(design: Design, sites: list[Any]) -> NDArray[np.float64]:
    """Return what each further site adds when every list is in order of reward."""
    gains = np.zeros(design.rewards.shape[1])
    for rewards, chances in zip(design.rewards, design.ranks.at_once, strict=True):
        if not rewards.any():
            continue
        chances = chances[: len(sites) + 1]
        chances = chances[chances >= _NEGLIGIBLE_CHANCE * chances[0]]
        held = np.pad(np.sort(rewards[sites], axis=0)[::-1], ((0, 1), (0, 0)))
        for step, rival in zip(-np.diff(chances, append=0.0), held, strict=False):
            gains += step * (np.maximum(rewards, rival).sum(axis=1) - rival.sum())
    gains[sites] = -1
    return gains


def choose_lists(design: Design, gap: float, deadline: Deadline) -> NDArray[np.int64] | None:
    """Return lists that use every site, or None if none were found that meet the constraints.

    Whole lists are the columns of a linear program, and are added while an assignment problem
    finds one that pays. An integer program then picks among them.
    """
    pool = _Pool(design)
    best = np.lexsort((design.response_minutes, -design.rewards), axis=1).swapaxes(1, 2)
    places = np.arange(2 * pool.points)
    pool.add(places, best.reshape(len(places), -1))
    totals = pool.matrix.sum(axis=1)
    if ((pool.low - 1e-9 <= totals) & (totals <= pool.high + 1e-9)).all():
        return best

    if design.neighbours is not None:
        # One district that holds every point is contiguous, so a solution always exists.
        for first in (np.zeros(pool.points), *best[0].T[1:_SPARE_FIRST_CHOICES]):
            order = np.argsort(best[0] != first[:, None], axis=1, kind="stable")
            pool.add(places[: pool.points], np.take_along_axis(best[0], order, axis=1))
    if math.isfinite(design.most_load) and not _generate(pool, gap, deadline):
        return None
    program = SparseProgram(pool.rewards, pool.matrix, pool.low, pool.high, upper=1, integer=True)
    seconds = deadline.seconds_left
    values = program.solve(mip_rel_gap=gap, mip_max_nodes=_MAX_NODES, time_limit=seconds).values
    if values is None:
        return None
    chosen = values > 0.5
    return pool.lists[chosen][np.argsort(pool.places[chosen])].reshape(best.shape)


class _Pool:
    """Candidate lists. The rows are one per priority and point, the loads, and contiguity."""

    def __init__(self, design: Design) -> None:
        self.design, self.points = design, design.rewards.shape[2]
        self.contiguity = sparse.csc_array(design.contiguity())
        self.heights = [2 * self.points, design.ambulances, self.contiguity.shape[0]]
        self.low = np.repeat([1, design.least_load, -math.inf], self.heights)
        self.high = np.repeat([1, design.most_load, 0], self.heights)
        self.places = np.zeros(0, np.int64)
        self.lists = np.zeros((0, design.ambulances), np.int64)
        self.rewards = np.zeros(0)
        self.matrix = sparse.csc_array((len(self.low), 0))

    def add(self, places: NDArray[Any], lists: NDArray[Any]) -> tuple[NDArray[Any], Any]:
        """Add a list for each place, and return their rewards and columns."""
        design, (priority, point) = self.design, np.divmod(places, self.points)
        entries = priority[:, None], lists, point[:, None]
        rewards = (design.rewards[entries] * design.ranks.at_once[priority]).sum(axis=1)
        loads = np.zeros(lists.shape)
        np.put_along_axis(loads, lists, design.loads[entries] * design.ranks.served[priority], 1)
        columns = sparse.vstack(
            [
                sparse.eye_array(2 * self.points, format="csc")[:, places],
                sparse.csc_array(loads.T),
                self.contiguity[:, lists[:, 0] * self.points + point] * (priority == 0),
            ],
            format="csc",
        )
        columns.eliminate_zeros()
        self.places, self.lists = np.append(self.places, places), np.vstack([self.lists, lists])
        self.rewards = np.append(self.rewards, rewards)
        self.matrix = sparse.hstack([self.matrix, columns], format="csc")
        return rewards, columns

    def price(self, prices: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return each place's most profitable list, and its profit."""
        design = self.design
        own, load, contiguity = np.split(prices, np.cumsum(self.heights[:2]))
        first = (contiguity @ self.contiguity).reshape(-1, self.points)
        lists, profits = np.empty((len(own), len(load)), np.int64), -own
        idle = design.loads.sum(axis=1).ravel() == 0
        idle[: self.points] = False
        profits[idle] = 0.0
        for place in np.flatnonzero(~idle):
            priority, point = divmod(place, self.points)
            cost = load * design.loads[priority, :, point]
            gains = np.outer(design.ranks.at_once[priority], design.rewards[priority, :, point])
            gains -= np.outer(design.ranks.served[priority], cost)
            if priority == 0:
                gains[0] -= first[:, point]
            ranks, lists[place] = optimize.linear_sum_assignment(gains, maximize=True)
            profits[place] += gains[ranks, lists[place]].sum()
        return lists, profits


def _generate(pool: _Pool, gap: float, deadline: Deadline) -> bool:
    """Add lists until the linear program is solved, and return whether it was, and is feasible."""
    size, total = pool.design.ambulances, pool.design.rewards.max(axis=1).sum()
    # Dear slacks on the loads keep the program feasible meanwhile.
    slack = sparse.eye_array(len(pool.low), size, k=-2 * pool.points)
    program = SparseProgram(
        np.concatenate([np.full(2 * size, -100 * total), pool.rewards]),
        sparse.hstack([slack, -slack, pool.matrix]),
        pool.low,
        pool.high,
    )
    for _ in range(_MAX_PRICINGS):
        if deadline.passed:
            return False
        try:
            values = program.solve().values
        except SolverError:
            return False
        lists, profits = pool.price(program.prices)
        places = np.flatnonzero(profits > 1e-9 * total)
        if profits[places].sum() <= gap * total / 10:
            break
        program.add_columns(*pool.add(places, lists[places]))
    return values is not None and values[: 2 * size].sum() < 1e-7


def tidy(design: Design, lists: NDArray[np.int64]) -> NDArray[np.int64]:
    """Put the closest first in the parts of lists that the program has no reason to order."""
    unused = (design.ranks.served[:, None] == 0) | (design.loads.sum(axis=1) == 0)[..., None]
    if design.neighbours is not None:
        unused[0, :, 0] = False
    minutes = np.where(unused, in_list_order(design.response_minutes, lists), -1.0)
    return np.take_along_axis(lists, np.argsort(minutes, axis=2, kind="stable"), axis=2)

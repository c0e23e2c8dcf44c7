"""Lower bounds on the cost of the best m sites, for every m at once."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym.benchmarks._bounds import _dual
from ems_gym.benchmarks._bounds._dual import CLOSED, OPEN, UNDECIDED, Floats, Mask, Order
from ems_gym.benchmarks._bounds._progress import Progress

_ROOT_STEPS = 400
_NODE_STEPS = 40
_WARM_STEPS = 12
_EXACT = 1e-11
# What a customer costs a step besides its table entries, counted in entries.
_CUSTOMER_WORK = 8
# Beyond this many table entries times ambulances, fewer fleet sizes get a search of their own.
_LARGE_DRIFTING = 200_000_000


class Ranking(NamedTuple):
    """Customers merged when they rank the sites alike, which changes no choice's cost."""

    order: Order
    """Each group's sites, best first, shape (groups, sites)."""
    groups: NDArray[np.int64]
    """Each customer's group, shape (customers,)."""
    costs: Floats
    """Each customer's costs in rising order, shape (customers, sites)."""


def rank_sites(costs: Floats) -> Ranking:
    """Rank the sites by ``costs`` of shape (customers, sites)."""
    order = np.ascontiguousarray(np.argsort(costs, axis=1, kind="stable"), dtype=np.int16)
    rows = order.view(f"V{order.itemsize * order.shape[1]}").ravel()
    _, first, groups = np.unique(rows, return_index=True, return_inverse=True)
    return Ranking(order[first], groups, np.take_along_axis(costs, order, axis=1))


def least_regrets(
    regrets: Floats, order: Order, fleet: int, work: float, progress: Progress | None = None
) -> Floats:
    """Bound the least total regret of m = 1 to ``fleet`` sites from below.

    Each value is the optimum, unless its search runs through its share of ``work``, which is
    counted in table entries read.
    """
    customers, sites = regrets.shape
    bounds = np.zeros(fleet)
    prices, best = regrets[:, -1].copy(), np.zeros(sites, dtype=np.bool_)
    sizes = _fleet_sizes(min(fleet, sites - 1), growth=1.01)
    for done, size in enumerate(sizes):
        if progress:
            progress.report(done, len(sizes))
        _dual.complete_choice(regrets, order, best, size)
        if _dual.serves_all_best(regrets, order, best):
            break
        steps = int(work / len(sizes) / (customers * (sites / size + _CUSTOMER_WORK)))
        bound = _branch_and_bound(regrets, order, prices, best, steps)
        np.maximum(bounds, _bounds_from(regrets, order, prices, fleet), out=bounds)
        bounds[:size] = np.maximum(bounds[:size], bound)
    return bounds


class DriftingProblem:
    """Bounds for a series of problems with one ranking, each much like the one before."""

    def __init__(self, order: Order, fleet: int, tolerance: float) -> None:
        self._order, self._fleet, self._tolerance = order, fleet, tolerance
        growth = 2.0 if order.size * fleet > _LARGE_DRIFTING else 1.2
        self._sizes = _fleet_sizes(min(fleet, order.shape[1] - 1), growth)
        self._status = np.full(order.shape[1], UNDECIDED, dtype=np.int8)
        self._prices = np.zeros((len(self._sizes), len(order)))
        self._best = np.zeros((len(self._sizes), order.shape[1]), dtype=np.bool_)
        self._strides = np.ones(len(self._sizes))
        self._previous = np.zeros(order.shape)
        self._solved = 0

    def least_regrets(self, regrets: Floats) -> Floats:
        """Bound the least total regret of m = 1 to ``fleet`` sites from below."""
        order, tolerance = self._order, self._tolerance
        bounds = np.zeros(self._fleet)
        if regrets[:, -1].sum() <= _EXACT:
            return bounds
        for k, size in enumerate(self._sizes):
            prices, best = self._prices[k], self._best[k]
            _dual.carry_prices(self._previous, regrets, prices)
            if size == 1:
                prices[:] = regrets[:, -1]
            else:
                if self._solved % 8 == 0:
                    _dual.complete_choice(regrets, order, best, size)
                stride = min(max(2 * self._strides[k], 0.05), 1.0)
                self._strides[k] = _dual.raise_prices(
                    regrets, order, self._status, prices, best, _WARM_STEPS, stride, tolerance
                )[2]
            np.maximum(bounds, _bounds_from(regrets, order, prices, self._fleet), out=bounds)
        self._previous = regrets
        self._solved += 1
        return bounds


def _fleet_sizes(largest: int, growth: float) -> list[int]:
    """Return the sizes to search for. Their prices also bound the sizes in between."""
    sizes = [1]
    while sizes[-1] < largest:
        sizes.append(min(max(sizes[-1] + 1, int(sizes[-1] * growth)), largest))
    return sizes


def _regret_of(regrets: Floats, order: Order, chosen: Mask) -> float:
    return float(regrets[np.arange(len(order)), chosen[order].argmax(axis=1)].sum())


def _bounds_from(regrets: Floats, order: Order, prices: Floats, fleet: int) -> Floats:
    """Return the bounds for m = 1 to ``fleet`` that one set of prices gives."""
    savings = np.sort(_dual.site_savings(regrets, order, prices))[::-1][:fleet]
    bounds = np.zeros(fleet)
    bounds[: len(savings)] = prices.sum() - savings.cumsum()
    return bounds


def _branch_and_bound(
    regrets: Floats, order: Order, prices: Floats, best: Mask, steps: int
) -> float:
    """Bound the cost of as many sites as ``best`` has; leave the root's prices in ``prices``."""
    size, tolerance = best.sum(), _EXACT * regrets[:, -1].sum()
    status = np.full(len(best), UNDECIDED, dtype=np.int8)
    first_steps = min(max(steps, _NODE_STEPS), _ROOT_STEPS)
    lower, upper, _, popularity = _dual.raise_prices(
        regrets, order, status, prices, best, first_steps, 1.0, tolerance
    )
    steps -= first_steps
    serial = itertools.count()
    nodes = [(lower, next(serial), status, prices, popularity)]
    while nodes and nodes[0][0] < upper - tolerance and steps > 0:
        lower, _, status, start, popularity = heapq.heappop(nodes)
        site = np.where(status == UNDECIDED, np.abs(popularity - 0.5), np.inf).argmin()
        for decision in (OPEN, CLOSED):
            child, trial = status.copy(), start.copy()
            child[site] = decision
            opened, allowed = child == OPEN, child != CLOSED
            if size in (opened.sum(), allowed.sum()):
                only = opened if opened.sum() == size else allowed
                cost = _regret_of(regrets, order, only)
                if cost < upper:
                    upper, best[:] = cost, only
                continue
            bound, upper, _, popularity = _dual.raise_prices(
                regrets, order, child, trial, best, _NODE_STEPS, 1.0, tolerance
            )
            heapq.heappush(nodes, (max(bound, lower), next(serial), child, trial, popularity))
        steps -= 2 * _NODE_STEPS
    return min(nodes[0][0], upper) if nodes else upper

"""Compiled steps for choosing the sites that serve customers at least cost.

Every function takes a problem in ranked form. ``order`` has shape (customers, sites) and lists
each customer's sites, best first; ``regrets`` has the same shape and holds what each of them
costs more than the first.

Give each customer any *price*. A site's *saving* is the sum of what it undercuts the prices by.
No m sites cost less than the sum of the prices minus the m largest savings, so the search for
good prices affects only how tight a bound is.
"""

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.jit import compiled, inline, inner
from ems_gym._compiled.tables import prefetch

Floats = NDArray[np.float64]
Order = NDArray[np.int16]
Mask = NDArray[np.bool_]

CLOSED, UNDECIDED, OPEN = -1, 0, 1
_ROWS_AHEAD = 12


@inline
def _expect_row(regrets: Floats, order: Order, j: int) -> None:
    """Start to fetch a later row. Rows lie too far apart for the processor to foresee them."""
    start = (j + _ROWS_AHEAD) * regrets.shape[1]
    prefetch(regrets, start)
    prefetch(regrets, start + 8)
    prefetch(order, start)


@inner
def _find_savings(
    regrets: Floats, order: Order, prices: Floats, savings: Floats, depths: NDArray[np.int32]
) -> float:
    """Fill ``savings``, and how many sites undercut each price. Return the sum of the prices."""
    for site in range(len(savings)):
        savings[site] = 0.0
    total = 0.0
    for j in range(len(regrets)):
        _expect_row(regrets, order, j)
        price, rank = prices[j], 0
        total += price
        while rank < len(savings) and regrets[j, np.uint64(rank)] < price:
            savings[np.uint16(order[j, np.uint64(rank)])] += price - regrets[j, np.uint64(rank)]
            rank += 1
        depths[j] = rank
    return total


@inner
def _sort_falling(keys: Floats, ranking: NDArray[np.int64]) -> None:
    """Insertion sort: the ranking changes little from one step to the next."""
    for end in range(1, len(ranking)):
        item, place = ranking[end], end
        while place and keys[ranking[place - 1]] < keys[item]:
            ranking[place] = ranking[place - 1]
            place -= 1
        ranking[place] = item


@inner
def _cost(regrets: Floats, order: Order, worsts: Floats, chosen: Mask) -> float:
    total = 0.0
    for j in range(len(regrets)):
        _expect_row(regrets, order, j)
        rank, worst = 0, worsts[j]
        while regrets[j, rank] < worst and not chosen[order[j, rank]]:
            rank += 1
        total += regrets[j, rank]
    return total


@compiled
def serves_all_best(regrets: Floats, order: Order, chosen: Mask) -> bool:
    """Return whether the chosen sites leave no regret."""
    return _cost(regrets, order, regrets[:, -1].copy(), chosen) == 0


@compiled
def site_savings(regrets: Floats, order: Order, prices: Floats) -> Floats:
    """Return each site's saving, shape (sites,)."""
    savings = np.empty(regrets.shape[1])
    _find_savings(regrets, order, prices, savings, np.empty(len(prices), np.int32))
    return savings


@compiled
def raise_prices(
    regrets: Floats,
    order: Order,
    status: NDArray[np.int8],
    prices: Floats,
    best: Mask,
    steps: int,
    stride: float,
    tolerance: float,
) -> tuple[float, float, float, Floats]:
    """Improve ``prices`` in place by subgradient steps.

    Parameters
    ----------
    status
        Whether each site is ``OPEN``, ``CLOSED`` or ``UNDECIDED``.
    best
        The cheapest known choice of sites, which also says how many to choose. Updated in place.
    steps
        The most steps to take.
    stride
        The length of the first step, as a share of the gap between the bound and ``best``.
    tolerance
        The gap at which to stop.

    Returns
    -------
    A lower bound given ``status``, the cost of ``best``, the last stride, and the share of the
    steps in which each site was chosen.
    """
    customers, sites = regrets.shape
    trial, direction, worsts = prices.copy(), np.zeros(customers), regrets[:, -1].copy()
    savings, popularity = np.empty(sites), np.zeros(sites)
    chosen, ranking = np.empty(sites, np.bool_), np.arange(sites)
    depths, wanted = np.empty(customers, np.int32), 0
    for site in range(sites):
        wanted += best[site] - (status[site] == OPEN)
    lower, upper = -np.inf, _cost(regrets, order, worsts, best)
    stalled, patience = 0, 2 + steps // 20
    for step in range(steps):
        value = _find_savings(regrets, order, trial, savings, depths)
        _sort_falling(savings, ranking)
        left = wanted
        for place in range(sites):
            site = ranking[place]
            extra = left > 0 and status[site] == UNDECIDED
            left -= extra
            chosen[site] = extra or status[site] == OPEN
            value -= savings[site] * chosen[site]
            popularity[site] += (chosen[site] - popularity[site]) / (step + 1)

        stalled += 1
        if value > lower:
            lower, stalled = value, 0
            for j in range(customers):
                prices[j] = trial[j]
            cost = _cost(regrets, order, worsts, chosen)
            if cost < upper:
                upper = cost
                for site in range(sites):
                    best[site] = chosen[site]
        elif stalled >= patience:
            stride, stalled = stride / 2, 0
        if upper - lower <= tolerance:
            break

        length = 0.0
        for j in range(customers):
            prefetch(order, (j + 2 * _ROWS_AHEAD) * sites)
            serving, worst = 0, worsts[j]
            for rank in range(depths[j]):
                serving += chosen[np.uint16(order[j, rank])]
            # Keeping part of the last direction damps the zigzag between near-equal choices.
            slope = 1 - serving + 0.7 * direction[j]
            if (slope > 0 and trial[j] >= worst) or (slope < 0 and trial[j] <= 0):
                slope = 0.0
            direction[j] = slope
            length += worst * slope * slope
        if length <= 0:
            break
        scale = stride * (upper - value) / length
        for j in range(customers):
            worst = worsts[j]
            trial[j] = min(max(trial[j] + scale * worst * direction[j], 0.0), worst)
    return lower, upper, stride, popularity


@compiled
def complete_choice(regrets: Floats, order: Order, chosen: Mask, count: int) -> None:
    """Add sites greedily to ``chosen`` until it has ``count``, then swap while that pays."""
    (customers, sites), worsts = regrets.shape, regrets[:, -1].copy()
    while True:
        slots, size = np.zeros(sites, np.int64), 0
        for site in range(sites):
            slots[site] = size
            size += chosen[site]
        # Swapping a site in for the one in a slot saves gains[site] - losses[slot] + kept[both].
        gains, losses, kept = np.zeros(sites), np.zeros(size + 1), np.zeros((size + 1, sites))
        for j in range(customers):
            _expect_row(regrets, order, j)
            first, worst = 0, worsts[j]
            while regrets[j, first] < worst and not chosen[order[j, first]]:
                first += 1
            now = regrets[j, first]
            for rank in range(first):
                gains[order[j, rank]] += now - regrets[j, rank]
            if now < worst:
                second, slot = first + 1, slots[order[j, first]]
                while regrets[j, second] < worst and not chosen[order[j, second]]:
                    second += 1
                losses[slot] += regrets[j, second] - now
                for rank in range(second):
                    kept[slot, order[j, rank]] += regrets[j, second] - max(regrets[j, rank], now)

        enters, leaves, most, noise = -1, -1, -1.0 if size < count else 0.0, 0.0
        for j in range(customers):
            noise += 1e-12 * worsts[j]
        for site in range(sites):
            if chosen[site]:
                continue
            if size < count:
                if gains[site] > most:
                    enters, most = site, gains[site]
                continue
            for other in range(sites):
                if chosen[other]:
                    saved = gains[site] - losses[slots[other]] + kept[slots[other], site]
                    if saved > most + noise:
                        enters, leaves, most = site, other, saved
        if enters < 0:
            return
        chosen[enters] = True
        if leaves >= 0:
            chosen[leaves] = False


@compiled
def carry_prices(old: Floats, new: Floats, prices: Floats) -> None:
    """Move ``prices`` in place to where they stood among ``old`` regrets, among ``new`` ones."""
    last = old.shape[1] - 1
    for j in range(len(old)):
        if prices[j] >= old[j, last]:
            prices[j] = new[j, last]
            continue
        rank = 0
        while old[j, rank + 1] <= prices[j]:
            rank += 1
        share = (prices[j] - old[j, rank]) / (old[j, rank + 1] - old[j, rank])
        prices[j] = new[j, rank] + share * (new[j, rank + 1] - new[j, rank])

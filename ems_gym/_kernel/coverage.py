"""Marginal expected coverage of each base, kept up to date as ambulances come and go.

One more ambulance within reach of demand ``d`` that ``k`` already reach adds ``d (1 - q) q^k``,
where ``q`` is the busy fraction (Daskin, 1983). The sums are integers, so that updating them gives
exactly what summing afresh would, and ties are true ties.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Floats, Floats2, Ints, Ints2, Tables, viewer
from ems_gym._compiled.jit import inline, inner
from ems_gym._compiled.lanes import LANES, add_where, below, lowest_bit
from ems_gym._kernel.city import City
from ems_gym._kernel.state import State
from ems_gym.scenarios._coverage import cover_groups
from ems_gym.scenarios._scenario import Scenario

# The gain of a base that is the first to reach all demand; the factor 1 - q is left out.
FULL_GAIN = 2**30


class Coverage(Tables):
    """Groups of demand that the same bases reach."""

    busy_fraction: float
    cache_words: int
    weights: Floats2  # by period (or one row) and group, in units of gain
    powers: Floats  # of the busy fraction
    group_starts: Ints  # by base, into `groups`
    groups: Ints
    base_starts: Ints  # by group, into `bases`
    bases: Ints
    reached_by: Ints2  # by group: a bit for each base, LANES to an entry


coverage_at = viewer(Coverage)


@functools.lru_cache(maxsize=16)
def coverage_of(scenario: Scenario, busy_fraction: float) -> Coverage:
    """Return a scenario's coverage tables."""
    groups, powers = _groups_of(scenario), busy_fraction ** np.arange(scenario.num_ambulances + 1)
    return Coverage(busy_fraction=busy_fraction, powers=powers, **groups)


@functools.lru_cache(maxsize=8)
def _groups_of(scenario: Scenario) -> dict[str, Any]:
    covers, _, weights = cover_groups(scenario)
    padded = np.pad(covers.T, ((0, 0), (0, -len(covers) % LANES)))
    bits = np.ascontiguousarray(np.packbits(padded, axis=1, bitorder="little"))
    return dict(
        cache_words=LANES + 2 * covers.shape[0] + 2 * covers.shape[1],
        weights=weights * FULL_GAIN,
        group_starts=np.append(0, covers.sum(axis=1).cumsum()),
        groups=covers.nonzero()[1],
        base_starts=np.append(0, covers.sum(axis=0).cumsum()),
        bases=covers.T.nonzero()[1],
        reached_by=bits.view("<u2"),
    )


@inline
def current_period(city: City, state: State) -> int:
    """Return the period of the cycle that the clock is in."""
    return int(state.now / city.period_minutes) % len(city.calls_per_minute)


@inner
def update_gains(coverage: Coverage, city: City, state: State, cache: NDArray[Any]) -> None:
    """Start ``cache`` with each base's gain from one more ambulance, given those sent to bases."""
    bases, groups = len(city.bases), coverage.weights.shape[1]
    gains, counted = cache[:bases], cache[bases : 2 * bases]
    depths, terms = cache[2 * bases : 2 * bases + groups], cache[2 * bases + groups : -1]
    row = current_period(city, state) if len(coverage.weights) > 1 else 0
    weights = coverage.weights[row]
    if cache[-1] != row + 1:
        cache[-1] = row + 1
        for group in range(groups):
            _update(coverage, weights, depths, terms, gains, group)
    # Departures first, so that no depth passes the fleet size on the way.
    for departures in (True, False):
        less, more = (state.assigned, counted) if departures else (counted, state.assigned)
        for start in range(0, bases, LANES):
            changed = below(less, more, start) & ((1 << min(bases - start, LANES)) - 1)
            while changed:
                base = start + lowest_bit(changed)
                changed &= changed - 1
                change = state.assigned[base] - counted[base]
                counted[base] += change
                for at in range(coverage.group_starts[base], coverage.group_starts[base + 1]):
                    reached = np.uint32(coverage.groups[np.uint32(at)])
                    depths[reached] += change
                    _update(coverage, weights, depths, terms, gains, reached)


@inline
def _update(
    coverage: Coverage,
    weights: NDArray[np.float64],
    depths: NDArray[Any],
    terms: NDArray[Any],
    gains: NDArray[Any],
    group: Any,
) -> None:
    term = int(weights[group] * coverage.powers[np.uint32(depths[group])])
    change = term - terms[group]
    terms[group] = term
    for part in range(coverage.reached_by.shape[1]):
        add_where(gains, part * LANES, coverage.reached_by[group, part], change)


# In what follows, `cache` is as `update_gains` leaves it.


@inline
def _term(
    coverage: Coverage, city: City, state: State, cache: NDArray[Any], group: int, fewer: int
) -> int:
    """Return a group's part in a gain, if it had ``fewer`` ambulances than it has."""
    row = current_period(city, state) if len(coverage.weights) > 1 else 0
    depth = cache[2 * len(city.bases) + group] - fewer
    return int(coverage.weights[row, group] * coverage.powers[depth])


@inline
def loss_at(coverage: Coverage, city: City, state: State, cache: NDArray[Any], base: int) -> float:
    """Return the share of demand that the last ambulance at a base accounts for."""
    loss = 0
    for at in range(coverage.group_starts[base], coverage.group_starts[base + 1]):
        loss += _term(coverage, city, state, cache, coverage.groups[at], 1)
    return loss / FULL_GAIN


@inline
def gains_without(
    coverage: Coverage, city: City, state: State, cache: NDArray[Any], base: int, out: NDArray[Any]
) -> None:
    """Write each base's gain as a share of demand, once an ambulance has left ``base``."""
    for other in range(len(out)):
        out[other] = cache[other] * (1 / FULL_GAIN)
    for at in range(coverage.group_starts[base], coverage.group_starts[base + 1]):
        group = coverage.groups[at]
        change = _term(coverage, city, state, cache, group, 1)
        change -= _term(coverage, city, state, cache, group, 0)
        for member in range(coverage.base_starts[group], coverage.base_starts[group + 1]):
            out[np.uint32(coverage.bases[np.uint32(member)])] += change * (1 / FULL_GAIN)


@inline
def expected_share(coverage: Coverage, city: City, state: State, cache: NDArray[Any]) -> float:
    """Return the share of demand that some ambulance reaches and is free for."""
    weights = coverage.weights[current_period(city, state) if len(coverage.weights) > 1 else 0]
    total = 0.0
    for group in range(len(weights)):
        total += weights[group] * (1 - coverage.powers[cache[2 * len(city.bases) + group]])
    return total / FULL_GAIN


@inline
def covered_share(city: City, state: State) -> float:
    """Return the share of this period's calls that a base with an ambulance reaches in time."""
    period, covered, total = current_period(city, state), 0.0, 0.0
    for priority in range(len(city.speeds)):
        rate, shares = city.rates_per_hour[period, priority], city.demand_map[period, priority]
        limit = city.on_time_minutes[priority] - city.mean_delay_minutes
        total += rate
        for location in range(city.roads.locations):
            for base in range(len(city.bases)):
                minutes = city.from_base_minutes[city.speeds[priority], location, base]
                if state.assigned[base] and minutes <= limit:
                    covered += rate * city.demand_shares[shares, location]
                    break
    return covered / total if total else 1.0

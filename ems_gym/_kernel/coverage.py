"""Marginal expected coverage of each base, kept up to date as ambulances come and go.

One more ambulance within reach of demand ``d`` that ``k`` already reach adds ``d (1 - q) q^k``,
where ``q`` is the busy fraction (Daskin, 1983). The sums are integers, so that updating them gives
exactly what summing afresh would, and ties are true ties.
"""

import functools
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import (
    Floats,
    Floats2,
    Grid,
    Ints,
    Tables,
    address_of,
    ints_at,
    viewer,
)
from ems_gym._compiled.jit import inline, inner
from ems_gym._compiled.lanes import (
    LANES,
    bits_of,
    choose,
    convert,
    flags_of,
    load,
    members,
    store,
)
from ems_gym._kernel.city import City
from ems_gym._kernel.state import State
from ems_gym.scenarios._coverage import cover_groups
from ems_gym.scenarios._scenario import Scenario

# The gain of a base that is the first to reach all demand; the factor 1 - q is left out.
FULL_GAIN = 2**30
_SPAN = 3 * LANES  # the bases whose gains are changed in one pass


class Coverage(Tables):
    """Groups of demand that the same bases reach."""

    busy_fraction: float
    cache_words: int
    weights: Floats2  # by period (or one row) and group, in units of gain
    powers: Floats  # of the busy fraction, up to twice the fleet size, which an update may pass
    group_starts: Ints  # by base, into `groups`
    groups: Ints
    all_groups: Ints
    # By span of bases, and group: a bit for each base that reaches it.
    reached_by: Annotated[NDArray[np.int64], Grid(np.int64, 2)]


coverage_at = viewer(Coverage)


@functools.lru_cache(maxsize=16)
def coverage_of(scenario: Scenario, busy_fraction: float) -> Coverage:
    """Return a scenario's coverage tables."""
    powers = busy_fraction ** np.arange(2 * scenario.num_ambulances + 1)
    return Coverage(busy_fraction=busy_fraction, powers=powers, **_groups_of(scenario))


@functools.lru_cache(maxsize=8)
def _groups_of(scenario: Scenario) -> dict[str, Any]:
    covers, _, weights = cover_groups(scenario)
    groups, padded = covers.shape[1], np.pad(covers.T, ((0, 0), (0, -len(covers) % _SPAN)))
    bits = padded.reshape(groups, padded.shape[1] // _SPAN, _SPAN) @ (
        1 << np.arange(_SPAN, dtype=np.int64)
    )
    return dict(
        cache_words=3 * padded.shape[1] + 2 * groups + 1,
        weights=weights * FULL_GAIN,
        group_starts=np.append(0, covers.sum(axis=1).cumsum()),
        groups=covers.nonzero()[1],
        all_groups=np.arange(groups),
        reached_by=bits.T,
    )


class _Cache(NamedTuple):
    """The parts of a cache."""

    gains: NDArray[Any]  # by base, as are the next two
    counted: NDArray[Any]  # ambulances
    spare: NDArray[Any]
    row: NDArray[Any]  # one word: 1 more than the row of weights that the gains are for
    depths: NDArray[Any]  # by group: how many ambulances reach it
    terms: NDArray[Any]  # by group: its part in those gains


@inline
def _parts(coverage: Coverage, cache: NDArray[Any]) -> _Cache:
    bases, groups = _SPAN * len(coverage.reached_by), len(coverage.all_groups)
    by_base, by_group = address_of(cache), address_of(cache) + 12 * bases + 4
    return _Cache(
        ints_at(by_base, bases),
        ints_at(by_base + 4 * bases, bases),
        ints_at(by_base + 8 * bases, bases),
        ints_at(by_group - 4, 1),
        ints_at(by_group, groups),
        ints_at(by_group + 4 * groups, groups),
    )


@inline
def _reached(coverage: Coverage, base: int) -> tuple[int, int]:
    """Return the address and the number of the groups that a base reaches."""
    first, stop = coverage.group_starts[base], coverage.group_starts[base + 1]
    return address_of(coverage.groups) + 4 * first, stop - first


@inline
def current_period(city: City, state: State) -> int:
    """Return the period of the cycle that the clock is in."""
    return int(state.now / city.period_minutes) % len(city.calls_per_minute)


@inline
def _row(coverage: Coverage, city: City, state: State) -> int:
    return current_period(city, state) if len(coverage.weights) > 1 else 0


@inline
def _term(coverage: Coverage, row: int, group: int, depth: int) -> int:
    """Return a group's part in the gain of each base that reaches it."""
    return int(coverage.weights[row, group] * coverage.powers[depth])


@inner
def update_gains(coverage: Coverage, city: City, state: State, cache: NDArray[Any]) -> None:
    """Start ``cache`` with each base's gain from one more ambulance, given those sent to bases."""
    bases, parts, row = len(city.bases), _parts(coverage, cache), _row(coverage, city, state)
    if parts.row[0] != row + 1:
        parts.row[0] = row + 1
        for base in range(len(parts.gains)):
            parts.gains[base] = 0
        for group in range(len(parts.terms)):
            parts.terms[group] = 0
        _change(coverage, row, parts, coverage.all_groups, 0, True)
    counted = parts.counted
    for start in range(0, bases, LANES):
        changed = bits_of(load(state.assigned, start, 0) != load(counted, start, 0))
        for base in members(changed, start):
            more, counted[base] = state.assigned[base] - counted[base], state.assigned[base]
            _change(coverage, row, parts, ints_at(*_reached(coverage, base)), more, True)


@inline
def _change(
    coverage: Coverage, row: int, parts: _Cache, groups: NDArray[Any], more: int, lasts: bool
) -> None:
    """Let so many more ambulances reach some groups. Unless that lasts, only ``spare`` shows it."""
    spans, is_wide = len(coverage.reached_by), len(coverage.group_starts) - 1 > 2 * LANES
    for span in range(spans):
        offset, reached_by = 4 * _SPAN * span, coverage.reached_by[span]
        gains = ints_at(address_of(parts.gains) + offset, _SPAN)
        low, middle, high = load(gains, 0, 0), load(gains, LANES, 0), load(gains, 2 * LANES, 0)
        for at in range(len(groups)):
            group = groups[at]
            depth = parts.depths[group] + more
            term = _term(coverage, row, group, depth)
            change, bits = term - parts.terms[group], reached_by[group]
            low = choose(flags_of(bits), low + change, low)
            middle = choose(flags_of(bits >> LANES), middle + change, middle)
            if is_wide:
                high = choose(flags_of(bits >> 2 * LANES), high + change, high)
            if lasts and span == spans - 1:
                parts.depths[group], parts.terms[group] = depth, term
        out = gains if lasts else ints_at(address_of(parts.spare) + offset, _SPAN)
        store(out, 0, low)
        store(out, LANES, middle)
        store(out, 2 * LANES, high)


# In what follows, `cache` is as `update_gains` leaves it.


@inline
def loss_at(coverage: Coverage, city: City, state: State, cache: NDArray[Any], base: int) -> float:
    """Return the share of demand that the last ambulance at a base accounts for."""
    depths, row, loss = _parts(coverage, cache).depths, _row(coverage, city, state), 0
    for group in ints_at(*_reached(coverage, base)):
        loss += _term(coverage, row, group, depths[group] - 1)
    return loss / FULL_GAIN


@inline
def gains_without(
    coverage: Coverage, city: City, state: State, cache: NDArray[Any], base: int, out: NDArray[Any]
) -> None:
    """Write each base's gain as a share of demand, once an ambulance has left ``base``."""
    parts, groups = _parts(coverage, cache), ints_at(*_reached(coverage, base))
    _change(coverage, _row(coverage, city, state), parts, groups, -1, False)
    write_shares(parts.spare, out)


@inline
def write_shares(gains: NDArray[Any], out: NDArray[Any]) -> None:
    """Write gains as shares of demand."""
    for start in range(0, len(out), LANES):
        store(out, start, convert(load(gains, start, 0), np.float64) * (1 / FULL_GAIN))


@inline
def expected_share(coverage: Coverage, city: City, state: State, cache: NDArray[Any]) -> float:
    """Return the share of demand that some ambulance reaches and is free for."""
    weights = coverage.weights[_row(coverage, city, state)]
    depths, total = _parts(coverage, cache).depths, 0.0
    for group in range(len(weights)):
        total += weights[group] * (1 - coverage.powers[depths[group]])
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

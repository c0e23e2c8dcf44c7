"""Demand in a limited number of groups.

A *ring* is a limit on the response: in time, well in time, or not very late. A *point* is such a
limit for one priority at one location, and a *group* is the points that the same bases reach. What
no base reaches may be reached from the road, and is grouped by its nearest base.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym.scenarios import Scenario, _reach

_NEAR, _OUTER = 0.65, 1.6  # the multiples of a threshold for being well in time, and very late
_GROUPS_PER_BASE, _SPARE_GROUPS = 6, 24
_LEAST_COVER = 0.08  # of a group from a road
_CHUNK = 4096


class _Points(NamedTuple):
    """Those of one limit and priority."""

    ring: int
    priority: int
    weight: float
    locations: NDArray[np.int64]
    keys: NDArray[np.uint8]  # equal within a group; they start with a bit for each base
    from_roads: NDArray[np.bool_]  # by location and road


def groups_of(
    scenario: Scenario, roads: NDArray[np.int64], reach_minutes: float, importances: Any
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Return how much of each group the bases and then the roads reach, and the groups' shares.

    The shares are of weighted demand, by ring, period (or one for all) and group.
    """
    bases, parts = len(scenario.bases), [*_points(scenario, roads, reach_minutes, importances)]
    keys = np.ascontiguousarray(np.vstack([part.keys for part in parts]))
    _, firsts, labels = np.unique(keys.view(f"V{keys.shape[1]}"), True, True)
    patterns = np.unpackbits(keys[firsts], axis=1, count=bases).astype(np.float32)
    ends = np.cumsum([len(part.keys) for part in parts])[:-1]
    shares, reach = _totals(scenario, parts, np.split(labels.ravel(), ends), len(patterns))

    # Demand that many bases reach is seldom left without an ambulance.
    depths = patterns.sum(axis=1) * scenario.num_ambulances / bases
    inner, near, outer = shares.mean(axis=1)
    stakes = (inner + 0.15 * near) / (1 + depths) + 0.3 * outer * 0.5**depths
    is_lone = depths == 0
    stakes[is_lone] = (inner * reach.max(axis=1))[is_lone] / 2 * (scenario.returning == "en-route")
    kept = np.sort(np.argsort(-stakes, kind="stable")[: _SPARE_GROUPS + _GROUPS_PER_BASE * bases])

    # The inner rings of the other groups join the most similar of those.
    marks, others = patterns[kept], np.setdiff1d(np.flatnonzero(~is_lone), kept)
    sizes = marks.sum(axis=1) + 2 * bases * is_lone[kept]
    for some in np.array_split(others, len(others) // _CHUNK + 1):
        likest = (sizes - 2 * patterns[some] @ marks.T).argmin(axis=1)
        np.add.at(shares[:2].T, kept[likest], shares[:2].T[some])
    covers = np.hstack([marks, reach[kept] * (reach[kept] > _LEAST_COVER)]).T
    return np.ascontiguousarray(covers, np.float32), shares[:, :, kept]


def _rings(scenario: Scenario, reach_minutes: float) -> list[tuple[int, float, float]]:
    """Return each ring's multiples of the thresholds, and their shares. Random times blur one."""
    delays = scenario.dispatch_delay_minutes.quantile((np.arange(16) + 0.5) / 16)
    spread_minutes = np.hypot(delays.std(), scenario.operations.travel_variation * reach_minutes)
    spread = min(spread_minutes / (reach_minutes + _reach.start_minutes(scenario)), 0.5)
    factors = [1.0] if spread < 0.02 else [1 - 1.1 * spread, 1.0, 1 + 1.1 * spread]
    return [(0, f, 1 / len(factors)) for f in factors] + [(1, _NEAR, 1.0), (2, _OUTER, 1.0)]


def _points(
    scenario: Scenario, roads: NDArray[np.int64], reach_minutes: float, importances: Any
) -> Iterator[_Points]:
    bases, longest = len(scenario.bases), _reach.longest_drive_minutes(scenario)
    for number, priority in enumerate(scenario.priorities):
        used = np.flatnonzero(scenario.demand_shares[number])
        drives = scenario.travel.table(np.append(scenario.bases, roads), used, siren=priority.siren)
        from_bases, from_roads = drives[:bases].T, drives[bases:].T - scenario.turnout_minutes
        for ring, factor, share in _rings(scenario, reach_minutes):
            limit = longest[number] + (factor - 1) * priority.threshold_minutes
            reached = from_bases <= limit
            lone = (1 + from_bases.argmin(axis=1)) * ~reached.any(axis=1)
            keys = np.column_stack([np.packbits(reached, axis=1), *divmod(lone, 256)])
            weight = share * importances[number]
            yield _Points(ring, number, weight, used, keys.astype(np.uint8), from_roads <= limit)


def _totals(
    scenario: Scenario, parts: list[_Points], labels: list[Any], groups: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the groups' shares, and by group and road how much of it is in reach."""
    from scipy.sparse import csr_array

    maps, rates, profile = scenario.demand_maps, scenario.rates_per_hour, scenario.time_profile
    if len(maps) == 1 and (profile is None or profile.ndim == 1):
        rates = rates.mean(axis=0, keepdims=True)
    shares, masses = np.zeros((3, len(rates), groups)), np.zeros(groups)
    reach = np.zeros((groups, parts[0].from_roads.shape[1]))
    for (ring, number, weight, used, _, from_roads), own in zip(parts, labels, strict=True):
        by_map = [np.bincount(own, one[used], groups) for one in maps[:, number % maps.shape[1]]]
        by_period = np.array(by_map)[np.arange(len(rates)) % len(maps)]
        shares[ring] += weight * rates[:, [number]] * by_period
        mass = weight * scenario.demand_shares[number, used] * (0.1 if ring else 1)
        members = csr_array((mass, (own, np.arange(len(own)))), (groups, len(own)))
        reach, masses = reach + members @ from_roads, masses + np.bincount(own, mass, groups)
    shares /= np.maximum(shares[0].sum(axis=1), 1e-300)[:, None]
    return shares, reach / np.maximum(masses, 1e-300)[:, None]

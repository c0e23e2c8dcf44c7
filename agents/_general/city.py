"""What the agent reads from a scenario, whatever its weights.

A *post* is a place from which an ambulance gives cover. The bases are the first posts. The others
stand for the roads around them, from which an ambulance sets out without turnout. A *group* is
demand that the same bases reach. A *ring* is a limit on the response: in time, well in time, or
not very late.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._search.geography import Geography, geography_of
from ems_gym.scenarios import Scenario, _coverage, _reach

_NEAR, _OUTER = 0.65, 1.6  # the multiples of a threshold for being well in time, and very late
_GROUPS_PER_BASE, _SPARE_GROUPS = 6, 24
_CANDIDATES, _MOST_ROADS = 400, 200  # of posts besides the bases and hospitals
_ROAD_GAP = 0.1  # the mean drive to a post at which there are enough, in drives that are in time
_LEAST_COVER = 0.08  # of a group from a road


class City(NamedTuple):
    """A scenario in the agent's terms."""

    geography: Geography
    covers: NDArray[np.float32]  # by post and group: the share that it reaches
    shares: NDArray[np.float64]  # by ring, period (or one for all) and group
    posts: NDArray[np.int64]  # by location: the nearest post on the road
    post_locations: NDArray[np.int64]
    trip_minutes: NDArray[np.float64]  # by post and base
    midways: NDArray[np.int64]  # by post and base: the post in the middle of the trip
    traits: NDArray[np.float64]  # by base: its load, its remoteness and that from hospitals
    reach_minutes: float  # the usual longest drive that is in time
    busy_fraction: float
    fleet: float
    calls_per_minute: float

    @property
    def base_covers(self) -> NDArray[np.float64]:
        """By base and group: 1 where it reaches the group, and otherwise 0."""
        return self.covers[: len(self.traits)].astype(np.float64)


@functools.lru_cache(maxsize=8)
def city_of(scenario: Scenario) -> City:
    """Return a scenario's tables."""
    geography, bases, travel = geography_of(scenario, (1.0,)), scenario.bases, scenario.travel
    by_priority = scenario.demand_shares.sum(axis=1) * geography.importances
    drives = _reach.longest_drive_minutes(scenario).clip(1.0)
    reach_minutes = float(1 / np.average(1 / drives, weights=by_priority + 1e-12))
    busy, demand = _coverage.busy_fraction(scenario), scenario.demand_shares.sum(axis=0)

    roads = _road_posts(scenario, reach_minutes)
    places = np.append(bases, roads)
    trips = travel.table(places, bases, siren=False) * (places[:, None] != bases)
    outward = travel.table(places, roads, siren=False) * (places[:, None] != roads)
    onward = trips[len(bases) :] ** 2
    to_roads = travel.table(np.arange(scenario.num_locations), roads, siren=False)
    to_roads[roads, np.arange(len(roads))] = 0

    covers, shares = _groups(scenario, roads, reach_minutes, geography.importances)
    hospitals = scenario.hospitals if len(scenario.hospitals) else bases
    zone_shares = np.bincount(geography.zones, demand, len(bases))
    loads = _loads(covers[: len(bases)], shares[0].mean(axis=0), busy, scenario.num_ambulances)
    traits = [
        np.log(0.1 + loads),
        np.log1p(trips[: len(bases)] @ zone_shares / reach_minutes),
        np.log1p(travel.table(hospitals, bases, siren=False).min(axis=0) / reach_minutes),
    ]
    return City(
        geography=geography,
        covers=covers,
        shares=shares,
        posts=len(bases) + to_roads.argmin(axis=1),
        post_locations=places,
        trip_minutes=trips,
        midways=len(bases) + np.array([(row[:, None] ** 2 + onward).argmin(0) for row in outward]),
        traits=np.column_stack([trait - trait.mean() for trait in traits]),
        reach_minutes=reach_minutes,
        busy_fraction=busy,
        fleet=_coverage.mean_fleet(scenario),
        calls_per_minute=scenario.calls_per_hour / 60,
    )


def evenly(weights: NDArray[np.float64], count: int, offset: float = 0.5) -> NDArray[np.int64]:
    """Return a sample of positions in which each occurs in proportion to its weight."""
    totals = weights.cumsum()
    return np.searchsorted(totals, (np.arange(count) + offset) / count * totals[-1])


def _road_posts(scenario: Scenario, reach_minutes: float) -> NDArray[np.int64]:
    """Return the bases and hospitals, and then the places that most shorten the way to a post."""
    chosen = np.union1d(scenario.bases, scenario.hospitals).tolist()
    if scenario.returning != "en-route":
        return np.array(chosen)
    sample = evenly(np.sqrt(scenario.demand_shares.sum(axis=0)), _CANDIDATES)
    candidates, counts = np.unique(sample, return_counts=True)
    minutes = scenario.travel.table(candidates, candidates, siren=False).astype(np.float32)
    gaps = scenario.travel.table(chosen, candidates, siren=False).min(axis=0).astype(np.float32)
    np.fill_diagonal(minutes, 0)
    for _ in range(min(2 * len(chosen) + 10, _MOST_ROADS)):
        if gaps @ counts <= _ROAD_GAP * reach_minutes * _CANDIDATES:
            break
        best = ((np.minimum(minutes, gaps) ** 2) @ counts).round(3).argmin()
        chosen.append(int(candidates[best]))
        gaps = np.minimum(gaps, minutes[best])
    return np.array(chosen)


def _rings(scenario: Scenario, reach_minutes: float) -> list[tuple[int, float, float]]:
    """Return each ring's multiples of the thresholds, and their shares. Random times blur one."""
    delays = scenario.dispatch_delay_minutes.quantile((np.arange(16) + 0.5) / 16)
    spread_minutes = np.hypot(delays.std(), scenario.operations.travel_variation * reach_minutes)
    spread = min(spread_minutes / (reach_minutes + _reach.start_minutes(scenario)), 0.5)
    factors = [1.0] if spread < 0.02 else [1 - 1.1 * spread, 1.0, 1 + 1.1 * spread]
    return [(0, f, 1 / len(factors)) for f in factors] + [(1, _NEAR, 1.0), (2, _OUTER, 1.0)]


def _groups(
    scenario: Scenario, roads: NDArray[np.int64], reach_minutes: float, importances: Any
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Return :attr:`City.covers` and :attr:`City.shares`, for a limited number of groups."""
    from scipy.sparse import csr_array

    bases, maps, rates = len(scenario.bases), scenario.demand_maps, scenario.rates_per_hour
    places, longest = np.append(scenario.bases, roads), _reach.longest_drive_minutes(scenario)
    # A point is a ring's limit for one priority at one location.
    points: list[tuple[Any, ...]] = []
    for number, priority in enumerate(scenario.priorities):
        used = np.flatnonzero(scenario.demand_shares[number])
        drives = scenario.travel.table(places, used, siren=priority.siren).T
        drives[:, bases:] -= scenario.turnout_minutes
        for ring, factor, share in _rings(scenario, reach_minutes):
            reached = drives <= longest[number] + (factor - 1) * priority.threshold_minutes
            # What no base reaches may be reached from the road. It is grouped by its nearest base.
            lone = (1 + drives[:, :bases].argmin(axis=1)) * ~reached[:, :bases].any(axis=1)
            keys = np.column_stack([np.packbits(reached[:, :bases], axis=1), *divmod(lone, 256)])
            weight = share * importances[number]
            points.append((keys.astype(np.uint8), reached, ring, number, used, weight))
    keys = np.ascontiguousarray(np.vstack([point[0] for point in points]))
    _, firsts, labels = np.unique(keys.view(f"V{keys.shape[1]}"), True, True)
    patterns = np.unpackbits(keys[firsts], axis=1, count=bases).astype(np.float32)

    periods = 1 if len(maps) == 1 and np.ndim(scenario.time_profile) < 2 else len(rates)
    rates = rates if periods > 1 else rates.mean(axis=0, keepdims=True)
    shares = np.zeros((3, periods, len(patterns)))
    reach, masses = np.zeros((len(patterns), len(roads))), np.zeros(len(patterns))
    ends = np.cumsum([len(point[0]) for point in points])[:-1]
    for point, own in zip(points, np.split(labels.ravel(), ends), strict=True):
        _, reached, ring, number, used, weight = point
        by_map = [
            np.bincount(own, one[used], len(patterns)) for one in maps[:, number % maps.shape[1]]
        ]
        shares[ring] += (
            weight * rates[:, [number]] * np.array(by_map)[np.arange(periods) % len(maps)]
        )
        mass = weight * scenario.demand_shares[number, used] * (0.1 if ring else 1)
        members = csr_array((mass, (own, np.arange(len(own)))), (len(patterns), len(own)))
        reach, masses = reach + members @ reached[:, bases:], masses + members.sum(axis=1)
    shares /= np.maximum(shares[0].sum(axis=1), 1e-300)[:, None]

    # Demand that many bases reach is seldom left without an ambulance.
    depths = patterns.sum(axis=1) * scenario.num_ambulances / bases
    inner, near, outer = shares.mean(axis=1)
    stakes = (inner + 0.15 * near) / (1 + depths) + 0.3 * outer * 0.5**depths
    is_lone = depths == 0
    stakes[is_lone] = (inner * reach.max(axis=1) / np.maximum(masses, 1e-300))[is_lone] / 2
    stakes[is_lone] *= scenario.returning == "en-route"
    kept = np.sort(np.argsort(-stakes, kind="stable")[: _SPARE_GROUPS + _GROUPS_PER_BASE * bases])
    marks, light = patterns[kept], np.setdiff1d(np.flatnonzero(~is_lone), kept)
    differences = marks.sum(axis=1) - 2 * patterns[light] @ marks.T + 2 * bases * is_lone[kept]
    np.add.at(shares[:2].T, kept[differences.argmin(axis=1)], shares[:2].T[light])
    reach = reach[kept] / np.maximum(masses[kept], 1e-300)[:, None]
    covers = np.hstack([marks, reach * (reach > _LEAST_COVER)]).T
    return np.ascontiguousarray(covers, np.float32), shares[:, :, kept]


def _loads(covers: Any, weights: NDArray[np.float64], busy: float, ambulances: int) -> Any:
    """Return the calls that an ambulance at each base would get, in a fleet placed for coverage."""
    marks, depths = covers.astype(np.float64), np.zeros(len(weights))
    for _ in range(ambulances):
        depths += marks[(marks @ (weights * busy**depths)).round(12).argmax()]
    return ambulances * marks @ (weights / (1 + (1 - busy) * depths))

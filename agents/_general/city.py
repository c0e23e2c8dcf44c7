"""What the agent reads from a scenario, whatever its weights.

A *post* is a place from which an ambulance gives cover. The bases are the first posts. The others
stand for the roads around them, from which an ambulance sets out without turnout.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._general.groups import groups_of
from ems_gym.agents._search.geography import Geography, geography_of
from ems_gym.scenarios import Scenario, _coverage, _reach

_CANDIDATES, _MOST_ROADS = 400, 200  # of posts besides the bases and hospitals
_ROAD_GAP = 0.1  # the mean drive to a post at which there are enough, in drives that are in time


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

    covers, shares = groups_of(scenario, roads, reach_minutes, geography.importances)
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


def _loads(covers: Any, weights: NDArray[np.float64], busy: float, ambulances: int) -> Any:
    """Return the calls that an ambulance at each base would get, in a fleet placed for coverage."""
    marks, depths = covers.astype(np.float64), np.zeros(len(weights))
    for _ in range(ambulances):
        depths += marks[(marks @ (weights * busy**depths)).round(12).argmax()]
    return ambulances * marks @ (weights / (1 + (1 - busy) * depths))

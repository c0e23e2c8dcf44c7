"""The places that ambulances answer from, and the least time from each to each call."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._kernel.roads import graph_of
from ems_gym.benchmarks._bounds._clusters import cluster, landmarks
from ems_gym.benchmarks._bounds._on_road import box_minutes, half_legs, node_group_minutes
from ems_gym.scenarios import DistanceTravel, NetworkTravel, Scenario

MAX_LOCATIONS_AS_SITES = 10_000
MAX_FREED_LOCATIONS = 40_000
MIN_SITES = 128

_TABLE_ENTRIES = 4_000_000
_BLOCK_ENTRIES = 250_000


@dataclass(frozen=True, eq=False)
class Sites:
    """Candidate positions. A site that stands for several is as quick as the quickest of them.

    Parameters
    ----------
    minutes
        From assignment to arrival on scene, shape (speeds, locations, sites).
    speeds
        Each priority's position on the first axis, shape (priorities,).
    """

    minutes: NDArray[np.float64]
    speeds: NDArray[np.int64]

    def merged(self, limit: int) -> Self:
        """Return at most ``limit`` sites, by merging neighbours."""
        _, locations, count = self.minutes.shape
        if count <= limit:
            return self
        groups = cluster(self.minutes[0, landmarks(locations)].T, limit)
        minutes = np.stack([self.minutes[:, :, group].min(axis=2) for group in groups], axis=2)
        return type(self)(minutes, self.speeds)


def check_sites(scenario: Scenario, sites: str) -> str:
    """Return a valid ``sites`` argument."""
    if _checks.choice("sites", sites, ("bases", "all")) == "all":
        _checks.size_limit(
            'locations for sites="all"',
            scenario.num_locations,
            MAX_FREED_LOCATIONS if graph_of(scenario) else MAX_LOCATIONS_AS_SITES,
            'use sites="bases", or larger cells',
        )
    return sites


def waiting_sites(scenario: Scenario, sites: str) -> Sites:
    """Return where an available ambulance may be."""
    if sites == "all" and scenario.returning == "en-route":
        return _everywhere(scenario, roads=True)
    drives = _everywhere(scenario, roads=False) if sites == "all" else _bases(scenario)
    return Sites(drives.minutes + scenario.turnout_minutes, drives.speeds)


def freed_sites(scenario: Scenario, sites: str) -> Sites:
    """Return where an ambulance may be when it takes a call from the queue."""
    if scenario.returning == "instant":
        return waiting_sites(scenario, sites)
    return _everywhere(scenario, roads=False)


def least_return_minutes(scenario: Scenario) -> float:
    """Return the least time from being freed until being available at a base."""
    if scenario.returning != "unavailable":
        return 0.0
    freed = (scenario.demand_shares.sum(axis=0) > 0) & (scenario.transport_probability < 1)
    freed[scenario.hospitals] |= scenario.transport_probability > 0
    return float(scenario.travel.table(np.flatnonzero(freed), scenario.bases, siren=False).min())


def has_geography(scenario: Scenario) -> bool:
    """Return whether any trip takes time. A city too large to check is taken to have one."""
    everywhere = np.arange(scenario.num_locations)
    return len(everywhere) > MAX_FREED_LOCATIONS or any(
        scenario.travel.table(block, everywhere, siren=siren).any()
        for block in _blocks(everywhere, len(everywhere))
        for siren in (False, True)
    )


def _bases(scenario: Scenario) -> Sites:
    sirens, speeds = np.unique([p.siren for p in scenario.priorities], return_inverse=True)
    bases, everywhere = np.unique(scenario.bases), np.arange(scenario.num_locations)
    tables = [scenario.travel.minutes(bases, everywhere[:, None], siren=s) for s in sirens]
    return Sites(np.stack(tables), speeds)


@functools.lru_cache(maxsize=2)
def _everywhere(scenario: Scenario, roads: bool) -> Sites:
    """Return all locations without turnout; with ``roads``, all places between them too."""
    sirens, speeds = np.unique([p.siren for p in scenario.priorities], return_inverse=True)
    travel, count = scenario.travel, scenario.num_locations
    everywhere = np.arange(count)
    limit = max(MIN_SITES, _TABLE_ENTRIES // (len(sirens) * count))
    if roads and isinstance(travel, DistanceTravel):
        return _by_location(box_minutes(travel, sirens, limit), speeds)
    if roads and graph_of(scenario):
        return _by_location(node_group_minutes(scenario, sirens, limit), speeds)
    if count <= limit:
        groups = list(everywhere[:, None])
    else:
        groups = cluster(travel.table(everywhere, landmarks(count)), limit)
    if isinstance(travel, NetworkTravel) and not roads:
        rows = [[_through_hubs(travel, group, siren) for group in groups] for siren in sirens]
        return _by_location(np.array(rows), speeds)
    if roads:
        near_ends, far_ends, half_minutes = half_legs(scenario)

    minutes = np.full((len(sirens), len(groups), count), np.inf)
    for site, members in enumerate(groups):
        lead_minutes = np.full(count, np.inf)
        lead_minutes[members] = 0.0
        if roads:
            touching = lead_minutes[near_ends] == 0
            np.minimum.at(lead_minutes, far_ends[touching], half_minutes[touching])
        for block in _blocks(np.flatnonzero(np.isfinite(lead_minutes)), count):
            for row, siren in zip(minutes[:, site], sirens, strict=True):
                trips = travel.table(block, everywhere, siren=siren) + lead_minutes[block, None]
                np.minimum(row, trips.min(axis=0), out=row)
    return _by_location(minutes, speeds)


def _through_hubs(
    travel: NetworkTravel, origins: NDArray[np.int64], siren: bool
) -> NDArray[np.float64]:
    """Return the least time from any of the origins to each location.

    Of the origins that share a hub, the nearest to the road is quickest, unless a trip is exact.
    """
    exact = np.isin(origins, travel.anchors)
    others = origins[~exact][np.argsort(travel.access_minutes[int(not siren), origins[~exact]])]
    nearest = others[np.unique(travel.hubs[others], return_index=True)[1]]
    starts = np.concatenate([origins[exact], nearest])
    minutes = travel.table(starts, np.arange(travel.num_locations), siren=siren).min(axis=0)
    minutes[travel.anchors] = travel.table(origins, travel.anchors, siren=siren).min(axis=0)
    return minutes


def _by_location(minutes: NDArray[np.float64], speeds: NDArray[np.int64]) -> Sites:
    return Sites(_checks.read_only(minutes.transpose(0, 2, 1).copy()), speeds)


def _blocks(origins: NDArray[np.int64], locations: int) -> list[NDArray[np.int64]]:
    rows = max(1, _BLOCK_ENTRIES // locations)
    return [origins[start : start + rows] for start in range(0, len(origins), rows)]

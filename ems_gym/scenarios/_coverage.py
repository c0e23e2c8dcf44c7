"""Workload and coverage of a scenario, as the location models and DMEXCLP see them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.scenarios._reach import from_base_minutes, longest_drive_minutes
from ems_gym.scenarios._scenario import Scenario


class CoverGroups(NamedTuple):
    """Demand merged by the set of bases that reach it in time."""

    covers: NDArray[np.bool_]
    """Shape (bases, groups)."""
    weights: NDArray[np.float64]
    """Priority-weighted demand over a whole cycle, shape (groups,); all demand sums to 1."""
    period_weights: NDArray[np.float64]
    """The same in each period, shape (periods, groups), or one row if they are all alike."""


def capacities(scenario: Scenario) -> NDArray[np.int64]:
    """Return how many ambulances each base takes."""
    if scenario.base_capacities is None:
        return np.full(len(scenario.bases), scenario.num_ambulances)
    return scenario.base_capacities


def hospital_trips(scenario: Scenario) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the minutes to each hospital and the chance that a transported patient goes there.

    Both have shape (locations, hospitals).
    """
    everywhere = np.arange(scenario.num_locations)
    minutes = scenario.travel.table(everywhere, scenario.hospitals, siren=scenario.transport_siren)
    given = scenario.hospital_probabilities
    if given is not None:
        return minutes, np.broadcast_to(given / given.sum(axis=-1, keepdims=True), minutes.shape)
    chances = np.zeros(minutes.shape)
    if chances.size:
        chances[everywhere, minutes.argmin(axis=1)] = 1.0
    return minutes, chances


def care_minutes(scenario: Scenario, transport_minutes: Any) -> Any:
    """Return the mean time from arrival on scene until freed, given the drive to hospital."""
    transported = scenario.transport_probability
    with_transport = (
        (scenario.transported_scene_minutes or scenario.scene_minutes).mean_minutes
        + transport_minutes
        + scenario.handover_minutes.mean_minutes
    )
    return transported * with_transport + (1 - transported) * scenario.scene_minutes.mean_minutes


def offered_load(scenario: Scenario) -> float:
    """Return the mean number of busy ambulances if each call were served from its nearest base."""
    shares = scenario.demand_shares
    nearest = [from_base_minutes(scenario, siren).min(axis=0) for siren in (False, True)]
    drive = sum(row @ nearest[p.siren] for p, row in zip(scenario.priorities, shares, strict=True))
    minutes, chances = hospital_trips(scenario)
    care = care_minutes(scenario, shares.sum(axis=0) @ (minutes * chances).sum(axis=1))
    return float(scenario.calls_per_hour / 60 * (scenario.turnout_minutes + drive + care))


def mean_fleet(scenario: Scenario) -> float:
    """Return the mean number of ambulances on shift."""
    shifts = scenario.operations.shifts
    return sum(shift.hours for shift in shifts) / 24 if shifts else scenario.num_ambulances


def busy_fraction(scenario: Scenario, ambulances: int | None = None) -> float:
    """Return the offered load per ambulance, kept within what coverage models can work with."""
    return min(max(offered_load(scenario) / (ambulances or mean_fleet(scenario)), 0.01), 0.95)


def cover_groups(scenario: Scenario) -> CoverGroups:
    """Merge demand. A base covers a call if mean delay, turnout and drive meet its threshold."""
    drives = [from_base_minutes(scenario, siren).T for siren in (False, True)]
    limits = zip(scenario.priorities, longest_drive_minutes(scenario), strict=True)
    reached = np.concatenate([np.packbits(drives[p.siren] <= most, axis=1) for p, most in limits])
    patterns, group = np.unique(reached, axis=0, return_inverse=True)
    covers = np.unpackbits(patterns, axis=1, count=len(scenario.bases)).T.astype(bool)

    importance = np.array([[priority.weight] for priority in scenario.priorities])

    def merged(demand: NDArray[np.float64]) -> NDArray[np.float64]:
        totals = np.bincount(group.ravel(), (importance * demand).ravel(), len(patterns))
        return totals / (totals.sum() or 1.0)

    weights = merged(scenario.demand_shares)
    maps, profile = scenario.demand_maps, scenario.time_profile
    if len(maps) == 1 and (profile is None or profile.ndim == 1):
        by_period = weights[None]
    else:
        rates = enumerate(scenario.rates_per_hour)
        by_period = np.array([merged(rate[:, None] * maps[t % len(maps)]) for t, rate in rates])
    useful = covers.any(axis=0) & (weights > 0)
    return CoverGroups(covers[:, useful], weights[useful], by_period[:, useful])


def resize_fleet(scenario: Scenario, ambulances: int) -> NDArray[np.int64]:
    """Return home bases for another fleet size, changed greedily by expected coverage."""
    limits = scenario.base_capacities
    if limits is not None and limits.sum() < ambulances:
        raise InputError(
            f"{ambulances} ambulances do not fit: base_capacities sum to {limits.sum()}"
        )
    covers, weights, _ = cover_groups(scenario)
    busy = busy_fraction(scenario, ambulances)
    homes = list(scenario.home_bases)
    depth = np.bincount(homes, minlength=len(covers)) @ covers
    while len(homes) != ambulances:
        gains = np.round(covers @ (weights * busy**depth), 12).astype(np.float64)
        if len(homes) > ambulances:
            depth -= covers[homes.pop(len(homes) - 1 - int(gains[homes][::-1].argmin()))]
            continue
        housed = np.bincount(homes, minlength=len(covers))
        if limits is not None:
            gains[housed >= limits] = -1
        homes.append(np.lexsort((housed, -gains))[0])
        depth += covers[homes[-1]]
    return np.array(homes)

"""How soon, and how surely, an ambulance at each base reaches each location."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ems_gym.scenarios._scenario import TOLERANCE_MINUTES, Scenario

_DELAY_QUANTILES = (np.arange(32) + 0.5) / 32


def from_base_minutes(scenario: Scenario, siren: bool) -> NDArray[np.float64]:
    """Return the driving times, shape (bases, locations)."""
    return scenario.travel.table(scenario.bases, np.arange(scenario.num_locations), siren=siren)


def drive_minutes(scenario: Scenario) -> NDArray[np.float64]:
    """Return the driving times, shape (priorities, bases, locations)."""
    sirens = [priority.siren for priority in scenario.priorities]
    tables = {siren: from_base_minutes(scenario, siren) for siren in set(sirens)}
    return np.array([tables[siren] for siren in sirens])


def start_minutes(scenario: Scenario) -> float:
    """Return the mean time from a call's receipt until an ambulance leaves its base."""
    return scenario.dispatch_delay_minutes.mean_minutes + scenario.turnout_minutes


def longest_drive_minutes(scenario: Scenario) -> NDArray[np.float64]:
    """Return the longest drive that is on time after the mean start, for each priority."""
    return _on_time_minutes(scenario) - start_minutes(scenario)


def in_time(scenario: Scenario, drives: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return whether each drive meets its priority's threshold when all times are their means."""
    return drives <= longest_drive_minutes(scenario)[:, None, None]


def chance_in_time(scenario: Scenario, drives: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the chance of the same, with a random dispatch delay and lognormal drives."""
    delay, variation = scenario.dispatch_delay_minutes, scenario.operations.travel_variation
    allowed = (_on_time_minutes(scenario) - scenario.turnout_minutes)[:, None, None]
    if not variation:
        return delay.cdf(allowed - drives)
    delays = delay.quantile([0.5] if delay.is_constant else _DELAY_QUANTILES)
    chances = np.zeros(drives.shape)
    for minutes in delays:
        chances += chance_within(drives, allowed - minutes, variation)
    return chances / len(delays)


def chance_within(
    mean_minutes: NDArray[np.float64], limit_minutes: ArrayLike, variation: float
) -> NDArray[np.float64]:
    """Return the chance that lognormal drives with this coefficient of variation meet a limit."""
    from scipy.special import ndtr

    limits, spread = np.asarray(limit_minutes), math.sqrt(math.log1p(variation**2))
    if not spread:
        return (mean_minutes <= limits).astype(np.float64)
    ratios = np.maximum(limits, 1e-100) / np.maximum(mean_minutes, 1e-100)
    return (limits > 0) * ndtr(np.log(ratios) / spread + spread / 2)


def _on_time_minutes(scenario: Scenario) -> NDArray[np.float64]:
    return np.array([p.threshold_minutes for p in scenario.priorities]) + TOLERANCE_MINUTES

"""The tables that the rule reads."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Floats, Floats2, Ints, Ints2, Singles, Singles2, Tables
from ems_gym._kernel.city import city_of
from ems_gym.agents._outlook import Outlook, outlook_of
from ems_gym.agents._search.weights import LOOKS, RINGS, SPREAD
from ems_gym.scenarios import Scenario, _coverage

# Beyond this, a logarithm would overflow the rule's single precision.
MAX_LOG = 12.0


class Geography(Tables):
    """Groups of demand that the same bases reach, for each ring: a multiple of the thresholds."""

    outlook: Outlook
    factors: Floats  # by ring
    rings: Ints  # by group
    shares: Singles2  # of weighted demand, by period (or one row) and group
    calls_per_hour: Floats  # by period
    mean_weights: Floats  # of a call, by period
    importances: Floats  # by priority: its weight over the mean
    group_starts: Ints  # by base, into `groups`
    groups: Ints
    base_starts: Ints  # by group, into `bases`
    bases: Ints
    zones: Ints  # by location: the nearest base
    midways: Ints2  # by two bases: the base nearest to the middle of the trip
    gap_minutes: Singles2  # by base and group: the drive to the nearest base that reaches it
    rate_levels: Floats  # by period: the logarithm of the call rate, scaled to about 1
    usual_free: float  # how many ambulances have no call
    free_spread: float
    mean_weight: float
    delay_minutes: float


class Model(Tables):
    """A geography, and weights for it."""

    geography: Geography
    logs: Floats2
    base_terms: Singles
    base_odds: Singles
    ring_costs: Singles  # by group
    nearness: Singles2  # by base and group


@functools.lru_cache(maxsize=8)
def geography_of(scenario: Scenario, factors: tuple[float, ...]) -> Geography:
    """Return a scenario's tables."""
    parts = [_coverage.cover_groups(_stretched(scenario, factor)) for factor in factors]
    covers = np.hstack([part.covers for part in parts])
    to_base = city_of(scenario).to_base_minutes[: scenario.num_locations]
    between = to_base[scenario.bases] * (1 - np.eye(len(scenario.bases)))
    rates = scenario.rates_per_hour.sum(axis=1)
    weighted = scenario.rates_per_hour @ [priority.weight for priority in scenario.priorities]
    mean_weight = weighted.sum() / rates.sum() or 1.0
    fleet, busy = _coverage.mean_fleet(scenario), _coverage.busy_fraction(scenario)
    gaps = [between[:, reaching].min(axis=1) for reaching in covers.T]
    return Geography(
        outlook=outlook_of(scenario),
        factors=factors,
        rings=np.repeat(np.arange(len(parts)), [len(part.weights) for part in parts]),
        shares=np.hstack([part.period_weights for part in parts]),
        calls_per_hour=rates,
        mean_weights=weighted / np.where(rates > 0, rates, 1),
        group_starts=np.append(0, covers.sum(axis=1).cumsum()),
        groups=covers.nonzero()[1],
        base_starts=np.append(0, covers.sum(axis=0).cumsum()),
        bases=covers.T.nonzero()[1],
        zones=to_base.argmin(axis=1),
        midways=[(row[:, None] ** 2 + between**2).argmin(axis=0) for row in between],
        gap_minutes=np.reshape(gaps, covers.T.shape).T,
        rate_levels=2 * np.log(np.clip(rates / rates.mean(), 0.25, 4)),
        usual_free=fleet * (1 - busy),
        free_spread=1.5 * np.sqrt(fleet * busy),
        mean_weight=mean_weight,
        importances=[priority.weight / mean_weight for priority in scenario.priorities],
        delay_minutes=scenario.dispatch_delay_minutes.mean_minutes,
    )


def _stretched(scenario: Scenario, factor: float) -> Scenario:
    priorities = [
        dataclasses.replace(priority, threshold_minutes=factor * priority.threshold_minutes)
        for priority in scenario.priorities
    ]
    return scenario if factor == 1 else scenario.replace(priorities=priorities)


def model_of(
    geography: Geography, ring_costs: NDArray[np.float64], weights: dict[str, NDArray[Any]]
) -> tuple[Model, int]:
    """Return the rule's tables, and the words of memory that it needs."""
    logs, bases = (np.clip(weights[name], -MAX_LOG, MAX_LOG) for name in ("logs", "bases"))
    values = np.exp(logs[:, 0])
    model = Model(
        geography=geography,
        logs=logs[:SPREAD],
        base_terms=bases[:, 0],
        base_odds=np.exp(bases[:, 1]),
        ring_costs=(ring_costs * values[RINGS : RINGS + len(ring_costs)])[geography.rings],
        nearness=np.exp(-np.minimum(geography.gap_minutes / values[SPREAD], 20)),
    )
    return model, SPREAD + (LOOKS + 1) * len(geography.rings) + 3 * LOOKS * len(bases)

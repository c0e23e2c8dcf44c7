"""The parts of a model that come from a scenario, and the dissertation's figures for the rest."""

import functools
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.scenarios import Scenario, ScenarioLike, load_scenario
from ems_gym.scenarios._reach import chance_within, from_base_minutes, start_minutes
from ems_gym.scenarios._scenario import TOLERANCE_MINUTES
from ems_gym.tiered import _coverage
from ems_gym.tiered._model import MAX_TABLE_ENTRIES, MAX_VEHICLES, SHRINK, Model, chances

DEFAULT_SCENARIO = "hanover-like"

# The chance that a priority 2 patient is advanced.
SIGNAL = 0.174
# Those of hanover-like, for scenarios that do not have three priorities.
_PRIORITY_SHARES = np.array([0.2917, 0.1783, 0.53])
# Priority 2 has 13 classes. The curve passes through the two published signals, of classes 2 and
# 12, and its exponent makes their mean SIGNAL.
_SIGNALS = np.r_[1, 0.4479 * (0.0955 / 0.4479) ** ((np.arange(13) / 10) ** 0.555), 0].round(4)
_PRIORITIES = np.array([0] + [1] * 13 + [2])
# Six miles for basic patients, against four.
_BASIC_REACH = 1.5
# The coefficient of variation of driving times, where the scenario has none.
_TRAVEL_VARIATION = 0.3

_Floats = NDArray[np.float64]
_Model = TypeVar("_Model", bound=Model)


class County:
    """Turns a scenario into fields of a model."""

    def __init__(
        self,
        scenario: ScenarioLike,
        spatial: bool,
        advanced_minutes: float | None,
        basic_minutes: float | None,
    ) -> None:
        self._scenario = scenario = load_scenario(scenario)
        self._spatial = _checks.flag("spatial", spatial)
        if advanced_minutes is None:
            advanced_minutes = min(priority.threshold_minutes for priority in scenario.priorities)
        start = start_minutes(scenario)
        advanced = _checks.number("advanced_minutes", advanced_minutes) - start
        if advanced <= 0:
            raise InputError(
                f"advanced_minutes is {advanced_minutes:g}, which leaves no time to drive after "
                f"{start:g} minutes of delay and turnout"
            )
        basic = _BASIC_REACH * advanced
        if basic_minutes is not None:
            basic = _checks.number("basic_minutes", basic_minutes, advanced_minutes) - start
        self._drives = advanced + TOLERANCE_MINUTES, basic + TOLERANCE_MINUTES

    def priorities(self) -> dict[str, Any]:
        """Return the call rates of three priorities."""
        rates = self._rates()
        if rates.shape[1] != 3:
            rates = rates.sum(axis=1, keepdims=True) * _PRIORITY_SHARES[:, None]
        return self._demand(rates)

    def classes(
        self, signals: ArrayLike | None, shares: ArrayLike | None
    ) -> tuple[_Floats, dict[str, Any]]:
        """Return the signals and call rates of any classes."""
        if signals is None and shares is None:
            fields = self.priorities()
            parts = (fields["calls_per_hour"].T / np.bincount(_PRIORITIES)).T
            fields["calls_per_hour"] = parts[_PRIORITIES]
            if fields["time_profile"] is not None:
                fields["time_profile"] = fields["time_profile"][:, _PRIORITIES]
            return _SIGNALS, fields
        signals = chances("signals", _SIGNALS if signals is None else signals, 1)
        given = np.ones(len(signals)) if shares is None else shares
        shares = _checks.floats("class_shares", given, 1)
        _checks.shape("class_shares", shares, signals.shape, "one for each of signals")
        if not shares.any():
            raise InputError("signals and class_shares need a class with a positive share")
        totals = self._rates().sum(axis=1, keepdims=True)
        _checks.size_limit("call rates", totals.size * len(shares), MAX_TABLE_ENTRIES, SHRINK)
        return signals, self._demand(totals * (shares / shares.sum())[:, None])

    def one_tier_coverage(self, vehicles: int) -> dict[str, Any]:
        """Return the coverage functions of chapter 3."""
        return _one_tier(self._scenario, self._spatial, self._drives, vehicles)

    def two_tier_coverage(self, als: int, bls: int) -> dict[str, Any]:
        """Return the coverage functions of chapter 4."""
        return _two_tiers(self._scenario, self._spatial, self._drives, als, bls)

    def _rates(self) -> _Floats:
        """Return rates per hour, shape (periods, the scenario's priorities, locations or 1)."""
        rates = self._scenario.rates_per_hour[:, :, None]
        if not self._spatial:
            return rates
        entries = rates.size * self._scenario.num_locations
        _checks.size_limit("call rates", entries, MAX_TABLE_ENTRIES // len(_SIGNALS), SHRINK)
        return rates * self._scenario.demand_maps

    def _demand(self, rates: _Floats) -> dict[str, Any]:
        rates = rates if self._spatial else rates[:, :, 0]
        return {
            "calls_per_hour": rates.mean(axis=0),
            "time_profile": rates if len(rates) > 1 else None,
            "cycle_hours": self._scenario.cycle_hours,
        }


def fleet(als: int | None, usual_als: int, bls: int | None, usual_bls: int) -> tuple[int, int]:
    """Return the numbers of ALS and BLS vehicles."""
    return (
        _checks.integer("als", usual_als if als is None else als, high=MAX_VEHICLES),
        _checks.integer("bls", usual_bls if bls is None else bls, high=MAX_VEHICLES),
    )


def finish(draft: _Model, utilization: float | None, fields: dict[str, Any]) -> _Model:
    """Set the user's fields, and scale the calls' peak rate to a share of the fleet's capacity."""
    if utilization is None:
        return draft.replace(**fields)
    share = _checks.number("utilization", utilization, high=1e3, positive=True)
    if "calls_per_hour" in fields:
        raise InputError("utilization sets the call rates: with calls_per_hour, make it None")
    draft = draft.replace(**fields | {"epochs_per_hour": None})
    factor = share * draft._capacity_per_hour() / (draft._call_rates.sum(axis=1).max() or 1.0)
    return draft.replace(**fields, calls_per_hour=draft.calls_per_hour * factor)


def _geography(scenario: Scenario) -> tuple[_Floats, _Floats]:
    return from_base_minutes(scenario, True).astype(float), scenario.demand_shares.sum(axis=0)


def _on_time(scenario: Scenario, minutes: _Floats, limit: float) -> _Floats:
    """Return the chance that lognormal drives with these means are within a limit."""
    return chance_within(minutes, limit, scenario.operations.travel_variation or _TRAVEL_VARIATION)


@functools.lru_cache(maxsize=16)
def _one_tier(
    scenario: Scenario, spatial: bool, drives: tuple[float, float], vehicles: int
) -> dict[str, Any]:
    minutes, demand = _geography(scenario)
    if spatial:
        on_time = [_on_time(scenario, minutes, limit) for limit in drives]
        sites = _coverage.place_one_tier(on_time[0], demand, vehicles)
        advanced, basic = (_coverage.spatial_coverage(table[sites]) for table in on_time)
    else:
        advanced, basic = (_coverage.mclp_coverage(minutes, demand, vehicles, d) for d in drives)
    return {"coverage_advanced": advanced, "coverage_basic": basic}


@functools.lru_cache(maxsize=16)
def _two_tiers(
    scenario: Scenario, spatial: bool, drives: tuple[float, float], als: int, bls: int
) -> dict[str, Any]:
    minutes, demand = _geography(scenario)
    thresholds, most = np.array([drives[0], *drives]), max(als, bls)
    if not spatial:
        single = _one_tier(scenario, False, drives, most)
        both = _coverage.mclp2_coverage(minutes, demand, als, bls, thresholds)
        # The first to arrive counts, so two vehicles cover no less than either.
        both = np.maximum(both, single["coverage_advanced"][: bls + 1])
        return single | {"coverage_advanced_both": both}
    tiers = _coverage.place_two_tiers(minutes, demand, als, bls, thresholds)
    fields = {}
    for need, limit in zip(("advanced", "basic"), drives, strict=True):
        tables = (_coverage.spatial_coverage(_on_time(scenario, minutes[t], limit)) for t in tiers)
        padded = [np.pad(table, ((0, most + 1 - len(table)), (0, 0)), "edge") for table in tables]
        fields[f"coverage_{need}"] = np.array(padded)
    return fields

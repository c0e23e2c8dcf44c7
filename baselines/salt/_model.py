"""The settings of the programme, what each response to a call is worth, and the result."""

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError, read_only
from ems_gym.baselines.salt._series import CallSeries
from ems_gym.scenarios import Scenario, _reach, load_scenario
from ems_gym.scenarios._limits import MAX_AMBULANCES, MAX_TABLE_ENTRIES

ALS, BLS = range(2)
MAX_PAIRS = 1_000_000
_MAX_WEIGHT = 1e6
_VARIANTS = ("base", "stochastic", "non-transport")


@dataclass(frozen=True, eq=False)
class SaltModel:
    """A fleet of two types to be placed on a scenario's bases, and what its service is worth.

    Parameters
    ----------
    scenario
        A name, a path or a Scenario. Its own fleet is not used.
    als, bls
        How many vehicles give advanced and basic life support.
    variant
        ``"base"``: a call is covered if a vehicle is in time, and ALS comes to a high priority.
        ``"stochastic"``: a call earns the chance of being in time, times ``utility``.
        ``"non-transport"``: every call needs a BLS ambulance, and a high priority is covered if
        an ALS vehicle is also sent and is in time.
    high_priorities
        How many of the scenario's priorities count as high.
    high_weight, low_weight, lost_penalty
        The gain from covering a call, and the loss from sending nobody.
    utility
        For ``"stochastic"``: a row for high and low priority, and a column for ALS and BLS.
    non_transport_speed
        For ``"non-transport"``: how many times as fast as ambulances the ALS vehicles are.
    """

    scenario: Any
    als: int
    bls: int
    _: KW_ONLY
    variant: str = "base"
    high_priorities: int = 1
    high_weight: float = 1.0
    low_weight: float = 0.5
    lost_penalty: float = 0.5
    utility: Any = ((1.0, 0.5), (1.0, 1.0))
    non_transport_speed: float = 1.25

    def __post_init__(self) -> None:
        scenario, fields = load_scenario(self.scenario), vars(self)
        fields["scenario"] = scenario
        for name in ("als", "bls"):
            fields[name] = _checks.integer(name, fields[name], 0, MAX_AMBULANCES)
        for name in ("high_weight", "low_weight", "lost_penalty"):
            fields[name] = _checks.number(name, fields[name], high=_MAX_WEIGHT)
        _checks.choice("variant", self.variant, _VARIANTS)
        _checks.integer("high_priorities", self.high_priorities, 1, len(scenario.priorities))
        _checks.number("non_transport_speed", self.non_transport_speed, 1, 100)
        fields["utility"] = _checks.floats("utility", self.utility, 2)
        _checks.shape("utility", self.utility, (2, 2), "high and low priority, ALS and BLS")
        _checks.number("the largest utility", self.utility.max(), high=1)
        entries = len(scenario.priorities) * len(scenario.bases) * scenario.num_locations
        _checks.size_limit("priorities times bases times locations", entries, MAX_TABLE_ENTRIES)
        size = self.als + self.bls
        if not size:
            raise InputError("the fleet is empty: als or bls must be at least 1")
        if size > self._room.sum():
            raise InputError(
                f"{size} vehicles do not fit: base_capacities sum to {self._room.sum()}"
            )

    @property
    def _fleet(self) -> NDArray[np.int64]:
        return np.array([self.als, self.bls])

    @property
    def _room(self) -> NDArray[np.int64]:
        size, limits = self.als + self.bls, self.scenario.base_capacities
        return np.full(len(self.scenario.bases), size) if limits is None else limits.clip(0, size)

    @property
    def _unit(self) -> float:
        """The most that a call is worth. Programs are scaled by it, as tolerances are absolute."""
        return max(self.high_weight, self.low_weight) + self.lost_penalty or 1.0

    @functools.cached_property
    def _drives(self) -> NDArray[np.float64]:
        return _reach.drive_minutes(self.scenario)

    @functools.cached_property
    def _in_time(self) -> list[NDArray[Any]]:
        """For ALS and BLS, tables of shape (priorities, bases, locations)."""
        if self.variant == "stochastic":
            return [_reach.chance_in_time(self.scenario, self._drives)] * 2
        speed = self.non_transport_speed if self.variant == "non-transport" else 1.0
        return [_reach.in_time(self.scenario, self._drives / factor) for factor in (speed, 1.0)]


@dataclass(frozen=True, eq=False)
class Deployment:
    """Where the vehicles stand, and how good that is proved to be for the problem solved.

    Attributes
    ----------
    counts
        ALS, then BLS vehicles at each base, shape (2, bases).
    objective
        The mean over the series or, from :func:`mclpp2`, the weighted calls covered per hour.
    bound
        No deployment has a higher objective, within the solver's tolerances.
    status
        ``"optimal"`` if the gap asked for was reached, or ``"time-limit"``.
    """

    counts: NDArray[np.int64]
    objective: float
    bound: float
    status: Literal["optimal", "time-limit"]

    @property
    def gap(self) -> float:
        """The distance from objective to bound, as a share of the objective."""
        distance = self.bound - self.objective
        return distance and distance / max(abs(self.objective), 1e-300)

    @property
    def home_bases(self) -> NDArray[np.int64]:
        """The base of each vehicle, ALS first, shape (vehicles,)."""
        return np.repeat(np.indices(self.counts.shape)[1].ravel(), self.counts.ravel())


def deployment(counts: NDArray[Any], objective: float, bound: float, proved: bool) -> Deployment:
    """Return a result whose bound is not below its objective."""
    counts = read_only(np.rint(counts).astype(np.int64).reshape(2, -1))
    status: Any = "optimal" if proved else "time-limit"
    return Deployment(counts, float(objective), float(max(bound, objective)), status)


class Responses(NamedTuple):
    """The ways to answer one series. Rewards include the penalty that they save.

    A call gets a vehicle alone, or a leader, who earns the reward, with a supporter.
    """

    alone: NDArray[np.float64]
    """The reward, shape (2, bases, calls), as are the next two. It is 0 for a useless response."""
    leading: NDArray[np.float64]
    supports: NDArray[np.bool_]
    next_call: NDArray[np.int64]
    """The first call that a vehicle can take after this one, shape (bases, calls)."""
    drive_minutes: NDArray[np.float64]
    """Shape (bases, calls)."""
    high: NDArray[np.bool_]
    """Shape (calls,)."""
    penalty: float
    """Of losing every call."""

    @property
    def ceiling(self) -> float:
        """The objective if every call had its best response."""
        return np.maximum(self.alone, self.leading).max(axis=(0, 1)).sum() - self.penalty


def responses(model: SaltModel, series: CallSeries) -> Responses:
    """Return the responses to a series, in the model's ``_unit``."""
    scenario: Scenario = model.scenario
    reach = scenario.turnout_minutes + model._drives[series.priority, :, series.location].T
    # A call of the warm-up was served from the nearest base, and what is left is handed over.
    scene_end = series.minute + reach.min(axis=0) + series.scene_minutes
    left = series.transport_minutes + np.minimum(scene_end, 0)
    early = series.minute < 0
    after = series.minute + reach + series.scene_minutes + series.transport_minutes
    ends = np.where(early, np.maximum(reach, scene_end) + left, after)
    if scenario.returning == "unavailable":
        ends += scenario.travel.table(series.last_location, scenario.bases, siren=False).T
    kept = ~early | (scene_end + series.transport_minutes > 0)
    starts, priority = np.maximum(series.minute[kept], 0), series.priority[kept]
    next_call = np.maximum(np.searchsorted(starts, ends[:, kept]), np.arange(len(starts)) + 1)

    high = priority < model.high_priorities
    near = np.array(
        [table[priority, :, series.location[kept]].T for table in model._in_time], float
    )
    gain = np.where(high, model.high_weight, model.low_weight) * near
    leading, supports = np.zeros(gain.shape), np.zeros(gain.shape, bool)
    if model.variant == "non-transport":
        leading[ALS], supports[BLS] = gain[ALS] * high, high
        alone = gain * ~high + model.lost_penalty
        alone[ALS] = 0
    else:
        utility = model.utility if model.variant == "stochastic" else np.array([[1, 0], [1, 1]])
        alone = gain * utility[(~high).astype(int)].T[:, None] + model.lost_penalty
        if utility[0, ALS] > utility[0, BLS]:
            leading[BLS] = gain[BLS] * high * utility[0, ALS]
        # ALS waits for a BLS leader only if that one is likelier to be in time.
        supports[ALS] = high & (near[ALS] < near[BLS].max(axis=0))
    leading = np.where(leading > 0, leading + model.lost_penalty, 0.0)
    unit, penalty = model._unit, model.lost_penalty * len(starts)
    drives = reach[:, kept] - scenario.turnout_minutes
    return Responses(
        alone / unit, leading / unit, supports, next_call, drives, high, penalty / unit
    )


def check_series(model: SaltModel, series: Sequence[CallSeries]) -> list[CallSeries]:
    """Check that series fit a model."""
    if not isinstance(model, SaltModel):
        raise InputError(f"model must be a SaltModel, not {type(model).__name__}")
    listed = list(series) if isinstance(series, Sequence) else []
    if not listed or not all(isinstance(one, CallSeries) for one in listed):
        raise InputError("series must be a list of at least one CallSeries, as from draw_series")
    scenario = model.scenario
    for one in listed:
        for name in ("location", "last_location"):
            _checks.indices(
                f"series.{name}", getattr(one, name), scenario.num_locations, "location"
            )
        _checks.indices("series.priority", one.priority, len(scenario.priorities), "priority level")
    check_size(model, max(map(len, listed)), MAX_PAIRS, "use a shorter shift")
    return listed


def check_size(model: SaltModel, calls: int, limit: int, remedy: str) -> None:
    """Refuse a program that is too large."""
    _checks.size_limit("calls times bases", calls * len(model.scenario.bases), limit, remedy)

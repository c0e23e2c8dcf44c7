"""Unpreparedness: the mean penalty of a call, if the ambulance that is quickest responds."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.baselines.policies._points import demand_points, period_weights
from ems_gym.objectives import survival
from ems_gym.policies import compiled, scratch
from ems_gym.scenarios import Scenario
from ems_gym.view import NOBODY, View

Penalty = str | Callable[[float], float]

MAX_MINUTES = 1_440
_MAX_POINTS = 2_000
_TICKS_PER_MINUTE = 100
_ROUNDING_TICKS = 1e-6
_NAMED: dict[str, Callable[[float], float] | None] = {
    "lateness": None,
    "response-time": float,
    "survival": lambda minutes: -survival(minutes),
}


class Unpreparedness:
    """The penalty of reaching each point from each base and hospital, and what moves do to it.

    Without ``handover_minutes``, no ambulance at a hospital counts.
    """

    def __init__(
        self, scenario: Scenario, penalty: Penalty, handover_minutes: float | None
    ) -> None:
        # Arrays rather than the function, so that it can be pickled whatever that is.
        self._tables = _tabulate_penalties(scenario, penalty, handover_minutes)
        self._handover_minutes = handover_minutes or 0.0
        self.largest = float(np.abs(self._tables.from_base).max())
        bases = len(scenario.bases)
        self._handovers = scratch((scenario.num_ambulances, 2), np.int64)
        # The gain of filling each base, the loss of taking one ambulance from it, and for each pair
        # what doing both wins back.
        self._gains, self._losses, self._regained = (
            scratch(bases),
            scratch(bases),
            scratch((bases, bases)),
        )

    @compiled(checked=False, inline=True)
    def _list_handovers(self, view: View) -> int:
        """Note the hospital and the ticks still to wait of each ambulance that is handing over."""
        count = 0
        for index in range(view.num_ambulances if self._tables.from_hospital.shape[1] else 0):
            ambulance = view.ambulance(index)
            if ambulance.handover_start_minute == math.inf or not ambulance.is_on_shift:
                continue
            if not view.is_outside(view.hospital_locations[ambulance.hospital]):
                done = view.minute - ambulance.handover_start_minute
                left = max(self._handover_minutes - done, 0.0)
                self._handovers[count, 0] = ambulance.hospital
                self._handovers[count, 1] = math.ceil(left * _TICKS_PER_MINUTE - _ROUNDING_TICKS)
                count += 1
        return count

    @compiled(checked=False)
    def weigh_moves(self, view: View, counts: NDArray[Any]) -> None:
        """Work out all changes from ``counts`` at once, for :meth:`move_gain`."""
        tables, bases, handovers = self._tables, len(counts), self._list_handovers(view)
        gains, losses, regained = self._gains, self._losses, self._regained
        for base in range(bases):
            gains[base] = losses[base] = 0.0
            for other in range(bases):
                regained[base, other] = 0.0
        weights = tables.weights[view.period if len(tables.weights) > 1 else 0]
        for point in range(len(weights)):
            ranked, from_base = tables.ranked[point], tables.from_base[point]
            second = from_base[bases - 1]
            for at in range(handovers):
                tick = tables.from_hospital[point, self._handovers[at, 0]] + self._handovers[at, 1]
                second = min(second, tables.by_tick[tick])
            server, first, rank = NOBODY, second, 0
            while from_base[rank] < second:
                count = counts[ranked[rank]]
                if count and server == NOBODY:
                    server, first, count = ranked[rank], from_base[rank], count - 1
                if count:
                    second = from_base[rank]
                    break
                rank += 1
            weight = weights[point]
            for nearer in range(rank):
                base, penalty = ranked[nearer], from_base[nearer]
                gains[base] += weight * max(first - penalty, 0.0)
                if server != NOBODY:
                    regained[server, base] += weight * (second - max(first, penalty))
            if server != NOBODY:
                losses[server] += weight * (second - first)

    @compiled(checked=False, inline=True)
    def move_gain(self, origin: int, base: int) -> float:
        """Return the fall in unpreparedness from a move to a base, out of ``origin`` or NOBODY."""
        if origin == NOBODY:
            return self._gains[base]
        return self._gains[base] - self._losses[origin] + self._regained[origin, base]


class _Penalties(NamedTuple):
    weights: NDArray[np.float64]  # by period (or one row) and point
    ranked: NDArray[np.int32]  # by point: the bases, least penalty first
    from_base: NDArray[np.float64]  # as `ranked`
    by_tick: NDArray[np.float64]  # the penalty function, for each priority in turn
    from_hospital: NDArray[np.int32]  # by point and hospital, into `by_tick`; may have no columns


def _tabulate_penalties(
    scenario: Scenario, penalty: Penalty, handover_minutes: float | None
) -> _Penalties:
    function = penalty if callable(penalty) else _NAMED[_checks.choice("penalty", penalty, _NAMED)]
    bases = len(scenario.bases)
    hospitals = scenario.hospitals[: 0 if handover_minutes is None else None]
    points = demand_points(scenario, np.append(scenario.bases, hospitals), _MAX_POINTS)
    minutes = scenario.dispatch_delay_minutes.mean_minutes + points.drive_minutes.T
    minutes[:, :bases] += scenario.turnout_minutes
    minutes = np.minimum(minutes, MAX_MINUTES)

    # Each priority's ticks are shifted so that one of them is exactly its threshold.
    thresholds = np.array([[priority.threshold_minutes] for priority in scenario.priorities])
    shifts = thresholds - np.ceil(thresholds * _TICKS_PER_MINUTE) / _TICKS_PER_MINUTE
    count = math.ceil((minutes.max() + (handover_minutes or 0)) * _TICKS_PER_MINUTE) + 3
    knots = np.maximum(shifts + np.arange(count) / _TICKS_PER_MINUTE, 0)
    if function is None:
        by_tick = 1.0 * (knots > thresholds + 0.5 / _TICKS_PER_MINUTE)
    else:
        by_tick = np.array([_tabulate(function, row) for row in knots])
    ticks = np.ceil((minutes - shifts[points.priorities]) * _TICKS_PER_MINUTE - _ROUNDING_TICKS)
    ticks = ticks.astype(np.int64) + count * points.priorities[:, None]
    ranked = np.argsort(ticks[:, :bases], axis=1, kind="stable")
    return _Penalties(
        weights=period_weights(scenario, points),
        ranked=ranked.astype(np.int32),
        from_base=by_tick.ravel()[np.take_along_axis(ticks, ranked, axis=1)],
        by_tick=by_tick.ravel(),
        from_hospital=ticks[:, bases:].astype(np.int32),
    )


def _tabulate(penalty: Callable[[float], float], minutes: NDArray[np.float64]) -> Any:
    values = np.array([penalty(minute) for minute in minutes.tolist()], dtype=np.float64)
    for index in np.flatnonzero(~np.isfinite(values)):
        raise InputError(f"penalty must be finite, but is not at {minutes[index]:g} minutes")
    for index in np.flatnonzero(np.diff(values) < -1e-12 * (1 + np.abs(values[1:]))):
        raise InputError(
            "penalty must never fall as the response time grows, but it falls after "
            f"{minutes[index]:g} minutes; to give a utility, negate it"
        )
    return np.maximum.accumulate(values)

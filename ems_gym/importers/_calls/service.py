"""Fitting the stages of a call, with a stated default for each that the log lacks.

A duration needs 10 observations between 0 and 6 hours. The default times on scene and at hospital
are gamma distributed, with a deviation of half their mean. A log with on-scene and available times
but no transports gets that whole span as its scene time, and no transports. If the log's earliest
time is that of dispatch, the dispatch delay is 0.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym.importers._calls.clock import DEFAULT_DELAY_MINUTES
from ems_gym.importers._calls.merge import LONGEST_MINUTES, Calls
from ems_gym.importers._notes import Caveat
from ems_gym.scenarios import Duration
from ems_gym.scenarios._durations import as_duration

LEAST_OBSERVATIONS = 10
DEFAULTS = {
    "dispatch_delay_minutes": DEFAULT_DELAY_MINUTES,
    "turnout_minutes": 1.0,
    "scene_minutes": 15.0,
    "transport_probability": 0.7,
    "handover_minutes": 20.0,
}

_GAMMA_SHAPE = 4
_LONGEST_TURNOUT_MINUTES = 15.0
_AT_ONCE_MINUTES = 0.5

_Floats = NDArray[np.float64]


class Fits:
    """The fitted values, each with a line on where it came from.

    Parameters
    ----------
    given
        By the user, or None.
    settled
        Values that follow from the kind of log, each with its reason.
    """

    def __init__(self, given: dict[str, Any], settled: dict[str, tuple[float, str]]) -> None:
        self.given = {name: value for name, value in given.items() if value is not None}
        self.settled = dict(settled)
        self.values: dict[str, Any] = {}
        self.origins: dict[str, tuple[str, str]] = {}

    def record(self, name: str, value: Any, origin: str) -> None:
        """Keep a value."""
        self.values[name] = value
        shown = f"mean {value.mean_minutes:.2f}" if isinstance(value, Duration) else f"{value:.2f}"
        self.origins[name] = shown, origin

    def choose(
        self, name: str, observed: _Floats, what: str, longest: float = LONGEST_MINUTES
    ) -> None:
        """Take the value given, or else the observations, or else the default."""
        observed = observed[~np.isnan(observed)]
        usable = observed[(observed >= 0) & (observed <= longest)]
        random = name not in ("turnout_minutes", "transport_probability")
        value: Any
        if name in self.given or name in self.settled:
            value, origin = (
                (self.given[name], "given") if name in self.given else self.settled[name]
            )
            value = as_duration(name, value) if random else _checks.number(name, value)
        elif len(usable) >= LEAST_OBSERVATIONS:
            value = (
                Duration.empirical((60 * usable).round() / 60) if random else usable.mean().round(9)
            )
            origin = f"{len(usable):,} {what}"
            if dropped := len(observed) - len(usable):
                origin += f", without {dropped:,} below 0 or over {longest:g} minutes"
        elif name in DEFAULTS:
            value, origin = DEFAULTS[name], f"default; set it with --{name.replace('_', '-')}"
            if name in ("scene_minutes", "handover_minutes"):
                value = _gamma(value)
        else:
            return
        self.record(name, value, origin)


def previous_calls(calls: Calls) -> tuple[NDArray[np.int64], _Floats]:
    """Return the call that each call's ambulance served before, and its minutes free since."""
    sent = calls.minutes + np.fmin(calls.stage("dispatched"), calls.stage("en_route"))
    order = np.lexsort((sent, calls.unit))
    previous = np.full(len(calls), -1)
    same = (np.diff(calls.unit[order]) == 0) & (calls.unit[order[1:]] >= 0)
    previous[order[1:][same]] = order[:-1][same]
    freed = calls.minutes + calls.stage("available")
    return previous, np.where(previous >= 0, sent - freed[previous], np.nan).round(4)


def fit_service(calls: Calls, fits: Fits, notes: list[str]) -> None:
    """Fit the delay, turnout, scene and handover times, and the share of calls transported."""
    sent, rolling, arrived, left, reached, freed = calls.stages.T
    turnout = rolling - sent
    if np.nansum(np.abs(turnout - turnout.round())) > 0:
        # In a log kept to the second, no turnout means that the ambulance was on the road.
        turnout = np.where(np.abs(turnout) > 1e-6, turnout, np.nan)
    fits.choose("turnout_minutes", turnout, "departures", _LONGEST_TURNOUT_MINUTES)

    delay = calls.dispatch_minutes
    if np.isnan(delay).all():
        delay = np.maximum(rolling - fits.values["turnout_minutes"], 0)
    # The simulator makes its own queue, so calls that waited for an ambulance are left out.
    idle = previous_calls(calls)[1]
    queued = (np.abs(idle) <= _AT_ONCE_MINUTES) & (idle < sent)
    fits.choose(
        "dispatch_delay_minutes", np.where(queued, np.nan, delay), "calls that did not queue"
    )

    carried, stayed = calls.transported == 1, calls.transported == 0
    whole = freed - arrived
    unknown = np.isnan(calls.transported).all() and "scene_minutes" not in fits.given
    if (
        unknown
        and (whole >= 0).sum() >= LEAST_OBSERVATIONS
        and "transport_probability" not in fits.given
    ):
        notes.append(
            Caveat("The log shows no transports, so the time on scene runs until the unit is free.")
        )
        stayed, fits.settled["transport_probability"] = ~carried, (0.0, "the log shows none")
    fits.choose("transport_probability", calls.transported, "calls")
    fits.choose("handover_minutes", np.where(carried, freed - reached, np.nan), "handovers")
    alone, before_transport = (
        np.where(stayed, whole, np.nan),
        np.where(carried, left - arrived, np.nan),
    )
    if (alone >= 0).sum() < LEAST_OBSERVATIONS:
        fits.choose("scene_minutes", np.fmin(alone, left - arrived), "calls")
        return
    fits.choose("scene_minutes", alone, "calls without transport")
    if "scene_minutes" not in fits.given:
        fits.choose("transported_scene_minutes", before_transport, "transports")


def _gamma(mean: float) -> Duration:
    from scipy import special

    return Duration.from_quantiles(
        lambda p: special.gammaincinv(_GAMMA_SHAPE, p) * mean / _GAMMA_SHAPE
    )

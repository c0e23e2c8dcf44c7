"""Fitting driving speeds to a log's own trips.

A log says when a drive began, but not where. The fit uses the trips whose start can be worked out:
those straight from the previous scene, and those of rested ambulances that keep to one station.
With fewer than 30 of them, each trip is taken to start at the nearest station, which understates
the speed of a busy fleet.

The fit is by least absolute error, on Manhattan or straight distance. Normal speed comes from the
transports or, if the nearest hospital does not explain them, from the drives to the least urgent
calls. A priority whose drives fit normal speed gets no sirens. The defaults are 45 km/h with sirens
and 35 without.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize
from scipy.spatial import KDTree

from ems_gym import _checks
from ems_gym.importers._calls.merge import Calls
from ems_gym.importers._calls.service import Fits, previous_calls
from ems_gym.scenarios import DistanceTravel

SIREN_KM_PER_HOUR = 45.0
NORMAL_KM_PER_HOUR = 35.0

_NORMS = {"manhattan": 1, "euclidean": 2}
LEAST_TRIPS = 30
_AMPLE_TRIPS = 200
_MOST_TRIPS = 20_000
_MOST_UNIT_TRIPS = 200
_PLAUSIBLE_KM_PER_HOUR = (8.0, 160.0)
LONGEST_DRIVE_MINUTES = 120.0
_STILL_THERE_MINUTES = 2.0
_RESTED_MINUTES = 20.0
_SAME_FIXED_MINUTES = 2.0
_CLEARLY_SLOWER = 1.2

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class _Line:
    """Minutes against km, with the least absolute error."""

    fixed: float
    pace: float
    error: float

    @property
    def plausible(self) -> bool:
        slowest, fastest = _PLAUSIBLE_KM_PER_HOUR
        return 60 / fastest <= self.pace <= 60 / slowest


def fit_speeds(
    calls: Calls,
    priorities: NDArray[np.int64],
    places_km: _Floats,
    sites_km: tuple[_Floats, _Floats],
    shortest_km: float,
    fits: Fits,
) -> tuple[DistanceTravel, list[int]]:
    """Return the travel between places, and the priorities that are driven to without sirens."""
    minutes = _drive_minutes(calls, fits)
    timed = (minutes > 0) & (minutes <= LONGEST_DRIVE_MINUTES)
    urgent = timed & (priorities == 0)
    starts, how = _starts(calls, minutes, timed, urgent, sites_km[0])
    known = timed & ~np.isnan(starts[:, 0])
    rows = _some(known & urgent if (known & urgent).sum() >= _AMPLE_TRIPS else known)
    slowness = _slowness(minutes, timed, priorities)
    as_urgent = minutes[rows] / slowness[priorities[rows]]

    metric, fixed, siren = "manhattan", 0.0, SIREN_KM_PER_HOUR
    origin = "default; set it with --siren-km-per-hour"
    if "siren_km_per_hour" in fits.given:
        siren, origin = _given(fits, "siren_km_per_hour"), "given"
    elif len(rows) >= LEAST_TRIPS:
        steps = calls.km[rows] - starts[rows]
        lines = {m: _line(np.linalg.norm(steps, p, axis=1), as_urgent) for m, p in _NORMS.items()}
        best = min(lines, key=lambda name: round(lines[name].error, 9))
        if lines[best].plausible:
            metric, fixed, siren = best, lines[best].fixed, 60 / lines[best].pace
            origin = f"{len(rows):,} trips {how}, by {metric} distance"
            origin += "; so few give only a rough speed" * (len(rows) < _AMPLE_TRIPS)
        else:
            fixed = max(np.median(as_urgent - 60 / siren * np.abs(steps).sum(axis=1)), 0)
            origin += ", as the log's driving times do not follow distance"
        fits.record("fixed_minutes", float(fixed), "added to every trip; from the same trips")
    fits.record("siren_km_per_hour", siren, origin)

    usual = float(np.median(minutes[urgent])) if urgent.any() else 0.0
    slower = (usual * slowness[-1] - fixed) / (usual - fixed) if usual > fixed else 1.0
    normal = _normal_speed(calls, sites_km[1], _Line(fixed, 60 / siren, 0), metric, slower, fits)

    km = np.linalg.norm(calls.km - starts, _NORMS[metric], axis=1)
    quiet = []
    for priority in range(1, priorities.max() + 1):
        rows = _some(known & (priorities == priority))
        errors = [np.abs(fixed + 60 * km[rows] / v - minutes[rows]).sum() for v in (siren, normal)]
        slow = slowness[priority] ** 2 > siren / normal > 1
        if errors[1] < errors[0] if len(rows) >= _AMPLE_TRIPS else slow:
            quiet.append(priority)
    return DistanceTravel(places_km, siren, normal, metric, float(fixed), shortest_km), quiet


def _drive_minutes(calls: Calls, fits: Fits) -> _Floats:
    """Return the time from setting off to the scene, from the latest stage that the log has."""
    arrived, turnout = calls.stage("on_scene"), fits.values["turnout_minutes"]
    for start in (calls.stage("en_route"), calls.stage("dispatched") + turnout):
        if (arrived > start).sum() >= LEAST_TRIPS:
            return arrived - start
    delay = fits.values["dispatch_delay_minutes"]
    return arrived - turnout - getattr(delay, "mean_minutes", delay)


def _normal_speed(
    calls: Calls, hospitals_km: _Floats, siren: _Line, metric: str, slower: float, fits: Fits
) -> float:
    """Fit the speed without sirens. ``slower`` is the least urgent calls' pace over the sirens'."""
    pace = siren.pace * SIREN_KM_PER_HOUR / NORMAL_KM_PER_HOUR
    origin = "default share of the siren speed; set it with --normal-km-per-hour"
    rides = calls.stage("at_hospital") - calls.stage("left_scene")
    rows = _some((rides > 0) & (rides <= LONGEST_DRIVE_MINUTES))
    explained = False
    if len(rows) >= LEAST_TRIPS:
        line = _line(KDTree(hospitals_km).query(calls.km[rows], p=_NORMS[metric])[0], rides[rows])
        if line.plausible:
            # Much more fixed time than other trips have shows that patients go further.
            pace, explained = line.pace, line.fixed < siren.fixed + _SAME_FIXED_MINUTES
            origin = f"{len(rows):,} transports, by distance to the nearest hospital"
    if not explained and slower > _CLEARLY_SLOWER:
        pace = min(siren.pace * slower, 60 / _PLAUSIBLE_KM_PER_HOUR[0])
        origin = "the least urgent calls' drives, against the most urgent calls'"
    speed = 60 / max(pace, siren.pace)
    if "normal_km_per_hour" in fits.given:
        speed, origin = _given(fits, "normal_km_per_hour"), "given"
    fits.record("normal_km_per_hour", speed, origin)
    return speed


def _slowness(minutes: _Floats, timed: NDArray[np.bool_], priorities: NDArray[np.int64]) -> _Floats:
    """Return each priority's median drive over that of the most urgent, or 1 if few are timed."""
    drives = [minutes[timed & (priorities == k)] for k in range(priorities.max() + 1)]
    medians = np.array([np.median(one) if len(one) >= LEAST_TRIPS else np.nan for one in drives])
    return np.nan_to_num(medians / medians[0], nan=1.0)


def _starts(
    calls: Calls,
    minutes: _Floats,
    timed: NDArray[np.bool_],
    urgent: NDArray[np.bool_],
    stations_km: _Floats,
) -> tuple[_Floats, str]:
    """Return where each trip started, or NaN; and how that is known."""
    previous, idle = previous_calls(calls)
    nearest = stations_km[KDTree(stations_km).query(calls.km, p=1)[1]]
    starts = np.full(calls.km.shape, np.nan)
    straight_on = (idle >= 0) & (idle <= _STILL_THERE_MINUTES) & (calls.transported[previous] == 0)
    starts[straight_on] = calls.km[previous[straight_on]]

    rested = np.flatnonzero(timed & ~(idle < _RESTED_MINUTES) & (calls.unit >= 0))
    rested = rested[np.argsort(calls.unit[rested], kind="stable")]
    for rows in np.split(rested, np.flatnonzero(np.diff(calls.unit[rested])) + 1):
        sample = (rows[urgent[rows]] if urgent[rows].sum() >= LEAST_TRIPS else rows)[
            :_MOST_UNIT_TRIPS
        ]
        if len(sample) >= LEAST_TRIPS:
            steps = calls.km[sample] - stations_km[:, None]
            fit = _correlations(np.abs(steps).sum(axis=2), minutes[sample])
            if fit.max() > 0.7:
                starts[rows] = stations_km[fit.round(9).argmax()]
    if (timed & ~np.isnan(starts[:, 0])).sum() >= LEAST_TRIPS:
        return starts, "whose start is known"
    return nearest, "taken to start at the nearest station"


def _correlations(rows: _Floats, values: _Floats) -> _Floats:
    rows, values = rows - rows.mean(axis=1, keepdims=True), values - values.mean()
    return rows @ values / (np.linalg.norm(rows, axis=1) * np.linalg.norm(values) + 1e-9)


def _line(km: _Floats, minutes: _Floats) -> _Line:
    """Fit a line that does not start below 0. Trips from elsewhere than assumed hardly move it."""

    def through(pace: float) -> _Line:
        rest = minutes - pace * km
        fixed = max(float(np.median(rest)), 0.0)
        return _Line(round(fixed, 4), pace, float(np.abs(rest - fixed).mean()))

    best = optimize.minimize_scalar(lambda p: through(p).error, bounds=(0, 15), method="bounded")
    return through(round(float(best.x), 4))


def _some(wanted: NDArray[np.bool_]) -> NDArray[np.intp]:
    rows = np.flatnonzero(wanted)
    return rows[:: len(rows) // _MOST_TRIPS + 1]


def _given(fits: Fits, name: str) -> float:
    return _checks.number(name, fits.given[name], 1, 1_000)

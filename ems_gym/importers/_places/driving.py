"""From a matrix as it was given to minutes between all places, tested against the map.

A matrix names zones, stations or hospitals. One without ids follows the order of the zones and
stations. A missing time is that of the way back, or else comes from a line fitted to the given
times by distance. A station that lacks over a quarter of its times is refused.

Times are minutes unless their column says otherwise. If minutes imply under 3 km/h in a straight
line, and seconds imply 8 to 130, they are seconds. Any other speed outside 3 to 200 km/h stops the
import until the unit is given.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree, distance

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.ids import Ids, UnknownIdError
from ems_gym.importers._places.matrix import Axis, Matrix
from ems_gym.importers._places.sites import Located
from ems_gym.importers._tables.table import as_cells, listed

MINUTES_PER_UNIT = {"minutes": 1.0, "seconds": 1 / 60, "hours": 60.0}

# As the crow flies. A unit that the file implies is kept over a wider range than one is guessed.
_POSSIBLE_KM_PER_HOUR, _USUAL_KM_PER_HOUR = (3.0, 200.0), (8.0, 130.0)
_LONGEST_USUAL_MINUTES = 150.0
_LEAST_PAIRS_TO_CORRELATE = 20
_LEAST_CORRELATION = 0.5
_MOST_PAIRS = 200_000
_APART_KM = 1.0
_FAR_FROM_ZONE_KM = 2.0

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Driving:
    """Minutes between the sites that a matrix names, and then the zones.

    Parameters
    ----------
    km
        Shape (locations, 2), if the zones have coordinates.
    sites
        The location of each site: its own if the matrix names it, else the nearest zone.
    added
        How many locations come before the zones.
    """

    minutes: _Floats
    km: _Floats | None
    sites: _Ints
    added: int


def driving_minutes(
    matrix: Matrix,
    zones: Ids,
    zones_km: _Floats | None,
    sites: Located,
    unit: str | None,
    notes: list[str],
) -> Driving:
    """Settle what the matrix's ids and unit mean, and fill in the times that it lacks."""
    every_km = None if zones_km is None else np.concatenate([sites.km, zones_km])
    starts, ends = _places(matrix, zones, sites, every_km)
    count = len(sites.names)
    named = np.unique([place for place in (*starts, *ends) if 0 <= place < count]).astype(np.int64)
    places = np.concatenate([named, count + np.arange(len(zones.names))])
    names = [*(sites.names[site] for site in named), *zones.names]
    km = None if every_km is None else every_km[places]
    minutes = np.full((len(places),) * 2, np.nan)
    rows, columns = (np.searchsorted(places, axis[axis >= 0]) for axis in (starts, ends))
    minutes[np.ix_(rows, columns)] = matrix.times[np.ix_(starts >= 0, ends >= 0)]
    if absent := [names[k] for k in np.setdiff1d(np.arange(len(names)), [*rows, *columns])]:
        raise InputError(
            f"{matrix.source}: has no column for {listed(absent)}, and no row; add them, "
            f"or remove them from {zones.source}"
        )

    np.fill_diagonal(minutes, np.nan_to_num(minutes.diagonal()))
    _blank_zeros(minutes, km, notes)
    times, apart_km = _pairs(minutes, km)
    minutes *= MINUTES_PER_UNIT[_unit(matrix, unit, times, apart_km, notes)]
    _test_order(matrix, times, apart_km, notes)
    at = np.zeros(count, np.int64)
    if zones_km is not None and count:
        moved_km, nearest = KDTree(zones_km).query(sites.km)
        at = len(named) + nearest
        at[named], moved_km[named] = np.arange(len(named)), 0
        if far := sites.beyond(moved_km, _FAR_FROM_ZONE_KM):
            notes.append(Caveat(f"These sites move far to their nearest zone: {far}."))
    bases = np.concatenate([at[: sites.stations], len(named) + sites.station_zones])
    _complete(minutes, km, bases, names, matrix.source, notes)
    return Driving(minutes, km, at, len(named))


def _places(matrix: Matrix, zones: Ids, sites: Located, km: _Floats | None) -> tuple[_Ints, _Ints]:
    """Return each origin and destination among the sites and then the zones, or -1 if unused."""
    site_ids, unused = (Ids.listing("", names) for names in (sites.names, sites.unused))

    def readings(axis: Axis) -> list[_Ints]:
        cells = as_cells(axis.names)
        as_zones, as_sites = zones.find(cells), site_ids.find(cells)
        is_site = (as_sites >= 0) | (unused.find(cells) >= 0)
        for k in np.flatnonzero((as_zones < 0) & ~is_site):
            raise UnknownIdError(
                f"{axis.places[k]} {axis.names[k]!r} is not an id in {zones.source}, "
                "nor the name of a station or hospital; correct it"
            )
        usual = np.where(as_zones >= 0, len(sites.names) + as_zones, as_sites)
        # Stations and zones may both be numbered from 1.
        return [usual, as_sites] if is_site.all() and len(cells) < len(zones.names) else [usual]

    def fit(reading: tuple[_Ints, _Ints]) -> float:
        assert km is not None
        starts, ends = reading
        apart_km = distance.cdist(km[starts[starts >= 0]], km[ends[ends >= 0]])
        return _correlation(matrix.times[np.ix_(starts >= 0, ends >= 0)].ravel(), apart_km.ravel())

    options = list(itertools.product(readings(matrix.origins), readings(matrix.destinations)))
    return options[0] if km is None or len(options) == 1 else max(options, key=fit)


def _blank_zeros(minutes: _Floats, km: _Floats | None, notes: list[str]) -> None:
    """Take a time of 0 for none: in a matrix with one half filled, and between distant places."""
    unmatched = (minutes == 0) & (minutes.T > 0)
    if unmatched.sum() > max(len(minutes) * (len(minutes) - 1) / 4, 2):
        minutes[unmatched] = np.nan
    starts, ends = np.nonzero(minutes == 0)
    if km is not None and (far := np.hypot(*(km[starts] - km[ends]).T) > _APART_KM).any():
        minutes[starts[far], ends[far]] = np.nan
        notes.append(
            Caveat(f"{far.sum():,} times of 0 between places over 1 km apart count as missing.")
        )


def _pairs(minutes: _Floats, km: _Floats | None) -> tuple[_Floats, _Floats | None]:
    """Return some of the times between different places, and the straight distances."""
    starts, ends = _some_pairs(minutes)
    return minutes[starts, ends], None if km is None else np.hypot(*(km[starts] - km[ends]).T)


def _some_pairs(minutes: _Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    known = minutes > 0
    np.fill_diagonal(known, False)
    cells = np.flatnonzero(known)
    return np.divmod(cells[:: len(cells) // _MOST_PAIRS + 1], len(minutes))


def _unit(
    matrix: Matrix, given: str | None, times: _Floats, apart_km: _Floats | None, notes: list[str]
) -> str:
    """Return the unit of the times, after testing it by the speed that it implies."""
    if given is not None:
        return _checks.choice("matrix unit", given, MINUTES_PER_UNIT)
    unit, remedy = matrix.unit or "minutes", "say whether they are minutes or seconds (or hours)"
    remedy += " with --matrix-unit"
    if apart_km is None or not apart_km.any() or (matrix.unit == "" and len(times) < 3):
        usual = np.median(times) if len(times) else 0
        if matrix.unit == "" or (matrix.unit is None and usual > _LONGEST_USUAL_MINUTES):
            raise InputError(
                f"{matrix.source}: its times, of about {usual:g}, have no unit; {remedy}"
            )
        return unit
    # Short trips are mostly fixed time.
    longer = apart_km >= np.median(apart_km[apart_km > 0])
    speed = float(np.median(60 * apart_km[longer] / times[longer])) / MINUTES_PER_UNIT[unit]
    said = f"as {unit}, the times of {matrix.source} make the usual speed {speed:.3g} km/h"
    if not _within(speed, _POSSIBLE_KM_PER_HOUR):
        if matrix.unit or not _within(60 * speed, _USUAL_KM_PER_HOUR):
            raise InputError(f"{said}; check that they are times and not distances, and {remedy}")
        notes.append(
            Caveat(
                f"The matrix is read as seconds, which gives {60 * speed:.0f} km/h: {said}. "
                "--matrix-unit changes this."
            )
        )
        return "seconds"
    if matrix.unit == "" or not _within(speed, _USUAL_KM_PER_HOUR):
        notes.append(Caveat(f"Read {said} in a straight line; --matrix-unit changes this."))
    return unit


def _test_order(matrix: Matrix, times: _Floats, apart_km: _Floats | None, notes: list[str]) -> None:
    """Doubt times that do not grow with distance: their ids may be those of other places."""
    tested = apart_km is not None and len(times) >= _LEAST_PAIRS_TO_CORRELATE
    if tested and apart_km is not None and _correlation(times, apart_km) < _LEAST_CORRELATION:
        problem = f"The times of {matrix.source} hardly grow with distance"
        if matrix.by_position:
            raise InputError(f"{problem}; give it a header and a first column with the ids")
        notes.append(Caveat(f"{problem}; check that its ids are those of the zones."))
    elif matrix.by_position:
        notes.append(
            Caveat(
                f"{matrix.source} has no ids, so its rows are taken for origins, and both rows "
                "and columns for the places in the order in which they are listed."
            )
        )


def _complete(
    minutes: _Floats,
    km: _Floats | None,
    bases: _Ints,
    names: list[str],
    source: str,
    notes: list[str],
) -> None:
    """Fill in each missing time by the way back, or else from distance."""
    if (back := np.isnan(minutes) & ~np.isnan(minutes.T)).any():
        minutes[back] = minutes.T[back]
        notes.append(
            Caveat(f"{back.sum():,} times missing from the matrix are those of the way back.")
        )
    missing = np.isnan(minutes)
    if not missing.any():
        return
    # Responses from the stations decide most results, so those times cannot be estimates.
    lacking = bases[missing[bases].mean(axis=1) > 0.25]
    starts, ends = _some_pairs(minutes)
    if km is None or len(lacking) or len(starts) < 2:
        start = int(lacking[0] if len(lacking) else missing.any(axis=1).argmax())
        end = int(missing[start].argmax())
        why = ", as a station is there" if len(lacking) else ", or give the zones coordinates"
        raise InputError(
            f"{source}: has no time from {names[start]!r} to {names[end]!r}; "
            f"add the times from {names[start]!r}{why}"
        )
    lines = {
        metric: _line(np.linalg.norm(km[starts] - km[ends], norm, axis=1), minutes[starts, ends])
        for metric, norm in (("euclidean", 2), ("cityblock", 1))
    }
    metric = min(lines, key=lambda name: round(lines[name][2], 9))
    fixed, pace, error = lines[metric]
    minutes[missing] = fixed + pace * distance.cdist(km, km, metric)[missing]
    notes.append(
        Caveat(
            f"The matrix has no time either way for {missing.sum():,} of its {missing.size:,} "
            f"pairs. They are estimated from distance, as {fixed:.1f} minutes and {60 / pace:.0f} "
            f"km/h, which misses the given times by {error:.1f} minutes on average."
        )
    )


def _line(km: _Floats, minutes: _Floats) -> tuple[float, float, float]:
    """Return the fixed minutes, the minutes per km and the mean error of a least-squares line."""
    fixed, pace = np.linalg.lstsq(np.column_stack([np.ones(len(km)), km]), minutes, rcond=None)[0]
    if fixed < 0 or pace <= 0:
        fixed, pace = 0.0, minutes.sum() / max(km.sum(), 1e-9)
    return float(fixed), float(pace), float(np.abs(fixed + pace * km - minutes).mean())


def _correlation(times: _Floats, km: _Floats) -> float:
    """Return the correlation of ranks, which a few huge times for "no route" do not upset."""
    known = ~np.isnan(times)
    if known.sum() < 3 or not np.ptp(times[known]) or not np.ptp(km[known]):
        return 0.0
    ranks = [np.searchsorted(np.sort(one[known]), one[known]) for one in (times, km)]
    return round(float(np.corrcoef(ranks[0], ranks[1])[0, 1]), 9)


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]

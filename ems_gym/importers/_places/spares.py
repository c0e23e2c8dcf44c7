"""Placing the rows that lack coordinates by a table's other coordinates.

Logs withhold the exact place of a home but give a rounded one, and a projected graph has
longitudes for only some nodes. The rows that have both show whether the two mean the same places.

The two must typically be within 1 km of each other. If no row has both, the spare coordinates must
typically lie within 1 km of some other row's place. Otherwise the report names the unused columns.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.points import Points

_AGREEMENT_KM = 1.0
_AGREEMENT_OF_SPREAD = 0.25
_LEAST_ROWS_TO_FIT = 6
_MOST_ROWS_TO_FIT = 20_000

_Floats = NDArray[np.float64]


def fill_gaps(
    points: Points,
    km: _Floats,
    gaps: NDArray[np.bool_],
    on_map: Callable[[Points], _Floats],
    notes: list[str],
) -> _Floats:
    """Return the points in km, with the ``gaps`` filled where spare columns agree on the rest."""
    for spare in points.spares() if gaps.any() else ():
        if not (wanted := gaps & spare.usable).any():
            continue
        both = np.flatnonzero(~gaps & spare.usable)
        both = both[:: len(both) // _MOST_ROWS_TO_FIT + 1]
        names, file = " and ".join(map(repr, spare.columns)), points.table.source
        lacking = f"{wanted.sum():,} rows of {file} have no place in {points.columns[0]!r}"
        if len(both):
            found = _agreeing(spare, km, both, on_map)
        else:
            found = _among(spare, km[~gaps], on_map)
        if found is None:
            notes.append(
                Caveat(
                    f"{lacking} but have one in {names}. That is not used, as no rows show that "
                    "the two agree; name the columns to use them instead."
                )
            )
            continue
        spare_km, proof = found
        km, gaps = np.where(wanted[:, None], spare_km, km), gaps & ~wanted
        notes.append(Caveat(f"{lacking}, and are placed by {names}. {proof}."))
    return km


def _agreeing(
    spare: Points, km: _Floats, both: NDArray[np.intp], on_map: Callable[[Points], _Floats]
) -> tuple[_Floats, str] | None:
    """Return the spare points in km and the evidence, if the rows that have both agree."""
    for read in (on_map, lambda points: _fitted(points, km, both)):
        try:
            spare_km = read(spare)
        except InputError:  # their projection is not known
            continue
        apart_km = float(np.median(np.hypot(*(spare_km[both] - km[both]).T)))
        if apart_km <= _AGREEMENT_KM:
            spread_km = np.median(_from_middle(spare_km[~np.isnan(spare_km[:, 0])]))
            if apart_km <= _AGREEMENT_OF_SPREAD * spread_km + 0.001:
                apart = f"typically {1000 * apart_km:,.0f} m apart"
                return spare_km, f"Where a row has both, they are {apart}"
    return None


def _among(
    spare: Points, placed_km: _Floats, on_map: Callable[[Points], _Floats]
) -> tuple[_Floats, str] | None:
    """Return the spare points in km and the evidence, if they lie among the other rows' places."""
    try:
        spare_km = on_map(spare)
    except InputError:
        return None
    known = spare_km[~np.isnan(spare_km[:, 0])]
    if min(len(known), len(placed_km)) < _LEAST_ROWS_TO_FIT:
        return None
    away_km = KDTree(placed_km).query(known[:: len(known) // _MOST_ROWS_TO_FIT + 1])[0]
    # One point for every row would be a placeholder, such as the town hall.
    if np.median(away_km) > _AGREEMENT_KM or not np.median(_from_middle(known)):
        return None
    return spare_km, "No row has both, but they lie among the other rows' places"


def _fitted(spare: Points, km: _Floats, both: NDArray[np.intp]) -> _Floats:
    """Put points on the map by a linear fit: within a city, every projection is nearly linear."""
    for points in (km, spare.xy):
        away = _from_middle(points[both])
        both = both[away <= 10 * np.median(away)]
    middle = np.median(spare.xy[both], axis=0)
    terms = np.column_stack([spare.xy - middle, np.ones(len(km))])
    fit, _, rank, _ = np.linalg.lstsq(terms[both], km[both], rcond=None)
    if len(both) < _LEAST_ROWS_TO_FIT or rank < 3:
        return np.full(km.shape, np.nan)
    errors = np.hypot(*(terms[both] @ fit - km[both]).T)
    both = both[errors <= 3 * np.median(errors)]
    fit = np.linalg.lstsq(terms[both], km[both], rcond=None)[0]
    return np.where(spare.usable[:, None], terms @ fit, np.nan).round(6)


def _from_middle(points: _Floats) -> _Floats:
    return np.hypot(*(points - np.median(points, axis=0)).T)

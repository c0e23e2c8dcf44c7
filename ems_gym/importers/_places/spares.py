"""Placing the rows that lack coordinates by a table's other coordinates.

Logs withhold the exact place of a home but give a rounded one, and a projected graph has
longitudes for only some nodes. The rows that have both show whether the two mean the same places.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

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
        if (found := _agreeing(spare, km, both, on_map)) is None:
            notes.append(
                Caveat(
                    f"{lacking} but have one in {names}. That is not used, as no rows show that "
                    "the two agree; name the columns to use them instead."
                )
            )
            continue
        spare_km, apart_km = found
        km, gaps = np.where(wanted[:, None], spare_km, km), gaps & ~wanted
        notes.append(
            Caveat(
                f"{lacking}, and are placed by {names}. Where a row has both, they are "
                f"typically {1000 * apart_km:,.0f} m apart."
            )
        )
    return km


def _agreeing(
    spare: Points, km: _Floats, both: NDArray[np.intp], on_map: Callable[[Points], _Floats]
) -> tuple[_Floats, float] | None:
    """Return the spare points in km and their usual distance from the others, if that is small."""
    for read in (on_map, lambda points: _fitted(points, km, both)) if len(both) else ():
        try:
            spare_km = read(spare)
        except InputError:  # their projection is not known
            continue
        apart_km = float(np.median(np.hypot(*(spare_km[both] - km[both]).T)))
        if apart_km <= _AGREEMENT_KM:
            spread_km = np.median(_from_middle(spare_km[~np.isnan(spare_km[:, 0])]))
            if apart_km <= _AGREEMENT_OF_SPREAD * spread_km + 0.001:
                return spare_km, apart_km
    return None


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

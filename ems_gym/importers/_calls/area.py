"""Keeping stray points off the map.

By default, far is 20 km, or ten times the median distance from a call to the nearest station if
that is more.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ems_gym._checks import InputError
from ems_gym.importers._places.points import Points
from ems_gym.importers._places.sites import Sites
from ems_gym.importers._tables.ledger import Ledger

LEAST_REACH_KM = 20.0

_REACH_MEDIANS = 10
_REGION_KM = 150.0

_Floats = NDArray[np.float64]


def reject_far_points(
    log: Ledger,
    points: Points,
    sites: tuple[Sites, Sites],
    km: list[_Floats],
    reach_km: float | None,
) -> None:
    """Reject calls far from every station, and sites far from every call.

    ``km`` is of the calls, stations and hospitals. A hospital stays, however far, if it is the
    nearest for some call.
    """
    (stations, hospitals), (calls_km, stations_km, hospitals_km) = sites, km
    flag = "--max-km changes this"
    if reach_km is None:
        # A station and a call that share one wrong place must not vouch for each other.
        middle = np.median(calls_km[log.open], axis=0)
        spread = np.quantile(np.hypot(*(calls_km[log.open] - middle).T), 0.75, method="lower")
        remote = np.hypot(*(stations_km - middle).T) > max(_REGION_KM, _REACH_MEDIANS * spread)
        stations.ledger.mark(remote, "rejected", f"far from the calls; {flag}", stations.shown)
        stations.ledger.require_some("station")
    away = _nearest(stations_km[stations.ledger.open], calls_km, log.open)
    if reach_km is None:
        usual = float(np.nanmedian(away))
        if usual > _REGION_KM / 2:
            raise InputError(
                f"{log.table.source}: most calls are over {usual:,.0f} km from any station; check "
                "that the files are of one area, check --crs, or give --max-km"
            )
        reach_km = max(LEAST_REACH_KM, float(np.ceil(_REACH_MEDIANS * usual)))
    far = f"over {reach_km:g} km from every"
    log.mark(away > reach_km, "rejected", f"{far} station; {flag}", points.columns)
    log.require_some("call")

    calls = KDTree(np.unique(calls_km[log.open].round(1) @ [1, 1j]).view(float).reshape(-1, 2))
    needed = np.zeros(len(hospitals_km), bool)
    rows = np.flatnonzero(hospitals.ledger.open)
    needed[rows[KDTree(hospitals_km[rows]).query(calls.data)[1]]] = True
    for one, places, kept in ((stations, stations_km, False), (hospitals, hospitals_km, needed)):
        beyond = calls.query(np.nan_to_num(places))[0] > reach_km + 0.1
        one.ledger.mark(beyond & np.logical_not(kept), "rejected", f"{far} call; {flag}", one.shown)


def _nearest(places: _Floats, points: _Floats, wanted: NDArray[np.bool_]) -> _Floats:
    km = np.full(len(points), np.nan)
    km[wanted] = KDTree(places).query(points[wanted])[0]
    return km

"""A log's locations: its sites and square cells, or the zones of a matrix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._calls.log import Log
from ems_gym.importers._cells import gather
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.driving import Driving

CELL_KM = 0.5
USUAL_CELLS = 2_500
MAX_DEMAND_CELLS = 20_000

_FURTHEST_FROM_ZONE_KM = 20.0
_FAR_FROM_ZONE_KM = 3.0

_Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Layout:
    """Where everything is.

    Parameters
    ----------
    km
        Shape (locations, 2).
    bases, hospitals, cells, calls
        The location of each. Cells are the locations that have had a call.
    cell_km
        The side of a cell, or 0 for zones.
    """

    km: NDArray[np.float64]
    bases: _Ints
    hospitals: _Ints
    cells: _Ints
    calls: _Ints
    cell_km: float


def in_cells(log: Log, cell_km: float | None) -> Layout:
    """Lay out the stations, the hospitals, and then the cells that hold a call."""
    side = cell_km or CELL_KM
    while (count := len(np.unique(np.floor(log.calls.km / side) @ [1, 1j]))) > USUAL_CELLS:
        if cell_km:
            _checks.size_limit("demand cells", count, MAX_DEMAND_CELLS, "give a larger --cell-km")
            break
        side = round(side * max(1.25, (count / USUAL_CELLS) ** 0.5), 2)
    cells, cells_km = gather(log.calls.km, np.ones(len(log.calls)), side)
    km = np.concatenate([log.stations_km, log.hospitals_km, cells_km])
    ends = np.cumsum([len(log.stations_km), len(log.hospitals_km)])
    bases, hospitals, occupied = np.split(np.arange(len(km)), ends)
    return Layout(km, bases, hospitals, occupied, occupied[cells], side)


def in_zones(log: Log, driving: Driving, notes: list[str]) -> Layout:
    """Move each call to the nearest zone."""
    assert driving.km is not None
    moved_km, zones = KDTree(driving.km[driving.added :]).query(log.calls.km)
    if np.median(moved_km) > _FURTHEST_FROM_ZONE_KM:
        raise InputError("most calls are far from every zone; give --zones that cover the area")
    note = f"Calls move {moved_km.mean():.2f} km on average to their nearest zone"
    if (far := (moved_km > _FAR_FROM_ZONE_KM).mean()) > 0.01:
        notes.append(Caveat(f"{note}, and {far:.0%} move over {_FAR_FROM_ZONE_KM:g} km."))
    else:
        notes.append(f"{note}.")
    calls, (bases, hospitals) = (
        driving.added + zones,
        np.split(driving.sites, [len(log.stations_km)]),
    )
    return Layout(driving.km, bases, hospitals, np.unique(calls), calls, 0.0)

"""A county with the published figures of Nasrollahzadeh, Khademi and Mayorga (2018)."""

import numpy as np

from ems_gym.scenarios._builtin.parts import (
    KM_PER_MILE,
    hills,
    nasrollahzadeh_service,
    normal,
    numbers,
)
from ems_gym.scenarios._scenario import Scenario
from ems_gym.scenarios._travel import DistanceTravel

# The outline, from south to north: each row's first cell and its length.
_FIRST = numbers("7 6 1 0 0 1 1 1 1 2 2 2 3 3 3 3 3 4")
_LENGTH = numbers("2 4 10 12 14 14 14 14 13 12 11 10 8 7 7 6 6 4")

# Peaks of demand: miles east and north of the centre, width and height.
_SUBURBS = [
    (1, 0, 5, 0.5),
    (6, 6, 2.5, 0.25),
    (-1, -8, 2.5, 0.2),
    (8, -5, 2.5, 0.2),
    (-1, 14, 2.5, 0.12),
]

_BASES = """
    4 17 20 26 34 35 46 47 48 49 54 59 60 61 62 63 64 71 74 75 76 77 78 80 88 89 90 91 92 101
    102 103 107 110 114 123 136 140 156 160
"""
_HOSPITALS = "49 61 90"
_HOMES = "5 6 7 9 9 13 14 16 18 18 21 21 25 26 28 29 34"

# Fitted, so that MEXCLP's bases give the paper's late fraction and mean response.
_SIREN_KM_PER_HOUR = 62.0
_FIXED_MINUTES = 2.25
_SPRAWL = 0.46


def build() -> Scenario:
    """Return 168 cells of two by two miles, with demand that moves into the centre by day."""
    rows = enumerate(zip(_FIRST, _LENGTH, strict=True))
    cells = np.array([(first + x, y) for y, (first, length) in rows for x in range(length)]) + 0.5
    # Each cell's calls arise off its centre, so that no two trips take exactly the same time.
    offsets = np.outer(np.arange(len(cells)), [0.7548776662, 0.5698402910]) % 1 - 0.5
    miles = 2 * cells + 0.8 * offsets
    from_centre = (miles - 14) / _SPRAWL
    centre = hills(from_centre, (0, 0, 2.2, 1.0))
    suburbs = hills(from_centre, *_SUBURBS)
    return Scenario(
        name="mecklenburg-like",
        description=(
            "Synthetic: an invented map fitted to the figures that Nasrollahzadeh, Khademi and "
            "Mayorga (2018) give for Mecklenburg County."
        ),
        travel=DistanceTravel(
            KM_PER_MILE * miles,
            _SIREN_KM_PER_HOUR,
            0.8 * _SIREN_KM_PER_HOUR,
            metric="euclidean",
            fixed_minutes=_FIXED_MINUTES,
            shortest_km=0.77 * KM_PER_MILE,
        ),
        demand=np.outer([0.3, 0.7, 0.8, 0.5], centre) + suburbs + 0.005,
        bases=numbers(_BASES),
        hospitals=numbers(_HOSPITALS),
        home_bases=numbers(_HOMES),
        calls_per_hour=7.5,
        **nasrollahzadeh_service(handover_minutes=normal(28.7, 10.6)),
    )

"""A county with the published figures of Yoon (2019)."""

import numpy as np
from numpy.typing import NDArray

from ems_gym.scenarios._builtin.parts import KM_PER_MILE, exponential, hills, numbers
from ems_gym.scenarios._priority import Priority
from ems_gym.scenarios._scenario import Scenario
from ems_gym.scenarios._tiers import Tiers
from ems_gym.scenarios._travel import DistanceTravel

# The outline in blocks of two by two miles, from south to north: each row's first and its length.
_FIRST = numbers("16 14 13 11 9 7 5 3 2 1 0 0 1 2 3")
_LENGTH = numbers("5 7 8 10 11 13 14 15 16 16 16 14 12 9 6")
_SMALL_CELLS = 131

# Peaks of demand, in the south-east and the middle: miles east and north, width and height.
_TOWNS = [(32.2, 4.9, 2.3, 1.0), (27.6, 9.3, 2.4, 0.4), (22.3, 15.4, 1.9, 0.6)]

_BASES = "85 118 149 151 163 170 175 190 195 206 211 218 229 240 258 263"
_HOSPITALS = "23 166"
_HOMES = "5 8 9 12 13 14"

# Fitted, so that five ambulances at MEXCLP's bases reach 62% of the afternoon's calls in time.
_RURAL = 0.015
# Fitted, so that the two phases of service have the dissertation's means.
_SCENE_MINUTES = 9.6
_HANDOVER_MINUTES = 31.7

_CALLS_PER_HOUR = 33_810 / (31 * 730.5)
_AFTERNOON_CALLS_PER_HOUR = 1.687
_NIGHT_CALLS_PER_HOUR = 0.95

_DESCRIPTION = (
    "Synthetic: an invented map fitted to the figures that Yoon (2019) gives for Hanover County. "
    "From the dissertation: 139 cells of two by two miles and 131 of one by one, 16 stations, "
    "three ALS and three BLS ambulances, 33,810 calls in 31 months, three priorities with signals "
    "1, 0.174 and 0, the utilities of chapter 4, 29.17% high-priority calls, a reach of four miles "
    "and a threshold of nine minutes, a mean 18.1 minutes of response and 42.0 of transport for "
    "every patient, and mutual aid for calls that find no ambulance. Inferred from its Tables 2.2 "
    "to 2.5: 1.687 calls an hour from 12 to 18 h, and 47% of calls in the first two priorities. "
    "Assumed: the outline, the demand map, the sites of stations and hospitals, which ambulances "
    "are ALS, the rates at other hours, turnout, speeds, and exponential scene and handover times."
)


def build() -> Scenario:
    """Return 270 cells, the smaller ones in the towns."""
    miles, square_miles = _cells()
    others = (4 * _CALLS_PER_HOUR - _AFTERNOON_CALLS_PER_HOUR - _NIGHT_CALLS_PER_HOUR) / 2
    siren_km_per_hour = 30 * KM_PER_MILE  # With turnout, four miles take nine minutes.
    return Scenario(
        name="hanover-like",
        description=_DESCRIPTION,
        travel=DistanceTravel(
            KM_PER_MILE * miles,
            siren_km_per_hour,
            metric="euclidean",
            shortest_km=0.5 * KM_PER_MILE,
        ),
        demand=square_miles * (hills(miles, *_TOWNS) + _RURAL),
        bases=numbers(_BASES),
        hospitals=numbers(_HOSPITALS),
        home_bases=numbers(_HOMES),
        calls_per_hour=_CALLS_PER_HOUR,
        time_profile=np.array([_NIGHT_CALLS_PER_HOUR, others, _AFTERNOON_CALLS_PER_HOUR, others]),
        priorities=(Priority("high", 0.2917), Priority("medium", 0.1783), Priority("low", 0.53)),
        turnout_minutes=1.0,
        scene_minutes=exponential(_SCENE_MINUTES),
        transport_probability=1.0,
        handover_minutes=exponential(_HANDOVER_MINUTES),
        returning="instant",
        overflow="lose",
        tiers=Tiers(
            vehicles=("als", "bls"),
            signals=np.array([1, 0.174, 0]),
            utility=np.array([[1, 0.5], [0.5, 0.5]]),
        ),
    )


def _cells() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return where each cell's calls arise, in miles, and its area. The large cells come first."""
    rows = enumerate(zip(_FIRST, _LENGTH, strict=True))
    blocks = np.array([(first + x, y) for y, (first, length) in rows for x in range(length)])
    centres = 2.0 * blocks + 1
    busiest = np.argsort(-hills(centres, *_TOWNS), kind="stable")[: (_SMALL_CELLS + 3) // 4]
    large = np.delete(centres, busiest, axis=0)
    corners = np.array([(-0.5, -0.5), (0.5, -0.5), (-0.5, 0.5), (0.5, 0.5)])
    # The one quarter too many lies on the southern border.
    small = (centres[np.sort(busiest), None] + corners).reshape(-1, 2)[-_SMALL_CELLS:]
    sides = np.repeat([2.0, 1.0], [len(large), len(small)])
    # Each cell's calls arise off its centre, so that no two trips take exactly the same time.
    offsets = np.outer(np.arange(len(sides)), [0.7548776662, 0.5698402910]) % 1 - 0.5
    return np.concatenate([large, small]) + 0.4 * sides[:, None] * offsets, sides**2

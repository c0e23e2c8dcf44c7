"""A rural region with the published figures of van Buuren et al. (2018)."""

import numpy as np

from ems_gym.scenarios._builtin.parts import grid, numbers, weibull
from ems_gym.scenarios._operations import Operations, Shift
from ems_gym.scenarios._priority import Priority
from ems_gym.scenarios._scenario import Scenario
from ems_gym.scenarios._travel import DistanceTravel

_CALLS_PER_YEAR, _URGENT_PER_YEAR = 24_136, 10_288

# Towns: km along and across the region, radius in km, districts, and thousands of residents.
_TOWNS = (
    (7, 12, 4.5, 22, 150),
    (14, 14, 2.0, 6, 47),
    (34, 16, 3.0, 12, 76),
    (22, 2, 1.5, 3, 21),
    (50, 8, 1.8, 4, 28),
    (68, 17, 1.8, 4, 26),
    (58, 22, 1.0, 2, 19),
)
_RURAL_THOUSANDS = 33
# Two hospitals outside the region, which take some patients and have no calls of their own.
_OUTSIDE_KM = ((-26, 14), (74, -24))
_OUTSIDE_SHARE = 0.15

_BASES = "3 22 28 40 43 47 51 76"
_HOSPITALS = "0 29"

# Seven crews work throughout, and three of them sleep at night. All are on duty from 9 to 16:30.
_SHIFTS = (
    *[Shift()] * 4,
    *[Shift(sleep_start_hour=23, sleep_hours=8)] * 3,
    *[Shift(7, 16)] * 2,
    *[Shift(7.5, 9)] * 3,
    *[Shift(9, 9)] * 2,
)
_HOMES = "0 1 2 5 3 4 6 0 2 0 1 2 4 5"

# Fitted, so that the static policy has the paper's busy fraction of 0.3, and its 94.4% of urgent
# calls on time before the pilot.
_SIREN_KM_PER_HOUR = 96.0
_SCENE_MINUTES = 31.0


def build() -> Scenario:
    """Return a strip of 80 by 24 km, with seven towns and farmland between them."""
    places, residents = [], []
    for x, y, radius_km, districts, thousands in _TOWNS:
        turn = np.arange(districts)
        spiral = radius_km * np.sqrt(turn / districts) * np.exp(1j * turn * np.pi * (3 - 5**0.5))
        places.append(np.column_stack([x + spiral.real, y + spiral.imag]))
        residents.append(np.full(districts, thousands / districts))
    farms = 8 * grid(10, 3)
    # Off the lattice, so that no two trips take exactly the same time.
    farms += 4 * (np.outer(np.arange(len(farms)), [0.7548776662, 0.5698402910]) % 1 - 0.5)
    km = np.vstack([*places, farms, _OUTSIDE_KM])
    demand = np.concatenate(
        [*residents, np.full(len(farms), _RURAL_THOUSANDS / len(farms)), [0, 0]]
    )

    travel = DistanceTravel(
        km, _SIREN_KM_PER_HOUR, 0.8 * _SIREN_KM_PER_HOUR, "euclidean", 1.5, shortest_km=1.0
    )
    hospitals = np.append(numbers(_HOSPITALS), [len(km) - 2, len(km) - 1])
    minutes, everywhere = travel.table(range(len(km)), hospitals), np.arange(len(km))
    chances = np.zeros(minutes.shape)
    chances[everywhere, minutes[:, :2].argmin(axis=1)] = 1 - _OUTSIDE_SHARE
    chances[everywhere, 2 + minutes[:, 2:].argmin(axis=1)] = _OUTSIDE_SHARE
    return Scenario(
        name="flevoland-like",
        description=(
            "Synthetic: an invented map fitted to the figures that van Buuren et al. (2018) give "
            "for Flevoland."
        ),
        travel=travel,
        demand=demand,
        bases=numbers(_BASES),
        hospitals=hospitals,
        hospital_probabilities=chances,
        home_bases=numbers(_HOMES),
        calls_per_hour=_CALLS_PER_YEAR / (365 * 24),
        time_profile=np.column_stack(
            [numbers("6 5 5 7 12 13 13 13 13 12 11 9"), numbers("4 3 3 6 16 20 19 17 13 9 7 5")]
        ),
        # The paper's target, and so the cost, is for urgent calls. The others count for little.
        priorities=(
            Priority("high", _URGENT_PER_YEAR, 15.0),
            Priority("low", _CALLS_PER_YEAR - _URGENT_PER_YEAR, 30.0, weight=0.1, siren=False),
        ),
        dispatch_delay_minutes=weibull(2.5, 1.8),
        turnout_minutes=1.0,
        scene_minutes=weibull(2.5, _SCENE_MINUTES),
        transport_probability=0.75,
        handover_minutes=weibull(2.5, 28.0),
        operations=Operations(
            shifts=_SHIFTS,
            out_of_region_minutes=20.0,
            travel_variation=0.15,
            handover_release_minutes=10.0,
        ),
    )

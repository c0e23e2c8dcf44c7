"""The province of Utrecht, from ELASPY's files and with its default service."""

import math
import statistics
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.scenarios import Duration, MatrixTravel, Priority, Scenario

_MINUTES_BETWEEN_CALLS = 7.75
_NORMAL_SPEED_SHARE = 0.95
_LONGEST_STAGE_MINUTES = 88.0
_THRESHOLD_MINUTES = 12.0


def read_utrecht(name: str, folder: Path) -> Scenario:
    """Return the scenario. The files' hashes have been checked, so their form is known."""

    def table(stem: str) -> NDArray[np.float64]:
        path = folder / "data" / f"{stem}.csv"
        return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8-sig")

    nodes = table("nodes_Utrecht_2021")
    postcodes, metres, population_shares = nodes[:, 0], nodes[:, 1:3], nodes[:, 3]
    # Its rows and columns are in the order of the nodes.
    siren_minutes = table("siren_driving_matrix_2022")[:, 1:]
    bases = table("RAVU_base_locations_Utrecht_2021")[:, 0]
    homes = table("Base_Locations_Ambulances_MEXCLP_21_22_20")[:, 1]
    return Scenario(
        name=name,
        description=(
            "The locations are the postcodes, in ascending order. The service is ELASPY's default, "
            f"for diesel vehicles. ELASPY has no threshold: {_THRESHOLD_MINUTES:g} minutes is "
            "assumed."
        ),
        travel=MatrixTravel(siren_minutes, siren_minutes / _NORMAL_SPEED_SHARE, metres / 1000),
        demand=population_shares,
        bases=_positions(bases, postcodes),
        hospitals=_positions(table("Hospital_Postal_Codes_Utrecht_2021")[:, 0], postcodes),
        home_bases=_positions(homes, bases),
        calls_per_hour=60 / _MINUTES_BETWEEN_CALLS,
        priorities=(Priority("all", threshold_minutes=_THRESHOLD_MINUTES),),
        scene_minutes=_cut_lognormal(sigma=0.38, shift_minutes=-10.01, scale_minutes=37.0),
        transport_probability=0.63,
        transport_siren=True,
        handover_minutes=_cut_lognormal(sigma=0.39, shift_minutes=-8.25, scale_minutes=35.89),
        returning="en-route",
    )


def _positions(postcodes: NDArray[np.float64], among: NDArray[np.float64]) -> NDArray[Any]:
    return np.array([among.tolist().index(postcode) for postcode in postcodes])


def _cut_lognormal(sigma: float, shift_minutes: float, scale_minutes: float) -> Duration:
    """Return a shifted lognormal that is redrawn until it lies from 0 to the longest time."""
    logs = statistics.NormalDist(math.log(scale_minutes), sigma)
    low, high = (logs.cdf(math.log(end - shift_minutes)) for end in (0, _LONGEST_STAGE_MINUTES))
    return Duration.from_quantiles(
        lambda ps: [shift_minutes + math.exp(logs.inv_cdf(low + p * (high - low))) for p in ps]
    )

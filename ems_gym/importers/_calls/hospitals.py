"""Fitting which hospitals patients go to, which a log shows only by how long the drive took."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ems_gym.importers._calls.merge import Calls
from ems_gym.importers._calls.speed import LEAST_TRIPS, LONGEST_DRIVE_MINUTES
from ems_gym.importers._notes import Caveat
from ems_gym.scenarios import Travel

_Floats = NDArray[np.float64]


def fit_hospital_choice(
    calls: Calls,
    locations: NDArray[np.int64],
    travel: Travel,
    hospitals: NDArray[np.int64],
    notes: list[str],
) -> _Floats | None:
    """Return each location's chance of each hospital, if transports outlast the nearest's.

    The chances fall exponentially with driving time, at the rate that gives the log's mean.
    """
    rides = calls.stage("at_hospital") - calls.stage("left_scene")
    timed = (rides > 0) & (rides <= LONGEST_DRIVE_MINUTES)
    if timed.sum() < LEAST_TRIPS or len(hospitals) < 2:
        return None
    minutes = travel.table(np.arange(travel.num_locations), hospitals, siren=False)
    shares = np.bincount(locations[timed], minlength=len(minutes)) / timed.sum()
    logged, least = rides[timed].mean(), minutes.min(axis=1, keepdims=True)
    if logged < 1.15 * (shares @ least[:, 0]):
        return None

    def chances(decay: float) -> _Floats:
        weights = np.exp(-decay * (minutes - least))
        return weights / weights.sum(axis=1, keepdims=True)

    def excess(decay: float) -> float:
        return float(shares @ (chances(decay) * minutes).sum(axis=1) - logged)

    decay = 0.0 if excess(0) <= 0 else 50.0 if excess(50) >= 0 else optimize.brentq(excess, 0, 50)
    notes.append(
        Caveat(
            f"Transports take {logged:.1f} minutes in the log and {shares @ least[:, 0]:.1f} to "
            "the nearest hospital, so patients also go further, "
            f"for a mean of {logged + excess(decay):.1f}."
        )
    )
    return chances(round(decay, 6))

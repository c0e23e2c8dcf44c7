"""What the built-in cities are made of. Nothing here is random or needs SciPy."""

import math
import statistics
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.scenarios._durations import Duration
from ems_gym.scenarios._priority import Priority

KM_PER_MILE = 1.609344


def numbers(text: str) -> NDArray[Any]:
    """Return the whole numbers in a text."""
    return np.array(text.split(), dtype=np.int64)


def grid(columns: int, rows: int) -> NDArray[np.float64]:
    """Return the centres of unit cells, row by row, shape (cells, 2)."""
    y, x = np.divmod(np.arange(columns * rows), columns)
    return np.column_stack([x, y]) + 0.5


def distances(points: NDArray[np.float64], others: Any) -> NDArray[np.float64]:
    """Return straight-line distances, shape (points, others)."""
    return np.sqrt(((points[:, None] - np.reshape(others, (1, -1, 2))) ** 2).sum(axis=2))


def hills(points: NDArray[np.float64], *peaks: tuple[float, float, float, float]) -> Any:
    """Return the height at each point of bell-shaped peaks, each given as x, y, width, height."""
    table = np.array(peaks)
    return (np.exp(-0.5 * (distances(points, table[:, :2]) / table[:, 2]) ** 2) * table[:, 3]).sum(
        1
    )


def nearby_hospitals(points_km: NDArray[np.float64], hospitals: Any, scale_km: float) -> Any:
    """Return hospital probabilities that fall by a factor e with each ``scale_km``."""
    pull = np.exp(-distances(points_km, points_km[hospitals]) / scale_km)
    return pull / pull.sum(axis=1, keepdims=True)


def exponential(mean_minutes: float) -> Duration:
    """Return an exponential duration."""
    return weibull(1.0, mean_minutes)


def weibull(shape: float, mean_minutes: float) -> Duration:
    """Return a Weibull duration."""
    scale = mean_minutes / math.gamma(1 + 1 / shape)
    return Duration.from_quantiles(lambda p: scale * (-np.log1p(-p)) ** (1 / shape))


def normal(mean_minutes: float, deviation_minutes: float) -> Duration:
    """Return a normal duration whose rare negative values count as 0."""
    quantile = statistics.NormalDist(mean_minutes, deviation_minutes).inv_cdf
    return Duration.from_quantiles(lambda ps: [max(quantile(p), 0.0) for p in ps.tolist()])


def maxwell_service() -> dict[str, Any]:
    """Return the service of Maxwell et al. (2014), section 5, in their stylised model."""
    return {
        "scene_minutes": exponential(12.0),
        "transport_probability": 0.75,
        "handover_minutes": weibull(2.5, 30.4),
        "returning": "instant",
    }


def nasrollahzadeh_service(handover_minutes: Duration) -> dict[str, Any]:
    """Return the service of Nasrollahzadeh et al. (2018), section 5, with an assumed daily profile.

    The paper gives only a transported patient's whole time, with mean 56.7 and deviation 13.6.
    ``handover_minutes`` is what is left of it after the time on scene and the city's drives.
    """
    return {
        "time_profile": np.array([4.5, 7.5, 10.0, 8.0]),
        "priorities": (Priority("high", 0.19, 8.0, weight=10.0), Priority("low", 0.81, 8.0)),
        "turnout_minutes": 0.75,
        "scene_minutes": normal(54.18, 15.18),
        "transport_probability": 0.77,
        "transported_scene_minutes": normal(20.0, 7.0),
        "handover_minutes": handover_minutes,
        "returning": "unavailable",
    }

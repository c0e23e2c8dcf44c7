"""The daily rhythm of calls, which shows whether a clock is local."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from ems_gym.importers._tables.stamps import DAY_SECONDS

# Medical calls in each hour over the mean, averaged over Seattle (2017) and San Francisco (2020).
_USUAL = np.array(
    [
        [0.70, 0.63, 0.62, 0.51, 0.47, 0.40, 0.56, 0.73, 0.85, 1.03, 1.23, 1.37],
        [1.41, 1.40, 1.33, 1.40, 1.42, 1.33, 1.33, 1.29, 1.28, 1.01, 0.85, 0.80],
    ]
).ravel()
# Another service's day may be earlier or later, and weaker, stronger or flat.
_SHIFT_SD_HOURS = 0.75
_STRENGTHS = np.array([0.0, 0.5, 1.0, 1.4])
_BINS = 96
_QUIET_HOURS = 3

_Floats = NDArray[np.float64]


def evidence(seconds: _Floats, *, any_clock: bool = False) -> float:
    """Return the log likelihood that times are on a local clock, or on one shifted by any amount.

    It is relative to a flat day. A difference of 3 is odds of 20 to 1.
    """
    counts = np.bincount((seconds % DAY_SECONDS * _BINS // DAY_SECONDS).astype(int), None, _BINS)
    hours, shifts = (np.arange(_BINS) + 0.5) * 24 / _BINS, np.arange(_BINS) * 24 / _BINS - 12
    days = np.interp(hours - shifts[:, None], np.arange(24) + 0.5, _USUAL, period=24)
    days = days ** _STRENGTHS[:, None, None]
    fits = np.log(days / days.mean(axis=2, keepdims=True)) @ counts
    prior = np.zeros(_BINS) if any_clock else -0.5 * (shifts / _SHIFT_SD_HOURS) ** 2
    return float(logsumexp(fits + prior - logsumexp(prior)) - np.log(len(_STRENGTHS)))


def by_hour(seconds: _Floats) -> NDArray[np.intp]:
    """Return how many times fall in each hour of the day."""
    return np.bincount((seconds % DAY_SECONDS // 3600).astype(int), minlength=24)


def quietest(seconds: _Floats) -> str:
    """Name the quietest hours of the day."""
    counts = by_hour(seconds)
    start = int(np.sum([np.roll(counts, -k) for k in range(_QUIET_HOURS)], axis=0).argmin())
    return f"{start:02}:00 to {(start + _QUIET_HOURS) % 24:02}:00"

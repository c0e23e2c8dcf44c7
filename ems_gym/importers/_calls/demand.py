"""Fitting when and where calls arise.

Each estimate is a count over what a simpler model expects, shrunk towards 1 by a gamma prior whose
strength is fitted to the counts (empirical Bayes). Sparse cells and hours so borrow from the rest.

The rate has factors for the hour of the day, the day and the single hour. The map has factors for
districts and cells, by hour of the day and of the week. A cell's expectation is the mean of its 8
nearest cells, and a cell without any call has no demand.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.spatial import KDTree

from ems_gym.importers._calls.period import WEEK_HOURS, Period, hour_of_week
from ems_gym.importers._cells import MIN_CELL_KM, gather

_STRENGTHS = 2.0 ** np.arange(-2, 13)
_NEIGHBOURS = 8
_DISTRICTS_ACROSS = 6
_WINDOW_HOURS = (-1, 0, 1)
# The gain in log likelihood that variation must bring to be believed.
_EVIDENCE = 2.0

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Demand:
    """The rate, its profile of shape (168,), and a map of shape (1 or 168, cells)."""

    calls_per_hour: float
    time_profile: _Floats
    maps: _Floats


def fit_demand(
    minutes: _Floats, cells: NDArray[np.int64], cells_km: _Floats, period: Period
) -> Demand:
    """Fit the calls that arose in a period."""
    counts = np.bincount(
        hour_of_week(minutes) * len(cells_km) + cells, minlength=WEEK_HOURS * len(cells_km)
    ).reshape(WEEK_HOURS, -1)
    exposure = period.exposure_hours()
    profile = _profile(counts.sum(axis=1), exposure)
    return Demand(float(len(minutes) / (exposure @ profile)), profile, _maps(counts, cells_km))


def _profile(counts: NDArray[np.int64], exposure: _Floats) -> _Floats:
    """Fit a daily wave, then the hours of the day, the days of the week, and single hours."""
    observed, hours = counts.reshape(7, 24), exposure.reshape(7, 24)
    rates = np.full((7, 24), counts.sum() / exposure.sum())

    def around(values: _Floats) -> _Floats:
        return sum(np.roll(values, shift) for shift in range(-2, 3))  # type: ignore[return-value]

    by_hour = observed.sum(axis=0)
    rates *= _ratios(around(by_hour), around((rates * hours).sum(axis=0)), overlap=5)
    rates *= _ratios(by_hour, (rates * hours).sum(axis=0))
    rates *= _ratios(observed.sum(axis=1), (rates * hours).sum(axis=1))[:, None]
    rates *= _ratios(observed, rates * hours)
    return rates.ravel() / rates.mean()


def _maps(counts: NDArray[np.int64], cells_km: _Floats) -> _Floats:
    """Fit each cell against its neighbours, then districts and cells by hour of day and week."""
    totals = counts.sum(axis=0)
    ranks = range(1, min(_NEIGHBOURS + 1, len(totals)) + 1)
    near = KDTree(cells_km).query(cells_km, k=list(ranks))[1][:, 1:]
    # One more neighbour, of half a call, keeps every expectation positive.
    expected = (totals[near].sum(axis=1) + 0.5) / max(near.shape[1], 1)
    expected *= totals.sum() / expected.sum()
    overall = expected * _ratios(totals, expected, believe=True)
    maps = np.tile(overall / overall.sum(), (WEEK_HOURS, 1))

    windows = np.sum([np.roll(counts, shift, axis=0) for shift in _WINDOW_HOURS], axis=0)
    side_km = max(float(np.ptp(cells_km, axis=0).max()) / _DISTRICTS_ACROSS, MIN_CELL_KM)
    districts = gather(cells_km, np.ones(len(totals)), side_km)[0]
    for days, groups in itertools.product((7, 1), (districts, np.arange(len(totals)))):
        members = sparse.csr_matrix((np.ones(len(groups)), (np.arange(len(groups)), groups)))
        expected = maps * windows.sum(axis=1, keepdims=True)
        pooled = (
            t.reshape(days, -1, len(totals)).sum(axis=0) @ members for t in (windows, expected)
        )
        maps *= np.tile(_ratios(*pooled, overlap=len(_WINDOW_HOURS))[:, groups], (days, 1))
        maps /= maps.sum(axis=1, keepdims=True)
    return maps[:1] if (maps == maps[0]).all() else maps


def _ratios(
    observed: NDArray[np.number], expected: _Floats, *, overlap: int = 1, believe: bool = False
) -> _Floats:
    """Return the posterior means of observed over expected.

    Parameters
    ----------
    overlap
        In how many of the counts each call is.
    believe
        Whether to use the best prior even without evidence that the true ratios vary.
    """
    seen = (observed > 0) & (expected > 0)
    n, mean = observed[seen], expected[seen]

    def gain(strength: float) -> float:
        """The log likelihood of negative binomial counts, less that of Poisson ones."""
        of_seen = (
            special.gammaln(n + strength) - special.gammaln(strength) - n * np.log(strength + mean)
        )
        return float(of_seen.sum() + (expected - strength * np.log1p(expected / strength)).sum())

    gains = np.round([gain(strength) for strength in _STRENGTHS], 6)
    if gains.max() < _EVIDENCE * overlap and not believe:
        return np.ones(expected.shape)
    strength = _STRENGTHS[gains.argmax()]
    return (observed + strength) / (expected + strength)

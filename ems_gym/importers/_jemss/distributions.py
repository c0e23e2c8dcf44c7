"""The distributions of Distributions.jl, as durations and probabilities."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._jemss import julia
from ems_gym.importers._jemss.units import (
    DAYS_HINT,
    MAX_DURATION_DAYS,
    MINUTES_PER_DAY,
    typed_minutes,
)
from ems_gym.scenarios import Duration

_MAX_NEGATIVE_SHARE = 0.05
_NOTED_NEGATIVE_SHARE = 0.001
_LEAST_KEPT_SHARE = 1e-9

# The parameters of each family, and the same distribution from the module scipy.stats.
_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "Exponential": (("mean",), lambda stats, mean: stats.expon(scale=mean)),
    "Gamma": (("shape", "scale"), lambda stats, k, scale: stats.gamma(k, scale=scale)),
    "LogNormal": (("mu", "sigma"), lambda stats, mu, s: stats.lognorm(s, scale=np.exp(mu))),
    "Normal": (("mean", "deviation"), lambda stats, mean, s: stats.norm(mean, s)),
    "Uniform": (("low", "high"), lambda stats, low, high: stats.uniform(low, high - low)),
    "Weibull": (("shape", "scale"), lambda stats, k, scale: stats.weibull_min(k, scale=scale)),
}


class Time(NamedTuple):
    """A random time."""

    duration: Duration
    mean_minutes: float
    """Free of the error of tabulation, unless the distribution is truncated."""
    exponential: bool = False
    negative_share: float = 0.0
    """The share of draws that were below 0 and are cut off, where it is worth a note."""


def duration(text: str) -> Time:
    """Read the distribution of a step in a response, in days."""
    result = time(text)
    if result.mean_minutes > MAX_DURATION_DAYS * MINUTES_PER_DAY:
        days = result.mean_minutes / MINUTES_PER_DAY
        raise InputError(f"the mean is {days:.4g} days; {DAYS_HINT}")
    return result


def time(text: str) -> Time:
    """Read the distribution of any time, in days."""
    term = julia.parse(text)
    low, high = -math.inf, math.inf
    while isinstance(term, julia.Call) and term.name in ("truncated", "Truncated"):
        bounds = _numbers(term, ("distribution", "low", "high"), skip=1)
        low, high, term = max(low, bounds[0]), min(high, bounds[1]), term.arguments[0]
    if isinstance(term, float):
        term = julia.Call("Normal", [term, 0.0])
    if not isinstance(term, julia.Call):
        raise InputError(f"{text[:60]!r} is not a distribution; write one like Exponential(0.01)")
    names, build = _FAMILIES[_checks.choice("distribution", term.name, _FAMILIES)]
    values = _numbers(term, names)
    if term.name == "Normal" and values[1] == 0:
        days = _checks.number("the time in days", values[0], max(low, 0), min(high, 1e6))
        return Time(Duration.constant(typed_minutes(days)), typed_minutes(days))

    from scipy import stats

    with np.errstate(all="ignore"):
        distribution = build(stats, *values)
        mean_days = float(distribution.mean())
        if not math.isfinite(mean_days):
            raise InputError(f"{text[:60]!r} has no finite mean; correct its {' or '.join(names)}")
        tabulated, negative = _tabulate(distribution, low, high)
    whole = distribution.support()[0] >= max(low, 0) and high == math.inf
    return Time(
        tabulated,
        mean_days * MINUTES_PER_DAY if whole else tabulated.mean_minutes,
        whole and term.name in ("Exponential", "Gamma", "Weibull") and values[:-1] in ([], [1]),
        negative if negative > _NOTED_NEGATIVE_SHARE else 0.0,
    )


def probability(text: str) -> float:
    """Read ``Bernoulli(p)``."""
    term = julia.parse(text)
    if not isinstance(term, julia.Call) or term.name != "Bernoulli":
        raise InputError(f"unknown distribution {text[:60]!r}; write it like Bernoulli(0.8)")
    return _checks.number("the probability", _numbers(term, ("probability",))[0], high=1)


def priority_shares(text: str) -> NDArray[np.float64]:
    """Read ``Categorical([high, medium, low])``, and return shape (3,)."""
    term = julia.parse(text)
    remedy = "write it like Categorical([0.5, 0.3, 0.2])"
    if not isinstance(term, julia.Call) or term.name != "Categorical":
        raise InputError(f"unknown distribution {text[:60]!r}; {remedy}")
    given = term.arguments
    if len(given) == 1 and isinstance(given[0], list):
        given = given[0]
    shares = [_checks.number("a probability", share, high=1) for share in given]
    if len(shares) > 3 or abs(sum(shares) - 1) > 1e-6:
        raise InputError(f"needs up to three probabilities that sum to 1; {remedy}")
    return np.pad(shares, (0, 3 - len(shares)))


def _numbers(call: julia.Call, names: tuple[str, ...], skip: int = 0) -> list[float]:
    values = [x for x in call.arguments[skip:] if isinstance(x, float) and not math.isnan(x)]
    if not len(call.arguments) == len(values) + skip == len(names):
        raise InputError(f"wrong arguments; write {call.name}({', '.join(names)}) with numbers")
    return values


def _tabulate(distribution: Any, low: float, high: float) -> tuple[Duration, float]:
    """Condition on [low, high] and on not being negative. Also return the negative share."""
    start = max(low, 0.0)
    below, above = distribution.cdf(start), distribution.sf(high)
    kept = 1 - below - above
    if not kept > _LEAST_KEPT_SHARE:
        raise InputError(f"almost no draws lie from {start:g} to {high:g} days; widen the range")
    negative = float(1 - kept / (1 - distribution.cdf(low) - above))
    if negative > _MAX_NEGATIVE_SHARE:
        raise InputError(f"{negative:.0%} of draws are negative; wrap it in truncated(..., 0, Inf)")

    def minutes(p: NDArray[np.float64]) -> NDArray[np.float64]:
        lower, upper = distribution.ppf(below + p * kept), distribution.isf(above + (1 - p) * kept)
        result = np.clip(np.where(p < 0.5, lower, upper), start, high) * MINUTES_PER_DAY
        if not np.isfinite(result).all():
            raise InputError("its longest times are not finite; correct its parameters")
        return result

    return Duration.from_quantiles(minutes), negative

"""Expected coverage, for policies that place ambulances by it."""

from typing import Any

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._compiled.blocks import address_of
from ems_gym._compiled.jit import brief_entry, entry
from ems_gym._compiled.methods import scratch
from ems_gym._compiled.objects import both, read_only
from ems_gym._compiled.twins import INLINE
from ems_gym._kernel import coverage
from ems_gym._kernel.city import city_at
from ems_gym._kernel.coverage import coverage_at, coverage_of
from ems_gym._kernel.state import state_at
from ems_gym.scenarios._coverage import busy_fraction as offered_busy_fraction
from ems_gym.scenarios._load import ScenarioLike, load_scenario
from ems_gym.view._handle import addresses, checked_base
from ems_gym.view._view import View

_Array = NDArray[Any]


class Coverage:
    """The expected coverage of Daskin (1983), kept up to date as ambulances come and go.

    A base *reaches* a call if the mean dispatch delay, turnout and the usual drive meet the call's
    threshold. An ambulance counts at the base that it is at or heading to. Demand is that of the
    present period, weighted by priority, and sums to 1. Its methods work in compiled code too, if
    it is an attribute of ``self``.

    Parameters
    ----------
    scenario
        The scenario whose views it will be given.
    busy_fraction
        The chance that an ambulance is busy. By default the offered load per ambulance.

    Examples
    --------
    >>> import gymnasium, ems_gym
    >>> env = gymnasium.make("ems_gym/Redeploy-v0", scenario="tiny")
    >>> _ = env.reset(seed=0)
    >>> ems_gym.Coverage("tiny").gains(env.unwrapped.view).shape
    (3,)
    """

    _is_cache = True

    def __init__(self, scenario: ScenarioLike, busy_fraction: float | None = None) -> None:
        self._scenario = scenario = load_scenario(scenario)
        if busy_fraction is None:
            busy_fraction = offered_busy_fraction(scenario)
        self._busy_fraction = _checks.number("busy_fraction", busy_fraction, high=1)
        self._tables = coverage_of(scenario, self._busy_fraction)
        self._cache = scratch(self._tables.cache_words, np.int32)
        self._gains, self._others = scratch(len(scenario.bases)), scratch(len(scenario.bases))

    def __reduce__(self) -> tuple[Any, ...]:
        return Coverage, (self._scenario, self._busy_fraction)

    @property
    @both
    def busy_fraction(self) -> float:
        """The chance that an ambulance is busy."""
        return self._busy_fraction

    @both
    def gains(self, view: View) -> NDArray[np.float64]:
        """Return what one more ambulance would add at each base, as DMEXCLP counts it.

        Demand that ``k`` ambulances of ``view`` reach already counts ``busy_fraction ** k`` times.
        Multiplied by ``1 - busy_fraction``, a gain is the rise in :meth:`expected`. Equal gains are
        exactly equal. In compiled code, the next call overwrites the array.
        """
        _gains(*self._at(view), self._gains)
        return _result(self._gains)

    @both
    def gains_without(self, view: View, base: int) -> NDArray[np.float64]:
        """Return :meth:`gains` of ``view``, as they would be if one ambulance left ``base``."""
        _gains_without(*self._at(view), _occupied(view, base), self._others)
        return _result(self._others)

    @both
    def loss(self, view: View, base: int) -> float:
        """Return the gain that the last ambulance of ``view`` at ``base`` accounts for."""
        return _loss(*self._at(view), _occupied(view, base))

    @both
    def expected(self, view: View) -> float:
        """Return the share of demand that some ambulance of ``view`` reaches and is free for."""
        return _expected(*self._at(view))

    @both
    def _at(self, view: View) -> tuple[int, int, int, _Array]:
        city, state = addresses(view)
        return address_of(self._tables), city, state, self._cache


@both
def _occupied(view: View, base: int) -> int:
    if not view.assigned_counts[checked_base(view, base)]:
        raise ValueError("no ambulance is at this base or heading to it")
    return base


def _result(array: _Array) -> _Array:
    return np.asarray(array).copy()


overload(_result, jit_options=INLINE)(lambda array: lambda array: read_only(array))


@brief_entry
def _gains(tables: int, city: int, state: int, cache: _Array, out: _Array) -> None:
    _update(tables, city, state, cache)
    coverage.write_shares(cache, out)


@entry
def _update(tables: int, city: int, state: int, cache: _Array) -> None:
    own = coverage_at(tables)
    same_bases = len(own.group_starts) == len(city_at(city).bases) + 1
    same_periods = len(own.weights) == 1 or len(own.weights) == len(city_at(city).calls_per_minute)
    if not (same_bases and same_periods and len(own.powers) // 2 == len(state_at(state).homes)):
        raise ValueError("this Coverage was made for another scenario")
    coverage.update_gains(own, city_at(city), state_at(state), cache)


@entry
def _gains_without(
    tables: int, city: int, state: int, cache: _Array, base: int, out: _Array
) -> None:
    _update(tables, city, state, cache)
    coverage.gains_without(coverage_at(tables), city_at(city), state_at(state), cache, base, out)


@entry
def _loss(tables: int, city: int, state: int, cache: _Array, base: int) -> float:
    _update(tables, city, state, cache)
    return coverage.loss_at(coverage_at(tables), city_at(city), state_at(state), cache, base)


@entry
def _expected(tables: int, city: int, state: int, cache: _Array) -> float:
    _update(tables, city, state, cache)
    return coverage.expected_share(coverage_at(tables), city_at(city), state_at(state), cache)

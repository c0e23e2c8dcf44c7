"""Relocating several ambulances at once by an integer program (Henderson, 2009, section 2.2)."""

import functools
import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym.baselines._baseline import Baseline
from ems_gym.baselines.location._groups import Groups
from ems_gym.baselines.location._inputs import Deadline
from ems_gym.baselines.location._program import Program
from ems_gym.baselines.policies._defaults import busy_for_moves, gain_or_default
from ems_gym.baselines.policies._plans import Plan, is_mobile, is_planned, may_take_over
from ems_gym.baselines.policies._programs import empty_rows, reward_coverage
from ems_gym.scenarios import Scenario, ScenarioLike, _coverage
from ems_gym.view import View

_REMEMBERED_BYTES = 50_000_000
# A solve resets HiGHS's scheduler, which another thread's solve may be using.
_SOLVER = threading.Lock()


class RealTimeRelocation(Baseline):
    """Makes, at each decision moment, the moves that give most expected coverage less their cost.

    Each moment takes a solve of some milliseconds, in Python.

    Parameters
    ----------
    busy_fraction
        The chance that an ambulance is busy. By default the offered load per ambulance, or 0.02
        where moves are instant.
    move_cost
        What a relocation must add, as a share of demand. By default a tenth of one ambulance's.
    minute_cost
        The same for each minute of driving. By default a tenth of the default ``move_cost``.
    """

    action_set = "move-up"
    _options = ("busy_fraction", "move_cost", "minute_cost")

    def __init__(
        self,
        scenario: ScenarioLike,
        busy_fraction: float | None = None,
        move_cost: float | None = None,
        minute_cost: float | None = None,
    ) -> None:
        super().__init__(scenario)
        self.busy_fraction = busy_for_moves(self.scenario, busy_fraction)
        self.move_cost = gain_or_default(self.scenario, "move_cost", move_cost)
        scale = 0.1 if minute_cost is None else 1.0
        self.minute_cost = scale * gain_or_default(self.scenario, "minute_cost", minute_cost)
        for name in ("move_cost", "minute_cost"):
            _checks.number(name, getattr(self, name), high=1e6)
        self._plan = Plan(self.scenario.num_ambulances)
        self._planner = _Planner(
            self.scenario, self.busy_fraction, self.move_cost, self.minute_cost
        )

    def decide(self, view: View) -> int:
        """Plan the round's moves, and return the next."""
        if not is_planned(view):
            return view.default_action
        if self._plan.renew(view):
            self._planner.improve(view, self._plan.bases)
        return self._plan.next_action(view)


def _trip_minutes(view: View) -> NDArray[np.float64]:
    """Return the minutes of each trip that may be planned, by ambulance and base; else infinity."""
    minutes = np.full((view.num_ambulances, view.num_bases), math.inf)
    for index, ambulance in enumerate(view.ambulances):
        freed = index == view.freed_ambulance
        if freed or is_mobile(view, index):
            for base in range(view.num_bases):
                if may_take_over(view, index, base):
                    minutes[index, base] = ambulance.minutes_to_base(base)
            if not freed:
                minutes[index, ambulance.base] = 0.0
    return minutes


class _Planner:
    def __init__(
        self, scenario: Scenario, busy: float, move_cost: float, minute_cost: float
    ) -> None:
        self._arguments = scenario, busy, move_cost, minute_cost
        self._covers, _, self._weights = _coverage.cover_groups(scenario)
        self._busy, self._room = busy, _coverage.capacities(scenario)
        # Even when moves are free, none is made for nothing.
        self._move_cost, self._minute_cost = max(move_cost, 1e-8), minute_cost
        entries = _REMEMBERED_BYTES // (500 + 8 * (scenario.num_ambulances + 1) * len(self._room))
        self._choose = functools.lru_cache(maxsize=entries)(self._solve)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Planner, self._arguments

    def improve(self, view: View, plan: NDArray[Any]) -> None:
        minutes, period = _trip_minutes(view), view.period % len(self._weights)
        pool = np.flatnonzero(np.isfinite(minutes).any(axis=1))
        # In order of base, so that fleets which differ only in who stands where are solved once.
        pool = pool[np.argsort(plan[pool], kind="stable")]
        possible, moved = np.isfinite(minutes[pool]), np.arange(len(self._room)) != plan[pool, None]
        costs = self._move_cost * moved + self._minute_cost * np.where(possible, minutes[pool], 0)
        placed = plan[pool[pool != view.freed_ambulance]]
        fixed = view.assigned_counts - np.bincount(placed, None, len(self._room))
        costs[~possible] = np.inf
        staying = tuple(plan[pool].tolist())
        plan[pool] = self._choose(period, tuple(fixed.tolist()), staying, costs.tobytes())

    def _solve(
        self, period: int, fixed: tuple[int, ...], staying: tuple[int, ...], packed_costs: bytes
    ) -> NDArray[np.int64]:
        """Return a base for each ambulance in the pool, given its cost at each."""
        from scipy.optimize import linear_sum_assignment

        costs = np.frombuffer(packed_costs).reshape(len(staying), len(fixed))
        start = fixed + np.bincount(staying, minlength=len(fixed))
        program = Program(self._room, start)
        member, base = np.nonzero(np.isfinite(costs))
        trips = program.variables(costs[member, base], 1, base == np.take(staying, member))
        program.terms(empty_rows(program, np.ones(len(costs)), 1)[member], trips, 1)
        program.terms(program.rows(np.eye(len(fixed), dtype=bool), fixed, fixed)[base], trips, -1)
        reward_coverage(program, 0, Groups(self._covers, self._weights[period]), self._busy, start)
        with _SOLVER:
            outcome = program.solve(1.0, Deadline(None), relaxed=True)
            values: Any = outcome.values
            if np.abs(values - np.rint(values)).max() > 1e-6:
                outcome = program.solve(1.0, Deadline(None), tolerance=1e-9)
        counts = outcome.counts_or(start)
        if np.array_equal(counts, start) and not costs[range(len(costs)), staying].any():
            return np.array(staying)
        posts = np.repeat(np.arange(len(fixed)), counts - fixed)
        return posts[linear_sum_assignment(costs[:, posts])[1]]

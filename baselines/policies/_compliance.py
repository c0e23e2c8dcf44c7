"""Compliance tables and priority lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.baselines._baseline import Baseline
from ems_gym.baselines.policies._assignment import Assignment
from ems_gym.baselines.policies._defaults import busy_for_moves, busy_or_default
from ems_gym.baselines.policies._plans import Plan, is_mobile, is_planned
from ems_gym.baselines.policies._static import TIME_LIMIT_SECONDS, warn_of_time_limit
from ems_gym.baselines.policies._table_design import Design, free_table, nested_table
from ems_gym.policies import compiled, scratch
from ems_gym.scenarios import Scenario, ScenarioLike, _coverage
from ems_gym.view import NOBODY, View

_NEVER = 2**20


@compiled(checked=False, inline=True)
def _first_unfilled(view: View, ranks: NDArray[Any], wanted: NDArray[Any]) -> int:
    """Return the freed ambulance's base: the first in rank, and if possible short of ``wanted``."""
    freed = view.ambulance(view.freed_ambulance)
    best, least = freed.default_base, 2 * _NEVER
    for base in range(view.num_bases):
        count = view.assigned_counts[base]
        rank = ranks[base, count] + _NEVER * (count >= wanted[base])
        if rank < least and freed.may_go(base):
            best, least = base, rank
    return best


class ComplianceTable(Baseline):
    """Keeps the free ambulances at the bases that a table gives for their number.

    Parameters
    ----------
    table
        Ambulances per base for 0, 1, ... free ones, shape (ambulances + 1, bases). By default each
        row has the most expected coverage.
    busy_fraction
        For that coverage: 0 makes it MCLP's. By default the offered load per ambulance, or 0.02
        where moves are instant.
    bottleneck
        Whether to comply as soon as possible, rather than with the fewest moves.
    time_limit_seconds
        For choosing the table. The attributes ``status`` and ``gap`` say how that ended.
    """

    action_set = "move-up"
    _options, _results = ("table", "bottleneck"), ("compliance_table",)
    _nested = False

    def __init__(
        self,
        scenario: ScenarioLike,
        table: Any = None,
        busy_fraction: float | None = None,
        bottleneck: bool = False,
        time_limit_seconds: float | None = TIME_LIMIT_SECONDS,
    ) -> None:
        super().__init__(scenario)
        self.bottleneck = _checks.flag("bottleneck", bottleneck)
        if table is None:
            design = _design(self.scenario, self._nested, busy_fraction, time_limit_seconds)
        else:
            design = Design(_checked_table(self.scenario, table, self._nested), "given", np.nan)
        self.table, self.status, self.gap = _checks.read_only(design.table), *design[1:]
        self.compliance_table = self.table
        ambulances, bases = self.scenario.num_ambulances, len(self.scenario.bases)
        self._ranks = _ranks(self.table, ambulances)
        self._plan, self._assignment = Plan(ambulances), Assignment(ambulances)
        self._changes, self._mobile = scratch(bases, np.int64), scratch(bases, np.int64)

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Plan the round's moves, and return the next."""
        if not is_planned(view):
            return view.default_action
        if self._plan.renew(view) and self._find_changes(view):
            self._assignment.plan_changes(view, self._plan, self._changes, self.bottleneck)
        return self._plan.next_action(view)

    @compiled(checked=False)
    def _find_changes(self, view: View) -> bool:
        """Work out how each base's count should change; return whether any should.

        Where not everything can be put right, the shortages that are first in rank are filled from
        the surpluses that are last.
        """
        changes, mobile, ranks = self._changes, self._mobile, self._ranks
        free = 1 * (view.decision == "redeploy")
        changed = free > 0
        for base in range(view.num_bases):
            changes[base] = mobile[base] = 0
            free += view.assigned_counts[base]
        for index in range(view.num_ambulances):
            mobile[view.ambulance(index).base] += is_mobile(view, index)
        wanted = self.table[free]
        if changed:
            changes[_first_unfilled(view, ranks, wanted)] = 1
        while True:
            source, sink, last, first = NOBODY, NOBODY, -1, _NEVER
            for base in range(view.num_bases):
                count = view.assigned_counts[base] + changes[base]
                if count > wanted[base] and mobile[base] and ranks[base, count - 1] > last:
                    source, last = base, ranks[base, count - 1]
                short = count < wanted[base] and not view.sleeper_counts[base]
                if short and ranks[base, count] < first:
                    sink, first = base, ranks[base, count]
            if source == NOBODY or sink == NOBODY:
                return changed
            mobile[source] -= 1
            changes[source] -= 1
            changes[sink] += 1
            changed = True


class NestedComplianceTable(ComplianceTable):
    """A :class:`ComplianceTable` in which each row is the one before it plus one ambulance."""

    _nested = True


class PriorityList(Baseline):
    """Sends each freed ambulance to the first post on a list that is not filled. Nobody else moves.

    Parameters
    ----------
    bases
        Positions in the scenario's bases, the most important first. A base appears once for each
        ambulance that it should have. By default the order of the nested compliance table.
    busy_fraction, time_limit_seconds
        For that table. The busy fraction is by default the offered load per ambulance.
    """

    action_set = "redeploy"
    _options = ("bases",)

    def __init__(
        self,
        scenario: ScenarioLike,
        bases: Any = None,
        busy_fraction: float | None = None,
        time_limit_seconds: float | None = TIME_LIMIT_SECONDS,
    ) -> None:
        super().__init__(scenario)
        if bases is None:
            busy = busy_or_default(self.scenario, busy_fraction)
            table = _design(self.scenario, True, busy, time_limit_seconds).table
            bases = np.diff(table, axis=0).argmax(axis=1)
        self.bases = _checks.indices("bases", bases, len(self.scenario.bases), "base")
        _checks.size_limit("posts in bases", len(self.bases), 10_000)
        steps = np.zeros((len(self.bases) + 1, len(self.scenario.bases)), np.int64)
        steps[np.arange(1, len(steps)), self.bases] = 1
        self._ranks = _ranks(steps.cumsum(axis=0), self.scenario.num_ambulances)
        self._nothing = steps[0]

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Return the base of the first post that is not filled."""
        if view.decision != "redeploy":
            return view.default_action
        return view.redeploy_action(_first_unfilled(view, self._ranks, self._nothing))


def _design(
    scenario: Scenario, nested: bool, busy_fraction: float | None, seconds: float | None
) -> Design:
    busy = busy_for_moves(scenario, busy_fraction)
    seconds = None if seconds is None else _checks.number("time_limit_seconds", seconds)
    design = (nested_table if nested else free_table)(scenario, busy, seconds)
    if design.status == "time-limit":
        warn_of_time_limit("the search for a compliance table", design.gap)
    return design


def _ranks(rows: NDArray[np.int64], ambulances: int) -> NDArray[np.int64]:
    """Return, by base and count, the first row that wants more than that there, or _NEVER."""
    counts = np.arange(max(len(rows), ambulances + 1))
    highest = np.maximum.accumulate(rows, axis=0).T
    ranks = np.array([np.searchsorted(column, counts, side="right") for column in highest])
    return np.where(ranks < len(rows), ranks, _NEVER)


def _checked_table(scenario: Scenario, table: Any, nested: bool) -> NDArray[np.int64]:
    given, room = _checks.floats("table", table, 2), _coverage.capacities(scenario)
    wanted = scenario.num_ambulances + 1, len(room)
    _checks.shape("table", given, wanted, "a row for 0, 1, ... ambulances and a column per base")
    if (given != np.floor(given)).any():
        raise InputError("table must hold whole numbers")
    for row in np.flatnonzero(given.sum(axis=1) != np.arange(len(given))):
        raise InputError(f"row {row} of table must sum to {row}, not {given[row].sum():g}")
    for row, base in np.argwhere(given > room):
        raise InputError(
            f"row {row} of table puts {given[row, base]:g} ambulances at base {base}, "
            f"but base_capacities allows {room[base]}"
        )
    for row, base in np.argwhere(nested & (np.diff(given, axis=0) < 0)):
        raise InputError(
            f"table is not nested: base {base} has fewer in row {row + 1} than in row {row}; "
            "use 'compliance-table'"
        )
    return _checks.read_only(given.astype(np.int64))

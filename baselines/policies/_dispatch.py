"""Rules that choose the ambulance for a call. Freed ambulances return home."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.baselines._baseline import Baseline
from ems_gym.policies import Policy, compiled
from ems_gym.scenarios import Scenario, ScenarioLike, _coverage
from ems_gym.scenarios._limits import MAX_TABLE_ENTRIES
from ems_gym.view import NOBODY, Coverage, View


class Closest(Policy):
    """Sends the ambulance that would arrive first."""

    action_set = "dispatch"


class CoverageDispatch(Baseline):
    """Of the ambulances that would be in time, sends the one whose coverage is missed least.

    Parameters
    ----------
    busy_fraction
        The chance that an ambulance is busy. By default the offered load per ambulance.
    """

    action_set = "dispatch"
    _options = ("busy_fraction",)

    def __init__(
        self, scenario: ScenarioLike, home_bases: Any = None, busy_fraction: float | None = None
    ) -> None:
        super().__init__(scenario, home_bases)
        self._coverage = Coverage(self.scenario, busy_fraction)
        self.busy_fraction = self._coverage.busy_fraction

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Return the ambulance with the least loss, and of those the quickest."""
        if view.decision != "dispatch":
            return view.default_action
        best, least = NOBODY, (math.inf, math.inf)
        for index in range(view.num_ambulances):
            ambulance = view.ambulance(index)
            if not ambulance.is_available:
                continue
            minutes = ambulance.minutes_to_call(view.call)
            if view.call.is_in_time(minutes):
                if ambulance.stage == "freed":
                    loss = self._coverage.gains(view)[ambulance.default_base]
                else:
                    loss = self._coverage.loss(view, ambulance.base)
                if (loss, minutes) < least:
                    best, least = index, (loss, minutes)
        return view.default_action if best == NOBODY else view.send_action(best)


@compiled(checked=False)
def _first_on_list(view: View, lists: NDArray[np.int64]) -> int:
    """Return the action for a call. The lists' first axis is by priority, unless they share one."""
    call = view.call
    for rank in range(lists.shape[2]):
        index = lists[call.priority if len(lists) > 1 else 0, call.location, rank]
        if index != NOBODY and view.ambulance(index).may_respond(call.priority):
            return view.send_action(index)
    return view.default_action


class PreferenceLists(Baseline):
    """Sends the first ambulance on the call's list that may respond, or else the closest.

    Parameters
    ----------
    lists
        Ambulance numbers, the most preferred first: shape (locations, ranks) or
        (priorities, locations, ranks). Short lists are padded with -1. By default the whole fleet,
        in order of the drive from each home base.
    """

    action_set = "dispatch"
    _options = ("lists",)

    def __init__(self, scenario: ScenarioLike, home_bases: Any = None, lists: Any = None) -> None:
        super().__init__(scenario, home_bases)
        if lists is None:
            lists = _nearest_first(self.scenario, self.home_bases)
        self.lists = _checked_lists(self.scenario, lists)
        self._lists = self.lists.reshape(-1, *self.lists.shape[-2:])

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Return the first on the list."""
        for_call = view.decision == "dispatch"
        return _first_on_list(view, self._lists) if for_call else view.default_action


class Cutoff(Baseline):
    """Holds low-priority calls while few ambulances are available, for up to the holding limit.

    Parameters
    ----------
    reserve
        Low-priority calls wait unless more than this many ambulances are available. By default
        one, in a fleet of at least two.
    high_priorities
        How many of the priorities, from the first, never wait.
    lists
        As in :class:`PreferenceLists`. By default the closest ambulance goes.
    """

    action_set = "dispatch"
    _options = ("reserve", "high_priorities", "lists")

    def __init__(
        self,
        scenario: ScenarioLike,
        home_bases: Any = None,
        reserve: int | None = None,
        high_priorities: int = 1,
        lists: Any = None,
    ) -> None:
        super().__init__(scenario, home_bases)
        most, classes = self.scenario.num_ambulances - 1, len(self.scenario.priorities)
        reserve = min(1, most) if reserve is None else reserve
        self.reserve = _checks.integer("reserve", reserve, high=most)
        self.high_priorities = _checks.integer("high_priorities", high_priorities, 1, classes)
        self.lists = None if lists is None else _checked_lists(self.scenario, lists)
        given = np.empty((1, 1, 0), np.int64) if self.lists is None else self.lists
        self._lists = given if given.ndim == 3 else given[None]

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Hold the call, or return the first on its list."""
        if view.decision != "dispatch":
            return view.default_action
        cut_off = view.call.priority >= self.high_priorities and view.num_available <= self.reserve
        if cut_off and view.call.may_hold:
            return view.decline_action
        return _first_on_list(view, self._lists)


def _nearest_first(scenario: Scenario, homes: NDArray[np.int64]) -> NDArray[np.int64]:
    sirens = [priority.siren for priority in scenario.priorities]
    sirens = sirens if len(set(sirens)) > 1 else sirens[:1]
    entries = len(sirens) * scenario.num_locations * len(homes)
    _checks.size_limit("entries in lists", entries, MAX_TABLE_ENTRIES, "give shorter lists")
    minutes = [_coverage.from_base_minutes(scenario, siren)[homes].T for siren in sirens]
    return np.argsort(minutes if len(minutes) > 1 else minutes[0], axis=-1, kind="stable")


def _checked_lists(scenario: Scenario, lists: Any) -> NDArray[np.int64]:
    given = _checks.floats("lists", lists, 2, 3, signed=True)
    if not given.shape[-1]:
        raise InputError("lists must have at least one rank")
    rows = (len(scenario.priorities), scenario.num_locations)[3 - given.ndim :]
    _checks.shape("lists", given, (*rows, given.shape[-1]), "a list per priority and location")
    flat = _checks.indices("lists.flat", given.ravel(), scenario.num_ambulances, "ambulance", -1)
    return flat.reshape(given.shape)

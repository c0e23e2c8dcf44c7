"""Plans that give several ambulances a base in one round, carried out a decision at a time."""

import math

import numpy as np

from ems_gym.policies import compiled, scratch
from ems_gym.view import NOBODY, View


class Plan:
    """A base for each ambulance. A policy may be asked a decision twice, or not be asked at all."""

    def __init__(self, ambulances: int) -> None:
        self.bases, self._round = scratch(ambulances, np.int64), scratch(1, np.int64)

    @compiled(checked=False)
    def renew(self, view: View) -> bool:
        """Keep a plan for this round that has been followed so far; else plan for no change.

        Return whether the plan is new.
        """
        current = self._round[0] == view.round + 1
        for index in range(view.num_ambulances if current else 0):
            ambulance = view.ambulance(index)
            current &= (not ambulance.was_just_sent) | (ambulance.base == self.bases[index])
        if current:
            return False
        for index in range(view.num_ambulances):
            self.bases[index] = view.ambulance(index).base
        if view.decision == "redeploy":
            self.bases[view.freed_ambulance] = view.ambulance(view.freed_ambulance).default_base
        self._round[0] = view.round + 1
        return True

    @compiled(checked=False)
    def next_action(self, view: View) -> int:
        """Return the plan's next action. A move to a full base waits until another makes room."""
        if view.decision == "redeploy":
            freed, base = view.ambulance(view.freed_ambulance), self.bases[view.freed_ambulance]
            return view.redeploy_action(base if freed.may_go(base) else freed.default_base)
        for index in range(view.num_ambulances):
            ambulance, base = view.ambulance(index), self.bases[index]
            if base != ambulance.base and ambulance.may_move and ambulance.may_go(base):
                return view.move_action(index, base)
        return view.decline_action

    @compiled(checked=False)
    def add_chain(self, view: View, index: int, base: int, saving_minutes: float) -> None:
        """Plan a relocation, as the quickest chain of two moves if that saves enough time."""
        mover = view.ambulance(index)
        direct = mover.minutes_to_base(base)
        origin = NOBODY if index == view.freed_ambulance else mover.base
        link, least = NOBODY, math.inf
        for number in range(view.num_ambulances if direct >= saving_minutes else 0):
            other = view.ambulance(number)
            if not is_mobile(view, number) or (other.base == origin) | (other.base == base):
                continue
            first = mover.minutes_to_base(other.base)
            if direct - first < saving_minutes or not may_take_over(view, index, other.base):
                continue
            if first < least and other.may_go(base):
                minutes = max(first, other.minutes_to_base(base))
                if minutes < least:
                    link, least = number, minutes
        self.bases[index] = base
        if least < direct and direct - least >= saving_minutes:
            self.bases[index], self.bases[link] = view.ambulance(link).base, base


@compiled(checked=False, inline=True)
def is_planned(view: View) -> bool:
    """Return whether the pending decision is one that plans answer."""
    return view.decision in ("redeploy", "move")


@compiled(checked=False, inline=True)
def is_mobile(view: View, index: int) -> bool:
    """Return whether an ambulance that has a base can be moved, now or later in this round."""
    return view.round_has_moves & view.ambulance(index).may_move


@compiled(checked=False, inline=True)
def is_open(view: View, base: int) -> bool:
    """Return whether any ambulance may go to a base: it has room, and nobody sleeps there."""
    has_room = view.assigned_counts[base] < view.base_capacities[base]
    return has_room & (view.sleeper_counts[base] == 0)


@compiled(checked=False, inline=True)
def may_take_over(view: View, index: int, base: int) -> bool:
    """Return whether an ambulance may go to a base, once another has left it.

    A freed ambulance goes before any other moves, so it needs room now.
    """
    if index == view.freed_ambulance:
        return view.ambulance(index).may_go(base)
    return (view.sleeper_counts[base] == 0) | (base == view.ambulance(index).home)

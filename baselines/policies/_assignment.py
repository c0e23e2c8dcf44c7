"""Which ambulance goes where, once it is known how many each base should get."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.baselines.policies._plans import Plan, is_mobile, may_take_over
from ems_gym.policies import compiled, scratch
from ems_gym.view import NOBODY, View

# One move fewer is worth more than any saving of time.
_MOVE_MINUTES = 2.0**20


class Assignment:
    """Matches a *pool* of ambulances to as many *posts*, which are places at bases."""

    def __init__(self, ambulances: int) -> None:
        self._pool, self._posts, self._takers, self._before = (
            scratch(ambulances, np.int64) for _ in range(4)
        )
        self._lengths, self._pool_duals, self._post_duals = (scratch(ambulances) for _ in range(3))
        self._unmatched, self._visited = (scratch(ambulances, bool) for _ in range(2))

    @compiled(checked=False)
    def plan_changes(self, view: View, plan: Plan, changes: NDArray[Any], bottleneck: bool) -> None:
        """Plan the fewest moves, and of those the least driving, that change each base's count so.

        With ``bottleneck``, the longest trip is first made as short as it can be. The changes count
        the freed ambulance, if there is one, and are used up.
        """
        size = 0
        for index in range(view.num_ambulances):
            if index == view.freed_ambulance or is_mobile(view, index):
                self._pool[size] = index
                size += 1
                changes[view.ambulance(index).base] += index != view.freed_ambulance
        post = 0
        for base in range(len(changes)):
            for _ in range(changes[base]):
                self._posts[post] = base
                post += 1
        limit = math.inf
        if bottleneck and view.returning != "instant":
            limit = self._match(view, size, True, limit)
        if self._match(view, size, False, limit) < math.inf:
            for post in range(size):
                plan.bases[self._pool[self._takers[post]]] = self._posts[post]

    @compiled(checked=False)
    def _match(self, view: View, size: int, timing: bool, limit: float) -> float:
        """Match the pool to the posts by shortest augmenting paths; return the longest of those.

        With ``timing``, a path is as long as its longest trip, so the result is the bottleneck.
        Otherwise this is the Hungarian method. Both start from everyone who can stay at no cost.
        """
        pool, posts, takers, before = self._pool, self._posts, self._takers, self._before
        lengths, pool_duals, post_duals = self._lengths, self._pool_duals, self._post_duals
        unmatched, visited = self._unmatched, self._visited
        for post in range(size):
            takers[post], pool_duals[post], post_duals[post] = NOBODY, 0.0, 0.0
        for member in range(size):
            index, unmatched[member] = pool[member], True
            base = view.ambulance(index).base
            if index != view.freed_ambulance and _cost(view, index, base, timing, limit) == 0:
                for post in range(size):
                    if posts[post] == base and takers[post] == NOBODY:
                        takers[post], unmatched[member] = member, False
                        break

        longest = 0.0
        for start in range(size):
            if not unmatched[start]:
                continue
            for post in range(size):
                lengths[post], visited[post] = math.inf, False
            member, last, reached = start, NOBODY, 0.0
            while member != NOBODY:
                nearest, least = NOBODY, math.inf
                for post in range(size):
                    if visited[post]:
                        continue
                    cost = _cost(view, pool[member], posts[post], timing, limit)
                    reduced = reached + cost - pool_duals[member] - post_duals[post]
                    length = max(reached, cost) if timing else reduced
                    if length < lengths[post]:
                        lengths[post], before[post] = length, last
                    if lengths[post] < least or (lengths[post] == least and takers[post] == NOBODY):
                        nearest, least = post, lengths[post]
                if least == math.inf:
                    return math.inf
                visited[nearest] = True
                member, last, reached = takers[nearest], nearest, least
            longest = max(longest, reached)
            pool_duals[start] += reached
            for post in range(size):
                if visited[post] and post != last:
                    pool_duals[takers[post]] += reached - lengths[post]
                    post_duals[post] -= reached - lengths[post]
            while last != NOBODY:
                takers[last] = start if before[last] == NOBODY else takers[before[last]]
                last = before[last]
        return longest


@compiled(checked=False)
def _cost(view: View, index: int, base: int, timing: bool, limit: float) -> float:
    """Return the minutes until an ambulance is at a base if ``timing``, else the cost of that."""
    ambulance = view.ambulance(index)
    if index != view.freed_ambulance and ambulance.base == base:
        minutes, cost = ambulance.arrival_minute - view.minute, 0.0
    elif may_take_over(view, index, base):
        minutes = ambulance.minutes_to_base(base)
        cost = _MOVE_MINUTES + minutes
    else:
        return math.inf
    return minutes if timing else cost if minutes <= limit else math.inf

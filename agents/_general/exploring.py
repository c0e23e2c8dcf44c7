"""The agent as it acts in training: it draws between its best action and a close rival."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._compiling import inlined, unchecked
from ems_gym.agents._general.lanes import WIDTH, load, spread, store
from ems_gym.agents._general.network import INPUTS
from ems_gym.agents._general.policy import GeneralPolicy
from ems_gym.agents._general.shortlist import LENGTH, is_move
from ems_gym.policies import Policy, scratch
from ems_gym.view import View

# The kinds of draw.
REDEPLOY, MOVE_OR_NOT, WHICH_MOVE, DISPATCH = range(4)
_SPREAD_SCALES, _SPREAD_LATE_CALLS = 0.25, 0.005  # together, how far a usual rival trails
_DISPATCH_SPREAD = 3.0  # a factor on that
_LEAST_CHANCE = 0.08  # of the rival; below that, a draw would teach too little
_DIGITS = 4096
_HOURS, _MINUTES, _KIND, _SURPRISE, _LEAD, _SCALE, _FACTORS = range(7)
_ROWS = 2 + 4 * INPUTS // WIDTH


class Draws(NamedTuple):
    """A row for each draw. The rival's lead is the sum of four outputs times their factors."""

    minutes: NDArray[np.float64]
    kinds: NDArray[np.int64]
    surprises: NDArray[np.float32]  # 1 if the rival was taken, less its chance
    leads: NDArray[np.float32]
    scales: NDArray[np.float32]
    factors: NDArray[np.float32]
    situations: NDArray[np.float32]
    inputs: NDArray[np.float32]


class Diary:
    """Room for the draws of one run, which compiled code writes to."""

    def __init__(self, capacity: int) -> None:
        self.table = np.zeros((capacity, _ROWS, WIDTH), np.float32)
        self._count, self._note = scratch(1, np.int64), scratch(WIDTH, np.float32)

    def draws(self) -> Draws:
        """Return what has been written."""
        table = self.table[: np.count_nonzero(self.table[:, 0, _SCALE])]
        notes = table[:, 0].copy()
        return Draws(
            minutes=60 * notes[:, _HOURS].astype(np.float64) + notes[:, _MINUTES],
            kinds=notes[:, _KIND].astype(np.int64),
            surprises=notes[:, _SURPRISE],
            leads=notes[:, _LEAD],
            scales=notes[:, _SCALE],
            factors=notes[:, _FACTORS : _FACTORS + 4],
            situations=table[:, 1],
            inputs=table[:, 2:].reshape(len(table), 4, INPUTS),
        )

    @inlined
    def is_full(self) -> bool:
        """Return whether there is no room for another draw."""
        return self._count[0] == len(self.table)

    @unchecked
    def write(self, view: View, shortlist: Any, count: int, pair: Any, surprise: float) -> None:
        """Note a draw between two places of a list of ``count`` actions."""
        note, first, scale = self._note, self._count[0] * _ROWS, shortlist.scale[0]
        moves = is_move(view)
        store(note, 0, spread(0.0))
        note[_HOURS], note[_MINUTES] = view.minute // 60, view.minute % 60
        note[_KIND] = DISPATCH if view.decision == "dispatch" else REDEPLOY
        if moves:
            note[_KIND] = MOVE_OR_NOT if max(pair) == count else WHICH_MOVE
        note[_SURPRISE], note[_SCALE] = surprise, scale
        for side in range(2):
            place, sign = pair[side], 2 * side - 1
            if place < count:
                note[_LEAD] += sign * shortlist.scores[place]
                note[_FACTORS + 2 * side] = sign * scale
                note[_FACTORS + 2 * side + 1] = -sign * scale * moves
                for row in range(4):
                    inputs = load(shortlist.inputs, 4 * place + row)
                    store(self.table, first + 2 + 4 * side + row, inputs)
        store(self.table, first, load(note, 0))
        store(self.table, first + 1, load(shortlist.situation, 0))
        self._count[0] += 1


class Exploring(Policy):
    """Runs that differ in ``shift``, a number from 0 to 1, meet the same calls with other draws."""

    answers_every_decision = True

    def __init__(self, agent: GeneralPolicy, shift: float, capacity: int) -> None:
        super().__init__(agent.scenario, agent.home_bases)
        self.action_set, self._shortlist = agent.action_set, agent._shortlist
        self.diary, self._shift = Diary(capacity), shift
        self._odds = scratch(LENGTH + 2)

    @unchecked
    def decide(self, view: View) -> int:
        """Pick a rival, and perhaps take it. Both get less likely the farther it trails."""
        shortlist, odds, summed = self._shortlist, self._odds, 0.0
        count = shortlist.fill(view)
        best, scores, pairs = shortlist.best(view, count), shortlist.scores, shortlist.pairs
        moves = is_move(view)
        most = scores[best] if best < count else 0.0
        usual = _SPREAD_SCALES * shortlist.scale[0] + _SPREAD_LATE_CALLS
        usual *= _DISPATCH_SPREAD if view.decision == "dispatch" else 1.0
        for place in range(count + moves):
            gap = (most - (scores[place] if place < count else 0.0)) / usual
            # Two moves that share neither ambulance nor base would both be made, in some order.
            competes = max(place, best) == count or view.decision != "move"
            competes |= pairs[place, 0] == pairs[best, 0] or pairs[place, 1] == pairs[best, 1]
            odds[place] = math.exp(-gap * gap) if competes and place != best and gap < 3 else 0.0
            summed += odds[place]
        # A decision has one random number. Its first digits and the rest are independent.
        digits = (view.random() + self._shift) % 1 * _DIGITS
        rival, chance, left = best, 0.0, digits % 1 * summed
        for place in range(count + moves):
            if 0 <= left < odds[place]:
                rival, chance = place, odds[place] / 2
            left -= odds[place]
        if chance > _LEAST_CHANCE and not self.diary.is_full():
            is_taken = int(digits) + 0.5 < chance * _DIGITS
            self.diary.write(view, shortlist, count, (best, rival), is_taken - chance)
            best = rival if is_taken else best
        return shortlist.actions[best] if best < count else view.default_action

"""DMEXCLP as it ran in the pilot of van Buuren et al. (2018), appendices A.4 and A.5."""

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym.baselines._baseline import Baseline
from ems_gym.baselines.policies._defaults import busy_for_moves, gain_or_default
from ems_gym.baselines.policies._plans import Plan, is_mobile, is_planned
from ems_gym.policies import compiled, scratch
from ems_gym.scenarios import ScenarioLike, _coverage
from ems_gym.view import NOBODY, Coverage, View

_ROUNDING = 1e-8  # several times what a group of demand is rounded by in a gain


class PilotDmexclp(Baseline):
    """Makes, at each decision moment, the one relocation that adds most expected coverage.

    Parameters
    ----------
    busy_fraction
        The chance that an ambulance is busy. By default the offered load per ambulance, or 0.02
        where ambulances return instantly.
    minimum_gain
        A relocation must add more than this share of demand to the expected coverage. For a freed
        ambulance it is measured against going home. By default a tenth of one ambulance's share.
    chain_saving_minutes
        Two ambulances share a relocation if it is then over at least this much sooner.
    """

    action_set = "move-up"
    _options = ("busy_fraction", "minimum_gain", "chain_saving_minutes")

    def __init__(
        self,
        scenario: ScenarioLike,
        busy_fraction: float | None = None,
        minimum_gain: float | None = None,
        chain_saving_minutes: float = 10.0,
    ) -> None:
        super().__init__(scenario)
        self.busy_fraction = busy_for_moves(self.scenario, busy_fraction)
        self.minimum_gain = gain_or_default(self.scenario, "minimum_gain", minimum_gain)
        self.chain_saving_minutes = _checks.number("chain_saving_minutes", chain_saving_minutes)
        self._coverage = Coverage(self.scenario, self.busy_fraction)
        self._plan = Plan(self.scenario.num_ambulances)
        self._limits, busy = scratch(self.scenario.num_ambulances), self.busy_fraction
        covers, _, weights = _coverage.cover_groups(self.scenario)
        shared = (covers * weights.max(axis=0)) @ covers.T
        self._most_rises = (1 - busy) * shared + _ROUNDING * (1 + covers.shape[1])
        self._odds = (1 - busy) / max(busy, _ROUNDING)

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Plan the round's relocation, and return its next step."""
        plan = self._plan
        if not is_planned(view):
            return view.default_action
        if not plan.renew(view):
            return plan.next_action(view)
        mover, goal = NOBODY, NOBODY
        most = self.minimum_gain / (1 - self.busy_fraction)
        if view.decision == "redeploy":
            gains, freed = self._coverage.gains(view), view.freed_ambulance
            goal = view.ambulance(freed).best_base(gains)
            mover = freed if gains[goal] - gains[plan.bases[freed]] > most else NOBODY
        else:
            mover, goal = self._best_move(view, most)
        if mover != NOBODY:
            plan.add_chain(view, mover, goal, self.chain_saving_minutes)
        return plan.next_action(view)

    @compiled(checked=False)
    def _best_move(self, view: View, most: float) -> tuple[int, int]:
        """Return the ambulance and base that gain over ``most``; of equal moves, the quickest."""
        mover, goal, present = NOBODY, NOBODY, self._coverage.gains(view)
        limits, count, first = self._limits, view.num_ambulances, 0
        for index in range(count):
            mobile = is_mobile(view, index)
            limits[index] = self._limit(present, self._plan.bases[index]) if mobile else -1.0
            first = index if limits[index] > limits[first] else first
        # The likeliest goes first, since its gain rules out most others.
        for turn in range(first, first + count):
            index = turn - count * (turn >= count)
            if limits[index] < most:
                continue
            origin, ambulance = self._plan.bases[index], view.ambulance(index)
            gains = self._coverage.gains_without(view, origin)
            base = ambulance.best_base(gains)
            gain = -1.0 if base == NOBODY else gains[base] - gains[origin]
            if gain > most or (
                gain == most
                and mover != NOBODY
                and (ambulance.minutes_to_base(base), index)
                < (view.ambulance(mover).minutes_to_base(goal), mover)
            ):
                mover, goal, most = index, base, gain
        return mover, goal

    @compiled(checked=False, inline=True)
    def _limit(self, gains: NDArray[np.float64], origin: int) -> float:
        """Return no less than a move from a base can gain.

        Leaving raises that base's gain by ``rise`` at least. It raises another's by no more than
        its own, and only through the demand that both reach.
        """
        rise, most = gains[origin] * self._odds, -1.0
        for base in range(len(gains)):
            most = max(most, gains[base] + min(self._most_rises[origin, base] - rise, 0.0))
        return most - gains[origin]

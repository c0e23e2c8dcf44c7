"""The penalty heuristic, as in appendices A.2, A.4 and A.5 of van Buuren et al. (2018)."""

import math

from ems_gym import _checks
from ems_gym.baselines._baseline import Baseline
from ems_gym.baselines.policies import _unpreparedness
from ems_gym.baselines.policies._assignment import Assignment
from ems_gym.baselines.policies._defaults import gain_or_default
from ems_gym.baselines.policies._plans import Plan, is_mobile, is_open, is_planned
from ems_gym.baselines.policies._unpreparedness import Penalty, Unpreparedness
from ems_gym.policies import compiled, scratch
from ems_gym.scenarios import ScenarioLike
from ems_gym.view import NOBODY, View

_OPTIONS = "minimum_gain", "at_hospitals", "handover_minutes", "chain_saving_minutes"


@compiled(checked=False, inline=True)
def _filled_level(view: View) -> int:
    """Return how many ambulances each open base has at least."""
    level = view.num_ambulances
    for base in range(view.num_bases):
        if is_open(view, base):
            level = min(level, view.assigned_counts[base])
    return level


class PenaltyHeuristic(Baseline):
    """Makes, at each decision moment, the one change of bases that lowers unpreparedness most.

    Parameters
    ----------
    penalty
        ``"lateness"``, ``"response-time"``, ``"survival"``, or a function of the response in
        minutes that never falls.
    minimum_gain
        A change must lower the mean penalty by more than this. For a freed ambulance it is
        measured against going home. By default a tenth of one ambulance's share of demand for
        ``"lateness"``, and 0 for other penalties.
    at_hospitals
        Whether ambulances that are handing over count. By default they do if they can next be
        dispatched from the hospital: with ``handover_release_minutes``, or ``"en-route"``.
    handover_minutes
        How long after its handover began such an ambulance is taken to be free. By default
        ``handover_release_minutes``, or else the mean handover.
    chain_saving_minutes
        If given, the pilot's chains of at most two moves replace the bottleneck assignment.
    """

    action_set = "move-up"
    _results = _OPTIONS

    def __init__(
        self,
        scenario: ScenarioLike,
        penalty: Penalty = "lateness",
        minimum_gain: float | None = None,
        at_hospitals: bool | None = None,
        handover_minutes: float | None = None,
        chain_saving_minutes: float | None = None,
    ) -> None:
        super().__init__(scenario)
        scenario, longest = self.scenario, _unpreparedness.MAX_MINUTES
        release = scenario.operations.handover_release_minutes
        if at_hospitals is None:
            at_hospitals = release is not None or scenario.returning == "en-route"
        if handover_minutes is None:
            usual = scenario.handover_minutes.mean_minutes if release is None else release
            handover_minutes = min(usual, longest)
        if chain_saving_minutes is not None:
            chain_saving_minutes = _checks.number("chain_saving_minutes", chain_saving_minutes)
        if minimum_gain is None and penalty != "lateness":
            minimum_gain = 0.0  # other penalties have units of their own
        self.minimum_gain = gain_or_default(scenario, "minimum_gain", minimum_gain)
        self.at_hospitals = _checks.flag("at_hospitals", at_hospitals)
        self.handover_minutes = _checks.number("handover_minutes", handover_minutes, high=longest)
        self.chain_saving_minutes = chain_saving_minutes
        if isinstance(penalty, str):  # a function might not be pickled, so it is not kept
            self.penalty, self._options = penalty, ("penalty", *_OPTIONS)
        handover = self.handover_minutes if self.at_hospitals else None
        self._unpreparedness = Unpreparedness(scenario, penalty, handover)
        self._saving_minutes = -1.0 if chain_saving_minutes is None else chain_saving_minutes
        self._plan, self._counts = Plan(scenario.num_ambulances), scratch(len(scenario.bases), int)
        self._assignment = Assignment(scenario.num_ambulances)

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Plan the round's change, and return its next step."""
        plan, counts = self._plan, self._counts
        if not is_planned(view):
            return view.default_action
        if not plan.renew(view):
            return plan.next_action(view)
        level = _filled_level(view)
        for base in range(view.num_bases):
            counts[base] = max(view.assigned_counts[base] - level, 0)
        self._unpreparedness.weigh_moves(view, counts)
        mover, source, goal = self._best_change(view)
        if mover != NOBODY and self._saving_minutes >= 0:
            plan.add_chain(view, mover, goal, self._saving_minutes)
        elif mover != NOBODY:
            for base in range(view.num_bases):
                counts[base] = 1 * (base == goal) - (base == source)
            self._assignment.plan_changes(view, plan, counts, True)
        return plan.next_action(view)

    @compiled(checked=False, inline=True)
    def _best_change(self, view: View) -> tuple[int, int, int]:
        """Return the ambulance, the base that it leaves and the one that it fills, or NOBODY."""
        weighed, counts, bases = self._unpreparedness, self._counts, self._plan.bases
        tolerance = 1e-12 * weighed.largest  # gains that differ by less are equal
        freed, needed = view.decision == "redeploy", self.minimum_gain + tolerance
        needed += weighed.move_gain(NOBODY, bases[view.freed_ambulance]) if freed else 0.0
        mover, source, goal, most, least = NOBODY, NOBODY, NOBODY, -math.inf, math.inf
        for index in range(view.num_ambulances):
            origin = NOBODY if freed else bases[index]
            if index != view.freed_ambulance if freed else not is_mobile(view, index):
                continue
            for base in range(view.num_bases if freed or counts[origin] else 0):
                gain = weighed.move_gain(origin, base)
                if gain <= needed or gain < most - tolerance:
                    continue
                if counts[base] == 0 and is_open(view, base):
                    minutes = view.ambulance(index).minutes_to_base(base)
                    if gain > most + tolerance or minutes < least:
                        mover, source, goal, most, least = index, origin, base, gain, minutes
        return mover, source, goal

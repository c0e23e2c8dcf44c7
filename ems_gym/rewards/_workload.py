"""Crew workload, as a reward term."""

import math

from ems_gym import _checks
from ems_gym._kernel.terms import CallOutcome, Move
from ems_gym.policies import compiled, scratch
from ems_gym.rewards._term import RewardTerm
from ems_gym.scenarios import ScenarioLike
from ems_gym.view import NOBODY


class CrewWorkload(RewardTerm):
    """Charges the jobs that a crew does beyond a limit in one spell of work.

    A call is one job for each vehicle that goes to it, at the time of the response. A relocation is
    a part of a job. Spells are equal stretches of the clock from minute 0, whatever the scenario's
    shifts. The last info has ``excess_jobs``, ``most_spell_jobs``, and ``busiest_crew_ratio``,
    which is the busiest ambulance's jobs in the episode over the fleet's mean.

    Parameters
    ----------
    scenario
        The scenario that it is for.
    limit_jobs
        The jobs in one spell that cost nothing.
    spell_hours
        The length of a spell.
    relocation_jobs
        What a relocation counts as.
    weight
        The cost of one job beyond the limit.
    """

    name = "crew_workload"

    def __init__(
        self,
        scenario: ScenarioLike,
        limit_jobs: float = 6.0,
        spell_hours: float = 12.0,
        relocation_jobs: float = 0.25,
        weight: float = 1.0,
    ) -> None:
        super().__init__(scenario)
        self.limit_jobs = _checks.number("limit_jobs", limit_jobs)
        self.spell_hours = _checks.number("spell_hours", spell_hours, positive=True)
        self.relocation_jobs = _checks.number("relocation_jobs", relocation_jobs)
        self.weight = _checks.number("weight", weight)
        # By ambulance: its present spell, and its jobs in that, at most in one, in all, in excess.
        self._spell, self._jobs, self._most, self._total, self._excess = (
            scratch(self.scenario.num_ambulances) for _ in range(5)
        )

    @compiled
    def call_reward(self, call: CallOutcome) -> float:
        """Count ``call`` for its vehicles, and return minus the cost of any excess."""
        minute, reward = call.minute + call.response_minutes, 0.0
        for ambulance in (call.ambulance, call.backup):
            if ambulance != NOBODY:
                reward += self._work(ambulance, minute, 1.0)
        return reward

    @compiled
    def move_reward(self, move: Move) -> float:
        """Count ``move`` if it is a relocation, and return minus the cost of any excess."""
        return self._work(move.ambulance, move.minute, self.relocation_jobs * move.is_relocation)

    @compiled
    def _work(self, ambulance: int, minute: float, jobs: float) -> float:
        spell = minute // (60 * self.spell_hours)
        if spell > self._spell[ambulance]:
            self._spell[ambulance], self._jobs[ambulance] = spell, 0.0
        self._jobs[ambulance] += jobs
        self._total[ambulance] += jobs
        self._most[ambulance] = max(self._most[ambulance], self._jobs[ambulance])
        excess = min(max(self._jobs[ambulance] - self.limit_jobs, 0.0), jobs)
        self._excess[ambulance] += excess
        return -self.weight * excess

    def metrics(self) -> dict[str, float]:
        """Return the excess, the most jobs in one spell, and the busiest crew's ratio."""
        mean = self._total.mean()
        return {
            "excess_jobs": self._excess.sum(),
            "most_spell_jobs": self._most.max(),
            "busiest_crew_ratio": self._total.max() / mean if mean else math.nan,
        }

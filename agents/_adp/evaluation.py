"""Policy evaluation: basis functions of states, beside the discounted cost that followed them.

Each function here is a job, whose result depends only on its arguments.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym.agents._adp.greedy import MINUTES_PER_DAY, refuse_value
from ems_gym.agents._adp.policy import AdpPolicy
from ems_gym.agents._compiling import unchecked
from ems_gym.episodes import Probe, Recording, record
from ems_gym.lookahead import Lookahead
from ems_gym.policies import Policy
from ems_gym.view import View

MAX_TRACED_NUMBERS = 100_000_000
# The minutes between sampled states. No cycle is a small multiple of it.
_HOP_MINUTES = 60 * (math.sqrt(5) - 1) / 2


class BasisProbe(Probe):
    """Measures the cost charged early, the ambulances without a call, and the basis functions."""

    def __init__(self, policy: AdpPolicy) -> None:
        self._greedy, self.width = policy._greedy, 2 + len(policy._basis)
        scenario, days = policy.scenario, policy._settings.days
        ticks = MINUTES_PER_DAY / (scenario.operations.move_interval_minutes or math.inf)
        numbers = (1 + self.width) * 8 * days * (24 * scenario.calls_per_hour + ticks)
        _checks.size_limit("numbers to record", numbers, MAX_TRACED_NUMBERS, "use fewer days")

    @unchecked
    def measure(self, view: View, row: NDArray[np.float64]) -> None:
        """The papers charge a call on arrival, and the simulator mostly before."""
        greedy = self._greedy
        greedy.observe(view)
        for index in range(view.num_ambulances):
            ambulance = view.ambulance(index)
            row[0] += greedy.present.scene_costs[index] * (not ambulance.has_open_call)
            row[1] += ambulance.stage in ("idle", "moving", "freed")
        greedy.value.after(greedy.present, view.minute, 0.0, view.num_ambulances, view.num_overdue)
        for term in range(len(greedy.value.terms)):
            row[2 + term] = greedy.value.terms[term]

    def samples(self, run: Recording) -> NDArray[np.float64]:
        """Return a row per state: minute, free ambulances, basis functions, and cost to come."""
        if not np.isfinite(run.rows).all():
            refuse_value(self._greedy)
        costs = np.diff(run.costs - run.rows[:, 0], append=run.total_cost).tolist()
        factors = np.exp(-self._greedy.discount_per_minute * np.diff(run.minutes)).tolist()
        for row in reversed(range(len(factors))):
            costs[row] += factors[row] * costs[row + 1]
        return np.column_stack([run.minutes, run.rows[:, 1:], costs])


def from_sampled_states(
    policy: AdpPolicy, warm_up_minutes: float, states: int, seed: int
) -> NDArray[np.float64]:
    """Warm up under the static policy, then replicate from states that the policy visits."""
    probe, settings, found = BasisProbe(policy), policy._settings, []
    static = Policy(policy.scenario, policy.home_bases)
    view = record(static, minutes=warm_up_minutes, seed=seed).last_view
    lookahead = Lookahead(policy, objective=settings.objective, seed=seed)
    for _ in range(states):
        view = lookahead.record(view, minutes=_HOP_MINUTES, future=-1).last_view
        for future in range(settings.replications):
            run = lookahead.record(
                view, probe, minutes=settings.days * MINUTES_PER_DAY, future=future
            )
            found.append(probe.samples(run)[0])
    return np.array(found)


def along_episode(
    policy: AdpPolicy, window_hours: float | None, seed: int, episode: int
) -> NDArray[np.float64]:
    """Use every decision of an episode or, with a window, all that it fits after."""
    probe, settings = BasisProbe(policy), policy._settings
    minutes, objective = settings.days * MINUTES_PER_DAY, settings.objective
    samples = probe.samples(
        record(policy, probe, minutes=minutes, seed=seed, episode=episode, objective=objective)
    )
    if window_hours is None:
        return samples
    ends = np.searchsorted(samples[:, 0], samples[:, 0] + 60 * window_hours)
    kept, past = samples[ends < len(samples)], samples[ends[ends < len(samples)]]
    days = (past[:, 0] - kept[:, 0]) / MINUTES_PER_DAY
    kept[:, -1] -= settings.discount_per_day**days * past[:, -1]
    return kept

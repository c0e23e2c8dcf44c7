"""What the agent is trained on: a city, the decisions to make and the cost of a relocation."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ems_gym.agents._general.city import city_of
from ems_gym.agents._general.luck import Luck
from ems_gym.agents._general.policy import GeneralPolicy
from ems_gym.episodes import Recording, record
from ems_gym.policies import Policy
from ems_gym.scenarios import Scenario, generate_scenario, generated_seeds

# The tasks of a step take these in turn.
_ACTION_SETS = ("move-up", "joint", "move-up", "redeploy", "move-up", "dispatch-move-up", "move-up")
_USUAL_FLEET = 14  # a larger one gets fewer calls
_WIDE_RANGES: dict[str, Any] = {"busy_fraction": (0.15, 0.6), "expected_coverage": (0.55, 0.99)}


class Task(NamedTuple):
    """A city, what is decided in it, and the episode to simulate."""

    scenario: Scenario
    action_set: str
    relocation_cost: float
    seed: int
    calls: float

    @property
    def minutes(self) -> float:
        """How long it takes for that many calls to arrive."""
        return 60 * self.calls / self.scenario.calls_per_hour

    @property
    def mean_weight(self) -> float:
        """The weight of the average call."""
        return city_of(self.scenario).geography.mean_weight

    def policy(self, parameters: dict[str, Any]) -> GeneralPolicy:
        """Return the agent for this task."""
        return GeneralPolicy(self.scenario, parameters, self.action_set, self.relocation_cost)

    def luck(self, minute_cost: float) -> Luck:
        """Return the probe whose measures are added to the cost."""
        return Luck(self.scenario, city_of(self.scenario), self.seed, minute_cost)

    def run(self, policy: Policy, luck: Luck) -> Recording:
        """Simulate its episode."""
        price = self.relocation_cost
        return record(policy, luck, minutes=self.minutes, seed=self.seed, relocation_cost=price)


class GeneratedTask(NamedTuple):
    """Stands for a task on a generated city, which is made by whichever worker needs it."""

    split: str
    number: int
    seed: int
    calls: float

    def made(self) -> Task:
        """Draw the task. Most fleets are small, since they teach as much and are quicker."""
        random, seeds = np.random.RandomState(self.seed % 2**32), generated_seeds(self.split)
        fleet = (5, 32) if random.uniform() < 0.85 else (32, 100)
        ranges = _WIDE_RANGES if random.uniform() < 0.35 else {}
        city = generate_scenario(seeds[random.randint(len(seeds))], ambulances=fleet, **ranges)
        if random.uniform() < 0.06:
            city = city.replace(returning="instant")
        if random.uniform() < 0.15:
            urgent = dataclasses.replace(city.priorities[0], weight=random.uniform(2, 10))
            city = city.replace(priorities=(urgent, *city.priorities[1:]))
        price = float(random.choice([0.02, 0.0, 0.06], p=[0.8, 0.13, 0.07]))
        calls = self.calls * min(1, _USUAL_FLEET / city.num_ambulances)
        return Task(city, _ACTION_SETS[self.number % len(_ACTION_SETS)], price, self.seed, calls)


def made(task: Task | GeneratedTask) -> Task:
    """Return a task with its city."""
    return task.made() if isinstance(task, GeneratedTask) else task


def costs_of(
    given: Task | GeneratedTask, candidates: list[dict[str, Any]], minute_cost: float
) -> tuple[float, list[float]]:
    """Return a task's calls, and each candidate's cost for a call of the mean weight."""
    task, costs = made(given), []
    luck = task.luck(minute_cost)
    for parameters in candidates:
        run = task.run(task.policy(parameters), luck)
        cost = run.total_cost / task.mean_weight + run.rows.sum()
        costs.append(cost / max(run.metrics["calls"], 1))
    return task.calls, costs

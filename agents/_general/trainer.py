"""Training: rounds in which the networks learn, and then a search of the other weights."""

import os
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym.agents._general import learning, network, weights
from ems_gym.agents._general.policy import ACTION_SETS, GeneralPolicy, checked, usual_price
from ems_gym.agents._general.shipped import parameters_in
from ems_gym.agents._general.tasks import GeneratedTask, Task, costs_of
from ems_gym.agents._search.evolution import Evolution
from ems_gym.agents._training.seeds import VALIDATION_SEED, training_seed
from ems_gym.agents._training.trainer import Contents, Trainer
from ems_gym.policies import Policy
from ems_gym.scenarios import Scenario

_CURVE_EVERY = 10
_ADAPTING_BOLDNESS = 0.3  # trained networks are not to be shaken by the noise of a few rounds
_LEAST_COST = 0.04  # added to a city's cost before others are measured against it


@dataclass(frozen=True)
class Settings:
    """The agent for every city. By default, training adapts the shipped one to the scenario.

    cities: "scenario", or "generated" for new generated cities in every step, with every action
        set and several costs of relocation. The scenario is then not used.
    start: "shipped", a .policy file of this agent, or "scratch".
    action_set: redeploy, move-up, joint or dispatch-move-up, or another without backups.
    relocation_cost: added for each relocation. By default that of the action set's environment.
    minute_cost: added to lateness for each minute of response, so that no call is abandoned.
    rounds: of learning for the networks.
    generations, population: how many steps of CMA-ES follow, and the candidates in each. They
        search the weights that place the home bases and that price a relocation.
    step_size: the spread of the first generation.
    tasks: how many episodes a generation or a round has, each a job for a worker.
    generation_calls, round_calls, validation_calls: about how many calls such an episode has.
    validation_tasks: how many episodes choose between the start, the learned networks, and those
        with the searched weights. The one with the least cost is kept.
    """

    cities: str = "scenario"
    start: str = "shipped"
    action_set: str = "move-up"
    relocation_cost: float | None = None
    minute_cost: float = 0.0005
    rounds: int = 15
    generations: int = 6
    population: int = 10
    step_size: float = 0.25
    tasks: int = 14
    round_calls: int = 48_000
    generation_calls: int = 6_000
    validation_calls: int = 10_000
    validation_tasks: int = 42

    def __post_init__(self) -> None:
        _checks.choice("kind of cities", self.cities, ("scenario", "generated"))
        if isinstance(self.start, os.PathLike):
            object.__setattr__(self, "start", os.fspath(self.start))
        _checks.text("start", self.start)
        _checks.choice("action set", self.action_set, ACTION_SETS)
        if self.relocation_cost is not None:
            _checks.number("relocation_cost", self.relocation_cost, high=1000)
        _checks.number("minute_cost", self.minute_cost, high=1000)
        _checks.integer("generations", self.generations, 0, 10_000)
        _checks.integer("population", self.population, 4, 1_000)
        _checks.number("step_size", self.step_size, high=10, positive=True)
        _checks.integer("rounds", self.rounds, int(not self.generations), 10_000)
        for name in ("tasks", "validation_tasks"):
            _checks.integer(name, getattr(self, name), 1, 1_000)
        for name in ("generation_calls", "round_calls", "validation_calls"):
            _checks.integer(name, getattr(self, name), 100, 100_000)

    @property
    def price(self) -> float:
        """The cost of a relocation."""
        given = self.relocation_cost
        return usual_price(self.action_set) if given is None else given


class GeneralTrainer(Trainer):
    """A step is a round, or a generation."""

    Settings = Settings
    curves = ("validation_objective",)

    def __init__(
        self, scenario: Scenario, settings: Any, seed: int, executor: Executor | None = None
    ) -> None:
        super().__init__(scenario, settings, seed, executor)
        self.steps, self._steps = settings.generations + settings.rounds, weights.steps()
        if self.needs_scenario(settings):  # then the context is fixed, and slopes add nothing
            self._steps[:, 1:] = 0
        self._start = {
            "weights": weights.first_guess(),
            "network": network.first_network(training_seed(seed, "network")),
        }
        if settings.start != "scratch":
            self._start = parameters_in(None if settings.start == "shipped" else settings.start)
        size = int(np.count_nonzero(self._steps))
        self._search = Evolution(size, settings.step_size, settings.population)
        self._network = self._start["network"]
        self._precision = np.zeros((2, learning.SIZE, learning.SIZE), np.float32)

    @classmethod
    def needs_scenario(cls, settings: Any) -> bool:
        return settings.cities == "scenario"

    def step(self, index: int) -> dict[str, float]:
        settings, row = self.settings, {}
        seeds = [training_seed(self.seed, index, task) for task in range(settings.tasks)]
        if index < settings.rounds:
            now, tasks = self._at(), self._tasks("train", seeds, settings.round_calls)
            jobs = [(task, now, settings.minute_cost) for task in tasks]
            found = self.map(learning.evidence_from, jobs)
            boldness = 1.0 if settings.start == "scratch" else _ADAPTING_BOLDNESS
            self._network, self._precision = learning.improved(
                self._network, self._precision, found, index, boldness
            )
            saved, promised = np.sum([each.saved for task in found for each in task], axis=0)
            row["saved_per_score"] = saved / (promised or 1.0)
        else:
            points = self._search.ask(training_seed(self.seed, "candidates", index))
            tasks = self._tasks("train", seeds, settings.generation_calls)
            self._search.tell(self._costs(tasks, [*map(self._at, points)])[1], points)
        if index % _CURVE_EVERY == 0 or index == self.steps - 1:
            row["validation_objective"] = self._validate([self._at()], settings.tasks)[0][0]
        return row

    def _at(self, point: NDArray[Any] | None = None) -> Contents:
        table = self._start["weights"].copy()
        free = self._steps > 0
        table[free] += self._steps[free] * (self._search.point() if point is None else point)
        return {"weights": table, "network": self._network}

    def _tasks(self, split: str, seeds: Any, calls: int) -> list[Task] | list[GeneratedTask]:
        settings = self.settings
        if self.needs_scenario(settings):
            own = self.scenario, settings.action_set, settings.price
            return [Task(*own, seed, calls) for seed in seeds]
        return [GeneratedTask(split, number, seed, calls) for number, seed in enumerate(seeds)]

    def _costs(self, tasks: list[Any], candidates: list[Contents]) -> tuple[Any, Any]:
        """Return each candidate's mean cost, and that with each city's as a share of its usual."""
        jobs = [(task, candidates, self.settings.minute_cost) for task in tasks]
        calls, costs = map(np.array, zip(*self.map(costs_of, jobs), strict=True))
        shares = costs / (costs.mean(axis=1, keepdims=True) + _LEAST_COST)
        return np.average(costs, 0, calls), np.average(shares, 0, calls)

    def _validate(self, candidates: list[Contents], count: int) -> tuple[Any, Any]:
        seeds = range(VALIDATION_SEED, VALIDATION_SEED + count)
        tasks = self._tasks("validation", seeds, self.settings.validation_calls)
        return self._costs(tasks, candidates)

    def checkpoint(self) -> Contents:
        learned = {"network": self._network, "precision": self._precision}
        return {"generations": self._search.history(), **learned}

    def restore(self, checkpoint: Contents) -> None:
        self._search.restore(checkpoint["generations"])
        self._network = checked(checkpoint, "network", network.SHAPE)
        self._precision = checked(checkpoint, "precision", self._precision.shape).astype(np.float32)

    def parameters(self) -> Contents:
        learned = self._start | {"network": self._network}
        candidates = {"start": self._start, "network": learned, "searched": self._at()}
        costs, shares = self._validate([*candidates.values()], self.settings.validation_tasks)
        kept = [*candidates][shares.argmin()]
        return candidates[kept] | {
            "kept": kept,
            "validation_objectives": dict(zip(candidates, costs.tolist(), strict=True)),
        }

    @classmethod
    def policy(cls, scenario: Scenario, settings: Any, parameters: Contents) -> Policy:
        return GeneralPolicy(scenario, parameters, settings.action_set, settings.price)


TRAINERS = {"general": GeneralTrainer}

"""Rollout: try each action in imagined futures, with a base policy for the decisions after it."""

import functools
import math
import os
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks, _interrupts
from ems_gym._checks import InputError
from ems_gym._compiled.blocks import Grid, ints_at
from ems_gym._compiled.jit import entry, inline, long_entry
from ems_gym._kernel import decisions, events
from ems_gym._kernel.city import city_at
from ems_gym._kernel.episodes import ask_rule
from ems_gym._kernel.lookahead import for_lookahead, redraw
from ems_gym._kernel.python_rules import PythonRule
from ems_gym._kernel.run import run_at
from ems_gym._kernel.state import BAD_RULE, ENDED, NOBODY, OUT_OF_ROOM, State, state_at
from ems_gym._simulation import Simulation
from ems_gym.objectives import Objective
from ems_gym.policies import Policy, make_policy
from ems_gym.policies._action_sets import decisions_of
from ems_gym.scenarios import ScenarioLike, load_scenario

_NOT_COPIED = ("observer_cache", "policy_memory", "histogram")
_PRESENT, _FUTURE = 0, 1  # rows of the copies; each trial runs in the third
_CALLS_AT_ONCE = 20_000  # so that Ctrl-C is noticed soon


class Rollout(Policy):
    """Improves on a base policy by simulating what each action leads to.

    The actions race by successive halving. The winner is then compared with the base policy's
    action on fresh futures, and taken only if it is better by a standard error.

    Parameters
    ----------
    base
        A policy's name or file, or a Policy.
    action_set
        The decisions to look ahead for, which must include those of ``base``. By default just
        those, or else redeployment.
    samples
        The futures of the last comparison. Each round of the race simulates as much as it does.
    horizon_minutes
        How long calls go on arriving in each future.
    objective, relocation_cost
        What is minimised.
    seed
        Picks the futures.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        base: str | os.PathLike[str] | Policy = "dmexclp",
        action_set: str | None = None,
        samples: int = 200,
        horizon_minutes: float = 60.0,
        objective: Objective = "lateness",
        relocation_cost: float = 0.0,
        seed: int = 0,
    ) -> None:
        scenario = load_scenario(scenario)
        self._base = make_policy(base, for_lookahead(scenario, "rollout"))
        super().__init__(scenario, self._base.home_bases)
        own = self._base.action_set if self._base.action_set != "static" else "redeploy"
        self.action_set = own if action_set is None else action_set
        if decisions_of(self._base.action_set) & ~decisions_of(self.action_set):
            raise InputError(
                f"action_set {self.action_set!r} leaves out decisions of the base policy, whose "
                f"action set is {self._base.action_set!r}: choose one that includes them"
            )
        self._samples = _checks.integer("samples", samples, 2, 1_000_000)
        self._minutes = _checks.number("horizon_minutes", horizon_minutes, high=1e5, positive=True)
        self._seed = _checks.integer("seed", seed)
        self._costs = {"objective": objective, "relocation_cost": relocation_cost}
        self._new_copies()  # which checks the rest

    @functools.cached_property
    def _rule(self) -> PythonRule:
        local = threading.local()

        def decide(state: State, memory: NDArray[Any]) -> int:
            if not hasattr(local, "copies"):
                local.copies = self._new_copies()
            return self._decide(local.copies, state)

        return PythonRule(decide)

    def _new_copies(self) -> Simulation:
        costs: Any = self._costs
        copies = Simulation(self._base, days=1, action_set=self.action_set, copies=3, **costs)
        copies._set(delegated=copies.run.delegated & decisions_of(self._base.action_set))
        return copies

    def _decide(self, copies: Simulation, state: State) -> int:
        _take_present(copies, state)
        copies._set(horizon_minutes=state.now + self._minutes)
        usual = self._base_action(copies)
        allowed = np.empty(len(state.ambulances) * len(state.idle) + len(state.idle) + 1, np.int64)
        allowed = allowed[: _list_actions(copies.run.city.address, state.address, allowed)]
        rivals, used = allowed[allowed != usual], 0
        totals = np.zeros(len(rivals))
        while len(rivals) > 1:
            count = math.ceil(2 * self._samples / len(rivals))
            totals += self._simulate(copies, rivals, used, count).sum(axis=0)
            kept = np.argsort(totals, kind="stable")[: (len(rivals) + 1) // 2]
            rivals, totals, used = rivals[kept], totals[kept], used + count
        if not len(rivals):
            return usual
        costs = self._simulate(copies, np.array([usual, rivals[0]]), used, self._samples)
        savings = costs[:, 0] - costs[:, 1]
        error = savings.std(ddof=1) / math.sqrt(len(savings))
        return int(rivals[0]) if savings.mean() > error + 1e-12 else usual

    def _base_action(self, copies: Simulation) -> int:
        """Ask on a copy, since a random policy draws from the hidden key."""
        future, run = self._imagine(copies, -1), copies.run
        rule = run.rule if future.decision & run.delegated else 0
        memory = State(copies.rows[_PRESENT]).policy_memory
        action = ask_rule(rule, run.city.address, future.address, run.parameters, memory)
        if action == NOBODY:
            copies.recover(BAD_RULE)
        return action

    def _imagine(self, copies: Simulation, sample: int) -> State:
        while True:
            copies.rows[_FUTURE] = copies.rows[_PRESENT]
            future = State(copies.rows[_FUTURE])
            if redraw(copies.run.address, future.address, self._seed, sample):
                return future
            copies.recover(OUT_OF_ROOM)

    def _simulate(
        self, copies: Simulation, actions: NDArray[np.int64], first: int, count: int
    ) -> NDArray[np.float64]:
        """Return the cost of each action in each future, shape (count, actions)."""
        costs, done = np.empty((count, len(actions))), 0
        calls = len(actions) * (1 + self.scenario.calls_per_hour * self._minutes / 60)
        while done < count:
            _interrupts.check()
            part = costs[done : done + math.ceil(_CALLS_AT_ONCE / calls)]
            present, future, trial = (row.ctypes.data for row in copies.rows)
            words = (copies.state.histogram.ctypes.data - copies.state.address) // 4
            run, seed = copies.run.address, self._seed
            stop = _try(run, present, future, trial, words, seed, first + done, actions, part)
            if stop == ENDED:
                done += len(part)
            else:
                copies.recover(stop)
        return costs


def _take_present(copies: Simulation, state: State) -> None:
    """Copy a state of any simulation of the scenario, leaving the base policy a blank memory."""
    while len(copies.state.slots) < len(state.slots):
        copies.recover(OUT_OF_ROOM)
    present = State(copies.rows[_PRESENT])
    for name, field in State.fields.items():
        value = getattr(state, name)
        if not isinstance(field.kind, Grid):
            setattr(present, name, value)
        elif name not in _NOT_COPIED:
            getattr(present, name)[: len(value)] = value
    present.policy_memory[:] = 0
    present.cost = 0.0


@entry
def _list_actions(city_address: int, state_address: int, out: NDArray[np.int64]) -> int:
    city, state, count = city_at(city_address), state_at(state_address), 0
    for action in range(decisions.count_actions(city, state)):
        out[count] = action
        count += decisions.is_allowed(city, state, action)
    return count


@inline
def _copy(source: int, target: int, words: int) -> None:
    given, copy = ints_at(source, words), ints_at(target, words)
    for word in range(words):
        copy[word] = given[word]


@long_entry
def _try(
    run_address: int,
    present: int,
    future: int,
    trial: int,
    words: int,
    seed: int,
    first: int,
    actions: NDArray[np.int64],
    costs: NDArray[np.float64],
) -> int:
    """Fill ``costs``. Copies leave out the histogram, which is large, last, and never read."""
    run, state = run_at(run_address), state_at(trial)
    for sample in range(len(costs)):
        _copy(present, future, words)
        if not redraw(run_address, future, seed, first + sample):
            return OUT_OF_ROOM
        for position in range(len(actions)):
            _copy(future, trial, words)
            decisions.apply(run, state, actions[position])
            stop = events.advance(run, state)
            if stop != ENDED:
                return stop
            costs[sample, position] = state.cost
    return ENDED

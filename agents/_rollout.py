"""Rollout: try each action in imagined futures, with a base policy for the decisions after it."""

import copy
import math
import os
from typing import Any

import numpy as np

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.lookahead import Lookahead
from ems_gym.objectives import Objective
from ems_gym.policies import Policy, decisions_in, make_policy
from ems_gym.scenarios import ScenarioLike, load_scenario
from ems_gym.view import View

_OPTIONS = ("action_set", "samples", "horizon_minutes", "objective", "relocation_cost", "seed")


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

    answers_every_decision = True
    is_thread_safe = True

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
        self.base = make_policy(base, scenario.replace(call_source="random"))
        super().__init__(scenario, self.base.home_bases)
        own = self.base.action_set if self.base.action_set != "static" else "redeploy"
        self.action_set = own if action_set is None else action_set
        if not decisions_in(self.base.action_set) <= decisions_in(self.action_set):
            raise InputError(
                f"action_set {self.action_set!r} leaves out decisions of the base policy, whose "
                f"action set is {self.base.action_set!r}: choose one that includes them"
            )
        self.samples = _checks.integer("samples", samples, 2, 1_000_000)
        self.horizon_minutes = _checks.number(
            "horizon_minutes", horizon_minutes, high=1e5, positive=True
        )
        self.objective, self.relocation_cost, self.seed = objective, relocation_cost, seed
        self._lookahead = Lookahead(
            self.base, objective=objective, relocation_cost=relocation_cost, seed=seed
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in ("base", "home_bases", *_OPTIONS) or "_lookahead" not in vars(self):
            return super().__setattr__(name, value)
        # It is made again, with all its checks. Its home bases are those of its base policy.
        options = {option: getattr(self, option) for option in ("base", *_OPTIONS)}
        if name == "home_bases":
            options["base"] = copy.copy(self.base)
            options["base"].home_bases = value
        else:
            options[name] = value
        made = Rollout(self.scenario, **options)
        self._unlink(name)
        vars(self).update(vars(made))

    def decide(self, view: View) -> int:
        """Return the winner of the race, or the base policy's action."""
        usual, used = self._lookahead.action(view), 0

        def costs(actions: Any, count: int) -> Any:
            futures = range(used, used + count)
            return self._lookahead.costs(
                view, actions, minutes=self.horizon_minutes, futures=futures
            )

        allowed = np.flatnonzero(view.mask)
        rivals = allowed[allowed != usual]
        totals = np.zeros(len(rivals))
        while len(rivals) > 1:
            count = math.ceil(2 * self.samples / len(rivals))
            totals += costs(rivals, count).sum(axis=0)
            kept = np.argsort(totals, kind="stable")[: (len(rivals) + 1) // 2]
            rivals, totals, used = rivals[kept], totals[kept], used + count
        if not len(rivals):
            return usual
        savings = np.subtract(*costs(np.array([usual, rivals[0]]), self.samples).T)
        error = savings.std(ddof=1) / math.sqrt(len(savings))
        return int(rivals[0]) if savings.mean() > error + 1e-12 else usual

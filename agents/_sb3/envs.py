"""The vector environments that the agents learn in."""

import dataclasses
from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper

from ems_gym.agents._sb3.policies import SITUATION
from ems_gym.agents._training import validation
from ems_gym.agents._training.seeds import training_seed
from ems_gym.envs import AmbulanceVectorEnv
from ems_gym.policies import Policy, decisions_in
from ems_gym.scenarios import Scenario

# A mean call costs this much, which keeps values near 1 whatever the objective.
_MEAN_COST = 0.05


def without_idle_weights(scenario: Scenario, action_set: str) -> Scenario:
    """Give the priorities one weight if they are otherwise alike and the agent cannot favour one.

    Their weights then add noise to the rewards, and change little else.
    """
    profile = scenario.time_profile
    alike = (
        len({(each.threshold_minutes, each.siren) for each in scenario.priorities}) == 1
        and scenario.demand_maps.shape[1] == 1
        and (profile is None or profile.ndim == 1)
        and scenario.recorded_calls is None
        and scenario.tiers is None
    )
    if not alike or "dispatch" in decisions_in(action_set):
        return scenario
    equal = [dataclasses.replace(each, weight=1.0) for each in scenario.priorities]
    return scenario.replace(priorities=equal)


class TrainingEnv(VectorWrapper):
    """Scales the rewards, and leaves in the infos only what Stable-Baselines3 needs.

    Unless it ``learns`` from its rewards, the scenario is left as it is, for a teacher to fit.

    Attributes
    ----------
    elapsed_minutes
        Of each copy's last step.
    """

    _features: tuple[str, ...] | None = None

    def __init__(self, scenario: Scenario, settings: Any, copies: int, learns: bool = True) -> None:
        city = without_idle_weights(scenario, settings.action_set) if learns else scenario
        self.native = AmbulanceVectorEnv(
            copies,
            city,
            action_set=settings.action_set,
            objective=settings.objective,
            features=self._features,
            autoreset_mode="SameStep",
            threads=1,
        )
        super().__init__(self.native)
        seed = training_seed(0, "reward scale")
        metrics = validation.score(Policy(city), settings.objective, seed, 4)
        self._scale = _MEAN_COST / (abs(validation.per_call(metrics, metrics["cost"])) or 1.0)
        self.elapsed_minutes = np.zeros(copies)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self.env.reset(seed=seed, options=options)[0], {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        seen, rewards, terminations, truncations, info = self.env.step(actions)
        self.elapsed_minutes, kept = info["elapsed_minutes"], {}
        if truncations.any():
            self.elapsed_minutes[truncations] = info["final_info"]["elapsed_minutes"][truncations]
            kept = {"final_obs": info["final_obs"], "final_info": {}}
        return seen, self._scale * rewards, terminations, truncations, kept


class FeatureEnv(TrainingEnv):
    """Gives a row of features for each action. Each run of ``twins`` copies shares its calls."""

    _features = (*SITUATION, "action_rows", "fleet_summary")

    def __init__(
        self, scenario: Scenario, settings: Any, copies: int, twins: int, learns: bool = True
    ) -> None:
        super().__init__(scenario, settings, copies, learns)
        self.twins = twins

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset with a list of seeds, of which each run of twins takes one."""
        shared = [seed[copy // self.twins] for copy in range(self.num_envs)]
        return super().reset(seed=shared, options=options)

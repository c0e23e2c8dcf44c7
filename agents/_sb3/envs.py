"""The vector environments that the agents learn in."""

import dataclasses
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ems_gym._kernel.state import DISPATCH
from ems_gym._simulation import Simulation
from ems_gym.agents._sb3.features import describe_all, layout_of
from ems_gym.agents._training import validation
from ems_gym.agents._training.seeds import training_seed
from ems_gym.envs import AmbulanceVectorEnv
from ems_gym.policies import Policy
from ems_gym.policies._action_sets import decisions_of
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
    if not alike or decisions_of(action_set) & DISPATCH:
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

    def __init__(self, scenario: Scenario, settings: Any, copies: int, learns: bool = True) -> None:
        city = without_idle_weights(scenario, settings.action_set) if learns else scenario
        self.native = AmbulanceVectorEnv(
            copies,
            city,
            action_set=settings.action_set,
            objective=settings.objective,
            autoreset_mode="SameStep",
            threads=1,
        )
        super().__init__(self.native)
        static = Simulation(Policy(city), days=validation.DAYS, objective=settings.objective)
        metrics = validation.run(static, training_seed(0, "reward scale"), 4)
        self._scale = _MEAN_COST / (abs(validation.per_call(metrics, metrics["cost"])) or 1.0)
        self.elapsed_minutes = np.zeros(copies)

    def observations(self, seen: NDArray[Any]) -> NDArray[Any]:
        """Return what the network gets of some observations."""
        return seen

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self.observations(self.env.reset(seed=seed, options=options)[0]), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        seen, rewards, terminations, truncations, info = self.env.step(actions)
        self.elapsed_minutes, kept = info["elapsed_minutes"], {}
        if truncations.any():
            self.elapsed_minutes[truncations] = info["final_info"]["elapsed_minutes"][truncations]
            kept = {"final_obs": info["final_obs"], "final_info": {}}
            for copy in np.flatnonzero(truncations):
                kept["final_obs"][copy] = self.observations(info["final_obs"][copy][None])[0]
        return self.observations(seen), self._scale * rewards, terminations, truncations, kept


class FeatureEnv(TrainingEnv):
    """Gives a row of features for each action. Each run of ``twins`` copies shares its calls."""

    def __init__(
        self, scenario: Scenario, settings: Any, copies: int, twins: int, learns: bool = True
    ) -> None:
        super().__init__(scenario, settings, copies, learns)
        self.twins, self.layout = twins, layout_of(scenario, decisions_of(settings.action_set))
        self._scratch = np.zeros(self.layout.scratch_words, np.float32)
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (self.layout.size,))
        self.observation_space = batch_space(self.single_observation_space, copies)

    def observations(self, seen: NDArray[Any]) -> NDArray[Any]:
        features = np.zeros((len(seen), self.layout.size), np.float32)
        describe_all(self.layout.address, seen, features, self._scratch.ctypes.data)
        return features

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset with a list of seeds, of which each run of twins takes one."""
        shared = [seed[copy // self.twins] for copy in range(self.num_envs)]
        return super().reset(seed=shared, options=options)

"""Stable-Baselines3 archives, matched to the environment that their spaces fit."""

from pathlib import Path

from ems_gym._checks import InputError
from ems_gym._kernel.observe import action_slices, feature_slices
from ems_gym._kernel.state import BACKUP
from ems_gym.benchmarks._runner.agents import Agent
from ems_gym.benchmarks._runner.loading import load_model
from ems_gym.policies._action_sets import ACTION_SETS
from ems_gym.scenarios import Scenario


def load_archive(path: Path, scenario: Scenario, action_set: str | None) -> Agent:
    """Return the agent that ``model.save`` wrote. Its spaces may tell its action set."""
    network = load_model(path).policy
    sizes = network.observation_space.shape, getattr(network.action_space, "n", None)
    fitting = [name for name in ACTION_SETS if _sizes(scenario, name) == sizes]
    if not fitting or action_set not in (None, *fitting):
        raise InputError(
            f"{path}: its spaces, {network.observation_space} and {network.action_space}, are not "
            f"those of {action_set or 'any environment'} on {scenario.name!r}; "
            "run it on the scenario that it was trained on"
        )
    if action_set is None and len(fitting) > 1:
        choices = " or ".join(f"{path}@{name}" for name in fitting)
        raise InputError(f"{path}: its spaces fit several environments; write {choices}")
    return Agent(network, action_set or fitting[0], path.stem)


def _sizes(scenario: Scenario, action_set: str) -> tuple[tuple[int], int] | None:
    exposed = ACTION_SETS[action_set]
    if not exposed or (exposed & BACKUP and scenario.tiers is None):
        return None
    features = max(part.stop for part in feature_slices(scenario, exposed).values())
    return (features,), max(part.stop for part in action_slices(scenario, exposed).values())

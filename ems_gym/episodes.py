"""Whole episodes without the runner, for policies that tune themselves by simulation."""

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._simulation.simulation import MAX_EPISODES, Simulation, check_seed
from ems_gym.objectives import Objective
from ems_gym.policies import Policy

__all__ = ["simulate"]


def simulate(
    policy: Policy,
    episodes: int = 1,
    *,
    days: float = 14,
    seed: int = 0,
    first_episode: int = 0,
    objective: Objective = "lateness",
    relocation_cost: float = 0.0,
) -> dict[str, NDArray[np.float64]]:
    """Run a policy on its own scenario. This is the core of ``ems_gym.benchmarks.evaluate``.

    Parameters
    ----------
    policy
        It makes the decisions of its action set.
    episodes, first_episode
        How many episodes of the seed to run, and the number of the first.
    days
        How long calls arrive in each.
    seed
        Fixes the calls. Tune on seeds from ``2**40``, since smaller ones are for tests.
    objective, relocation_cost
        What the metric ``"cost"`` adds up.

    Returns
    -------
    Each metric by name, with a value for each episode.

    Examples
    --------
    >>> simulate(Policy("tiny"), 3, days=1)["late_fraction"].shape
    (3,)
    """
    count = _checks.integer("episodes", episodes, 1, MAX_EPISODES)
    first = _checks.integer("first_episode", first_episode, high=2**62)
    simulation = Simulation(policy, days=days, objective=objective, relocation_cost=relocation_cost)
    metrics = simulation.run_episodes(check_seed(seed), first, count)
    return dict(zip(simulation.metric_names, metrics.T, strict=True))

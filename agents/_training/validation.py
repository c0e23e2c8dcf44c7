"""Scoring a policy on the validation seed, in the same way for every agent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.episodes import simulate
from ems_gym.objectives import Objective
from ems_gym.policies import Policy

DAYS = 14

Metrics = dict[str, NDArray[Any]]


def score(
    policy: Policy, objective: Objective, seed: int, episodes: int, first: int = 0
) -> Metrics:
    """Return each metric by episode. A mean over no calls counts as 0."""
    metrics = simulate(
        policy, episodes, days=DAYS, seed=seed, first_episode=first, objective=objective
    )
    return {name: np.nan_to_num(values) for name, values in metrics.items()}


def per_call(metrics: Metrics, totals: NDArray[Any]) -> float:
    """Return the mean over all calls, given each episode's total."""
    return float(totals.sum() / max(metrics["calls"].sum(), 1))


def summary(metrics: Metrics) -> dict[str, float]:
    """Return the figures that a policy file records, and that ``best`` is chosen by."""
    return {
        "validation_cost": per_call(metrics, metrics["cost"]),
        "validation_late_fraction": per_call(metrics, metrics["late_fraction"] * metrics["calls"]),
    }

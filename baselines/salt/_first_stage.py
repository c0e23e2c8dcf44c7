"""The first stage's constraints, and the direct formulation."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ems_gym._sparse_program import SparseProgram
from ems_gym.baselines.salt._model import Responses, SaltModel
from ems_gym.baselines.salt._stage import stage_of


def fleet_rows(model: SaltModel) -> tuple[Any, NDArray[Any], NDArray[Any]]:
    """Return the rows over the posts, and their limits: the two fleets, and each base's room."""
    bases = len(model._room)
    matrix = sparse.vstack(
        [np.repeat(np.eye(2), bases, axis=1), sparse.hstack([sparse.eye_array(bases)] * 2)]
    )
    return matrix, np.pad(model._fleet, (0, bases)), np.append(model._fleet, model._room)


def solve_directly(
    model: SaltModel,
    samples: list[Responses],
    weights: NDArray[np.float64],
    relaxed: bool,
    gap: float,
    seconds: float,
) -> tuple[NDArray[np.float64] | None, float, bool]:
    """Solve both stages in one program. Return the vehicles, a bound, and whether it is proved."""
    first, low, high = fleet_rows(model)
    posts = np.arange(first.shape[1])
    stages = [stage_of(sample, posts) for sample in samples]
    supplies = [
        sparse.csc_array((-np.ones(len(posts)), (s.sources, posts)), shape=(len(s.low), len(posts)))
        for s in stages
    ]
    flows = sparse.block_diag([stage.matrix for stage in stages])
    scaled = weights / weights.min()
    penalty = scaled @ [sample.penalty for sample in samples]
    rewards = [weight * stage.rewards for weight, stage in zip(scaled, stages, strict=True)]
    # The penalty is the reward of a last variable that is fixed at 1, so that the gap includes it.
    constant = np.arange(len(posts) + flows.shape[1] + 1) == len(posts) + flows.shape[1]
    matrix = sparse.block_array([[first, None], [sparse.vstack(supplies), flows]], format="csc")
    matrix.resize(matrix.shape[0], len(constant))
    solution = SparseProgram(
        np.concatenate([np.zeros(len(posts)), *rewards, [-penalty]]),
        matrix,
        np.concatenate([low, *(stage.low for stage in stages)]),
        np.concatenate([high, *(stage.high for stage in stages)]),
        lower=constant,
        upper=np.where(constant, 1.0, math.inf),
        integer=np.concatenate([posts >= 0, *(s.responds & (not relaxed) for s in stages), [0]]),
    ).solve(mip_rel_gap=gap, time_limit=seconds)
    vehicles = None if solution.values is None else np.rint(solution.values[: len(posts)])
    return vehicles, solution.bound * weights.min(), solution.finished

"""Sites and preference lists in one integer program, as the dissertation states it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ems_gym import _checks
from ems_gym._sparse_program import SparseProgram
from ems_gym.baselines.queueing._design import Design

MAX_VARIABLES = 500_000


def check_size(sites: int, points: int, ambulances: int) -> None:
    """Refuse a program that is too large."""
    variables = 2 * sites * points * ambulances
    _checks.size_limit("variables in the program", variables, MAX_VARIABLES, "use method='staged'")


def solve_jointly(
    design: Design, start: NDArray[np.int64] | None, gap: float, seconds: float
) -> tuple[NDArray[np.int64] | None, bool]:
    """Return the best lists, if any were found, and whether the search ran to its end."""
    _, sites, points = design.rewards.shape
    size = design.ambulances
    shape = (2, sites, points, size)
    priority, site, point, rank = np.indices(shape).reshape(4, -1)
    count, place = len(site), priority * points + point

    def rows(row: NDArray[np.int64], values: Any = 1.0) -> sparse.csr_array:
        return sparse.csr_array((values * np.ones(count), (row, np.arange(count))))

    loads = rows(site, design.loads[priority, site, point] * design.ranks.served[priority, rank])
    first = rows(site * points + point, (priority == 0) & (rank == 0))
    first.eliminate_zeros()
    opened = sparse.eye_array(sites)
    blocks: list[tuple[list[Any], float, float]] = [
        ([None, np.ones((1, sites))], size, size),  # (2.20)
        ([rows(place * sites + site), -sparse.vstack([opened] * 2 * points)], 0, 0),  # (2.21)
        ([rows(place * size + rank), None], 1, 1),  # (2.22)
        ([design.contiguity() @ first, None], -math.inf, 0),  # (2.25)
    ]
    if math.isfinite(design.most_load):
        blocks.append(([loads, -design.most_load * opened], -math.inf, 0))  # (2.23), (2.29)
        blocks.append(([loads, -design.least_load * opened], 0, math.inf))  # (2.24), (2.30)
    heights = [next(part for part in parts if part is not None).shape[0] for parts, *_ in blocks]
    matrices, low, high = zip(*blocks, strict=True)
    rewards = design.rewards[priority, site, point] * design.ranks.at_once[priority, rank]
    program = SparseProgram(
        np.pad(rewards, (0, sites)),
        sparse.block_array(matrices),
        np.repeat(low, heights),
        np.repeat(high, heights),
        upper=1.0,
        integer=True,
    )
    if start is not None:
        chosen = start[priority, point, rank] == site
        program.start_from(np.concatenate([chosen, np.isin(range(sites), start)]).astype(float))
    solution = program.solve(mip_rel_gap=gap, time_limit=seconds)
    if solution.values is None:
        return start, solution.finished
    return solution.values[:count].reshape(shape).argmax(axis=1), solution.finished

"""The integer program behind the coverage functions, solved by HiGHS."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks

MAX_PROGRAM_ENTRIES = 10_000_000
# HiGHS's tolerances are absolute, so the weights are scaled to this sum.
_OBJECTIVE_SIZE = 1e6


class Covering:
    """Opens sites so as to meet the most weight of goals, with a limit for each tier.

    Parameters
    ----------
    needs
        Shape (goals, needs, tiers, sites). A goal is met if each of its needs has an open site.
    weights
        Shape (goals,).
    """

    def __init__(self, needs: NDArray[np.bool_], weights: NDArray[np.float64]) -> None:
        self._tiers, self._sites = needs.shape[2:]
        needs = needs.reshape(*needs.shape[:2], -1)
        useful = np.flatnonzero(np.all(needs.any(axis=2), axis=1) & (weights > 0))
        packed = np.packbits(needs[useful], axis=2)
        _, first, group = np.unique(packed, axis=0, return_index=True, return_inverse=True)
        self._needs = needs[useful[first]]
        self._weights = np.bincount(group.ravel(), weights[useful], len(first))
        entries = int(np.count_nonzero(self._needs))
        remedy = "merge nearby points or drop sites"
        _checks.size_limit("coefficients in the program", entries, MAX_PROGRAM_ENTRIES, remedy)

    def met(self, opened: NDArray[np.bool_]) -> float:
        """Return the weight that open sites, of shape (tiers, sites), meet."""
        return float(self._weights @ (self._needs @ opened.ravel()).all(axis=1))

    def is_complete(self, opened: NDArray[np.bool_]) -> bool:
        """Return whether more sites could meet nothing more."""
        return bool((self._needs @ opened.ravel()).all())

    def solve(self, limits: Sequence[int]) -> NDArray[np.bool_]:
        """Return the best sites to open, shape (tiers, sites)."""
        from scipy import sparse

        from ems_gym._sparse_program import TIGHT_RELAXATION, SparseProgram

        goals, each, choices = self._needs.shape
        if not goals or not any(limits):
            return np.zeros((self._tiers, self._sites), bool)
        helpers = sparse.csr_array(self._needs.reshape(-1, choices)).astype(float)
        own_goal = sparse.kron(sparse.eye_array(goals), np.ones((each, 1)))
        fleets = sparse.kron(sparse.eye_array(self._tiers), np.ones((1, self._sites)))
        matrix = sparse.block_array([[-helpers, own_goal], [fleets, None]], format="csc")

        costs = np.r_[np.zeros(choices), -self._weights / self._weights.sum() * _OBJECTIVE_SIZE]
        high = np.r_[np.zeros(goals * each), limits]

        # The relaxation is often whole already, and is solved many times sooner.
        for integer in (np.False_, np.arange(len(costs)) < choices):
            program = SparseProgram(
                costs, matrix, -np.inf, high, upper=1.0, integer=integer, minimise=True
            )
            values = program.solve(**TIGHT_RELAXATION, mip_allow_restart=False).values
            assert values is not None, "opening no site is always feasible"
            opened = values[:choices]
            if np.abs(opened - opened.round()).max() <= 1e-9:
                break
        return opened.reshape(self._tiers, -1) > 0.5

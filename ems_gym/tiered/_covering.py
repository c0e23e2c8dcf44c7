"""The integer program behind the coverage functions, solved by HiGHS."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks, _highs

MAX_PROGRAM_ENTRIES = 10_000_000
# HiGHS's tolerances are absolute, so the weights are scaled to this sum.
_OBJECTIVE_SIZE = 1e6
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    # With a relaxation this tight, these cost more time than they save.
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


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
        mend = "merge nearby points or drop sites"
        _checks.size_limit("coefficients in the program", entries, MAX_PROGRAM_ENTRIES, mend)

    def met(self, opened: NDArray[np.bool_]) -> float:
        """Return the weight that open sites, of shape (tiers, sites), meet."""
        return float(self._weights @ (self._needs @ opened.ravel()).all(axis=1))

    def is_complete(self, opened: NDArray[np.bool_]) -> bool:
        """Return whether more sites could meet nothing more."""
        return bool((self._needs @ opened.ravel()).all())

    def solve(self, limits: Sequence[int]) -> NDArray[np.bool_]:
        """Return the best sites to open, shape (tiers, sites)."""
        import highspy
        from scipy import sparse

        goals, each, choices = self._needs.shape
        if not goals or not any(limits):
            return np.zeros((self._tiers, self._sites), bool)
        helpers = sparse.csr_array(self._needs.reshape(-1, choices)).astype(float)
        own_goal = sparse.kron(sparse.eye_array(goals), np.ones((each, 1)))
        fleets = sparse.kron(sparse.eye_array(self._tiers), np.ones((1, self._sites)))
        matrix = sparse.block_array([[-helpers, own_goal], [fleets, None]], format="csc")

        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = rows, columns = matrix.shape
        worth = self._weights / self._weights.sum() * _OBJECTIVE_SIZE
        model.col_cost_ = np.r_[np.zeros(choices), -worth]
        model.col_lower_, model.col_upper_ = np.zeros(columns), np.ones(columns)
        model.row_lower_ = np.full(rows, -np.inf)
        model.row_upper_ = np.r_[np.zeros(goals * each), limits]
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data

        # The relaxation is often whole already, and is solved many times sooner.
        opened = _minimise(model)[:choices]
        if np.abs(opened - opened.round()).max() > 1e-9:
            kinds = highspy.HighsVarType
            model.integrality_ = [kinds.kInteger] * choices + [kinds.kContinuous] * goals
            opened = _minimise(model)[:choices]
        return opened.reshape(self._tiers, -1) > 0.5


def _minimise(model: Any) -> NDArray[np.float64]:
    import highspy

    highs = highspy.Highs()
    for name, setting in _OPTIONS.items():
        highs.setOptionValue(name, setting)
    highs.passModel(model)
    _highs.run(highs)
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS failed: {highs.modelStatusToString(highs.getModelStatus())}")
    return np.array(highs.getSolution().col_value)

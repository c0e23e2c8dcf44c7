"""Linear and integer programs over a sparse matrix, which HiGHS solves and can solve again."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ems_gym import _highs

_STATUS = highspy.HighsModelStatus
_CUT_SHORT = (_STATUS.kTimeLimit, _STATUS.kSolutionLimit)

# Options for an integer program whose relaxation is tight: what they turn off would not pay.
TIGHT_RELAXATION = {
    "mip_rel_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


class SolverError(RuntimeError):
    """HiGHS gave up, as it can on an ill-conditioned program."""


class Solution(NamedTuple):
    """What a solve found."""

    values: NDArray[np.float64] | None
    """None if the program is infeasible, or if no solution was found within the limits."""
    objective: float
    bound: float
    """No solution is better than this."""
    finished: bool
    """Whether the search ran to its end."""


class SparseProgram:
    """Maximise ``rewards @ x`` with ``low <= matrix @ x <= high`` and ``lower <= x <= upper``.

    With ``minimise``, the rewards are costs.
    """

    def __init__(
        self,
        rewards: NDArray[np.float64],
        matrix: Any,
        low: ArrayLike,
        high: ArrayLike,
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        integer: ArrayLike = False,
        minimise: bool = False,
    ) -> None:
        matrix = sparse.csc_array(matrix)
        rows, columns = matrix.shape
        self._is_integer = bool(np.any(integer))
        self._best = -math.inf if minimise else math.inf
        self._highs = highspy.Highs()
        self._set(output_flag=False, threads=1)
        status = self._highs.passModel(
            columns,
            rows,
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize if minimise else highspy.ObjSense.kMaximize),
            0.0,
            *(_filled(values, columns) for values in (rewards, lower, upper)),
            *(_filled(values, rows) for values in (low, high)),
            *_entries(matrix),
            _filled(integer, columns, np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model")

    def add_rows(self, matrix: Any, high: NDArray[np.float64]) -> None:
        """Require ``matrix @ x <= high``."""
        matrix = sparse.csr_array(matrix)
        low = _filled(-math.inf, len(high))
        self._highs.addRows(len(high), low, high, matrix.nnz, *_entries(matrix))

    def drop_rows(self, rows: NDArray[np.int64]) -> None:
        """Delete rows, given in ascending order."""
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def add_columns(self, rewards: NDArray[np.float64], matrix: Any) -> None:
        """Add continuous variables that cannot be negative."""
        matrix, count = sparse.csc_array(matrix), len(rewards)
        bounds = _filled(0.0, count), _filled(math.inf, count)
        self._highs.addCols(count, rewards, *bounds, matrix.nnz, *_entries(matrix))

    def limit_rows(self, rows: NDArray[Any], low: NDArray[Any], high: NDArray[Any]) -> None:
        """Give rows new limits."""
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), low, high)

    def start_from(self, values: NDArray[np.float64]) -> None:
        """Give a feasible solution to an integer program."""
        solution = highspy.HighsSolution()
        solution.col_value = values
        self._highs.setSolution(solution)

    def solve(self, **options: Any) -> Solution:
        """Solve with these options of HiGHS. A linear program starts from its last basis."""
        self._set(**options)
        if _highs.run(self._highs) == highspy.HighsStatus.kError:
            # An old basis can be too ill-conditioned to go on from.
            self._highs.clearSolver()
            _highs.run(self._highs)
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            return Solution(None, -self._best, -self._best, True)
        finished = status == _STATUS.kOptimal
        if not finished and status not in _CUT_SHORT:
            raise SolverError(f"HiGHS failed: {self._highs.modelStatusToString(status)}")
        objective = info.objective_function_value
        bound = info.mip_dual_bound if self._is_integer else objective if finished else self._best
        bound = bound if math.isfinite(bound) else self._best
        feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        if not (finished or feasible):
            return Solution(None, -self._best, bound, False)
        return Solution(np.array(self._highs.getSolution().col_value), objective, bound, finished)

    @property
    def prices(self) -> NDArray[np.float64]:
        """What raising each row's limits by one would add to a solved linear program."""
        return np.array(self._highs.getSolution().row_dual)

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def _filled(values: ArrayLike, count: int, dtype: Any = np.float64) -> NDArray[Any]:
    return np.array(np.broadcast_to(values, count), dtype=dtype)


def _entries(matrix: Any) -> tuple[NDArray[Any], ...]:
    matrix.sum_duplicates()
    starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    return starts, indices, matrix.data.astype(np.float64)

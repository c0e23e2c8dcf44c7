"""Linear and integer programs over the number of ambulances at each site, solved by HiGHS."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ems_gym import _checks
from ems_gym.baselines.location._inputs import MAX_PROGRAM_ENTRIES, SHRINK, Deadline

# HiGHS's tolerances are absolute, so objectives are rescaled to about 2 to this power.
_OBJECTIVE_BITS = 20


class Outcome(NamedTuple):
    """What a solve found."""

    values: NDArray[np.float64] | None
    """The best value of each site's variable, or None if there is none."""
    bound: float
    """A lower bound on the minimum: infinite if the program is infeasible."""
    proved: bool
    """Whether the search ran to its end."""

    def counts_or(self, fallback: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the integer solution, or ``fallback`` if there is none."""
        return fallback if self.values is None else np.rint(self.values).astype(np.int64)


class Program:
    """A minimisation whose first variables count the ambulances at each site.

    Every variable has a lower bound of zero and a value in the starting solution.
    """

    def __init__(
        self, room: NDArray[np.int64], start: NDArray[np.int64], site_cost: ArrayLike = 0.0
    ) -> None:
        self._sites = len(room)
        self._columns: list[NDArray[np.float64]] = []
        self._rows: list[NDArray[np.float64]] = []
        self._entries: list[tuple[NDArray[Any], ...]] = []
        self.variables(np.broadcast_to(site_cost, room.shape), room, start, integer=True)

    def variables(
        self, cost: ArrayLike, upper: ArrayLike, start: ArrayLike, *, integer: bool = False
    ) -> NDArray[np.int64]:
        """Add one variable per entry of ``cost``, and return their indices."""
        first = sum(block.shape[1] for block in self._columns)
        self._columns.append(np.array(np.broadcast_arrays(cost, upper, start, integer), float))
        return first + np.arange(self._columns[-1].shape[1])

    def rows(
        self, sites: NDArray[np.bool_], lower: ArrayLike, upper: ArrayLike = math.inf
    ) -> NDArray[np.int64]:
        """Add rows that count the ambulances in each column of ``sites``, shape (sites, rows)."""
        self._make_room(int(np.count_nonzero(sites)))
        first = sum(block.shape[1] for block in self._rows)
        added = first + np.arange(sites.shape[1])
        self._rows.append(np.array(np.broadcast_arrays(lower, upper, added)[:2], float))
        site, row = np.nonzero(sites)
        self.terms(first + row, site, 1.0)
        return added

    def fleet(self, fewest: int, most: int) -> None:
        """Limit the number of ambulances."""
        self.rows(np.ones((self._sites, 1), bool), fewest, most)

    def terms(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        """Add coefficient times variable to each row."""
        entries = np.broadcast_arrays(rows, variables, coefficients)
        self._make_room(entries[0].size)
        self._entries.append(tuple(entries))

    def solve(
        self, size: float, deadline: Deadline, *, relaxed: bool = False, tolerance: float = 1e-12
    ) -> Outcome:
        """Minimise to within ``tolerance`` times ``size``, the objective's rough size.

        ``relaxed`` allows fractions in every variable.
        """
        from scipy import sparse

        from ems_gym._sparse_program import TIGHT_RELAXATION, SparseProgram

        if deadline.passed:
            return Outcome(None, -math.inf, False)
        shift = _OBJECTIVE_BITS - math.frexp(size)[1]
        cost, upper, start, integer = np.hstack(self._columns)
        low, high = np.hstack(self._rows)
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        program = SparseProgram(
            np.ldexp(cost, shift),
            sparse.csc_array((value, (row, column)), (len(low), len(cost))),
            low,
            high,
            upper=upper,
            integer=False if relaxed else integer,
            minimise=True,
        )
        if not relaxed:
            program.start_from(start)
        values, _, bound, proved = program.solve(
            **TIGHT_RELAXATION,
            time_limit=deadline.seconds_left,
            mip_abs_gap=tolerance * math.ldexp(size, shift),
        )
        sites = None if values is None or (relaxed and not proved) else values[: self._sites]
        return Outcome(sites, math.ldexp(bound, -shift), proved)

    def _make_room(self, entries: int) -> None:
        total = entries + sum(block[0].size for block in self._entries)
        _checks.size_limit("coefficients in the program", total, MAX_PROGRAM_ENTRIES, SHRINK)

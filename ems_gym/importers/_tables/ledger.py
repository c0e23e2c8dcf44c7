"""Accounting for every row of a table."""

import fnmatch
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.table import Table, brief, key, labels, listed

if TYPE_CHECKING:
    import pandas as pd

STATUSES = ("used", "filtered", "duplicate", "rejected")
_EXAMPLES = 3

# By column and whether a match keeps the row: the values.
Filters = dict[tuple[str, bool], list[str]]


def read_filters(flag: str, given: Any) -> Filters:
    """Read ``COLUMN=VALUE`` and ``COLUMN!=VALUE``, or a mapping to a value or a list of them."""
    filters: Filters = {}
    if isinstance(given, Mapping):
        for name, value in given.items():
            values = value if isinstance(value, list | tuple | set) else [value]
            filters[str(name), True] = [str(one) for one in values]
        return filters
    for text in given if isinstance(given, list | tuple) else [given] * (given is not None):
        match = re.fullmatch(r"(.+?)(!?)==?(.*)", text, re.S) if isinstance(text, str) else None
        if not match:
            raise InputError(f"{flag} needs COLUMN=VALUE or COLUMN!=VALUE, not {text!r}")
        filters.setdefault((match[1].strip(), not match[2]), []).append(match[3])
    return filters


def _matches(value: str, keys: list[str]) -> NDArray[np.bool_]:
    """Return which keys a value selects. Unless one is that very value, ``*`` is any text."""
    if "*" not in value or value in keys:
        return np.array([one == value for one in keys])
    pattern = re.compile(fnmatch.translate(re.sub(r"[?\[]", r"[\g<0>]", value)))
    return np.array([bool(one and pattern.match(one)) for one in keys])


class Ledger:
    """What became of each row. A row keeps the first verdict that it is given."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._codes = np.full(len(table), -1, np.int16)
        self._verdicts: list[tuple[str, str, list[str]]] = []
        self.mark(table.overfull, "rejected", "more cells than the header has")

    @property
    def open(self) -> NDArray[np.bool_]:
        """Whether each row still has no verdict."""
        return self._codes < 0

    def mark(self, rows: NDArray[Any], status: str, reason: str, shown: Iterable[str] = ()) -> None:
        """Give a verdict to rows, by mask or position. Its examples quote the ``shown`` columns."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else np.sort(rows)
        rows = rows[self._codes[rows] < 0]
        if not len(rows):
            return
        examples = [
            " ".join(
                [f"{self.table.unit} {self.table.lines[row]}"]
                + [brief(self.table.cell(name, row)) for name in shown]
            )
            for row in rows[: _EXAMPLES * (status != "used")]
        ]
        self._codes[rows] = len(self._verdicts)
        self._verdicts.append((status, reason, examples))

    def filter(self, filters: Filters, flag: str) -> None:
        """Mark the rows that fail a filter."""
        for (given, wanted), values in filters.items():
            name = self.table.named(given)
            codes, spellings = labels(self.table.columns[name])
            keys = [*map(key, spellings), ""]
            chosen = np.zeros(len(keys), bool)
            for value in values:
                found = _matches(key(value), keys)
                if wanted and not found.any():
                    common = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:13]
                    raise InputError(
                        f"{self.table.source}: no row has {name} = {value!r}; change {flag}. "
                        "The commonest values are "
                        + (listed(spellings[k] for k in common) or "blank")
                        + "".join(f". {note}" for note in self.table.notes)
                    )
                if not found.any():
                    self.table.notes.append(
                        Caveat(f"No row has {name} = {value!r}, so {flag} drops none for it.")
                    )
                chosen |= found
            matches = chosen[codes]
            reason = f"{name} is {'not ' * wanted}{' or '.join(map(repr, values))}"
            self.mark(matches != wanted, "filtered", reason, [name])

    def having(self, status: str) -> NDArray[np.bool_]:
        """Return whether each row has a status."""
        return np.array([*(one == status for one, _, _ in self._verdicts), False])[self._codes]

    def reason(self, row: int) -> str:
        """Return why a row has its verdict."""
        return self._verdicts[self._codes[row]][1]

    def commonest_reason(self, status: str) -> str:
        """Return the reason for which most rows have a status."""
        return self._verdicts[np.bincount(self._codes[self.having(status)]).argmax()][1]

    def require_some(self, what: str) -> None:
        """Refuse a table in which no row is left."""
        if not self.open.any():
            why = "\n".join(self.lines())
            raise InputError(f"{self.table.source}: no {what} is left; mend these rows:\n{why}")

    def counts(self) -> dict[str, int]:
        """Return how many rows have each status."""
        return {status: int(self.having(status).sum()) for status in STATUSES}

    def lines(self) -> list[str]:
        """Return the accounts as text."""
        lines = []
        for code in np.argsort([STATUSES.index(v[0]) for v in self._verdicts], kind="stable"):
            status, reason, examples = self._verdicts[code]
            such_as = f" ({'; '.join(examples)})" if examples else ""
            lines.append(f"{(self._codes == code).sum():>9,} {status}: {reason}{such_as}")
        return lines

    def frame(self) -> "pd.DataFrame":
        """Return each row's line, status and reason."""
        import pandas as pd

        statuses, reasons, _ = zip(*self._verdicts, strict=True)
        columns = {
            name: pd.Categorical(values).take(self._codes)
            for name, values in (("status", statuses), ("reason", reasons))
        }
        return pd.DataFrame({"line": self.table.lines} | columns)

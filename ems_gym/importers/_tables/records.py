"""Tables whose rows name their own columns."""

import itertools
from typing import Any

import numpy as np
import pyarrow as pa

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._tables.table import MAX_COLUMNS, Cells, Table, as_cells, check_size

_BATCH_ROWS = 10_000


class Records:
    """Gathers rows that name their own columns, without holding them all as Python objects."""

    def __init__(self, source: str, unit: str) -> None:
        self._source, self._unit = source, unit
        self._batch: list[dict[str, Any]] = []
        self._parts: dict[str, list[Cells]] = {}
        self._rows = 0

    def __len__(self) -> int:
        return self._rows + len(self._batch)

    def add(self, record: dict[str, Any]) -> None:
        """Add a row."""
        self._batch.append(record)
        if len(self._batch) == _BATCH_ROWS:
            self._flush()

    def table(self, crs: str | None) -> Table:
        """Return all the rows."""
        self._flush()
        if not self._rows:
            raise InputError(f"{self._source}: holds no {self._unit}s; export it again")
        columns = {name: pa.concat_arrays(self._parts.pop(name)) for name in list(self._parts)}
        lines = np.arange(1, self._rows + 1)
        return Table(self._source, columns, lines, np.zeros(self._rows, bool), self._unit, crs)

    def _flush(self) -> None:
        names = dict.fromkeys(itertools.chain(self._parts, *self._batch))
        rows = self._rows + len(self._batch)
        _checks.size_limit(f"columns in {self._source}", len(names), MAX_COLUMNS)
        check_size(self._source, rows, rows * len(names))
        for name in names:
            if name not in self._parts:
                self._parts[name] = [as_cells(pa.nulls(self._rows))]
            cells = [row.get(name) for row in self._batch]
            if not set(map(type, cells)) <= {str, type(None)}:
                cells = [None if cell is None else str(cell) for cell in cells]
            try:
                self._parts[name].append(as_cells(cells))
            except UnicodeError:  # half of a surrogate pair, which JSON can spell
                cells = [(cell or "").encode(errors="replace").decode() for cell in cells]
                self._parts[name].append(as_cells(cells))
        self._rows, self._batch = rows, []

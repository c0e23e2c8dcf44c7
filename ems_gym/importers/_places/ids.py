"""Rows that other tables refer to by an id."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.importers._tables.table import Cells, Table, key, labels

ZONE_NAMES = (
    r".*(zone|zip|zcta|post(al)?code|postal|plz|sortation|tract|blockgroup|geoid|district|beat"
    r"|precinct|ward|neighbou?rhood|borough|suburb|municipality|area(id|code|name)|grid|lsoa|msoa"
    r"|escene19).*|fsa|pc4|area|cell|location(id)?|e0815"
)
ID_NAMES = (
    "id|osmid|(zone|node|location|cell|place)(id|no|number|code)?",
    "name|index|code",
    r"(zip|post|postal)code|zip|(mod)?zcta(5(ce)?)?\d*|geoid\d*|tract|plz|pc4|c?fsa(uid)?",
)


class UnknownIdError(InputError):
    """A table names places by other ids than those that it is read with."""


@dataclass(frozen=True)
class Ids:
    """The ids of a table's rows."""

    source: str
    names: list[str]
    _rows: dict[str, int]

    @classmethod
    def of(cls, table: Table, *, numbered: bool = False, column: str | None = None) -> Self:
        """Read the id column. If ``numbered``, a table without one counts its rows from 0."""
        if not table.headed:
            column = column or next(iter(table.columns))
        if name := column or table.first(ID_NAMES[:2]) or _postcodes(table, numbered):
            codes, names = labels(table.columns[name])
            table.refuse(name, codes < 0, "is blank; give every row an id, or remove the row")
            table.refuse(name, codes != np.arange(len(table)), "is there twice; change one")
        elif numbered:
            names = [str(row) for row in range(len(table))]
        else:
            raise InputError(f"{table.source}: needs a column called id; {table.listing()}")
        return cls.listing(table.source, names)

    @classmethod
    def by_column(cls, table: Table, name: str) -> Self:
        """Return a column's distinct values, in the order of ``labels``."""
        return cls.listing(table.source, labels(table.columns[name])[1])

    @classmethod
    def listing(cls, source: str, names: Sequence[str]) -> Self:
        """Return some names as ids."""
        return cls(source, list(names), {key(one): row for row, one in enumerate(names)})

    def find(self, cells: Cells) -> NDArray[np.int64]:
        """Return the row that each cell names, or -1."""
        codes, spellings = labels(cells)
        rows = [self._rows.get(key(one), -1) for one in spellings]
        if -1 in rows:
            bare = [_bare(name) for name in self._rows]
            counts = Counter(bare)
            pairs = zip(bare, self._rows.values(), strict=True)
            loose = {name: row for name, row in pairs if counts[name] == 1}
            for k in (k for k, row in enumerate(rows) if row < 0):
                rows[k] = loose.get(_bare(key(spellings[k])), -1)
        return np.array([*rows, -1])[codes]

    def rows(self, table: Table, name: str) -> NDArray[np.int64]:
        """Return the row that each cell of a column names; refuse one that names none."""
        rows = self.find(table.columns[name])
        table.refuse(name, rows < 0, f"is not an id in {self.source}; correct it")
        return rows


def _postcodes(table: Table, numbered: bool) -> str | None:
    """Return a column of postcodes or the like. Rows that may be numbered stay so."""
    return None if numbered else table.first(ID_NAMES[2:])


def _bare(code: str) -> str:
    """Return a code without spaces, the zeros that spreadsheets drop, or the end of a ZIP+4."""
    return re.sub(r"^0+(?=\d)|(?<=^\d{5})-\d{4}$| ", "", code)

"""Reading a table in any of the formats, which are told apart by their first bytes.

Sizes are counted before a table is parsed. The exceptions are JSON, GraphML and workbooks other
than ``.xlsx``, whose rows are counted as they are read.
"""

import codecs
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ems_gym._checks import InputError
from ems_gym.importers._tables.columnar import FIRST_ROWS, read_frame, read_parquet
from ems_gym.importers._tables.delimited import read_delimited
from ems_gym.importers._tables.excel import read_workbook
from ems_gym.importers._tables.features import read_json
from ems_gym.importers._tables.files import as_path, opened, peek
from ems_gym.importers._tables.layers import (
    GEOPACKAGE_MARK,
    SHAPEFILE_SUFFIXES,
    read_geopackage,
    read_shapefile,
    read_zipped_shapefile,
)
from ems_gym.importers._tables.table import Keep, Table, squash
from ems_gym.importers._text import marked_encoding

_TOTALS = ("total", "totals", "grandtotal", "sum")
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    source: Any,
    what: str,
    known: Collection[str],
    *,
    keep: Keep | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a file or a data frame.

    Parameters
    ----------
    source
        A path, which may end in ``#SHEET`` for a workbook, or ``#LAYER``.
    what
        The argument's name in messages.
    known
        Patterns for the squashed column names that may occur. They find the header and the sheet.
    encoding
        Of a shapefile, or of a delimited file that does not mark its own.
    """
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return read_frame(source, what, keep)
    path, sheet = as_path(what, source), None
    if "#" in path.name and not path.exists():
        name, _, sheet = path.name.rpartition("#")
        path = Path(path.parent, name)
    table = _read(path, sheet, known, keep, encoding)
    if keep and table.unit in ("feature", "record"):  # these are read whole
        kept = set(keep(table.take(np.arange(min(len(table), FIRST_ROWS)))))
        table = replace(table, columns={n: c for n, c in table.columns.items() if n in kept})
    # A table that is read whole has no accounts in which a row of totals could be rejected.
    return table if keep else _without_totals(table)


def _read(
    path: Path, sheet: str | None, known: Collection[str], keep: Keep | None, encoding: str | None
) -> Table:
    with opened(path) as file:
        start = peek(file, 4096)
        if path.suffix.lower() in SHAPEFILE_SUFFIXES or start.startswith(b"\0\0\x27\x0a"):
            return read_shapefile(path, _codec(encoding))
        if start.startswith(GEOPACKAGE_MARK):
            return read_geopackage(file, path, known, sheet)
        if start.startswith(_WORKBOOK_MARKS[0]) and (
            table := read_zipped_shapefile(file, path, sheet, _codec(encoding))
        ):
            return table
        if start.startswith(_WORKBOOK_MARKS):
            return read_workbook(file, path, known, keep, sheet)
        if start.startswith(b"PAR1"):
            return read_parquet(file, path, keep)
        text = start.decode(marked_encoding(start) or "utf-8", "replace")
        if re.match(r'[\s\ufeff\x1e]*(//.*\s*)*(\[\s*)?\{\s*["}]', text):
            return read_json(file, path)
        return read_delimited(file, path, known, keep, _codec(encoding))


def _without_totals(table: Table) -> Table:
    last = len(table) - 1
    if last and any(squash(table.cell(name, last)) in _TOTALS for name in table.columns):
        table.notes.append(
            f"The last row of {Path(table.source).name} holds totals, and was skipped."
        )
        return table.take(np.arange(last))
    return table


def _codec(encoding: str | None) -> str | None:
    try:
        if encoding is not None:
            b"a".decode(encoding, "replace")
            return codecs.lookup(encoding).name
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; give one such as cp1250") from None
    return None

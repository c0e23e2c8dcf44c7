"""Parquet files and data frames."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ems_gym._checks import InputError
from ems_gym.importers._tables.files import check_unpacked
from ems_gym.importers._tables.rows import distinct_names
from ems_gym.importers._tables.shapes import from_binary
from ems_gym.importers._tables.table import TEXT, Cells, Keep, Table, as_cells, check_size

FIRST_ROWS = 5_000
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_parquet(file: IO[bytes], path: Path, keep: Keep | None) -> Table:
    """Read Parquet, or GeoParquet."""
    from pyarrow import parquet

    try:
        content = parquet.ParquetFile(file)
        facts = content.metadata
        check_size(str(path), facts.num_rows, facts.num_rows * facts.num_columns)
        groups = map(facts.row_group, range(facts.num_row_groups))
        check_unpacked(path, sum(group.total_byte_size for group in groups))
        _check_rows(str(path), facts.num_rows)
        names = list(dict.fromkeys(content.schema_arrow.names))
        if keep:
            first = next(content.iter_batches(FIRST_ROWS, use_threads=False))
            names = list(keep(_table(str(path), {n: as_text(first[n]) for n in names})))
        parts: dict[str, list[Cells]] = {name: [] for name in names}
        size = 0
        for batch in content.iter_batches(FIRST_ROWS, columns=names, use_threads=False):
            for name, part in parts.items():
                part.append(as_text(batch[name]))
                size += part[-1].nbytes
            check_unpacked(path, size)
    except (pa.ArrowException, OSError, KeyError) as error:
        raise InputError(f"{path}: is cut short or damaged ({error}); export it again") from None
    columns = {name: pa.concat_arrays(parts.pop(name)) for name in names}
    return _table(str(path), columns, _declared_crs(facts.metadata or {}))


def read_frame(frame: Any, source: str, keep: Keep | None) -> Table:
    """Read a pandas data frame."""
    check_size(source, len(frame), frame.size)
    _check_rows(source, frame.size)
    columns = {}
    for position, name in enumerate(distinct_names([str(name) for name in frame.columns])):
        values = frame.iloc[:, position]
        try:
            array = pa.array(values)
        except (pa.ArrowException, TypeError):  # mixed types, or shapes that print as WKT
            array = pa.array([str(value) for value in values])
        columns[name] = as_text(array)
    if keep:
        start = _table(source, {name: cells[:FIRST_ROWS] for name, cells in columns.items()})
        columns = {name: columns[name] for name in keep(start)}
    crs = getattr(frame, "_geometry_column_name", None) and frame.crs
    return _table(source, columns, crs.to_string() if crs else None)


def as_text(array: Any) -> Cells:
    """Return a pyarrow array of any type as text."""
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    kind = array.type
    if pa.types.is_dictionary(kind):
        return as_text(array.dictionary_decode())
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return as_cells([from_binary(value or b"") for value in array.to_pylist()])
    if pa.types.is_struct(kind) and {"x", "y"} <= {field.name for field in kind}:
        x, y = (as_text(array.field(axis)) for axis in "xy")
        parts: Iterable[Any] = (pa.scalar("POINT (", TEXT), x, y, pa.scalar(")", TEXT))
        return pc.binary_join_element_wise(*parts, pa.scalar(" ", TEXT))
    if pa.types.is_duration(kind):
        seconds = pc.divide(
            array.cast(pa.int64()).cast(pa.float64(), safe=False), _PER_SECOND[kind.unit]
        )
        texts = pc.binary_join_element_wise(seconds.cast(TEXT), *(pa.scalar(t, TEXT) for t in "s "))
        return as_cells(texts)
    if pa.types.is_nested(kind):
        return as_cells([str(value) for value in array.to_pylist()])
    return as_cells(array)


def _declared_crs(metadata: dict[bytes, bytes]) -> str | None:
    try:
        geo = json.loads(metadata[b"geo"])
        crs = geo["columns"][geo["primary_column"]]["crs"]
    except (KeyError, TypeError, ValueError):
        return None
    return json.dumps(crs) if isinstance(crs, dict) else crs


def _check_rows(source: str, rows: int) -> None:
    if not rows:
        raise InputError(f"{source}: has no rows; export it again")


def _table(source: str, columns: dict[str, Cells], crs: str | None = None) -> Table:
    rows = len(next(iter(columns.values())))
    return Table(source, columns, np.arange(1, rows + 1), np.zeros(rows, bool), "row", crs)

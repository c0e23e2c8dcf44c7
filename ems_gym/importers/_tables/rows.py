"""From rows of cells, with whatever stands above the header, to a table."""

import array
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._tables.table import MAX_COLUMNS, TEXT, Cells, Keep, Table, as_cells, squash

TOP_ROWS = 50
_FIRST_CELLS = 100_000
_BATCH_CELLS = 10_000
_BATCHES_AT_ONCE = 100
# A number, a date or a point.
_VALUE = re.compile(r"(?i)(point ?)?[-+(\[]?[.,]?\d([-+\d.,:/ ()\]]|(?<=\d)[etz]|[ap]m$)*")

# The row's number in the file, and its cells.
Row = tuple[int, list[str]]


def find_header(rows: list[Row], known: Collection[str]) -> tuple[int, int]:
    """Return the position of the row with most names that fit ``known``, and how many do."""
    pattern = re.compile("|".join(f"(?:{one})" for one in known))
    names = [{squash(cell) for cell in cells[:MAX_COLUMNS]} - {""} for _, cells in rows]
    scores = [sum(bool(pattern.fullmatch(name)) for name in row) for row in names]
    # A title is narrower than the table, whatever it says.
    wide = [2 * len(row) > max(map(len, names)) for row in names]
    best = max(range(len(rows)), key=lambda k: (scores[k] - (not wide[k]), wide[k], -k))
    return best, scores[best]


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Leave out the empty rows."""
    return (row for row in rows if (row[1] and row[1][0].strip()) or "".join(row[1]).strip())


def build_table(
    source: str, rows: Iterable[Row], known: Collection[str], keep: Keep | None, unit: str
) -> Table:
    """Find the header, if any, among the first rows, and gather the columns below it."""
    rows = filled(rows)
    top = list(itertools.islice(rows, TOP_ROWS))
    if not top:
        raise InputError(f"{source}: is empty; export it again")
    position = find_header(top, known)[0]
    start = _first_data_row(top, position, known)
    header = as_cells(top[position][1]).to_pylist()
    if start <= position:
        header = [""] * max(len(cells) for _, cells in top[start:])
    room = len(header)
    while start > position and not header[-1] and len(header) > 1:
        header.pop()
    _checks.size_limit(f"columns in {source}", len(header), MAX_COLUMNS)
    names = distinct_names(header)
    rows = itertools.chain(top[start:], rows)
    first = list(itertools.islice(rows, max(_FIRST_CELLS // room, 1)))
    if not first:
        raise InputError(f"{source}: has a header but no rows; export it again")

    def gather(rows: Iterable[Row], wanted: Iterable[str]) -> Table:
        table = _gather(source, unit, rows, names, set(wanted), room)
        return replace(table, headed=start > position)

    return gather(itertools.chain(first, rows), keep(gather(first, names)) if keep else names)


def _first_data_row(top: list[Row], position: int, known: Collection[str]) -> int:
    """Return the position after the header or, if that "header" is data, that of the first data."""
    cells = [cell.strip() for cell in top[position][1]]
    pattern = re.compile("|".join(f"(?:{one})" for one in known))
    names = [cell for cell in cells if cell and pattern.fullmatch(squash(cell))]
    if len(top) == 1 and len(cells) == 1:
        return 0  # a list of one
    # A station may be called North or Hospital, but no column is called 52.1 unless it is known.
    values = [cell for cell in cells if _VALUE.fullmatch(cell) and cell not in names]
    numbered = len(cells) > 1 and [cell for cell in cells if cell] == list(
        map(str, range(len(values)))
    )
    if not values or len(names) > max(len(values) - 1, 1) or numbered:
        return position + 1

    def kinds(row: Row) -> set[int]:
        return {k for k, cell in enumerate(row[1]) if _VALUE.fullmatch(cell.strip())}

    # Below a header, even one with a year for a name, values stand under words.
    words = {k for k, cell in enumerate(cells) if cell} - kinds(top[position])
    below = [kinds(row) for row in top[position + 1 :]]
    if below and words & set.intersection(*below):
        return position + 1
    width = sum(map(bool, cells))
    return next(
        k
        for k, row in enumerate(top)
        if (kinds(row) & kinds(top[position]) and 2 * sum(map(bool, row[1])) > width)
        or k == position
    )


def _gather(
    source: str, unit: str, rows: Iterable[Row], names: list[str], wanted: set[str], room: int
) -> Table:
    """Collect the wanted columns. ``room`` is the header's length, with any empty end."""
    chosen = [name in wanted for name in names]
    parts: dict[str, list[Cells]] = {name: [] for name in names if name in wanted}
    lines, overfull = array.array("q"), []
    flat: list[str] = []
    packed: list[Cells] = []

    def split() -> None:
        cells = as_cells(pa.concat_arrays([*packed, pa.array(flat, TEXT)]))
        for k, part in enumerate(parts.values()):
            part.append(cells.take(np.arange(k, len(cells), len(parts))))
        packed.clear()
        flat.clear()

    # Few Python objects live at once, which is several times quicker than holding rows.
    for line, cells in rows:
        if len(cells) != room:
            if "".join(cells[room:]).strip():
                overfull.append(len(lines))
            cells = cells + [""] * (room - len(cells))
        lines.append(line)
        flat += itertools.compress(cells, chosen)
        if len(flat) > _BATCH_CELLS:
            packed.append(pa.array(flat, TEXT))
            flat.clear()
            if len(packed) == _BATCHES_AT_ONCE:
                split()
    split()
    columns = {name: pa.concat_arrays(parts.pop(name)) for name in list(parts)}
    return Table(source, columns, np.array(lines), np.isin(np.arange(len(lines)), overfull), unit)


def distinct_names(header: list[str]) -> list[str]:
    """Name the columns that have no name, and number those that repeat one."""
    names: dict[str, None] = {}
    for number, name in enumerate(header, 1):
        name = name or f"(column {number})"
        names[f"{name} (column {number})" if name in names else name] = None
    return list(names)

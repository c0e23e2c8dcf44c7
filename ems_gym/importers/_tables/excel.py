"""Workbooks."""

import datetime
import functools
import itertools
import re
import zipfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO, Any

from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.files import check_unpacked, peek
from ems_gym.importers._tables.rows import TOP_ROWS, Row, build_table, filled, find_header
from ems_gym.importers._tables.table import Keep, Table, check_size, key, listed

MAX_WORKBOOK_CELLS = 40_000_000

_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')
_ROW_NUMBER = re.compile(rb' r="[A-Z]+(\d+)"[^>/]*>')
_AS_TEXT: dict[type, Callable[[Any], str]] = {
    float: lambda number: repr(number).removesuffix(".0"),
    datetime.datetime: datetime.datetime.isoformat,
    datetime.timedelta: lambda span: str(span).rpartition(" ")[2],
}


def read_workbook(
    file: IO[bytes], path: Path, known: Collection[str], keep: Keep | None, sheet: str | None
) -> Table:
    """Read the sheet named, or else the first of those with most known column names."""
    import python_calamine

    if peek(file, 2) == b"PK":
        _check_extent(file, path)
    try:
        # Given a path, the library neither copies the file nor has to guess its kind.
        direct = path.suffix in (".xlsx", ".xlsm") and peek(file, 2) == b"PK"
        with python_calamine.load_workbook(path if direct else file) as book:
            names = [n for n in book.sheet_names if sheet is None or key(n) == key(sheet)]
            if not names:
                has = listed(book.sheet_names)
                raise InputError(f"{path}: has no sheet {sheet!r}; its sheets are {has}")
            best, scores = None, {}
            for name in names:
                page = book.get_sheet_by_name(name)
                top = list(itertools.islice(filled(_rows(page)), TOP_ROWS))
                scores[name] = find_header(top, known)[1] if top else -1
                if best is None or scores[name] > scores[best.name]:
                    best = page
            assert best is not None
            check_size(str(path), best.height, best.height * best.width, MAX_WORKBOOK_CELLS)
            table = build_table(str(path), _rows(best), known, keep, "row")
    except python_calamine.CalamineError as error:
        raise InputError(
            f"{path}: is damaged, or has a password ({error}); save it again, or as CSV"
        ) from None
    if others := [n for n in names if n != best.name and scores[n] == scores[best.name]]:
        table.notes.append(
            Caveat(
                f"Only sheet {best.name!r} of {path.name} was read, not {listed(others)}; "
                f"to choose, write {path.name}#SHEET."
            )
        )
    return table


def _rows(sheet: Any) -> Iterator[Row]:
    if sheet.height:
        for number, values in enumerate(sheet.iter_rows(), 1):
            yield number, [v if type(v) is str else _AS_TEXT.get(type(v), str)(v) for v in values]


def _check_extent(file: IO[bytes], path: Path) -> None:
    """Refuse sheets that reach too far: a sheet is held as a full rectangle, blanks and all."""
    with zipfile.ZipFile(file) as archive:
        check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                continue
            rows, columns = 0, 26
            if archive.getinfo(name).flag_bits & 1:
                raise InputError(f"{path}: is encrypted; save it without a password")
            with archive.open(name) as member:
                while chunk := member.read(2**22):
                    letters = set(_FAR_COLUMN.findall(chunk))
                    columns = max([columns, *map(_column_number, letters)])
                    end = chunk.rfind(b"</c>")
                    tail = chunk[max(end - 40_000, 0) : end] if end > 0 else chunk
                    rows = max([rows, *map(int, _ROW_NUMBER.findall(tail))])
                    check_size(str(path), rows, rows * columns, MAX_WORKBOOK_CELLS)
    file.seek(0)


def _column_number(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)

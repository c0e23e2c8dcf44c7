"""CSV and its relatives, read as a stream so that only the columns in use take memory."""

import io
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

from ems_gym._checks import InputError
from ems_gym.importers._tables.files import check_unpacked, peek
from ems_gym.importers._tables.rows import Row, build_table
from ems_gym.importers._tables.table import Keep, Table, check_size
from ems_gym.importers._text import (
    GUESSED_ENCODING,
    find_separator,
    guessing_cp1252,
    marked_encoding,
    split_rows,
    unclosed_quote,
)

_CHUNK_BYTES = 2**22


def read_delimited(
    file: IO[bytes], path: Path, known: Collection[str], keep: Keep | None, encoding: str | None
) -> Table:
    """Read cells separated by commas, semicolons, tabs or bars.

    Unless the file marks its encoding or one is given, what is not UTF-8 is Windows-1252.
    """
    start = peek(file, 65_536)
    encoding = marked_encoding(start) or encoding or "utf-8"
    head = start.decode(encoding, "replace").lstrip("\ufeff").replace("\r", "\n")
    if len(re.findall("[\0-\x08]", head)) > len(head) / 100 + 2:
        raise InputError(
            f"{path}: is not CSV, Excel, Parquet, JSON, a shapefile or a GeoPackage; save it as one"
        )
    separator = find_separator(head)
    _check_size(file, path, separator)

    try:
        with (
            guessing_cp1252(encoding) as errors,
            io.TextIOWrapper(file, encoding, errors.handler) as text,
        ):
            if text.read(1) != "\ufeff":
                text.seek(0)
            table = build_table(str(path), _rows(text, separator, path), known, keep, "line")
    except UnicodeError:
        raise InputError(
            f"{path}: is cut short or cannot be read as {encoding}; save it again as UTF-8"
        ) from None
    if errors.guessed:
        table.notes.append(GUESSED_ENCODING.format(path.name))
    return table


def _check_size(file: IO[bytes], path: Path, separator: str) -> None:
    """Count bytes, lines and cells, which is much quicker than parsing them."""
    size = lines = separators = 0
    while chunk := file.read(_CHUNK_BYTES):
        ends = chunk.count(b"\n") or chunk.count(b"\r")
        if not ends and len(chunk) == _CHUNK_BYTES:
            raise InputError(f"{path}: has a line of over 4 MiB, so it is not a table; check it")
        size, lines = size + len(chunk), lines + ends
        separators += chunk.count(separator.encode())
        check_unpacked(path, size)
        check_size(str(path), lines - 1, lines + separators)
    file.seek(0)


def _rows(text: IO[str], separator: str, path: Path) -> Iterator[Row]:
    width = 2
    for first, last, cells in split_rows(text, separator, str(path)):
        if last == first:
            width = max(width, len(cells))
        elif _swallows_rows(cells, separator, width):
            raise unclosed_quote(str(path), first)
        yield first, cells


def _swallows_rows(cells: list[str], separator: str, width: int) -> bool:
    """Return whether a row of several lines holds what look like the rows after it."""
    for cell in cells:
        later = [line for line in cell.split("\n")[1:] if line]
        whole = [line.count(separator) >= max(width - 1, 2) for line in later]
        if whole and (all(whole[:-1] or whole) if len(cells) == width else any(whole)):
            return len(whole) > 1 or len(cells) != width or cell.endswith("\n")
    return False

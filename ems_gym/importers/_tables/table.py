"""A table of text, and how its columns are named."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError

MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 200_000_000
MAX_BYTES = 2 * 2**30

SMALLER = "keep fewer days or columns"
TEXT = pa.large_string()

_SPACES = " \t\n\r\0\ufeff\u00a0\u2007\u2009\u200b\u202f\u3000"
_BLANKS = frozenset(
    {"", "-", "null", "none", "na", "n/a", "#n/a", "nan", "nat", "<na>", "<null>", "\\n"}
    | {"not applicable", "not recorded", "not reporting"}  # as NEMSIS has them
)
YES = frozenset({"true", "yes", "y", "t", "1"})
NO = frozenset({"false", "no", "n", "f", "0"})

# A pyarrow array of trimmed text, without nulls.
Cells = Any


@dataclass(frozen=True)
class Table:
    """Named columns of text.

    Parameters
    ----------
    source
        The file's name in messages.
    lines
        Where each row is in the file, counted from 1 in ``unit``.
    overfull
        Whether each row has more cells than the header, so that its columns may have slipped.
    crs
        The coordinate system that the file declares.
    notes
        What had to be assumed to read it.
    headed
        Whether the file names its columns. If not, they are called ``(column 1)`` and so on.
    """

    source: str
    columns: dict[str, Cells]
    lines: NDArray[np.int64]
    overfull: NDArray[np.bool_]
    unit: str = "line"
    crs: str | None = None
    notes: list[str] = field(default_factory=list)
    headed: bool = True

    def __len__(self) -> int:
        return len(self.lines)

    def named(self, name: str) -> str:
        """Return the column that a user means by ``name``, in any case and spacing."""
        for form in (str, key, squash):
            for column in self.columns:
                if form(column) == form(name):
                    return column
        if name.isdecimal() and 0 < int(name[:9]) <= len(self.columns) and not self.headed:
            return list(self.columns)[int(name) - 1]
        close = difflib.get_close_matches(name, self.columns, n=1)
        hint = f" (did you mean {close[0]!r}?)" if close else ""
        raise InputError(f"{self.source}: has no column {name!r}{hint}; {self.listing()}")

    def matching(self, patterns: Iterable[str]) -> list[str]:
        """Return the columns whose squashed name fits a pattern, the first pattern's first."""
        names = {name: squash(name) for name in self.columns}
        found = (name for p in patterns for name in names if re.fullmatch(p, names[name]))
        return list(dict.fromkeys(found))

    def first(self, patterns: Iterable[str]) -> str | None:
        """Return the first matching column that is not blank throughout."""
        return next((n for n in self.matching(patterns) if not blank(self.columns[n]).all()), None)

    def listing(self) -> str:
        """Name the columns in a message."""
        return f"its columns are {listed(self.columns, 40)}"

    def place(self, row: int) -> str:
        """Name a row in a message."""
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def cell(self, name: str, row: int) -> str:
        """Return one cell."""
        return str(self.columns[name][int(row)].as_py())

    def refuse(self, name: str, wrong: NDArray[np.bool_], problem: str) -> None:
        """Raise for the first wrong cell of a column."""
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{self.place(row)}: {name} {brief(self.cell(name, row))} {problem}")

    def with_header_as_row(self) -> Self:
        """Return the table of a file whose first row was mistaken for a header."""
        columns = {
            f"(column {number})": pa.concat_arrays([as_cells([name]), cells])
            for number, (name, cells) in enumerate(self.columns.items(), 1)
        }
        lines, overfull = (
            np.insert(self.lines, 0, self.lines[0] - 1),
            np.insert(self.overfull, 0, 0),
        )
        return replace(self, columns=columns, lines=lines, overfull=overfull, headed=False)

    def take(self, rows: NDArray[np.intp]) -> Self:
        """Return some of the rows."""
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows], overfull=self.overfull[rows])


# Given a table's first rows, names the columns that are worth holding in memory.
Keep = Callable[[Table], Iterable[str]]


def check_size(source: str, rows: int, cells: int, max_cells: int = MAX_CELLS) -> None:
    """Refuse a table past the limits."""
    _checks.size_limit(f"rows in {source}", rows, MAX_ROWS, SMALLER)
    _checks.size_limit(f"cells in {source}", cells, max_cells, SMALLER)


def as_cells(values: Any) -> Cells:
    """Return a list or pyarrow array as trimmed text."""
    array = values if isinstance(values, pa.Array) else pa.array(values, TEXT)
    return pc.utf8_trim(array.cast(TEXT).fill_null(""), _SPACES)


def key(text: str) -> str:
    """Return a value as it is compared: without regard to case, spacing, or a final ``.0``."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    text = text.replace("\u2019", "'").replace("\u2013", "-").removesuffix(".")
    return text[:-2] if text[-2:] in (".0", ",0") and text[:-2].isdigit() else text


@functools.lru_cache(maxsize=1024)
def squash(name: str) -> str:
    """Return only the letters and digits of a name, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def labels(cells: Cells) -> tuple[NDArray[np.int64], list[str]]:
    """Number the distinct values, with -1 for blanks; and return how each is first spelled."""
    encoded = cells.dictionary_encode()
    numbers: dict[str, int] = dict.fromkeys(_BLANKS, -1)
    spellings: list[str] = []
    codes = []
    for text in encoded.dictionary.to_pylist():
        codes.append(numbers.setdefault(key(text), len(spellings)))
        if codes[-1] == len(spellings):
            spellings.append(text)
    return np.array(codes, np.int64)[encoded.indices.to_numpy()], spellings


def blank(cells: Cells) -> NDArray[np.bool_]:
    """Return whether each cell is empty, or says so."""
    found = pc.is_in(pc.ascii_lower(cells), pa.array(sorted(_BLANKS), TEXT))
    return found.to_numpy(zero_copy_only=False)


def plain(cells: Cells) -> Cells:
    """Return cells in lower case, with ordinary digits, spaces and minus signs."""
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        cells = pc.replace_substring_regex(pc.utf8_normalize(cells, "NFKC"), "[\u2212\u2013]", "-")
    return pc.ascii_lower(cells)


def brief(text: str) -> str:
    """Quote a cell in a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(names: Iterable[str], most: int = 12) -> str:
    """Quote some names in a message."""
    every = list(names)
    return ", ".join(map(brief, every[:most])) + (", ..." if len(every) > most else "")

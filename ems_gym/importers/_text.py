"""Decoding text files: encodings, line ends, separators and decimal marks."""

import codecs
import contextlib
import contextvars
import csv
import functools
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ems_gym import _checks
from ems_gym._checks import InputError

MAX_TEXT_BYTES = 128 * 2**20
MAX_LINES = 4_000_000
MAX_CELLS = 30_000_000

GUESSED_ENCODING = (
    "{} is not UTF-8, and was read as Windows-1252; if names look wrong, give --encoding."
)

_SEPARATORS = ",;\t|"
_SNIFFED_LINES = 30
# The little-endian mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,200}encoding\s*=\s*["']([\w.-]+)["']""")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_FRACTION = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")


@dataclass
class Fallback:
    """The name of a handler of decoding errors, and whether it has had to guess."""

    handler: str
    guessed: bool = False


_fallback = contextvars.ContextVar[Fallback]("fallback")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    _fallback.get().guessed = True
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ems_gym.cp1252", _as_cp1252)


@contextlib.contextmanager
def guessing_cp1252(encoding: str) -> Iterator[Fallback]:
    """Give a stream that should be UTF-8 a handler that reads other bytes as Windows-1252."""
    token = _fallback.set(Fallback("ems_gym.cp1252" if encoding == "utf-8" else "strict"))
    try:
        yield _fallback.get()
    finally:
        _fallback.reset(token)


def decode(data: bytes, source: str) -> str:
    r"""Return the text of a file, with ``\n`` for every line end.

    The encoding is the one that a byte-order mark gives, else UTF-16 if the zero bytes show it,
    else UTF-8 if the bytes are valid, else the one in an XML declaration, else Windows-1252.
    Errors name ``source``.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "replace" if encoding == "cp1252" else "strict")
    except (UnicodeError, LookupError):
        raise InputError(
            f"{source}: is cut short or cannot be read as {encoding}; save it again as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(f"{source}: is not a text file, or is damaged; save it again as UTF-8")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


@dataclass(frozen=True)
class Sheet:
    """The cells of a delimited text file, trimmed.

    Parameters
    ----------
    source
        The file's name in messages.
    rows
        They may differ in length. A blank line is one empty cell.
    lines
        The line on which each row starts, from 1.
    separator
        The character between cells.
    """

    source: str
    rows: list[list[str]]
    lines: list[int]
    separator: str

    def plain_number(self, cell: str) -> str:
        """Return a cell with a point for a decimal comma; refuse a mark that is ambiguous."""
        cell = cell.replace("\N{MINUS SIGN}", "-")
        if grouped := _GROUPED.fullmatch(cell):
            marks = self._decimal_marks or ({"."} if self.separator != ";" else set())
            if self.separator == "," and "." in marks:
                marks = {"."}
            if marks != {grouped[1]}:
                raise InputError(
                    f"in {cell!r}, {grouped[1]!r} could mark decimals or thousands; "
                    "write the number without a thousands mark, or add a fourth decimal"
                )
        return cell.replace(",", ".") if _FRACTION.fullmatch(cell) else cell

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks in those of the file's numbers that can only be read one way."""
        found = (_FRACTION.fullmatch(cell) for row in self.rows for cell in row)
        return {match[1] for match in found if match and not _GROUPED.fullmatch(match[0])}


def read_sheet(data: bytes, source: str) -> Sheet:
    """Split a file whose cells are separated by commas, semicolons, tabs or bars."""
    text = decode(data, source)
    _checks.size_limit(f"lines in {source}", text.count("\n"), MAX_LINES, "use a smaller file")
    separator = find_separator(text)
    text = re.sub(r'\A"?sep=[,;\t|]"?(?=\n)', "", text)
    cells = text.count(separator)
    _checks.size_limit(f"cells in {source}", cells, MAX_CELLS, "remove the unused columns")

    rows, lines, is_unclosed = [], [], text.count('"') % 2
    for first, last, row in split_rows(io.StringIO(text), separator, source):
        # An unclosed quotation mark swallows the lines after it.
        if is_unclosed and last > first:
            raise unclosed_quote(source, first)
        rows.append([cell.strip() for cell in row] or [""])
        lines.append(first)
    return Sheet(source, rows, lines, separator)


def split_rows(
    text: Iterable[str], separator: str, source: str
) -> Iterator[tuple[int, int, list[str]]]:
    """Yield each row's first and last line, counted from 1, and its cells."""
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            yield first, reader.line_num, cells
            first = reader.line_num + 1
    except csv.Error:
        raise unclosed_quote(source, first) from None


def unclosed_quote(source: str, line: int) -> InputError:
    """Return the error for a row that does not end."""
    return InputError(
        f"{source}, line {line}: a quotation mark is not closed, or a cell is huge; "
        "close the quotation mark or shorten the cell"
    )


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark or the zero bytes of UTF-16 show."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        high_bytes = data[start:200:2]
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None


def _encoding(data: bytes) -> str:
    if marked := marked_encoding(data):
        return marked
    try:
        data.decode("utf-8")
    except UnicodeError:
        declared = _XML_ENCODING.match(data)
        legacy = declared and not declared[1].lower().startswith(b"utf")
        return declared[1].decode() if declared and legacy else "cp1252"
    return "utf-8"


def find_separator(text: str) -> str:
    """Return the declared separator, or the one that cuts most cells free of the others."""
    if declared := re.match(r'"?sep=([,;\t|])', text):
        return declared[1]
    unquoted = re.sub(r'"[^"]*"', "", text[:65_536])
    lines = unquoted.split("\n")[:_SNIFFED_LINES]

    def clean_cells(separator: str) -> int:
        cells = [cell for line in lines if separator in line for cell in line.split(separator)]
        if all(separator in line for line in lines if line.strip()):
            # A decimal comma separates nothing.
            cells = ["" if _FRACTION.fullmatch(cell.strip()) else cell for cell in cells]
        return sum(not any(other in cell.strip() for other in _SEPARATORS) for cell in cells)

    return max(_SEPARATORS, key=clean_cells)

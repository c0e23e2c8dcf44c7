"""Dates and times in their many spellings.

A column holds few *shapes*, which are its cells with every digit a 9. Each shape is matched once,
and the digits of all the cells are then picked out by position.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.importers._tables.numbers import plain_numbers
from ems_gym.importers._tables.table import TEXT, Cells, plain

DATE_ORDERS = ("dmy", "mdy", "ymd")
DAY_SECONDS = 86_400

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_UTC = ("z", "utc", "gmt")
_CLOCK = (
    r"(?P<hour>99?)(?:[:.h]?(?P<minute>99)(?:[:.]?(?P<second>99)(?:[.,:](?P<fraction>9{1,6})9*)?)?"
    r"|(?= ?[ap]\.? ?m)) ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>z|utc|gmt|[a-z]{1,3}[sde]t|uhr)? ?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?)?(?: ?[\[(][\w/ +-]+[\])])?"
)
_THEN_CLOCK = rf"(?:(?:t|,? +(?:at +|- +)?|[:_-]){_CLOCK})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"(?P<b>99?)(?:st|nd|rd|th|\.)?", r"(?P<c>9999|99)"
_YEAR_FIRST, _YEAR_LAST, _DOTTED, _NAMED, _SERIAL, _NO_DATE = range(1, 7)
_FORMS = [
    (kind, re.compile(_WEEKDAY + pattern))
    for kind, pattern in (
        (_YEAR_FIRST, r"(?P<c>9999)[-/.年] ?(?P<a>99?)[-/.月] ?(?P<b>99?)[.日]?" + _THEN_CLOCK),
        (_YEAR_FIRST, rf"(?P<c>9999)(?P<a>99)(?P<b>99)(?:(?:[t _-]|(?=9999(?:99)?$)){_CLOCK})?"),
        (_YEAR_LAST, rf"(?P<a>99?)[-/](?P<b>99?)[-/]{_YEAR}{_THEN_CLOCK}"),
        (_DOTTED, rf"(?P<a>99?)\. ?(?P<b>99?)\. ?{_YEAR}\.?{_THEN_CLOCK}"),
        (_NAMED, rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_YEAR}{_THEN_CLOCK}"),
        (_NAMED, rf"{_NAME}[-/ ]+{_DAY}[-/, ]+{_YEAR}{_THEN_CLOCK}"),
        (_NAMED, rf"(?P<c>9999)[-/ ]{_NAME}[-/ ]{_DAY}{_THEN_CLOCK}"),
        (_NAMED, rf"{_NAME} +{_DAY} {_CLOCK} ?(?P<c>9999)"),
        (_SERIAL, rf"(?P<c>99999)(?:\.9)? {_CLOCK}"),
        (_NO_DATE, rf"(?=99?[: ap]){_CLOCK}"),
    )
]
_FIELDS = ("a", "b", "c", "hour", "minute", "second", "fraction", "zone_hour", "zone_minute")
_SERIAL_OF_1970 = 25_569

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int32]


@dataclass(frozen=True)
class Stamps:
    """A column of dates and times, before the order of day and month is settled.

    Parameters
    ----------
    kinds
        How each date is written, or 0 if the cell cannot be read.
    a, b, c
        The month, day and year, unless the order is another.
    clock_seconds, offset_seconds
        The time of day, and the offset from UTC. Either is NaN where it is not written.
    """

    kinds: NDArray[np.int8]
    a: _Ints
    b: _Ints
    c: _Ints
    clock_seconds: _Floats
    offset_seconds: NDArray[np.float32]

    @property
    def dated(self) -> NDArray[np.bool_]:
        """Whether each cell has a date."""
        return (self.kinds > 0) & (self.kinds != _NO_DATE)

    @property
    def timed(self) -> NDArray[np.bool_]:
        """Whether each cell has a time of day."""
        return (self.kinds > 0) & ~np.isnan(self.clock_seconds)

    def days(self, order: str | None) -> _Floats:
        """Return the days since 1970, or NaN. Without an order, dots put the day first."""
        loose = (self.kinds == _YEAR_LAST) | (self.kinds == _DOTTED)
        swap = (self.kinds == _DOTTED) if order is None else loose & (order == "dmy")
        month, day, year = np.where(swap, self.b, self.a), np.where(swap, self.a, self.b), self.c
        if order == "ymd":
            year, month, day = np.where(loose, [self.a, self.b, self.c], [year, month, day])
        year = np.where(year < 100, 1970 + (year + 30) % 100, year)
        months = (12 * (year.astype(np.int64) - 1970) + month - 1).astype("M8[M]")
        first, following = (
            (months + k).astype("M8[D]").astype(np.int64) for k in np.arange(2).astype("m8[M]")
        )
        real = self.dated & (month >= 1) & (month <= 12) & (day >= 1) & (first + day <= following)
        days = np.where(real & (year >= 1900) & (year < 2200), first + day - 1, np.nan)
        return np.where(self.kinds == _SERIAL, self.c - _SERIAL_OF_1970, days)


def read_stamps(cells: Cells) -> Stamps:
    """Take each cell apart."""
    cells = plain(cells)
    starts = np.frombuffer(cells.buffers()[1], np.int64)[cells.offset :][: len(cells) + 1]
    data = np.frombuffer(cells.buffers()[2] or b"", np.uint8)
    nines = np.where(data - 48 < 10, np.uint8(57), data)
    buffers = [None, pa.py_buffer(starts), pa.py_buffer(nines)]
    shapes = pa.Array.from_buffers(TEXT, len(cells), buffers).dictionary_encode()
    which = shapes.indices.to_numpy()
    layouts = np.array([_layout(shape) for shape in shapes.dictionary.to_pylist()], np.int8)
    layouts = layouts.reshape(-1, 4 + 2 * len(_FIELDS)).T
    kinds, named_month, half, sign = layouts[:4, which]

    values, written = {}, {}
    for name, begins, lengths in zip(_FIELDS, layouts[4::2], layouts[5::2], strict=True):
        value, length = np.zeros(len(cells), np.int32), lengths[which]
        at = starts[:-1] + begins[which]
        for k in range(lengths.max(initial=0)):
            value = np.where(k < length, 10 * value + data.take(at + k, mode="clip") - 48, value)
        values[name], written[name] = value, length
    hour = np.where(half > 0, values["hour"] % 12 + 12 * (half - 1), values["hour"])
    clock = 3600 * hour + 60 * values["minute"] + values["second"]
    kinds[(clock > DAY_SECONDS) | (values["minute"] > 59) | (values["second"] > 60)] = 0
    clock = np.where(
        written["hour"], clock + values["fraction"] / 10.0 ** written["fraction"], np.nan
    )
    offset = np.where(
        sign, sign * (3600 * values["zone_hour"] + 60 * values["zone_minute"]), np.nan
    )
    month = np.where(named_month, named_month, values["a"])
    stamps = Stamps(kinds, month, values["b"], values["c"], clock, offset.astype(np.float32))
    _read_counts(stamps, cells, np.flatnonzero((kinds == 0) & (np.diff(starts) > 0)))
    return stamps


def date_order(columns: Iterable[Stamps], source: str, example: str) -> str | None:
    """Return the order that the dates show, or None if their spelling settles it."""
    parts = [np.array([s.kinds, s.a, s.b, s.c], np.int16) for s in columns]
    loose = np.concatenate([p[:, np.isin(p[0], (_YEAR_LAST, _DOTTED))] for p in parts], axis=1)
    kinds, a, b, c = loose
    if not len(kinds):
        return None
    day_first, month_first = ((a > 12) & (b <= 12)).sum(), ((b > 12) & (a <= 12)).sum()
    remedy = "give --date-order dmy or --date-order mdy"
    if (c < 100).all() and not month_first and len(np.unique(c)) > len(np.unique(a)) + 1:
        raise InputError(
            f"{source}: in dates like {example}, the year may come first; {remedy}, or ymd"
        )
    if min(day_first, month_first) > 0.02 * max(day_first, month_first):
        raise InputError(
            f"{source}: some dates have the day first and some the month; write them one way, "
            f"or {remedy} to reject the others"
        )
    if day_first or month_first:
        return "dmy" if day_first > month_first else "mdy"
    if ((kinds == _YEAR_LAST) & (a != b)).any():
        raise InputError(
            f"{source}: in dates like {example}, day and month are ambiguous; {remedy}"
        )
    return None


def _layout(shape: str) -> list[int]:
    """Return a shape's kind, named month, half of the day and sign, then each field's span."""
    for kind, form in _FORMS if len(shape) <= 80 and "9" in shape else ():
        if (match := form.fullmatch(shape)) and len(shape.encode()) < 128:
            found = match.groupdict()
            sign = int(f"{found['sign']}1") if found["sign"] else int(found["zone"] in _UTC)
            month = _MONTHS.index(found["name"]) + 1 if "name" in found else 0
            layout = [kind, month, " ap".index(found["half"] or " "), sign]
            for name in _FIELDS:
                text = found.get(name)
                layout += [len(shape[: match.start(name)].encode()), len(text)] if text else [0, 0]
            return layout
    return [0] * (4 + 2 * len(_FIELDS))


def _read_counts(stamps: Stamps, cells: Cells, rows: NDArray[np.intp]) -> None:
    """Fill in the rows that count days as a spreadsheet does, or time since 1970 in UTC."""
    numbers = plain_numbers(pc.replace_substring(cells.take(rows), ",", "."))
    seconds = np.full(len(rows), np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        inside = (numbers >= 3e8 * per_second) & (numbers < 5e9 * per_second)
        seconds[inside] = numbers[inside] / per_second
    stamps.offset_seconds[rows[~np.isnan(seconds)]] = 0
    serial = (numbers >= 29_000) & (numbers < 80_000)
    seconds[serial] = ((numbers[serial] - _SERIAL_OF_1970) * DAY_SECONDS).round()
    rows, seconds = rows[~np.isnan(seconds)], seconds[~np.isnan(seconds)]
    days, clock = np.divmod(seconds, DAY_SECONDS)
    stamps.kinds[rows], stamps.c[rows] = _SERIAL, days + _SERIAL_OF_1970
    stamps.clock_seconds[rows] = clock

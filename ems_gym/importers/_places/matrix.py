"""Reading a table of driving times, which is square or has a row for each pair."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._places.ids import Ids, UnknownIdError
from ems_gym.importers._places.sites import Located
from ems_gym.importers._tables.numbers import decimal_comma, required_numbers
from ems_gym.importers._tables.read import read_table
from ems_gym.importers._tables.rows import distinct_names
from ems_gym.importers._tables.table import Table, as_cells, labels, squash
from ems_gym.scenarios._limits import MAX_SITES

MAX_ZONES = 5_000

_MOST_COLUMNS = 20
_SAMPLE_ROWS = 2_000
_END = "(zone|location|node|station|zip)?(id|name|code)?"
ORIGIN = (f"(origin|from|source|start|tail){_END}|u",)
DESTINATION = (f"(destination|dest|to|target|end|head){_END}|v",)
_TIME = "(total)?(travel|drive|driving)?(time|duration)?(in)?"
MINUTES, SECONDS = (
    (f"{_TIME}(minutes|mins?)",),
    (f"{_TIME}(seconds|secs?)|(travel)?times|durations",),
)
_UNITS = {
    "minutes": MINUTES,
    "seconds": SECONDS,
    "hours": (f"{_TIME}hours|durationh",),
    "": ("(total)?(travel|drive|driving)?(time|duration)(p50)?",),
}
_FROM, _TO = (*ORIGIN, "(station|base)(id|name)?"), (*DESTINATION, "(zone|zip|tract)(id|code)?")


@dataclass(frozen=True)
class Axis:
    """The origins or destinations of a matrix, and where the file names each."""

    names: list[str]
    places: list[str]


@dataclass(frozen=True)
class Matrix:
    """Times as a file gives them.

    Parameters
    ----------
    times
        A row per origin, and NaN where there is none.
    unit
        The unit that the column's name states, or ``""`` if it states none. None for a grid.
    by_position
        Whether the file has no ids, so that the order of other tables stands in for them.
    """

    source: str
    origins: Axis
    destinations: Axis
    times: NDArray[np.float64]
    unit: str | None = None
    by_position: bool = False


def read_matrix(
    source: Any, zones: Ids, sites: Located, encoding: str | None, notes: list[str]
) -> Matrix:
    """Read times between ``zones``, or between them and sites."""
    _checks.size_limit(f"zones in {zones.source}", len(zones.names), MAX_ZONES, "use a road graph")
    places = Ids.listing(zones.source, [*sites.names, *sites.unused, *zones.names])
    known = [*ORIGIN, *DESTINATION, *(p for patterns in _UNITS.values() for p in patterns)]
    table = read_table(source, "matrix", known, encoding=encoding)
    notes += table.notes
    names = list(table.columns)
    if not table.headed:
        if matrix := _by_position(table, zones, Ids.listing("", sites.names[: sites.stations])):
            return matrix
        if len(names) == 3 and all((places.find(table.columns[n]) >= 0).all() for n in names[:2]):
            return _from_pairs(table, names[0], names[1], names[2], "")
        header = distinct_names([table.cell(name, 0) for name in names])
        rest = table.take(np.arange(1, len(table)))
        table = replace(rest, columns=dict(zip(header, rest.columns.values(), strict=True)))
    elif ends := _pair_columns(table, places):
        for unit, patterns in _UNITS.items():
            if name := table.first(patterns):
                return _from_pairs(table, *ends, name, unit)
        if (places.find(as_cells(names)) >= 0).sum() < 2:
            raise InputError(
                f"{table.source}: needs times in a column called minutes or seconds (divide "
                f"distances by a speed); {table.listing()}"
            )
    if 2 * (places.find(as_cells(list(table.columns))) >= 0).sum() < len(names):
        some = [squash(name) for name in places.names[:50] + places.names[-50:]]
        table = read_table(source, "matrix", [name for name in some if name], encoding=encoding)
    return _from_grid(table, places)


def _pair_columns(table: Table, places: Ids) -> tuple[str, str] | None:
    """Return the columns of origins and destinations: by name, or else the two that hold ids."""
    origin, destination = table.first(_FROM), table.first(_TO)
    names = list(table.columns)
    if not (origin and destination) and (places.find(as_cells(names)) >= 0).sum() < 2:
        taken = [origin, destination, *table.matching(p for one in _UNITS.values() for p in one)]
        others = [name for name in names[:_MOST_COLUMNS] if name not in taken]
        others = [n for n in others if (places.find(table.columns[n][:_SAMPLE_ROWS]) >= 0).all()]
        if len(others) == (not origin) + (not destination):
            origin, destination = origin or others[0], destination or others[-1]
    return (origin, destination) if origin and destination else None


def _from_pairs(table: Table, origin: str, destination: str, name: str, unit: str) -> Matrix:
    table.refuse(origin, table.overfull, "starts a row with more cells than the header; mend it")
    given = required_numbers(table, name, default=np.nan)
    (starts, origins), (ends, destinations) = _axis(table, origin), _axis(table, destination)
    times = np.full((len(origins.names), len(destinations.names)), np.nan)
    times[starts, ends] = given
    clash = (times[starts, ends] != given) & ~np.isnan(given)
    table.refuse(name, clash, "differs from a later time for the same pair; keep one")
    return Matrix(table.source, origins, destinations, times, unit)


def _from_grid(table: Table, places: Ids) -> Matrix:
    names = list(table.columns)
    known = places.find(as_cells(names)) >= 0
    for name in names:
        if (twice := re.fullmatch(r"(.+) \(column \d+\)", name)) and twice[1] in names[1:]:
            raise InputError(f"{table.source}: has two columns for {twice[1]!r}; keep one")
    if not known.any():
        raise UnknownIdError(
            f"{table.source}: its header has none of the ids in {places.source}; give it a header "
            "and a first column with those ids, or columns origin, destination and minutes"
        )
    table.refuse(names[0], table.overfull, "starts a row with more cells than the header; mend it")
    others = [name for name, yes in zip(names, known, strict=True) if not yes]
    if not others:
        raise InputError(f"{table.source}: needs a first column with the id of each row's origin")
    label = max(others, key=lambda name: (places.find(table.columns[name]) >= 0).sum())
    starts, origins = _axis(table, label)
    table.refuse(label, starts != np.arange(len(table)), "has a row already; keep one")
    ends = [name for name in names if name not in others]
    destinations = Axis(ends, [f"{table.source}: the column"] * len(ends))
    return Matrix(table.source, origins, destinations, _numbers(table, ends))


def _by_position(table: Table, zones: Ids, sites: Ids) -> Matrix | None:
    """Read bare numbers, with a column for each zone and a row for each zone or station."""
    names = list(table.columns)
    origins = next((ids for ids in (zones, sites) if len(ids.names) == len(table)), None)
    if len(names) != len(zones.names) or origins is None or not table.cell(names[0], 0):
        return None
    try:
        times = _numbers(table, names)
    except InputError:
        return None
    axes = (Axis(ids.names, [table.source] * len(ids.names)) for ids in (origins, zones))
    return Matrix(table.source, next(axes), next(axes), times, by_position=True)


def _numbers(table: Table, names: list[str]) -> NDArray[np.float64]:
    marks = (decimal_comma(table.columns[name]) for name in names)
    comma = next((mark for mark in marks if mark is not None), None)
    return np.column_stack(
        [required_numbers(table, name, default=np.nan, comma=comma) for name in names]
    )


def _axis(table: Table, name: str) -> tuple[NDArray[np.int64], Axis]:
    codes, names = labels(table.columns[name])
    table.refuse(name, codes < 0, "is blank; give every row an id, or remove the row")
    _checks.size_limit(f"places in {table.source}", len(names), MAX_ZONES + 2 * MAX_SITES)
    first = np.unique(codes, return_index=True)[1]
    return codes, Axis(names, [f"{table.place(row)}: {name}" for row in first])

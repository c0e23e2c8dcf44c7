"""Reading a log and its sites, with a verdict on every row.

Every row that is not empty is used, filtered, a duplicate or rejected. A duplicate repeats a call,
unit and dispatch time. A row is rejected if its time or place is missing or unreadable, if it is at
(0, 0) or far from every station, if it is among at most 10 that are dated far from the rest, or if
it has more cells than the header.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.importers._calls.area import reject_far_points
from ems_gym.importers._calls.clock import Clock, read_times
from ems_gym.importers._calls.columns import (
    Columns,
    call_points,
    candidates,
    known_names,
    recognise,
    tell_unused,
)
from ems_gym.importers._calls.merge import Calls, merge_rows
from ems_gym.importers._calls.period import strays
from ems_gym.importers._calls.priorities import read_priorities
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.points import Points, point_columns, read_points, zone_points
from ems_gym.importers._places.projection import project
from ems_gym.importers._places.sites import Sites, reject_unplaced
from ems_gym.importers._places.zones import Link, Zones
from ems_gym.importers._tables.ledger import Filters, Ledger
from ems_gym.importers._tables.read import read_table
from ems_gym.importers._tables.table import Table, blank, listed, squash

_Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The arguments of ``import_calls`` that say how to read the log."""

    columns: dict[str, str]
    where: Filters
    encoding: str | None
    clock: Clock
    coordinate_order: str | None
    crs: str | None
    max_km: float | None
    priorities: Sequence[str] | None
    ambulance_types: Sequence[str] | None


@dataclass(frozen=True)
class Log:
    """The calls and sites in use, on one map.

    Parameters
    ----------
    assumed
        The stages whose times are not the log's.
    placed_stations
        Whether each row of the stations has a place.
    zones_km, nodes_km
        The zones and the nodes of a road graph, if there are any.
    zone_ids
        The column of the zones that the log or the sites refer to, if they do.
    """

    ledger: Ledger
    columns: Columns
    calls: Calls
    priorities: NDArray[np.int64]
    priority_names: list[str]
    stations_km: _Floats
    hospitals_km: _Floats
    assumed: set[str]
    placed_stations: NDArray[np.bool_]
    zones_km: _Floats | None
    nodes_km: _Floats | None
    zone_ids: str | None
    origin_degrees: tuple[float, float] | None


def read_log(
    source: Any,
    sites: tuple[Sites, Sites],
    zones: Zones | None,
    nodes: Points | None,
    how: Reading,
    notes: list[str],
) -> Log:
    """Read the log, and settle the ledgers of the stations and hospitals too."""
    table, columns, points, link = _read_columns(source, zones, how, notes)
    ledger = Ledger(table)
    ledger.filter(how.where, "--where")
    ledger.require_some("call")

    stations, hospitals = sites
    tables = [stations.points, points, hospitals.points]
    tables += [one for one in (zones and zones.points, nodes) if one]
    notes += [note for one in tables for note in one.table.notes]
    area = project(tables, how.crs, how.coordinate_order, notes)
    links = [stations.link, link, hospitals.link]
    stations_km, calls_km, hospitals_km = (
        zones.place(one, km, to, area.km[3], notes) if zones and to else km
        for one, km, to in zip(tables, area.km, links, strict=False)
    )
    placed_stations = ~np.isnan(stations_km[:, 0]) & ~stations.ledger.table.overfull
    stations.check_places(stations_km, "station")
    hospitals.check_places(hospitals_km, "hospital")

    times = read_times(table, columns, ledger.open, how.clock, area.origin, notes)
    seconds = times.received_seconds
    ledger.mark(blank(table.columns[columns.time[-1]]), "rejected", "no time", points.columns)
    ledger.mark(np.isnan(seconds), "rejected", "unreadable time", columns.time)
    reject_unplaced(ledger, points, calls_km)
    ledger.require_some("call")
    reject_far_points(ledger, points, sites, [calls_km, stations_km, hospitals_km], how.max_km)
    rows = np.flatnonzero(ledger.open)
    reason = "dated long before or after the rest"
    ledger.mark(rows[strays(seconds[rows] / 60)], "rejected", reason, columns.time)

    calls = merge_rows(
        ledger, columns, times, calls_km, np.isnan(area.km[1][:, 0]), how.ambulance_types, notes
    )
    name = columns.others.get("priority")
    cells = table.columns[name].take(calls.rows) if name else None
    priorities, names = read_priorities(
        cells, f"{table.source}, column {name!r}", calls.response_minutes, how.priorities, notes
    )
    return Log(
        ledger,
        columns,
        calls,
        priorities,
        names,
        stations_km[stations.ledger.open],
        hospitals_km[hospitals.ledger.open],
        times.assumed,
        placed_stations,
        area.km[3] if zones else None,
        area.km[-1] if nodes else None,
        next((one.id_column for one in (link, *links) if one), None),
        area.origin,
    )


def _read_columns(
    source: Any, zones: Zones | None, how: Reading, notes: list[str]
) -> tuple[Table, Columns, Points, Link | None]:
    """Read the columns that may have a role, and give them their roles."""
    filtered, given = [name for name, _ in how.where], how.columns
    if given.get("zone") and zones is None:
        raise InputError("--column zone= needs --zones, a table of each zone's id and coordinates")
    start, link = None, None

    def keep(first_rows: Table) -> set[str]:
        nonlocal start, link
        start, kept = first_rows, candidates(first_rows, given)
        placed = bool(call_points(start, given))
        if zones and given.get("zone") != "":
            try:
                link = zones.link(start, given.get("zone"), "--column")
            except InputError:
                if not placed or given.get("zone"):
                    raise
        if not placed and not link:
            return set(start.columns)  # so that the refusal can list them
        return {*kept, *map(start.named, filtered), *([link.column] if link else [])}

    known = [*known_names(given), *map(squash, filtered)]
    table = read_table(source, "log", known, keep=keep, encoding=how.encoding)
    assert start is not None
    choices = call_points(table, given)
    if not choices and not link and (choices := point_columns(table, given)):
        notes.append(
            Caveat(
                f"Calls are placed by {listed(choices[0])}, which may not be where they arose; "
                "--column latitude=NAME and longitude=NAME change this."
            )
        )
    if link and not choices:
        points = zone_points(table, link.column)
    else:
        points = read_points(table, choices, "--column")
    columns = recognise(table, given, points.columns, notes)
    if link:
        point = points.columns if choices else ()
        columns = replace(columns, point=point, others={"zone": link.column} | columns.others)
    tell_unused(start, columns, given, notes)
    return table, columns, points, link

"""From a dispatch log and lists of sites to a scenario."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._calls.clock import DEFAULT_DELAY_MINUTES, Clock
from ems_gym.importers._calls.columns import read_roles
from ems_gym.importers._calls.layout import Layout, in_cells, in_zones
from ems_gym.importers._calls.log import Log, Reading, read_log
from ems_gym.importers._calls.losses import tell_lost_ambulances
from ems_gym.importers._calls.model import TEST_SHARE, Model, record_days
from ems_gym.importers._calls.period import Period
from ems_gym.importers._calls.result import CallImport, finish
from ems_gym.importers._cells import MAX_CELL_KM, MIN_CELL_KM
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.driving import driving_minutes
from ems_gym.importers._places.graph import Graph, road_travel
from ems_gym.importers._places.ids import ID_NAMES, Ids, UnknownIdError
from ems_gym.importers._places.matrix import read_matrix
from ems_gym.importers._places.sites import Located, Sites, read_sites
from ems_gym.importers._places.zones import Zones
from ems_gym.importers._tables.ledger import read_filters
from ems_gym.scenarios import MatrixTravel, Travel
from ems_gym.scenarios._limits import MAX_AMBULANCES

_Named = Mapping[str, Any] | Sequence[str] | None


def import_calls(
    log: Any,
    stations: Any,
    hospitals: Any,
    ambulances: int | None = None,
    *,
    where: _Named = None,
    columns: _Named = None,
    station_where: _Named = None,
    station_columns: _Named = None,
    hospital_where: _Named = None,
    hospital_columns: _Named = None,
    zone_columns: _Named = None,
    encoding: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    log_timezone: str | None = None,
    duration_unit: str | None = None,
    coordinate_order: str | None = None,
    crs: str | None = None,
    max_km: float | None = None,
    priorities: Sequence[str] | None = None,
    ambulance_types: Sequence[str] | None = None,
    matrix: Any = None,
    matrix_unit: str | None = None,
    zones: Any = None,
    roads: Any = None,
    nodes: Any = None,
    edges: Any = None,
    siren_factor: float | None = None,
    siren_km_per_hour: float | None = None,
    normal_km_per_hour: float | None = None,
    cell_km: float | None = None,
    threshold_minutes: float | Sequence[float] = 9.0,
    dispatch_delay_minutes: Any = None,
    turnout_minutes: float | None = None,
    scene_minutes: Any = None,
    transport_probability: float | None = None,
    handover_minutes: Any = None,
    test_share: float = TEST_SHARE,
    fit_on: str = "all",
    name: str | None = None,
) -> CallImport:
    """Fit a scenario to a dispatch log. Each option is the flag of ``ems-gym import calls``.

    Without an option, the tables may vary in these ways. Their format is told from their content.

    - The encoding is UTF-8, UTF-16, Windows-1252, or what a shapefile declares.
    - Cells are separated by commas, semicolons, tabs or bars. There may be empty rows, and up to 49
      rows above the header. Without a header, coordinates, names and the time of the call are found
      by their content.
    - Of several sheets or layers, the one with most known column names is read.
    - Numbers have decimal points or commas, and perhaps thousands marks. Degrees may have minutes
      and hemispheres.
    - A date has its year first, or is dotted with its day first, or has an English month name. It
      may also have its day or month first if some day is over 12, or be a spreadsheet's serial
      number or Unix time. The date and the time may be in two columns. A 12-hour clock that has
      lost AM and PM is refused.
    - Coordinates are two columns, a point, or the centroid of a polygon. They may be a pair in one
      cell, if its values or another file show the order. A projection is known if the file declares
      it, or from column names like ``x_km``.

    Parameters
    ----------
    log, stations, hospitals
        Paths of CSV, TSV, Excel, Parquet, JSON or GIS files, or data frames.
    ambulances
        The size of the fleet, unless the stations have a column ``ambulances``.
    where, station_where, hospital_where
        Rows to keep: ``{column: value or values}``, or texts ``COLUMN=VALUE``, ``COLUMN!=VALUE``.
        In a value, ``*`` stands for any text.
    columns, station_columns, hospital_columns, zone_columns
        ``{role: column}``, where a column is not recognised. None leaves a role unfilled.
    encoding, date_order, timezone, log_timezone, duration_unit, coordinate_order, crs
        Settle what the files leave ambiguous.
    max_km
        How far from every station a call is rejected.
    priorities, ambulance_types
        The log's priorities with the most urgent first, and the unit types that are ambulances.
    matrix, matrix_unit
        Driving times between zones or from stations to zones, and their unit.
    zones
        The zones' ids and coordinates, for a matrix or for a log that gives only each call's zone.
    roads, nodes, edges
        A GraphML file, or two tables.
    siren_factor
        Multiplies the times of a matrix or roads when sirens are on. By default 1.
    cell_km
        The side of a demand cell.
    threshold_minutes
        One for all priorities, or one for each.
    siren_km_per_hour, normal_km_per_hour, dispatch_delay_minutes, turnout_minutes, \
scene_minutes, transport_probability, handover_minutes
        Replace what would be fitted.
    test_share
        The part of the whole days, the last ones, that is for testing.
    fit_on
        ``"all"`` days, or only the ``"train"`` days.
    name
        The scenario's name. By default that of the log's file.

    Returns
    -------
    CallImport
        The scenario, with the report on how it was read and fitted.

    Raises
    ------
    InputError
        If a file is missing, damaged, ambiguous or too large. The message names the remedy.
    """
    if ambulances is not None:
        ambulances = _checks.integer("ambulances", ambulances, 1, MAX_AMBULANCES)
    if cell_km is not None:
        cell_km = _checks.number("cell_km", cell_km, MIN_CELL_KM, MAX_CELL_KM)
    test_share = _checks.number("test_share", test_share, high=0.9)
    training_only = _checks.choice("fit_on", fit_on, ("all", "train")) == "train"
    by_road, by_matrix = _any(roads, nodes, edges), matrix is not None
    if by_matrix and (zones is None or _any(roads, nodes, edges, cell_km)):
        raise InputError("give --matrix with --zones, and without roads or --cell-km")
    if (matrix_unit is not None and not by_matrix) or (zone_columns and zones is None):
        raise InputError("--matrix-unit needs --matrix, and --zone-column needs --zones")
    if _any(siren_km_per_hour, normal_km_per_hour) if by_road or by_matrix else _any(siren_factor):
        raise InputError("--siren-factor is for a matrix or roads, and speeds are for neither")
    factor = _checks.number("siren_factor", 1 if siren_factor is None else siren_factor, 0.1, 1)
    reading = Reading(
        columns=read_roles("--column", columns),
        where=read_filters("--where", where),
        encoding=encoding,
        clock=Clock(
            date_order=date_order,
            timezone=timezone,
            log_timezone=log_timezone,
            duration_unit=duration_unit,
        ),
        coordinate_order=coordinate_order,
        crs=crs,
        max_km=None if max_km is None else _checks.number("max_km", max_km, positive=True),
        priorities=_names("priorities", priorities),
        ambulance_types=_names("ambulance_types", ambulance_types),
    )

    notes: list[str] = []
    areas = (
        None
        if zones is None
        else Zones.read(zones, read_roles("--zone-column", zone_columns), encoding)
    )
    bases, wards = (
        read_sites(
            source,
            what,
            read_roles(f"--{what}-column", roles),
            read_filters(f"--{what}-where", rows),
            areas,
            encoding,
        )
        for source, what, roles, rows in (
            (stations, "station", station_columns, station_where),
            (hospitals, "hospital", hospital_columns, hospital_where),
        )
    )
    if ambulances is None and "ambulances" not in bases.columns:
        raise InputError("give --ambulances, or the stations a column called ambulances")
    graph = Graph.read(roads, nodes, edges, encoding) if by_road else None
    read = read_log(log, (bases, wards), areas, graph.nodes if graph else None, reading, notes)
    if areas and not by_matrix and read.zone_ids is None:
        raise InputError(
            f"no column of the log has the ids in {areas.points.table.source}; give --matrix with "
            "--zones, or name the column with --column zone=NAME"
        )
    sites = _located(read, bases, wards)

    travel: Travel | None = None
    if areas and by_matrix:
        layout, minutes = _by_matrix(matrix, matrix_unit, areas, read, sites, encoding, notes)
        travel = MatrixTravel(factor * minutes, minutes if factor < 1 else None, layout.km)
    else:
        layout = in_cells(read, cell_km)
    if graph:
        assert read.nodes_km is not None
        streets, first = graph.roads(read.nodes_km, factor, notes), layout.cells[0]
        demand = np.bincount(layout.calls)[first:].astype(float)
        travel = road_travel(streets, sites, layout.km[first:], demand, notes)

    tell_lost_ambulances(bases, read.placed_stations, ambulances is not None, notes)
    period = Period.covering(read.calls.minutes)
    homes = _given_homes(bases.counts("ambulances", 0), ambulances, notes)
    model = Model(
        calls=read.calls,
        priorities=read.priorities,
        priority_names=read.priority_names,
        layout=layout,
        period=period,
        recorded=record_days(read, layout, period, test_share),
        travel=travel,
        given={
            "siren_km_per_hour": siren_km_per_hour,
            "normal_km_per_hour": normal_km_per_hour,
            "dispatch_delay_minutes": dispatch_delay_minutes,
            "turnout_minutes": turnout_minutes,
            "scene_minutes": scene_minutes,
            "transport_probability": transport_probability,
            "handover_minutes": handover_minutes,
        },
        settled=_settled(read, notes),
        threshold_minutes=threshold_minutes,
        ambulances=ambulances or 0,
        home_bases=homes,
        capacities=_capacities(bases, ambulances),
    )
    if training_only and not len(model.test_days):
        raise InputError("--fit-on train needs two whole days or more, and a --test-share above 0")
    if name is None:
        name = Path(log).name.partition(".")[0] if isinstance(log, str | os.PathLike) else "calls"
    return finish(model, training_only, name, read, (bases, wards), notes)


def _located(log: Log, stations: Sites, hospitals: Sites) -> Located:
    unused = [name for one in (stations, hospitals) for name in one.names(~one.ledger.open)]
    km = np.concatenate([log.stations_km, log.hospitals_km])
    return Located(stations.names() + hospitals.names(), km, len(log.stations_km), unused)


def _by_matrix(
    source: Any,
    unit: str | None,
    zones: Zones,
    log: Log,
    sites: Located,
    encoding: str | None,
    notes: list[str],
) -> tuple[Layout, NDArray[np.float64]]:
    assert log.zones_km is not None
    km = zones.points.require(log.zones_km)
    table, errors = zones.points.table, []
    # Zones may have a number, a name and a code, of which the matrix uses any one.
    columns = [zones.id_column] if zones.id_column else [log.zone_ids, *table.matching(ID_NAMES)]
    for column in dict.fromkeys([name for name in columns if name] or columns):
        found: list[str] = []
        try:
            ids = Ids.of(table, column=column)
            matrix = read_matrix(source, ids, sites, encoding, found)
            driving = driving_minutes(matrix, ids, km, sites, unit, found)
        except InputError as error:
            errors.append(error)
            continue
        notes += found
        return in_zones(log, driving, notes), driving.minutes
    raise next((error for error in errors if not isinstance(error, UnknownIdError)), errors[0])


def _settled(log: Log, notes: list[str]) -> dict[str, tuple[float, str]]:
    """Return the times that the start of the log's clock settles, each with its reason."""
    if start := log.columns.start:
        event = "at dispatch" if start == "dispatched" else "when the unit sets off"
        notes.append(
            Caveat(
                f"The log's clock starts {event} ({log.columns.time[-1]!r}), so its response times "
                "leave out the time before that, and so do simulated ones unless "
                "--dispatch-delay-minutes is given."
            )
        )
        before = ["dispatch_delay_minutes", "turnout_minutes"][: 1 + (start == "en_route")]
        return dict.fromkeys(before, (0.0, f"the log's clock starts {event}"))
    if "dispatched" in log.assumed:
        origin = "default; set it with --dispatch-delay-minutes"
        return {"dispatch_delay_minutes": (DEFAULT_DELAY_MINUTES, origin)}
    return {}


def _any(*values: Any) -> bool:
    return any(value is not None for value in values)


def _names(name: str, given: Any) -> list[str] | None:
    if given is None:
        return None
    names = given.split(",") if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not names:
        raise InputError(f"{name} must be a list of names, or text with commas between them")
    return [str(one).strip() for one in names]


def _capacities(stations: Sites, ambulances: int | None) -> NDArray[np.int64] | None:
    room, ledger = stations.counts("capacity", MAX_AMBULANCES), stations.ledger
    if room is not None and ambulances is not None and room.sum() < ambulances:
        lost = [
            f", since {ledger.table.unit} {ledger.table.lines[row]} is left out "
            f"({ledger.reason(row)})"
            for row in np.flatnonzero(~ledger.open)[:1].tolist()
        ]
        raise InputError(
            f"{ledger.table.source}: {ambulances:,} ambulances do not fit in a total capacity of "
            f"{room.sum():,}{''.join(lost)}; mend the list, or give fewer --ambulances"
        )
    return room


def _given_homes(
    counts: NDArray[np.int64] | None, ambulances: int | None, notes: list[str]
) -> NDArray[np.int64] | None:
    if counts is None:
        return None
    if ambulances is not None and ambulances != counts.sum():
        notes.append(
            Caveat(
                f"The stations list {counts.sum():,} ambulances, not {ambulances:,}, "
                "so MEXCLP places them instead."
            )
        )
        return None
    if not counts.any():
        raise InputError("the stations' column of ambulances is 0 throughout; give --ambulances")
    _checks.size_limit("ambulances at the stations", counts.sum(), MAX_AMBULANCES)
    return np.repeat(np.arange(len(counts)), counts)

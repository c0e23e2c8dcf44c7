"""The locations, sites and travel of a TOML scenario."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.driving import Driving, driving_minutes
from ems_gym.importers._places.facilities import choose_hospitals
from ems_gym.importers._places.graph import Graph, road_travel
from ems_gym.importers._places.ids import ID_NAMES, Ids
from ems_gym.importers._places.matrix import read_matrix
from ems_gym.importers._places.points import POINT_NAMES, Points, point_columns, read_points
from ems_gym.importers._places.projection import project
from ems_gym.importers._places.sites import SITE_NAMES, Located, site_names, whole_numbers
from ems_gym.importers._tables.ledger import Ledger
from ems_gym.importers._tables.numbers import required_numbers
from ems_gym.importers._tables.read import read_table
from ems_gym.importers._tables.table import Table, as_cells
from ems_gym.importers._toml.document import Document, section
from ems_gym.importers._toml.values import build, convert, field_types, number
from ems_gym.scenarios import DistanceTravel, MatrixTravel, Travel
from ems_gym.scenarios._limits import MAX_AMBULANCES, MAX_SITES
from ems_gym.scenarios._travel import MAX_LOCATIONS

PLACE_KEYS = ("locations", "bases", "hospitals", "travel", "crs", "coordinate_order")

_DEMAND = ("demand", "calls|weight|population", r"inhabitants|residents|pop(ulation)?\d*")
_AT_LOCATION = ("(location|zone)(id)?",)
_MATRIX_KEYS = ("matrix", "matrix_unit", "normal_matrix", "siren_factor")
_ROAD_KEYS = ("roads", "nodes", "edges", "siren_factor")

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Places:
    """The fields that the tables give.

    Parameters
    ----------
    added
        How many sites became locations of their own. They come before the listed locations.
    """

    fields: dict[str, Any]
    added: int


def read_places(document: Document) -> Places:
    """Read the keys in ``PLACE_KEYS``, and the tables that they name."""
    keys = document.keys
    table = _table(document, "locations", (*ID_NAMES, *_DEMAND))
    _checks.size_limit(f"locations in {table.source}", len(table), MAX_LOCATIONS)
    if not table.headed:
        raise InputError(f"{table.source}: needs a header, such as id,latitude,longitude,demand")
    fields: dict[str, Any] = {}
    if "demand" not in keys:
        if not (name := table.first(_DEMAND)):
            raise InputError(
                f"{table.source}: needs numbers in a column called demand; {table.listing()}"
            )
        fields["demand"] = required_numbers(table, name)

    known = [*_AT_LOCATION, *(p for patterns in SITE_NAMES.values() for p in patterns)]
    lists = {
        n: _table(document, n, known)
        for n in ("bases", "hospitals")
        if isinstance(keys.get(n), str)
    }
    ids = _location_ids(table, lists.get("bases", keys.get("bases")))
    lists = {name: _with_first_row(one, ids) for name, one in lists.items()}
    sites = {n: _listed(n, lists.get(n, keys.get(n, [])), ids) for n in ("bases", "hospitals")}
    if "bases" in lists:
        fields |= _fleet(lists["bases"])
    names = {
        name: site_names(lists[name], lists[name].first(SITE_NAMES["name"]))
        if isinstance(site, Points)
        else [ids.names[row] for row in site]
        for name, site in sites.items()
    }
    if "hospitals" in lists:
        _doubt_hospitals(lists["hospitals"], document)

    travel = section(
        "travel",
        keys["travel"],
        [*list(field_types(DistanceTravel))[1:], *_MATRIX_KEYS, *_ROAD_KEYS[:-1]],
    )
    by_matrix, graph = "matrix" in travel, _graph(travel, document)
    loose = {name: site for name, site in sites.items() if isinstance(site, Points)}
    km: list[_Floats] = []
    if point_columns(table, {}) or loose or not by_matrix:
        tables = [_points(table), *loose.values(), *([graph.nodes] if graph else [])]
        document.notes += [note for one in tables for note in one.table.notes]
        area = project(tables, keys.get("crs"), keys.get("coordinate_order"), document.notes)
        km = [points.require(one) for points, one in zip(tables, area.km, strict=True)]
    at = {name: site for name, site in sites.items() if not isinstance(site, Points)}
    own_km = dict(zip(loose, km[1:], strict=False))
    if by_matrix:
        own = _located(own_km, names, at.get("bases"))
        driving, times = _matrix(travel, ids, km[0] if km else None, own, document)
        fields |= {name: rows + driving.added for name, rows in at.items()}
        fields |= zip(
            own_km, np.split(driving.sites, [len(one) for one in own_km.values()][:1]), strict=False
        )
        return Places(fields | {"travel": times}, driving.added)
    if graph:  # trips are exact only at the first locations, so every site is put there
        own_km = {name: own_km[name] if name in loose else km[0][at[name]] for name in sites}
    added = sum(map(len, own_km.values()))
    fields |= {name: rows + added for name, rows in at.items()}
    start = 0
    for name, points in own_km.items():
        fields[name], start = start + np.arange(len(points)), start + len(points)
    everywhere = np.concatenate([*own_km.values(), km[0]])
    if graph:
        roads = graph.roads(km[-1], _siren_factor(travel), document.notes)
        demand = fields.get("demand", np.ones(len(table)))
        demand = demand if demand.any() else np.ones(len(table))
        fields["travel"] = road_travel(
            roads, _located(own_km, names, None), km[0], demand, document.notes
        )
    else:
        fields["travel"] = build(
            "travel", travel, DistanceTravel, document, coordinates_km=everywhere
        )
    return Places(fields, added)


def _table(document: Document, name: str, known: Any) -> Table:
    path = document.file(name, document.keys[name])
    table = read_table(path, name, [*POINT_NAMES, *known], encoding=document.encoding)
    document.notes += table.notes
    first = next(iter(table.columns))
    table.refuse(first, table.overfull, "starts a row with more cells than the header; mend it")
    return table


def _location_ids(table: Table, bases: Any) -> Ids:
    """Return the ids of the locations: their postcodes or the like, if the bases are given so."""
    if not table.first(ID_NAMES[:2]) and (name := table.first(ID_NAMES[2:])):
        codes = Ids.by_column(table, name)
        given = [as_cells(list(map(str, bases)))] if isinstance(bases, list) else []
        if isinstance(bases, Table) and not point_columns(bases, {}):
            given = list(bases.columns.values())
        if any((codes.find(cells) >= 0).all() for cells in given):
            return Ids.of(table, column=name)
    return Ids.of(table, numbered=True)


def _with_first_row(table: Table, ids: Ids) -> Table:
    """Return a list of sites with its first row, if that names a location and is no header."""
    lone = table.headed and len(table.columns) == 1
    return (
        table.with_header_as_row()
        if lone and ids.find(as_cells(list(table.columns)))[0] >= 0
        else table
    )


def _doubt_hospitals(table: Table, document: Document) -> None:
    """Note the hospitals that may take no ambulances. Other keys count them, so all are kept."""
    found: list[str] = []
    choose_hospitals(Ledger(table), table.first(SITE_NAMES["name"]), True, found)
    document.notes += [Caveat(f"{note.rpartition('; --')[0]}.") for note in found]


def _located(km: dict[str, _Floats], names: dict[str, list[str]], zones: _Ints | None) -> Located:
    """Return the sites that have places in ``km``. ``zones`` are those of bases without any."""
    return Located(
        [name for kind in km for name in names[kind]],
        np.concatenate([np.zeros((0, 2)), *km.values()]),
        len(km.get("bases", ())),
        station_zones=np.zeros(0, np.int64) if zones is None else zones,
    )


def _points(table: Table) -> Points:
    return read_points(table, point_columns(table, {}), "")


def _listed(name: str, given: Any, ids: Ids) -> _Ints | Points:
    """Return the sites' rows among the locations, or else their own coordinates."""
    if isinstance(given, Table):
        _checks.size_limit(f"{name} in {given.source}", len(given), MAX_SITES)
        lone = len(given.columns) == 1 and not point_columns(given, {})
        column = next(iter(given.columns)) if lone else given.first(_AT_LOCATION)
        if column and (
            not point_columns(given, {}) or (ids.find(given.columns[column]) >= 0).all()
        ):
            return ids.rows(given, column)
        return _points(given)
    if not isinstance(given, list):
        raise InputError(f"{name} must be the name of a file, or a list of the locations' ids")
    rows = ids.find(as_cells([str(one) for one in given]))
    for row in np.flatnonzero(rows < 0):
        raise InputError(f"{name}: {given[row]!r} is not an id in {ids.source}; correct it")
    return rows


def _fleet(bases: Table) -> dict[str, Any]:
    fields = {}
    if name := bases.first(SITE_NAMES["ambulances"]):
        fields["home_bases"] = np.repeat(np.arange(len(bases)), whole_numbers(bases, name, 0))
    if name := bases.first(SITE_NAMES["capacity"]):
        fields["base_capacities"] = whole_numbers(bases, name, MAX_AMBULANCES)
    return fields


def _graph(travel: dict[str, Any], document: Document) -> Graph | None:
    names = _ROAD_KEYS[:-1]
    if not set(names) & set(travel):
        return None
    section("travel by road", travel, _ROAD_KEYS)
    roads, nodes, edges = (document.file(n, travel[n]) if n in travel else None for n in names)
    return Graph.read(roads, nodes, edges, document.encoding)


def _matrix(
    travel: dict[str, Any], ids: Ids, km: _Floats | None, sites: Located, document: Document
) -> tuple[Driving, Travel]:
    section("travel by matrix", travel, _MATRIX_KEYS[: 3 if "normal_matrix" in travel else 4])
    unit, notes = convert("matrix_unit", travel.get("matrix_unit"), str, document), document.notes
    files = [
        document.file(name, travel[name]) for name in ("matrix", "normal_matrix") if name in travel
    ]
    driving, *others = (
        driving_minutes(
            read_matrix(file, ids, sites, document.encoding, notes), ids, km, sites, unit, notes
        )
        for file in files
    )
    if others and not np.array_equal(others[0].sites, driving.sites):
        raise InputError("matrix and normal_matrix name different sites; give both the same rows")
    siren, normal = driving.minutes, others[0].minutes if others else None
    if (factor := _siren_factor(travel)) < 1:
        siren, normal = factor * siren, siren
    return driving, MatrixTravel(siren, normal, driving.km)


def _siren_factor(travel: dict[str, Any]) -> float:
    return _checks.number("siren_factor", number(travel.get("siren_factor", 1)), 0.1, 1)

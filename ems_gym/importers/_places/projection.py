"""Putting the coordinates of several tables on one map, in km."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.points import Points
from ems_gym.importers._places.spares import fill_gaps
from ems_gym.scenarios import Labels

COORDINATE_ORDERS = ("lat-lon", "lon-lat")
KM_PER_UNIT = {"km": 1.0, "m": 0.001, "ft": 0.0003048}

_SAME_AREA_KM = 300.0
_CITY_DEGREES = (3.0, 1.5)

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Map:
    """Tables' points in km, NaN where they have none.

    Parameters
    ----------
    origin
        The longitude and latitude of (0, 0), unless the coordinates were on a plane.
    """

    km: list[_Floats]
    origin: tuple[float, float] | None


def project(tables: Sequence[Points], crs: str | None, order: str | None, notes: list[str]) -> Map:
    """Settle each table's units and order of axes, and check that all lie in one area."""
    if order is not None:
        _checks.choice("coordinate order", order, COORDINATE_ORDERS)
    if crs is not None:
        crs = _checks.text("crs", crs).strip()
        crs = crs.lower() if crs.lower() in KM_PER_UNIT else crs
    placed = [points for points in tables if points.kind != "zone"]
    # --crs is for the files that declare no projection, if there are any such.
    needed = bool(crs) and any(_projected(one) and not _declared(one) for one in placed)

    def system(points: Points) -> str | None:
        if needed and (declared := _declared(points)):
            return declared
        return crs or (None if points.kind == "degrees" else points.table.crs)

    area = _project(placed, crs, system, order, notes)

    def on_map(points: Points) -> _Floats:
        if area.origin is None:
            return _on_plane(points, crs, order)
        return _to_km(_in_degrees(points, system(points), order, [])[0], np.array(area.origin))

    found, km = iter(area.km), []
    for points in tables:
        one = points.xy if points.kind == "zone" else next(found)
        gaps = ~(np.hypot(*one.T) < (_SAME_AREA_KM if area.origin else np.inf))
        km.append(fill_gaps(points, one, gaps, on_map, notes))
    return Map(km, area.origin)


def _project(
    tables: Sequence[Points],
    crs: str | None,
    system: Callable[[Points], str | None],
    order: str | None,
    notes: list[str],
) -> Map:
    for points in tables:
        if not np.isfinite(points.xy).all(axis=1).any():
            points.require(np.full((len(points.xy), 2), np.nan))
    if crs in KM_PER_UNIT or (any(points.kind in KM_PER_UNIT for points in tables) and not crs):
        return Map([_on_plane(points, crs, order) for points in tables], None)

    found = [_in_degrees(points, system(points), order, notes) for points in tables]
    if not crs and not any(one.kind == "degrees" or one.table.crs for one in tables):
        _check_degrees(max(tables, key=lambda one: len(one.xy)))
    settled = [k for k, (_, sure) in enumerate(found) if sure]
    if not settled:
        table, name = tables[0].table, tables[0].columns[0]
        raise InputError(
            f"{table.source}: in {name} {table.cell(name, int(tables[0].usable.argmax()))!r}, "
            "latitude and longitude are ambiguous; give --coordinate-order lat-lon or lon-lat"
        )
    anchor = tables[settled[0]].table.source
    origin = _middle(found[settled[0]][0]).round(2)
    km = []
    for points, (degrees, sure) in zip(tables, found, strict=True):
        as_is, swapped = (_to_km(one, origin) for one in (degrees, degrees[:, ::-1]))
        away, swapped_away = _least_km(as_is), _least_km(swapped)
        if not sure and swapped_away < away / 3:
            as_is, away = swapped, swapped_away
        elif not sure and swapped_away < 3 * away < 3 * _SAME_AREA_KM:
            raise InputError(
                f"{points.table.source}: latitude and longitude are ambiguous, as either order "
                "lies in the area; give --coordinate-order lat-lon or lon-lat"
            )
        if away > _SAME_AREA_KM:
            remedy = (
                "latitude and longitude are swapped in one of them: correct --coordinate-order, "
                "or name the columns the other way round with --column or --station-column"
                if swapped_away < _SAME_AREA_KM
                else "check the files, the signs of their longitudes, and --crs"
            )
            raise InputError(f"{points.table.source} lies {away:,.0f} km from {anchor}; {remedy}")
        km.append(as_is)
    return Map(km, (float(origin[0]), float(origin[1])))


def _on_plane(points: Points, crs: str | None, order: str | None) -> _Floats:
    unit = points.kind if points.kind in KM_PER_UNIT else crs
    if unit is None or (points.kind == "degrees" and np.nanmedian(np.abs(points.xy)) <= 180):
        raise InputError(
            f"{points.table.source}: its coordinates cannot be put on the plane of the others; "
            "name their projection, as in --crs EPSG:32610, or use one kind in every file"
        )
    xy = points.xy[:, ::-1] if points.kind == "pair" and order != "lat-lon" else points.xy
    km = xy * KM_PER_UNIT[unit]
    return np.where((np.abs(km) < 1e6).all(axis=1, keepdims=True), km, np.nan).round(6)


def _in_degrees(
    points: Points, crs: str | None, order: str | None, notes: list[str]
) -> tuple[_Floats, bool]:
    """Return longitudes and latitudes, and whether it is certain which is which."""
    table, usable = points.table, points.usable
    if not usable.any():
        raise InputError(f"{table.source}: every point is at (0, 0); export the coordinates again")
    xy = np.where(usable[:, None], points.xy, np.nan)
    x_size, y_size = np.median(np.abs(xy[usable]), axis=0)
    example = points.quote(int(usable.argmax()))
    if max(x_size, y_size) > 360:
        if not crs:
            raise InputError(
                f"{table.source}: {example} cannot be degrees, so the coordinates are projected; "
                "name the projection, as in --crs EPSG:32610, or their unit: --crs m, km or ft"
            )
        swap = points.kind == "pair" and order != "lat-lon"
        return _unproject(xy[:, ::-1] if swap else xy, crs, table.source), True
    if points.kind == "pair" and order is not None:
        return (xy if order == "lat-lon" else xy[:, ::-1]), True
    if y_size > 90 >= x_size:
        if points.kind != "pair":
            notes.append(
                Caveat(f"Latitude and longitude are swapped in {table.source}, and were put right.")
            )
        return xy[:, ::-1], True
    return xy, points.kind != "pair" or x_size > 90


def _projected(points: Points) -> bool:
    usable = points.xy[points.usable]
    return bool(len(usable) and np.median(np.abs(usable), axis=0).max() > 360)


def _declared(points: Points) -> str | None:
    """Return the projection that a file declares for these points."""
    crs = points.table.crs
    if not crs or points.kind == "degrees" or not _projected(points):
        return None
    try:
        return crs if _system(crs, points.table.source).is_projected else None
    except InputError:
        return None


def _check_degrees(points: Points) -> None:
    """Refuse small numbers that nothing marks as degrees, if they look more like km."""
    xy = points.xy[points.usable]
    spread = np.subtract(*np.percentile((xy - _middle(xy) + 180) % 360, [90, 10], axis=0))
    if (spread > _CITY_DEGREES).any() or (np.abs(_middle(xy)) < 3).all():
        raise InputError(
            f"{points.table.source}: as degrees, {points.quote(int(points.usable.argmax()))} and "
            "the others are not a city, so they may be projected; give --crs km, m or ft, "
            "or --crs EPSG:4326 for degrees"
        )


def _system(crs: str, source: str) -> Any:
    import pyproj

    for name in (f"EPSG:{crs}", f"ESRI:{crs}") if crs.isdigit() else (crs,):
        with contextlib.suppress(pyproj.exceptions.ProjError):
            return pyproj.CRS(name)
    raise InputError(
        f"{source}: unknown coordinate system {crs[:60]!r}; give --crs a code such as "
        "EPSG:32610, or m, km or ft"
    )


def _unproject(xy: _Floats, crs: str, source: str) -> _Floats:
    import pyproj

    system = _system(crs, source)
    if not system.is_projected:
        raise InputError(
            f"{source}: its coordinates are projected, but {system.name} is in degrees; "
            "name the projection with --crs"
        )
    try:
        transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{source}: {system.name} cannot be converted; correct --crs") from None
    degrees = np.column_stack(transformer.transform(*xy.T))
    if not np.isfinite(degrees).all(axis=1).any():
        raise InputError(f"{source}: its coordinates lie outside {system.name}; correct --crs")
    return np.where(np.isfinite(degrees), degrees, np.nan)


def _middle(points: _Floats) -> _Floats:
    """Return medians that are values in the data, so that they stay on one side of 180 degrees."""
    return np.nanquantile(points, 0.5, axis=0, method="lower")


def _to_km(degrees: _Floats, origin: _Floats) -> _Floats:
    km = Labels(origin_degrees=tuple(origin)).to_km(
        np.where(np.abs(degrees) <= [360, 90], degrees, np.nan)
    )
    return np.where(np.isnan(km).any(axis=1, keepdims=True), np.nan, km).round(6)


def _least_km(km: _Floats) -> float:
    """Return how far from the origin the nearest tenth of the points reach."""
    distances = np.hypot(*km.T)
    distances = distances[~np.isnan(distances)]
    return float(np.quantile(distances, 0.1, method="lower")) if len(distances) else np.inf

"""Geometries as cells of text: a point as itself, and an area as its centroid."""

import struct
from typing import Any

import numpy as np


def point_text(x: Any, y: Any) -> str:
    """Return a point in well-known text."""
    return f"POINT ({x} {y})"


def from_mapping(geometry: Any) -> str:
    """Return the point of a GeoJSON or ArcGIS geometry, or its kind if it has none."""
    if not isinstance(geometry, dict):
        return ""
    kind, points = geometry.get("type"), geometry.get("coordinates")
    if kind == "Point" and type(points) is list and len(points) >= 2:  # a million times in a log
        return point_text(points[0], points[1])
    kind = str(kind).strip().lower()
    if "x" in geometry:
        x, y = geometry["x"], geometry.get("y")
        return "" if x in (None, "NaN") else point_text(x, y)
    if "points" in geometry:
        kind, points = "multipoint", geometry["points"]
    if kind == "multipoint" and isinstance(points, list | tuple) and len(points) == 1:
        kind, points = "point", points[0]
    if kind == "point" and isinstance(points, list | tuple) and len(points) >= 2:
        return point_text(points[0], points[1])
    try:
        if "rings" in geometry:
            return _of_rings(geometry["rings"])
        if kind in ("polygon", "multipolygon"):
            import shapely

            parts: Any = [points] if kind == "polygon" else points
            rings = ([_ring(ring) for ring in part] for part in parts)
            return _centroid(shapely.MultiPolygon([(shell, holes) for shell, *holes in rings]))
    except (ValueError, TypeError, IndexError):
        return "damaged polygon"
    return "line" if "paths" in geometry else kind


def from_binary(value: bytes) -> str:
    """Return the point of a geometry in well-known binary, and other bytes as UTF-8."""
    if len(value) < 21 or value[0] > 1:
        return value.decode(errors="replace")
    kind, x, y = struct.unpack_from("><"[value[0]] + "Idd", value, 1)
    if kind in (1, 1001):
        return point_text(x, y)
    import shapely

    return _centroid(shapely.from_wkb(value, on_invalid="ignore"))


def from_text(value: str) -> str:
    """Return the point of a geometry in well-known text."""
    import shapely

    return _centroid(shapely.from_wkt(value.rpartition(";")[2], on_invalid="ignore"))


def _ring(points: Any) -> Any:
    import shapely

    return shapely.LinearRing(np.array([point[:2] for point in points], float))


def _of_rings(rings: Any) -> str:
    """Return the centroid of ArcGIS rings, of which those that run anticlockwise are holes."""
    import shapely

    areas = [shapely.Polygon(_ring(ring)) for ring in rings]
    weights = [area.area * (1 if area.exterior.is_ccw else -1) for area in areas]
    if not sum(weights):
        return ""
    return point_text(*np.average([area.centroid.coords[0] for area in areas], 0, weights))


def _centroid(shape: Any) -> str:
    if shape is None or shape.is_empty:
        return ""
    if shape.geom_type.endswith("LineString"):
        return "line"
    centre = shape.centroid
    return point_text(centre.x, centre.y)

"""The method behind the map of `mecklenburg`: from the county's files to cells and hospitals."""

import json

import numpy as np
import pyproj
import shapely

from ems_gym.baselines.location import p_median
from ems_gym.scenarios._builtin.parts import KM_PER_MILE, distances

CELL_METRES = 2000 * KM_PER_MILE
_STATE_PLANE = pyproj.Transformer.from_crs("EPSG:4269", "EPSG:32119", always_xy=True)


def read_features(path):
    """Return a GeoJSON file's properties, and its shapes on North Carolina's state plane."""
    features = json.loads(path.read_text("utf-8"))["features"]
    shapes = shapely.transform(
        [shapely.geometry.shape(feature["geometry"]) for feature in features],
        lambda degrees: np.column_stack(_STATE_PLANE.transform(*degrees.T)),
    )
    return [feature["properties"] for feature in features], shapely.make_valid(shapes)


def grid_population(areas, people):
    """Spread each area's people evenly over it, and gather them in cells.

    The grid starts at the south-west corner of the areas' bounding box. Returns that corner, and
    for each inhabited cell, row by row, its people and their mean position in metres from it.
    """
    west, south, east, north = shapely.total_bounds(areas)
    x, y = np.meshgrid(np.arange(west, east, CELL_METRES), np.arange(south, north, CELL_METRES))
    cells = shapely.box(x, y, x + CELL_METRES, y + CELL_METRES).ravel()
    area, cell = shapely.STRtree(cells).query(areas, predicate="intersects")
    pieces = shapely.intersection(areas[area], cells[cell])
    counts = (people / shapely.area(areas))[area] * shapely.area(pieces)
    centres = shapely.get_coordinates(shapely.centroid(pieces)) - [west, south]
    sums = np.column_stack([np.bincount(cell, counts * column) for column in (1, *centres.T)])
    sums = sums[sums[:, 0] > 0]
    return np.array([west, south]), sums[:, 0], sums[:, 1:] / sums[:, :1]


def derive_map(folder):
    """Return each cell's x and y in metres and its people, and the hospitals' cells by name."""
    properties, areas = read_features(folder / "neighborhood_profile_areas.geojson")
    corner, people, metres = grid_population(areas, np.array([row["p1"] for row in properties]))
    kept = np.sort(np.argsort(-people)[:168])
    people, metres = people[kept].round(), metres[kept].round(-1)

    properties, points = read_features(folder / "hospitals.geojson")
    to_cells = distances(shapely.get_coordinates(points) - corner, metres)
    chosen = np.flatnonzero(p_median(to_cells, people, 3).counts)
    hospitals = {properties[index]["name"]: int(to_cells[index].argmin()) for index in chosen}
    return np.column_stack([metres, people]).astype(int), hospitals

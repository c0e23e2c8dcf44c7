"""The method behind the map of `mecklenburg`: from the county's files to cells and hospitals.

The map is made in three steps.

1. The county's 464 neighbourhood profile areas, with the 919,628 residents of 2010, are projected
   to North Carolina's state plane (EPSG:32119). A grid of two miles is laid from the south-west
   corner of their bounding box, and each area's residents are spread evenly over it.
2. Of the 171 inhabited cells, the 168 most populous are kept, as the paper also leaves out a few on
   the border. A cell's location is its residents' mean position, to 10 metres.
3. The paper does not name its hospitals. The three with the least mean distance to the residents
   are taken, and each is put at the nearest cell's location. They are Carolinas Medical Center's
   Mercy and Pineville, and Presbyterian Hospital in Huntersville.

The service is that of Nasrollahzadeh et al. (2018). Turnout takes 45 seconds, and 77% of patients
are transported, which takes 56.7 minutes from arrival on scene (deviation 13.6). The others take
54.18 minutes (15.18).

We assume that a transported patient spends 20 minutes on scene (deviation 7), and that the handover
takes the rest of the paper's time. Without sirens the speed is 80%. A trip within a cell is 0.77
miles, the mean distance from a cell's centre.

The fit tried 33 settings, with speeds from 50 to 90 km/h and fixed times from 0 to 2.5 minutes. The
bases were the most populous cells, or a p-median solution weighted by population or by its cube.
For each setting, the call rate was set so that MEXCLP had the paper's late fraction, on seed 1000.
Those near the paper's cover bound had only 3 to 4 calls an hour, and missed either MEXCLP's mean
response or the p-median bound by about a minute. The chosen setting favours Table 1 and the
p-median bound over the cover bound. It has 70 km/h in a straight line, plus 1 minute for every
trip.
"""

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

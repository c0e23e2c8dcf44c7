"""From the places and names that a user gives to the scenario's numbers."""

import math
from typing import Any

import numpy as np

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym._kernel.city import City
from ems_gym._kernel.roads import NODES, POINTS
from ems_gym.live._document import Part
from ems_gym.scenarios import Labels, Scenario

PLACE_KEYS = ("location", "x_km", "y_km", "longitude", "latitude")
_FARTHEST_KM = 25


def site_names(scenario: Scenario) -> tuple[list[str], list[str]]:
    """Return what each base and each hospital is called."""
    labels = scenario.labels or Labels()
    bases = labels.base_names or [f"base {k}" for k in range(len(scenario.bases))]
    hospitals = labels.hospital_names or [f"hospital {k}" for k in range(len(scenario.hospitals))]
    return list(bases), list(hospitals)


def has_place(part: Part) -> bool:
    """Return whether a part says where something is."""
    return any(key in part for key in PLACE_KEYS)


def point_km(scenario: Scenario, part: Part) -> tuple[float, float] | None:
    """Return the coordinates that a part gives, if any."""
    in_degrees, in_km = "longitude" in part or "latitude" in part, "x_km" in part or "y_km" in part
    if in_degrees and in_km:
        raise InputError("give either x_km and y_km, or longitude and latitude")
    if not (in_degrees or in_km):
        return None
    if scenario.travel.coordinates_km is None:
        raise InputError("the scenario has no coordinates; give the number of a location")
    if in_km:
        return part.number("x_km", None, -math.inf), part.number("y_km", None, -math.inf)
    if scenario.labels is None or scenario.labels.origin_degrees is None:
        raise InputError("the scenario does not say where on Earth it is; give x_km and y_km")
    degrees = part.number("longitude", None, -180, 360), part.number("latitude", None, -90, 90)
    x_km, y_km = scenario.labels.to_km([degrees])[0].tolist()
    return x_km, y_km


def location_of(scenario: Scenario, part: Part) -> int:
    """Return the location that a part gives, or the one nearest to its coordinates."""
    if (point := point_km(scenario, part)) is not None:
        return _nearest(scenario.travel.coordinates_km, point)
    if "location" not in part:
        raise InputError(
            "its place is missing: give longitude and latitude, x_km and y_km, or location"
        )
    return _checks.integer("location", part.get("location"), 0, scenario.num_locations - 1)


def stop_of(scenario: Scenario, city: City, part: Part) -> tuple[int, float, float]:
    """Return the stop at which a driving ambulance is, and the coordinates if it is a point."""
    point, location, count = (
        point_km(scenario, part),
        location_of(scenario, part),
        city.roads.locations,
    )
    if point is None or not scenario._follows_routes or city.roads.passes not in (NODES, POINTS):
        return location, 0.0, 0.0
    if city.roads.passes == NODES:
        return count + _nearest(city.nodes_km, point), 0.0, 0.0
    return count, *on_map(city, point)


def on_map(city: City, point: tuple[float, float]) -> tuple[float, float]:
    """Return the nearest point within the rectangle of the locations."""
    x_km, y_km = np.clip(point, city.places_km.min(axis=0), city.places_km.max(axis=0)).tolist()
    return x_km, y_km


def _nearest(places_km: Any, point: tuple[float, float]) -> int:
    km = np.hypot(*(places_km - point).T)
    if km.min() > _FARTHEST_KM:
        raise InputError(
            f"its place is {km.min():,.0f} km from the scenario's map; "
            "check the units, and the order of the coordinates"
        )
    return int(km.argmin())

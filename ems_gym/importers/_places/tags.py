"""Speed limits and directions, as OpenStreetMap and GIS layers spell them."""

import re

import numpy as np
from numpy.typing import NDArray

from ems_gym.importers._tables.table import NO, YES, Table, key, labels

KM_PER_MILE = 1.609344
# A two-way edge that is listed once, whatever other edges join the same nodes.
BOTH_WAYS = 2

_SPEED = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d{1,2})?) ?(mph|mi/h|knots?|kn|kts?|km/?h|kph|m/s)?")
_UNITS = {"mp": KM_PER_MILE, "mi": KM_PER_MILE, "kn": 1.852, "kt": 1.852, "m/": 3.6}
# Limits that are implied by the kind of road, where most countries agree on them.
_IMPLIED = {"urban": "50 km/h", "living_street": "10 km/h", "walk": "10 km/h"}
_LIMITS_WITH_COMMAS = re.compile(r"\d{0,2}[05](, ?[1-9]\d?[05])+( ?[a-z/]+)?")
_FASTEST_KM_PER_HOUR = 300.0

_DIRECTIONS = (
    dict.fromkeys([*YES, "ft", "forward"], 1)
    | dict.fromkeys(("-1", "reverse", "tf", "backward"), -1)
    | dict.fromkeys([*NO, "reversible", "alternating"], 0)
    | dict.fromkeys(("b", "both"), BOTH_WAYS)
)


def read_speeds(
    edges: Table, name: str, km_per_unit: float
) -> tuple[NDArray[np.float64], list[str]]:
    """Return each edge's km/h or NaN, and the values that could not be read."""
    codes, tags = labels(edges.columns[name])
    tags = list(map(key, tags))
    # "30,50" is two limits, unless other cells show that the column has decimal commas.
    decimal = any(
        re.fullmatch(r"\d+,\d+ ?\D*", t) and not _LIMITS_WITH_COMMAS.fullmatch(t) for t in tags
    )
    speeds = np.array([_speed(tag, km_per_unit, decimal) for tag in tags])
    return np.append(speeds, np.nan)[codes], [tags[k] for k in np.flatnonzero(np.isnan(speeds))]


def read_directions(edges: Table, name: str) -> NDArray[np.int64]:
    """Return 1 for one way as listed, -1 for the other way, and 0 or ``BOTH_WAYS`` for two-way."""
    codes, words = labels(edges.columns[name])
    words = list(map(key, words))
    meanings = dict(_DIRECTIONS)
    if "b" in words:  # as in Geofabrik's layers: both, from the start, or to it
        meanings |= {"f": 1, "t": -1}
    # A merged edge has a list, and is one-way if any part of it is.
    words = [("true" if "true" in word else "false") if word[0] == "[" else word for word in words]
    ways = np.array([*(meanings.get(word, 9) for word in words), 0])[codes]
    edges.refuse(name, ways == 9, "is neither true nor false; correct it")
    return ways


def _speed(tag: str, km_per_unit: float, decimal_comma: bool) -> float:
    """Read ``50``, ``30 mph`` or ``DE:urban``, or the mean of several, as a merged edge has."""
    if tag.startswith("-"):
        return np.nan
    if re.fullmatch(r"\d+,\d+ ?\D*", tag) and (
        decimal_comma or not _LIMITS_WITH_COMMAS.fullmatch(tag)
    ):
        tag = tag.replace(",", ".")
    tag = re.sub(r"@ ?(\([^)]*\)|[^;']*)", "", tag)  # when a limit holds
    tag = re.sub(r"\b(gb|uk|us):zone:?(\d+)", r"\2 mph", tag)
    tag = re.sub(
        r"(?<!gb:)(?<!us:)\b(" + "|".join(_IMPLIED) + r")\b", lambda m: _IMPLIED[m[1]], tag
    )
    found = _SPEED.findall(tag)
    # In "20;30 mph" the unit is of both, whereas each item of a merged edge's list is a whole tag.
    last = found[-1][1] if found and not tag.startswith("[") else ""
    speeds = [
        float(number) * (_UNITS.get((unit or last)[:2], 1.0) if unit or last else km_per_unit)
        for number, unit in found
    ]
    possible = speeds and min(speeds) > 0 and max(speeds) <= _FASTEST_KM_PER_HOUR
    return float(np.mean(speeds)) if possible else np.nan

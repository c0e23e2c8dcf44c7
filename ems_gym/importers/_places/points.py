"""Finding a table's coordinates, and reading them as they are written."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.numbers import NUMBER, fits, plain_numbers, read_numbers
from ems_gym.importers._tables.shapes import from_text
from ems_gym.importers._tables.table import Cells, Table, as_cells, blank, brief, plain, squash

POINT_ROLES = ("latitude", "longitude", "x", "y", "point")

_OWNER = "(?:call|incident|inc|scene|event|pickup|location|station|hospital|site|geo|gps|point)?"
_DEGREES = "(?:dd|deg|degrees|wgs84|wgs)?"
_AXIS = "(?:coord|coords|coordinate)?"
_UNIT = "(?:km|m|ft)?"
_LATITUDE = (f"{_OWNER}(?:lat|latitude?|latitudine|breitengrad){_DEGREES}", ".*latitude.*")
_LONGITUDE = (
    f"{_OWNER}(?:lon|long|lng|longitude?|longitudine|langengrad){_DEGREES}",
    ".*longitude.*",
)
_X, _Y = (
    (f"{_OWNER}{_AXIS}{axis}{_AXIS}{_UNIT}", f"{word}(?:ing)?{_UNIT}")
    for axis, word in (("x", "east"), ("y", "north"))
)
_POINT = (
    "geometry|geom|thegeom|wkt|shape",
    f"{_OWNER}(?:location|point|position|coord.*|latlo?n.*)|.*escene11.*|e0810",
)
POINT_NAMES = (*_LATITUDE, *_LONGITUDE, *_X, *_Y, *_POINT)

_DECIMAL = r"[-+]?\d+[.,]\d+(?:e[-+]?\d+)?"
_WKT = rf"point ?z? ?\(\s*(?P<a>{_DECIMAL}|{NUMBER})\s+(?P<b>{_DECIMAL}|{NUMBER})(?:\s[^)]*)?\)$"
_PAIRS = (
    rf"(?:^|[(\[\n])\s*(?P<a>{_DECIMAL})\s*[,; ]\s*(?P<b>{_DECIMAL})\s*[)\]]?$",
    rf"[(\[]\s*(?P<a>{NUMBER})\s*[,;]\s*(?P<b>{NUMBER})\s*[)\]]$",
)
_MARK_OF_POINT = rf"[(\[]|{_DECIMAL}\s*[,; ]\s*{_DECIMAL}"
_AREA = r"(?:srid=\d+;)?(?:multi(?:point|polygon)|polygon)[ zm]*\([-+\d\s.,()e]*"
_AXES = (("longitude", "latitude"), ("long", "lat"), ("lon", "lat"), ("lng", "lat"))
_PLANE_AXES = (("east", "north"), ("x", "y"))
_SAMPLE_ROWS = 2_000
_MOST_COLUMNS = 200

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Points:
    """Coordinates as a table gives them.

    Parameters
    ----------
    columns
        One column, or those of x and y.
    xy
        Shape (rows, 2), NaN where unreadable. A pair in one cell is taken as (y, x).
    kind
        What the table says of them: ``"degrees"``, ``"xy"``, ``"pair"`` if it leaves their order
        open, or a unit of length; or ``"zone"`` if the column has only the codes of zones.
    spare_columns
        Other coordinates in the table, for rows that lack these.
    """

    table: Table
    columns: tuple[str, ...]
    xy: _Floats
    kind: str
    spare_columns: tuple[tuple[str, ...], ...] = ()

    def spares(self) -> Iterator["Points"]:
        """Read the other coordinates."""
        return (_read(self.table, columns) for columns in self.spare_columns)

    @property
    def usable(self) -> NDArray[np.bool_]:
        """Whether each point was read, and is not the (0, 0) that stands for an unknown one."""
        return np.logical_and(
            np.isfinite(self.xy).all(axis=1), (np.abs(self.xy) > 1e-6).any(axis=1)
        )

    def require(self, km: _Floats) -> _Floats:
        """Return the points on the map; refuse the table if a row has none."""
        for row in np.flatnonzero(np.isnan(km[:, 0]) | self.table.overfull).tolist():
            raise InputError(
                f"{self.table.place(row)}: {self.quote(row)} is not a place; "
                "correct or remove the row"
            )
        return km

    def quote(self, row: int) -> str:
        """Show a row's point in a message."""
        return " and ".join(f"{name} {brief(self.table.cell(name, row))}" for name in self.columns)


def point_columns(table: Table, given: Mapping[str, str]) -> list[tuple[str, ...]]:
    """Return each column of points and each pair of x and y: that to use, and then the spares."""
    if given.get("point"):
        return [(table.named(given["point"]),)]
    east, north = given.get("longitude") or given.get("x"), given.get("latitude") or given.get("y")
    found: list[tuple[str, ...]] = []
    for x_names, y_names in ((_LONGITUDE, _LATITUDE), (_X, _Y)):
        x = table.named(east) if east else table.first(x_names)
        y = table.named(north) if north else table.first(y_names)
        if x and y and x != y:
            found.append((x, y) if east or north else (x, _partner(table, x) or y))
    if east or north:
        return found[:1]
    names = list(table.columns)[:_MOST_COLUMNS]
    found += [
        (name,)
        for name in dict.fromkeys([*table.matching(_POINT), *names])
        if _holds_points(table, name)
    ]
    found.sort(key=lambda columns: columns != ("geometry",))
    pairs = [(x, y) for x in names if (y := _partner(table, x))]
    if not table.headed:
        pairs = list(zip(names[1:], names, strict=False))[::-1]
        pairs = sorted(pairs, key=lambda pair: -min(_digits(table, name) for name in pair))
    pairs = [pair for pair in pairs if _holds_coordinates(table, *pair)]
    found += pairs if table.headed else pairs[:1]
    return [columns for columns in dict.fromkeys(found) if not _ignored(columns, given)]


def read_points(table: Table, choices: list[tuple[str, ...]], flag: str) -> Points:
    """Read the coordinates that ``point_columns`` found. ``flag`` is how the user names them."""
    if not choices:
        remedy = f"name them with {flag} latitude=NAME {flag} longitude=NAME, or {flag} point=NAME"
        if flag in ("--column", "--station-column", "--hospital-column"):
            remedy += f"; or, for zone codes, give --zones with the same codes and {flag} zone=NAME"
        raise InputError(
            f"{table.source}: no coordinates were recognised; "
            f"{remedy if flag else 'call them latitude and longitude, or x_km and y_km'}; "
            f"{table.listing()}"
        )
    first = points = _read(table, choices[0])
    # A shapefile without its projection may still have columns of degrees.
    unknown = first.columns == ("geometry",) and not table.crs
    if not first.usable.any() or (unknown and np.nanmax(np.abs(first.xy)) > 360):
        others = (one for columns in choices[1:] if (one := _read(table, columns)).usable.any())
        points = next((o for o in others if o.kind == "degrees" or not first.usable.any()), first)
    if not table.headed:
        table.notes.append(
            Caveat(
                f"{table.source} has no header, so its first row is data, and its places are "
                f"taken from {' and '.join(sorted(points.columns))}."
            )
        )
    return replace(points, spare_columns=tuple(c for c in choices if c != points.columns))


def zone_points(table: Table, name: str) -> Points:
    """Stand in for the coordinates of a table that has only a column of zone codes."""
    return Points(table, (name,), np.full((len(table), 2), np.nan), "zone")


def _read(table: Table, columns: tuple[str, ...]) -> Points:
    name = squash(columns[0])
    if len(columns) == 2:
        xy = np.column_stack([read_numbers(table, column, angles=True) for column in columns])
        if not table.headed and list(table.columns).index(columns[0]) == 1 + list(
            table.columns
        ).index(columns[1]):
            return Points(table, columns, xy, "pair")
        unit = re.fullmatch(r".*(?:x|east|ing|coord)(km|m|ft)", name)
        degrees = any(re.fullmatch(pattern, name) for pattern in (*_LONGITUDE, *_LATITUDE))
        return Points(table, columns, xy, "degrees" if degrees else unit[1] if unit else "xy")
    xy, well_known = _split(table.columns[columns[0]])
    if well_known:
        return Points(table, columns, xy, "xy")
    if re.search("(lon|lng).*lat|xy", name):
        return Points(table, columns, xy[:, ::-1], "xy")
    return Points(
        table, columns, xy, "degrees" if re.search("lat.*(lon|lng)|escene11", name) else "pair"
    )


def _partner(table: Table, x: str) -> str | None:
    """Return the column whose name is that of another, with the y axis in place of the x axis."""
    name = squash(x)
    wanted = [
        name[: match.start()] + y_word + name[match.end() :]
        for x_word, y_word in (*_AXES, *_PLANE_AXES)
        for match in re.finditer(x_word, name)
    ]
    return table.first(map(re.escape, wanted)) if wanted else None


def _ignored(columns: tuple[str, ...], given: Mapping[str, str]) -> bool:
    """Return whether the user has left the role of these columns unfilled."""
    degrees = any(word in squash(columns[0]) for word, _ in _AXES)
    roles = ("point",) if len(columns) == 1 else ("latitude", "longitude") if degrees else "xy"
    return any(role in given for role in roles)


def _sample(table: Table, name: str) -> Cells:
    cells = table.columns[name]
    cells = cells.take(np.arange(0, len(cells), len(cells) // _SAMPLE_ROWS + 1))
    return cells.filter(~blank(cells))


def _digits(table: Table, name: str) -> int:
    """Return the most digits in a cell, of which coordinates have more than ids and counts."""
    return max((sum(map(str.isdigit, c)) for c in _sample(table, name).to_pylist()), default=0)


def _holds_coordinates(table: Table, x: str, y: str) -> bool:
    """Return whether two columns hold different numbers, which have decimals or are large."""
    samples = [_sample(table, name) for name in (x, y)]
    number = r"[-+]?\d+[.,]\d+(?:[eE][-+]?\d+)?|[-+]?\d{4,9}"
    return samples[0] != samples[1] and all(
        len(cells) and fits(cells, number).mean() >= 0.3 for cells in samples
    )


def _holds_points(table: Table, name: str) -> bool:
    cells = _sample(table, name)[:200]
    if not pc.any(pc.match_substring_regex(plain(cells), _MARK_OF_POINT)).as_py():
        return False
    return bool(np.isfinite(_split(cells)[0][:, 0]).mean() >= 0.3)


def _split(cells: Cells) -> tuple[_Floats, bool]:
    """Return each cell's x and y, and whether most of them are in well-known text."""
    encoded = cells.dictionary_encode()
    texts = plain(encoded.dictionary)
    if (areas := fits(texts, _AREA)).any():
        centroids = as_cells([from_text(text).lower() for text in texts.filter(areas).to_pylist()])
        texts = pc.replace_with_mask(texts, areas, centroids)
    xy = np.full((len(texts), 2), np.nan)
    counts = []
    for pattern in (_WKT, *_PAIRS):
        rows = np.flatnonzero(np.isnan(xy[:, 0]))
        found = pc.extract_regex(texts.take(rows), pattern).flatten()
        parts = [plain_numbers(pc.replace_substring(p.fill_null(""), ",", ".")) for p in found]
        xy[rows] = np.column_stack(parts if pattern is _WKT else parts[::-1])
        counts.append(np.isfinite(parts[0]).sum())
    return xy[encoded.indices.to_numpy()], bool(counts[0] > sum(counts[1:]))

"""Rasters of call density: GeoTIFF, or text with a line for each cell."""

import io
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._jemss.files import read_bytes
from ems_gym.importers._text import MAX_LINES, MAX_TEXT_BYTES, decode

MAX_RASTER_BYTES = 512 * 2**20
MAX_RASTER_CELLS = 50_000_000
MAX_POINTS = 10_000_000

_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION, _GEO_KEYS = 33550, 33922, 34264, 34735
_RASTER_TYPE_KEY, _PIXEL_IS_POINT = 1025, 2
_WEIGHT_REMEDY = "make every cell a weight of 0 or more, with 0 for no data"


class Raster(NamedTuple):
    """The cells of a raster that hold demand, in map coordinates."""

    centres: NDArray[np.float64]
    """Shape (cells, 2)."""
    weights: NDArray[np.float64]
    """Shape (cells,), positive."""
    cell_size: NDArray[np.float64]
    """Shape (2,)."""


def read_raster(path: Path, named_by: str) -> Raster:
    """Read a ``.xyz`` file, or the first band of a GeoTIFF."""
    is_text = path.suffix.lower() == ".xyz"
    data = read_bytes(path, MAX_TEXT_BYTES if is_text else MAX_RASTER_BYTES, named_by)
    text = decode(data, str(path)) if is_text else ""
    try:
        with np.errstate(all="ignore"):
            raster = _from_xyz(text) if is_text else _from_tiff(data)
        if not len(raster.weights):
            raise InputError("every cell is 0; give some cell a positive weight")
        placed = (abs(raster.centres) < 1e12).all() and (raster.cell_size < 1e12).all()
        if not placed or not raster.cell_size.all():
            raise InputError("its corner or cell size is not usable; georeference it again")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    weights = raster.weights / raster.weights.max()
    return Raster(raster.centres[weights > 0], weights[weights > 0], raster.cell_size)


def subdivide(raster: Raster, largest: NDArray[np.float64]) -> Raster:
    """Cut the cells into equal parts no wider and no taller than ``largest``, shape (2,)."""
    parts = np.maximum(np.ceil(raster.cell_size / largest - 1e-9), 1)
    points = len(raster.weights) * parts.prod()
    _checks.size_limit("demand points", points, MAX_POINTS, "use a larger --cell-km")
    steps = np.meshgrid(*((np.arange(count) + 0.5) / count - 0.5 for count in parts))
    offsets = np.stack(steps, axis=-1).reshape(-1, 2) * raster.cell_size
    centres = (raster.centres[:, None] + offsets).reshape(-1, 2)
    return Raster(centres, np.repeat(raster.weights, len(offsets)), raster.cell_size / parts)


def _from_xyz(text: str) -> Raster:
    _checks.size_limit("lines", text.count("\n"), MAX_LINES, "save it as a GeoTIFF")
    cells: list[tuple[float, float, float]] = []
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.replace(",", " ").replace(";", " ").split(maxsplit=3)
        if not fields or (not cells and fields[0].lower() == "x"):
            continue
        try:
            x, y, weight = map(float, fields)
        except ValueError:
            raise InputError(f"line {number} is not three numbers; write x y value") from None
        if not (math.isfinite(x + y + weight) and weight >= 0):
            raise InputError(f"line {number} holds {line[:60]!r}; {_WEIGHT_REMEDY}")
        cells.append((x, y, weight))
    table = np.reshape(cells, (-1, 3))
    axes = [np.unique(axis) for axis in table.T[:2]]
    gaps = [np.diff(axis) for axis in axes]
    if not all(len(gap) and np.ptp(gap) <= 0.01 * gap.min() for gap in gaps) or not len(
        table
    ) == len(np.unique(table[:, :2], axis=0)) == len(axes[0]) * len(axes[1]):
        raise InputError("is not a full, even grid of at least 2 by 2; give each cell one line")
    table = table[table[:, 2] > 0]
    return Raster(table[:, :2], table[:, 2], np.array([gap.mean() for gap in gaps]))


def _from_tiff(data: bytes) -> Raster:
    import tifffile

    try:
        with _silenced("tifffile"), tifffile.TiffFile(io.BytesIO(data)) as file:
            page = file.pages.first
            size = max(math.prod(page.shaped), math.prod(page.chunks))
            _checks.size_limit("raster cells", size, MAX_RASTER_CELLS, "use a coarser raster")
            if max(np.add(page.dataoffsets, page.databytecounts)) > len(data):
                raise InputError("is cut short; copy it again")
            corner, step = _georeference(page.tags)
            values = page.asarray(squeeze=False, maxworkers=1)[0, 0, :, :, 0]
            values = values.astype(np.float64, casting="same_kind", copy=False)
    except InputError:
        raise
    except Exception as error:  # A damaged file makes tifffile raise almost anything.
        raise InputError(
            f"cannot be read as a GeoTIFF ({str(error)[:200]}); copy it again, "
            "or save it with no compression or with Deflate"
        ) from None
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        row, column = np.unravel_index(wrong.argmax(), values.shape)
        value = "NaN" if np.isnan(values[row, column]) else f"{values[row, column]:g}"
        raise InputError(f"row {row + 1}, column {column + 1} is {value}; {_WEIGHT_REMEDY}")
    filled = int(np.count_nonzero(values))
    _checks.size_limit("raster cells with demand", filled, MAX_POINTS, "use a coarser raster")
    rows, columns = np.nonzero(values)
    centres = corner + (np.column_stack([columns, rows]) + 0.5) * step
    return Raster(centres, values[rows, columns], abs(step))


def _georeference(tags: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the outer corner of the first cell, and the step for each column and row."""
    scale, tie, matrix = map(tags.valueof, (_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION))
    if scale is not None and tie is not None:
        step = np.array([scale[0], -scale[1]])
        corner = np.array(tie[3:5]) - np.array(tie[:2]) * step
    elif matrix is not None and matrix[1] == matrix[4] == 0:
        step, corner = np.array([matrix[0], matrix[5]]), np.array([matrix[3], matrix[7]])
    else:
        raise InputError("has no pixel scale and tie point; save it as an unrotated GeoTIFF")
    keys = np.reshape(tags.valueof(_GEO_KEYS, ()), (-1, 4))[1:]
    if ((keys[:, 0] == _RASTER_TYPE_KEY) & (keys[:, 3] == _PIXEL_IS_POINT)).any():
        corner = corner - step / 2
    return corner, step


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    """Keep a library's log off the terminal, so that a bad file gives one message."""
    logger, handler = logging.getLogger(name), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)

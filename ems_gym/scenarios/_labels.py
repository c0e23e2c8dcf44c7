"""What a scenario's users call its sites, and where on Earth it is. Neither changes a result."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.scenarios._value import Value

# Of the WGS 84 ellipsoid.
_EQUATOR_KM_PER_DEGREE = 111.319491
_ECCENTRICITY_SQUARED = 0.00669438

_Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Labels(Value):
    """The names and the map in which live states are given, and advice is printed.

    Parameters
    ----------
    base_names, hospital_names
        A name for each, or none at all.
    origin_degrees
        The longitude and latitude of the point (0, 0) of the scenario's coordinates.
    km_per_degree
        The length of a degree of longitude and of latitude, if the map has fixed ones. Otherwise
        they are the Earth's.
    """

    base_names: tuple[str, ...] = ()
    hospital_names: tuple[str, ...] = ()
    origin_degrees: tuple[float, float] | None = None
    km_per_degree: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for field in ("base_names", "hospital_names"):
            if not _checks.is_listed(names := getattr(self, field)):
                raise InputError(f"{field} must be a list of names")
            self._set(**{field: tuple(_checks.text(field, name) for name in names)})
        for field in ("origin_degrees", "km_per_degree"):
            if (given := getattr(self, field)) is not None:
                pair = _checks.floats(field, given, 1, signed=field == "origin_degrees")
                _checks.shape(field, pair, (2,), "for longitude, then latitude")
                self._set(**{field: tuple(pair.tolist())})

    def to_km(self, degrees: ArrayLike) -> _Floats:
        """Return the scenario's coordinates of ``degrees``: longitudes and latitudes, in rows."""
        if self.origin_degrees is None:
            raise InputError("these labels have no origin_degrees")
        longitude, latitude = np.asarray(degrees, float).T
        east, north = self.km_per_degree or degree_km(self.origin_degrees[1], latitude)
        turned = (longitude - self.origin_degrees[0] + 180) % 360 - 180
        return np.array([turned * east, (latitude - self.origin_degrees[1]) * north]).T

    def _check_fits(self, bases: int, hospitals: int) -> None:
        for field, count in (("base_names", bases), ("hospital_names", hospitals)):
            if len(getattr(self, field)) not in (0, count):
                raise InputError(f"labels has {len(getattr(self, field))} {field}, not {count}")


def degree_km(origin_latitude: float, latitude: _Floats) -> tuple[_Floats, float]:
    """Return the length of a degree of longitude at each latitude, and of one of latitude."""
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(origin_latitude)) ** 2
    east = _EQUATOR_KM_PER_DEGREE * np.cos(np.radians(latitude)) / flattening**0.5
    return east, _EQUATOR_KM_PER_DEGREE * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5

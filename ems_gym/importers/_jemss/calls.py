"""The calls of a city, from its call generator or from a list of calls."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._jemss import distributions, julia
from ems_gym.importers._jemss.area import Area
from ems_gym.importers._jemss.config import SimConfig, Xml
from ems_gym.importers._jemss.raster import Raster, read_raster, subdivide
from ems_gym.importers._jemss.units import MINUTES_PER_DAY
from ems_gym.scenarios import Duration
from ems_gym.scenarios._limits import MAX_CALLS_PER_HOUR

MAX_CALLS = 1_000_000

_MAX_OFF_MAP_SHARE = 0.01
# A coarse raster is cut until each cell of the scenario holds this many points each way.
_POINTS_ACROSS_CELL = 2
_RASTER = "sim/callDensityRaster"


@dataclass(frozen=True)
class Calls:
    """When and where calls arise, and how long they take.

    Parameters
    ----------
    shares
        Shape (3,): high, medium and low priority.
    points_km
        Shape (points, 2).
    weights
        Shape (1, points) if the priorities share a map, else (3, points).
    raster
        The file that the points come from, if any.
    """

    start_days: float
    per_hour: float
    shares: NDArray[np.float64]
    points_km: NDArray[np.float64]
    weights: NDArray[np.float64]
    raster: Path | None
    dispatch_delay: Duration
    scene: Duration
    transport_probability: float
    handover: Duration


def read_calls(
    config: SimConfig, area: Area, hospitals: int, cell_km: float, notes: list[str]
) -> Calls:
    """Read whichever source of calls the config names, adding to ``notes``."""
    if config.has("calls") == config.has("callGenConfig"):
        raise InputError(
            f"{config.xml.where('simFiles')}: give exactly one of <calls> and <callGenConfig>"
        )
    if config.has("calls"):
        return _from_list(config, area, hospitals, notes)
    return _from_generator(config, area, cell_km, notes)


def _from_list(config: SimConfig, area: Area, hospitals: int, notes: list[str]) -> Calls:
    tables = config.tables("calls")
    start_days = tables.get("miscData").numbers("startTime")[0]
    table = tables.get("calls")
    _checks.size_limit(f"calls in {tables.path}", len(table), MAX_CALLS, "use a shorter list")
    arrivals = table.numbers("arrivalTime")
    early = np.diff(arrivals, prepend=start_days) < 0
    table.refuse("arrivalTime", early, "is before startTime or the call above; sort the calls")
    hours = float(arrivals[-1] - start_days) * 24
    if len(table) > hours * MAX_CALLS_PER_HOUR:
        table.fail(-1, "arrivalTime", "too little time has passed to give a rate; list more calls")
    priorities = table.priorities("priority")
    transported = table.flags(table.either("transport", "transfer"))
    handover_days = table.days(table.either("handoverDuration", "transferDuration"))[transported]
    chosen = table.integers("hospitalIndex", -1, hospitals)
    table.refuse("hospitalIndex", chosen == 0, "is no hospital; write -1 for the nearest")

    notes.append(
        f"Call list: its {len(table):,} calls give the rate, places and durations. New calls are "
        "drawn from these independently, as a Poisson process with no daily pattern."
    )
    if named := np.count_nonzero(chosen[transported] > 0):
        notes.append(f"Hospital choice: patients go to the nearest; {named:,} calls named one.")
    return Calls(
        start_days=start_days,
        per_hour=len(table) / hours,
        shares=np.bincount(priorities, minlength=3) / len(table),
        points_km=area.places_km(table),
        weights=np.eye(3)[:, priorities],
        raster=None,
        dispatch_delay=_observed(table.days("dispatchDelay")),
        scene=_observed(table.days("onSceneDuration")),
        transport_probability=float(transported.mean()),
        handover=_observed(handover_days) if transported.any() else Duration.constant(0.0),
    )


def _observed(days: NDArray[np.float64]) -> Duration:
    return Duration.empirical(days * MINUTES_PER_DAY)


def _from_generator(config: SimConfig, area: Area, cell_km: float, notes: list[str]) -> Calls:
    path, named_by = config.file("callGenConfig")
    xml = Xml.load(path, "genConfig", named_by)

    def field(*names: str) -> str:
        fields = [f"sim/callDistributions/{name}" for name in names]
        return next(filter(xml.text, fields), fields[0])

    def duration(*names: str) -> Duration:
        time = xml.read(field(*names), distributions.duration)
        if time.negative_share:
            notes.append(f"Negative times: {time.negative_share:.1%} of {names[0]} is cut off.")
        return time.duration

    def resolve(name: str, base: Path, default: str = "") -> Path:
        folders = {"genConfigFileDir": path.parent}
        return xml.read(name, lambda text: config.paths.resolve(text, base, **folders), default)

    gap = xml.read(field("interarrivalTime"), _gap)
    if not gap.exponential:
        notes.append("Non-Poisson arrivals: they become a Poisson process with the same mean rate.")
    raster_path = None
    if xml.text(f"{_RASTER}/filename"):
        raster_path = resolve(f"{_RASTER}/filename", resolve("inputPath", path.parent, "."))
        raster = read_raster(raster_path, xml.where(f"{_RASTER}/filename"))
        raster = _on_map(raster, raster_path, xml, area, notes)
    else:
        low, high = _bounds(xml, area)
        raster = Raster(((low + high) / 2)[None], np.ones(1), high - low)
        notes.append("Call density: the generator names no raster, so calls are spread evenly.")
    try:
        raster = subdivide(raster, cell_km / _POINTS_ACROSS_CELL / area.km_per_unit)
    except InputError as error:
        raise InputError(f"{xml.where(_RASTER)}: {error}") from None
    return Calls(
        start_days=xml.read("sim/startTime", julia.number),
        per_hour=60 / gap.mean_minutes,
        shares=xml.read(field("priority"), distributions.priority_shares),
        points_km=area.to_km(raster.centres),
        weights=raster.weights[None],
        raster=raster_path,
        dispatch_delay=duration("dispatchDelay"),
        scene=duration("onSceneDuration"),
        transport_probability=xml.read(field("transport", "transfer"), distributions.probability),
        handover=duration("handoverDuration", "transferDuration"),
    )


def _gap(text: str) -> distributions.Time:
    gap = distributions.time(text)
    if gap.mean_minutes * MAX_CALLS_PER_HOUR < 60:
        raise InputError(f"gives over {MAX_CALLS_PER_HOUR:,} calls per hour; lengthen the gap")
    return gap


def _bounds(xml: Xml, area: Area) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the corners of the part of the city's map that the generator's own map covers."""
    if not xml.children("sim/map"):
        return area.low, area.high
    low, high = (
        np.array([xml.read(f"sim/map/{axis}{end}", julia.number) for axis in "xy"])
        for end in ("Min", "Max")
    )
    low, high = np.maximum(low, area.low), np.minimum(high, area.high)
    if (low >= high).any():
        raise InputError(f"{xml.where('sim/map')}: covers none of the city's map; correct it")
    return low, high


def _on_map(raster: Raster, path: Path, xml: Xml, area: Area, notes: list[str]) -> Raster:
    """Crop a raster if the generator asks for it, and drop stray cells beyond the map."""
    centres, weights, size = raster
    if xml.read(f"{_RASTER}/cropRaster", julia.number, "false"):
        low, high = _bounds(xml, area)
        margin = size * (0.5 - 1e-6)
        kept = ((centres - margin >= low) & (centres + margin <= high)).all(axis=1)
        if not kept.any():
            raise InputError(f"{path}: cropRaster leaves no demand; widen the map")
    else:
        kept = ((centres >= area.low) & (centres <= area.high)).all(axis=1)
        lost = weights[~kept].sum() / weights.sum()
        if lost > _MAX_OFF_MAP_SHARE:
            raise InputError(
                f"{path}: {lost:.1%} of its demand is off the map; give it the map's coordinates, "
                f"widen the map, or set cropRaster to true in {xml.path.name}"
            )
        if lost:
            notes.append(f"Demand off the map: {100 * lost:.2g}% of the raster is dropped.")
    return Raster(centres[kept], weights[kept], size)

"""Putting a JEMSS city together as a scenario."""

import itertools
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._cells import MAX_CELL_KM, MIN_CELL_KM, gather
from ems_gym.importers._jemss import distributions
from ems_gym.importers._jemss.area import Area
from ems_gym.importers._jemss.calls import read_calls
from ems_gym.importers._jemss.config import SimConfig
from ems_gym.importers._jemss.network import read_roads, read_travel
from ems_gym.importers._jemss.omissions import (
    PRIORITY_LABELS,
    omissions,
    redispatch_note,
    redispatch_pairs,
)
from ems_gym.importers._jemss.tables import Table
from ems_gym.importers._jemss.units import typed_minutes
from ems_gym.importers._result import ImportResult
from ems_gym.importers._roads import DEFAULT_HUBS, MAX_HUBS, network_travel
from ems_gym.scenarios import Labels, Operations, Priority, Scenario
from ems_gym.scenarios._limits import MAX_AMBULANCES, MAX_SITES

DEFAULT_CELL_KM = 0.25


def import_jemss(
    path: str | os.PathLike[str],
    *,
    cell_km: float = DEFAULT_CELL_KM,
    jemss_dir: str | os.PathLike[str] | None = None,
    hubs: int = DEFAULT_HUBS,
    name: str | None = None,
    redispatch: bool = False,
) -> ImportResult:
    """Read a city model of JEMSS.jl.

    The parts of a model map to a scenario as follows.

    - Ambulances and station capacities become ``home_bases`` and ``base_capacities``. A capacity is
      raised if its station has more ambulances.
    - The call generator's raster becomes ``demand``, with a location for each cell that has any. A
      cell's calls arise at the raster point, or listed call, that is nearest to its centre of
      demand.
    - A ``calls`` file in place of a generator gives its mean rate, a demand map for each priority,
      and its observed durations. Its patients go to the nearest hospital.
    - The whole road graph is kept. The low travel priority's mode is normal speed, and the other is
      siren speed. Later travel sets and a third mode are left out.
    - The priorities are high, medium and low, each of weight 1. Those without calls are dropped,
      and need no row in the tables.
    - Target response times become thresholds. One within 0.05 seconds of a whole second is rounded
      to it. Coverage follows the calls and these targets, whatever the demand and coverage files
      say.
    - The mean mobilisation delay becomes ``turnout_minutes``.
    - Calls queue, and ``returning`` is ``"en-route"``. A warm-up, and custom rules for dispatch or
      queueing, are left out.

    Times may be a number or an Exponential, Gamma, LogNormal, Normal, Uniform or Weibull
    distribution, with or without ``truncated(..., low, high)``. Negative times are cut off up to 5%
    of the draws, and so is demand off the map up to 1%. More is an error, as is a duration above
    one day, or a node that cannot be reached from every other.

    Rasters are GeoTIFF or ``.xyz``. A file that is absent is sought in the zip archives of its
    folder. CSV files may be saved from a spreadsheet, with semicolons, tabs, decimal commas, UTF-16
    or a Windows code page. With the defaults, Edmonton or Auckland takes about 6 processor seconds,
    and 15 MB when saved. Twice the hubs make the file nearly three times as large.

    Parameters
    ----------
    path
        The simulation config, usually called ``sim_config.xml``.
    cell_km
        The side of the square cells that demand is gathered in.
    jemss_dir
        The folder that ``$jemssDir`` stands for. By default it is sought above the config.
    hubs
        The most road nodes from which trips between two cells are timed.
    name
        The scenario's name. By default it comes from the city's folder.
    redispatch
        Whether to carry over the config's rules for sending an ambulance that is on its way to a
        call to a more urgent one. They become the scenario's ``redirects``.

    Returns
    -------
    ImportResult
        The scenario's locations are the stations, then the hospitals, both in JEMSS's order,
        then the cells.

    Raises
    ------
    InputError
        If a file is missing, damaged, inconsistent or too large.
    """
    cell_km = _checks.number("cell_km", cell_km, MIN_CELL_KM, MAX_CELL_KM)
    hubs = _checks.integer("hubs", hubs, 1, MAX_HUBS)
    redispatch = _checks.flag("redispatch", redispatch)
    root = None if jemss_dir is None else _absolute("jemss_dir", jemss_dir)
    if root is not None and not os.path.isdir(root):
        raise InputError(f"jemss_dir {root} is not a folder; give the one that holds data/cities")
    config = SimConfig(_absolute("path", path), root)
    notes: list[str] = []

    area = Area.from_table(config.tables("map").get("map"))
    stations = _limited(config, "stations", MAX_SITES)
    hospitals = _limited(config, "hospitals", MAX_SITES)
    sites_km = np.concatenate([area.places_km(stations), area.places_km(hospitals)])
    homes, capacities = _read_fleet(config, stations, notes)
    calls = read_calls(config, area, len(hospitals), cell_km, notes)
    present = np.flatnonzero(calls.shares)
    targets, travel_priorities = _read_priorities(config, present)
    turnout = _read_turnout(config, notes)
    modes, off_road_km_per_day = read_travel(
        config, calls.start_days, travel_priorities[present], notes
    )
    response_modes = modes[travel_priorities]
    siren, normal = _two_modes(modes, response_modes, present, notes)
    redirects = _redirects(redispatch_pairs(config, calls), redispatch, notes)
    notes += omissions(config, calls, targets - calls.dispatch_delay.mean_minutes - turnout)
    roads = read_roads(config, area, [siren, normal], off_road_km_per_day)

    maps = calls.weights if len(calls.weights) == 1 else calls.weights[present]
    cells, cells_km = gather(calls.points_km, maps.sum(axis=0), cell_km)
    by_cell = np.array([np.bincount(cells, weights) for weights in maps], dtype=np.float64)
    try:
        travel = network_travel(roads, sites_km, cells_km, by_cell.sum(axis=0), hubs)
    except InputError as error:
        raise InputError(f"{config.xml.path} with --cell-km {cell_km:g}: {error}") from None
    demand = np.pad(by_cell, ((0, 0), (len(sites_km), 0)))
    summary = (
        f"Imported from JEMSS: {len(roads.nodes_km):,} road nodes, with demand gathered in "
        f"{len(cells_km):,} cells of {cell_km:g} km. Trips between cells are timed through "
        f"{travel.hub_minutes.shape[-1]:,} hubs."
    )
    heading = ["Not carried over:"] if notes else []
    scenario = Scenario(
        travel=travel,
        demand=demand[0] if len(demand) == 1 else demand[None],
        bases=np.arange(len(stations)),
        hospitals=np.arange(len(stations), len(sites_km)),
        home_bases=homes,
        base_capacities=capacities,
        calls_per_hour=calls.per_hour,
        priorities=tuple(
            Priority(
                PRIORITY_LABELS[k], calls.shares[k], targets[k], siren=response_modes[k] != normal
            )
            for k in present
        ),
        dispatch_delay_minutes=calls.dispatch_delay,
        turnout_minutes=turnout,
        scene_minutes=calls.scene,
        transport_probability=calls.transport_probability,
        handover_minutes=calls.handover,
        returning="en-route",
        labels=Labels(origin_degrees=tuple(area.low), km_per_degree=tuple(area.km_per_unit)),
        operations=Operations(redirects=redirects),
        name=_city_name(config.folder) if name is None else name,
        description="\n".join([summary, *heading, *(f"- {note}" for note in notes)]),
    )
    return ImportResult(scenario, tuple(notes))


def _redirects(
    pairs: list[tuple[str, str]], wanted: bool, notes: list[str]
) -> tuple[tuple[str, str], ...]:
    if not wanted:
        never = "an ambulance on its way to a call is never diverted to another."
        notes += redispatch_note(pairs, f"{never} Import with --redispatch to allow it.")
        return ()
    upward = [(a, b) for a, b in pairs if PRIORITY_LABELS.index(b) < PRIORITY_LABELS.index(a)]
    others = [pair for pair in pairs if pair not in upward]
    notes += redispatch_note(others, "an ambulance leaves a call only for a more urgent one.")
    return tuple(upward)


def _absolute(name: str, path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{name} must be a path, not {path!r}")
    given = Path(os.path.expanduser(path)).absolute()
    return Path(os.path.realpath(given)) if ".." in given.parts else given


def _city_name(folder: Path) -> str:
    """Name a city after its folder in ``cities``, or else after the folder of its files."""
    parts = Path(os.path.normpath(folder)).parts
    named = [child for parent, child in itertools.pairwise(parts) if parent == "cities"]
    return f"jemss-{(named or parts)[-1]}"


def _limited(config: SimConfig, kind: str, limit: int) -> Table:
    tables = config.tables(kind)
    table = tables.get(kind)
    _checks.size_limit(f"{kind} in {tables.path}", len(table), limit, "import part of the region")
    return table


def _read_fleet(
    config: SimConfig, stations: Table, notes: list[str]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return each ambulance's station, and each station's capacity."""
    ambulances = _limited(config, "ambulances", MAX_AMBULANCES)
    homes = ambulances.indices("stationIndex", len(stations))
    if ambulances.has("class") and len(set(ambulances.integers("class", 1, 2))) > 1:
        notes.append("Ambulance classes: ALS and BLS units are treated alike.")
    capacities = stations.integers("capacity", 0)
    housed = np.bincount(homes, minlength=len(stations))
    if len(crowded := np.flatnonzero(housed > capacities)):
        notes.append(
            f"Station capacities: raised at station {', '.join(map(str, crowded + 1))} "
            "to hold the ambulances that start there."
        )
    return homes, np.maximum(capacities, housed)


def _read_priorities(
    config: SimConfig, present: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return each call priority's target in minutes, and the travel priority of its responses.

    Only the priorities that are ``present`` among the calls need a row.
    """
    table = config.tables("priorities").get("priorities")
    listed = table.priorities("priority")
    table.refuse("priority", np.diff(listed, prepend=-1) <= 0, "is out of order, or listed twice")
    for k in np.setdiff1d(present, listed):
        raise InputError(
            f"{table.sheet.source}: has no row for priority {k + 1}, which some calls have; add one"
        )
    days = table.days(table.either("targetResponseDuration", "targetResponseTime"))
    targets, travel_priorities = np.full(3, np.nan), np.arange(3)
    targets[listed] = [typed_minutes(target) for target in days]
    if table.has_optional("responseTravelPriority"):
        travel_priorities[listed] = table.priorities("responseTravelPriority")
    return targets, travel_priorities


def _read_turnout(config: SimConfig, notes: list[str]) -> float:
    """Return the mean mobilisation delay in minutes."""
    if not config.has("mobilisationDelay"):
        return 0.0
    table = config.tables("mobilisationDelay").get("mobilisationDelay")
    table.check_one_row()
    if not table.flags("use")[0]:
        return 0.0
    time = table.read("distribution", distributions.duration)[0]
    expected = typed_minutes(table.days("expectedDuration")[0])
    if not time.duration.is_constant or abs(expected - time.mean_minutes) > 0.01:
        notes.append(
            f"Random or misjudged mobilisation: turnout always takes the mean, "
            f"{time.mean_minutes:.3g} min, and the dispatcher knows it."
        )
    return time.mean_minutes


def _two_modes(
    modes: NDArray[np.int64],
    response_modes: NDArray[np.int64],
    present: NDArray[np.int64],
    notes: list[str],
) -> tuple[int, int]:
    """Return the travel modes that serve as siren speed and as normal speed."""
    normal = modes[-1]
    siren = next((mode for mode in (*response_modes[present], *modes) if mode != normal), normal)
    for k in present:
        if response_modes[k] not in (siren, normal):
            notes.append(
                f"Travel mode {response_modes[k] + 1}: there are two speeds, so "
                f"{PRIORITY_LABELS[k]}-priority calls are driven to in mode {siren + 1}."
            )
    return int(siren), int(normal)

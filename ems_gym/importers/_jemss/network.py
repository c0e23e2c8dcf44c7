"""The road files and travel modes of a city."""

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._jemss import julia
from ems_gym.importers._jemss.area import Area
from ems_gym.importers._jemss.config import SimConfig
from ems_gym.importers._jemss.tables import Tables, in_force
from ems_gym.importers._jemss.units import MINUTES_PER_DAY
from ems_gym.importers._roads import MAX_NODES, Roads


def read_travel(
    config: SimConfig, start_days: float, needed: NDArray[np.int64], notes: list[str]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return the mode of each travel priority at the start, and each mode's off-road km per day.

    A travel priority that is not ``needed`` may be missing, and takes the least urgent one's mode.
    """
    tables = config.tables("travel")
    modes = tables.get("travelModes")
    modes.check_numbering("travelModeIndex")
    current, changes = in_force(tables.get("travelSetsTiming"), "travelSetIndex", start_days)
    if changes:
        notes.append(f"Later travel sets: set {current}, in force at the start, always applies.")
    sets = tables.get("travelSets")
    rows = sets.integers("travelSetIndex", 1) == current
    priorities = sets.priorities("priority")[rows]
    if len(set(priorities)) < len(priorities) or not np.isin(needed, priorities).all():
        raise InputError(
            f"{tables.path}: table travelSets is wrong for travelSetIndex {current}; "
            f"give it one row for each of {', '.join(julia.PRIORITY_NAMES)} that the calls use"
        )
    chosen = sets.indices("travelModeIndex", len(modes))[rows]
    by_priority = np.full(3, chosen[priorities.argmax()])
    by_priority[priorities] = chosen
    if priorities.max() < 2:
        notes.append(
            "No travel mode for lowPriority: trips to hospitals and stations take that of "
            f"{julia.PRIORITY_NAMES[priorities.max()]}."
        )
    return by_priority, modes.positives("offRoadSpeed")


def read_roads(
    config: SimConfig, area: Area, modes: list[int], off_road_km_per_day: NDArray[np.float64]
) -> Roads:
    """Read the graph. ``modes`` are those of siren and normal speed, numbered from 0."""
    nodes_km, accessible = _read_nodes(config.tables("nodes"), area)
    tables = config.tables("arcs")
    forms = ("directed", "undirected")
    misc = tables.get("miscData")
    form = misc.read("arcForm", lambda cell: _checks.choice("form", cell.lower(), forms))[0]
    arcs = tables.get("arcs")
    tails, heads = (arcs.indices(end, len(nodes_km)) for end in ("fromNode", "toNode"))
    columns = [f"mode_{mode + 1}" for mode in modes]
    days = np.array([arcs.days(column) for column in columns])
    for column, times in zip(columns, days, strict=True):
        arcs.refuse(column, times == 0, "takes no time; give a positive time in days")
    if form == "undirected":
        tails, heads, days = np.r_[tails, heads], np.r_[heads, tails], np.tile(days, 2)
    pace = MINUTES_PER_DAY / off_road_km_per_day[modes]
    roads = Roads(nodes_km, accessible, tails, heads, days * MINUTES_PER_DAY, pace)
    stranded = roads.stranded_nodes()
    if len(stranded):
        raise InputError(
            f"{tables.path}: the roads are disconnected: {len(stranded):,} node(s), first node "
            f"{stranded[0] + 1}, cannot be reached or cannot be left; add arcs (fromNode, toNode) "
            "to join them, or copy the file again if it is cut short"
        )
    return roads


def _read_nodes(tables: Tables, area: Area) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    nodes = tables.get("nodes")
    _checks.size_limit(f"nodes in {tables.path}", len(nodes), MAX_NODES, "simplify the roads")
    column = "offRoadAccess"
    accessible = (
        nodes.flags(column) if nodes.has_optional(column) else np.ones(len(nodes), dtype=bool)
    )
    if not accessible.any():
        nodes.fail(0, column, "no node has off-road access; make it true for some")
    return area.places_km(nodes), accessible

"""Notes on the parts of a config that a scenario has no place for."""

import os
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ems_gym.importers._jemss import julia
from ems_gym.importers._jemss.calls import Calls
from ems_gym.importers._jemss.config import SimConfig
from ems_gym.importers._jemss.tables import in_force
from ems_gym.importers._jemss.units import MINUTES_PER_DAY

PRIORITY_LABELS = ("high", "medium", "low")

_KNOWN_FILES = {
    *("ambulances", "arcs", "callgenconfig", "calls", "demand", "demandcoverage", "hospitals"),
    *("map", "mobilisationdelay", "nodes", "priorities", "redispatch", "rnettravels", "stations"),
    *("statscontrol", "travel"),
}
_USUAL_RULES = {
    "dispatch": "findNearestDispatchableAmb!",
    "callQueueing": "addCallToQueueSortPriorityThenTime!",
}
_DEFAULT_REDISPATCH = [(1, 0), (2, 0)]
_COVER_TOLERANCE_MINUTES = 0.01


def omissions(config: SimConfig, calls: Calls, drive_minutes: NDArray[np.float64]) -> Iterator[str]:
    """Yield the notes that apply.

    ``drive_minutes``, shape (3,), is the longest drive that meets each priority's target.
    """
    yield from _decisions(config)
    if config.has("statsControl"):
        days = config.tables("statsControl").get("params").numbers("warmUpDuration")[0]
        if days > 0:
            yield (
                f"Warm-up: JEMSS leaves the first {days:g} day(s) out of its statistics. "
                "Warm-up and run length are not part of a scenario."
            )
    if config.has("demand") and not _demand_agrees(config, calls):
        yield (
            "Demand file: its rates or rasters differ from those of the calls, or change over "
            "time. Coverage models here use the calls' own demand."
        )
    if config.has("demandCoverage"):
        table = config.tables("demandCoverage").get("coverTimes")
        priorities = table.priorities("demandPriority")
        gaps = table.numbers("coverTime") * MINUTES_PER_DAY - drive_minutes[priorities]
        if (abs(gaps[calls.shares[priorities] > 0]) > _COVER_TOLERANCE_MINUTES).any():
            yield "Cover times: coverage here allows the target less dispatch delay and turnout."
    if unknown := [t for t in config.xml.children("simFiles") if t.lower() not in _KNOWN_FILES]:
        yield f"Unknown files: {', '.join(unknown)} in simFiles went unread."


def redispatch_pairs(config: SimConfig, calls: Calls) -> list[tuple[str, str]]:
    """Return the priorities of a call that an ambulance may leave, and of one that may take it."""
    pairs = _DEFAULT_REDISPATCH
    if config.has("redispatch"):
        tables = config.tables("redispatch")
        if not tables.get("miscData").flags("allowRedispatch")[0]:
            return []
        table = tables.get("redispatchConditions", may_be_empty=True)
        ends = [table.priorities(f"{end}CallPriority") for end in ("from", "to")]
        pairs = [
            (a, b) for a, b, on in zip(*ends, table.flags("allowRedispatch"), strict=True) if on
        ]
    present = [(a, b) for a, b in pairs if calls.shares[a] and calls.shares[b]]
    return [(PRIORITY_LABELS[a], PRIORITY_LABELS[b]) for a, b in present]


def redispatch_note(pairs: list[tuple[str, str]], remedy: str) -> Iterator[str]:
    """Yield the note on the redispatches that are left out, if there are any."""
    if pairs:
        yield f"Redispatch ({', '.join(f'{a} to {b}' for a, b in pairs)}): {remedy}"


def _decisions(config: SimConfig) -> Iterator[str]:
    module = config.xml.text("decision/moveUp/module")
    if module.lower() not in ("", "none"):
        yield f"Move-up module {module}: choose a policy when you run the scenario."
    for field, usual in _USUAL_RULES.items():
        rule = config.xml.text(f"decision/{field}")
        if rule not in ("", usual):
            yield f"Custom {field} rule {rule}: Julia functions are not run."


def _demand_agrees(config: SimConfig, calls: Calls) -> bool:
    """Whether the demand that JEMSS's coverage models see is the one that calls come from."""
    tables = config.tables("demand")
    current, changes = in_force(tables.get("demandSetsTiming"), "setIndex", calls.start_days)
    rasters, modes, sets = map(tables.get, ("demandRasters", "demandModes", "demandSets"))
    listed = sets.read("modeIndices", julia.vector)
    members = dict(zip(sets.integers("setIndex", 1), listed, strict=True)).get(current, [])
    used = np.isin(modes.integers("modeIndex", 1), members)
    per_hour = modes.numbers("arrivalRate") * used / 24
    rates = np.bincount(modes.priorities("priority"), per_hour, 3)
    files = rasters.read("rasterFilename", lambda t: config.paths.resolve(t, tables.path.parent))
    sources = {
        os.path.realpath(files[k]) for k in modes.indices("rasterIndex", len(files))[per_hour > 0]
    }
    return (
        not changes
        and calls.raster is not None
        and sources == {os.path.realpath(calls.raster)}
        and np.allclose(rates, calls.per_hour * calls.shares, rtol=1e-3)
    )

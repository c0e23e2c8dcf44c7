"""Putting a TOML file together as a scenario."""

import dataclasses
import os
import re
from typing import Any

import numpy as np

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._notes import caveats_first
from ems_gym.importers._places.homes import mexclp_homes
from ems_gym.importers._result import ImportResult
from ems_gym.importers._tables.files import as_path
from ems_gym.importers._toml.document import Document, section
from ems_gym.importers._toml.places import PLACE_KEYS, read_places
from ems_gym.importers._toml.values import convert, field_types
from ems_gym.scenarios import Operations, Scenario
from ems_gym.scenarios._limits import MAX_AMBULANCES

_NEEDED = ("locations", "bases", "travel", "calls_per_hour", "scene_minutes")
# These are checked against the size of the fleet, so they wait until it is placed.
_AFTER_FLEET = ("operations", "tiers")


def import_toml(path: str | os.PathLike[str]) -> ImportResult:
    """Read a scenario written as TOML. ``load_scenario`` does this for a name ending in .toml.

    Sites with coordinates, and all sites under road travel, become locations of their own, before
    the listed ones. Under a matrix they move to the nearest location, unless it names them.
    Doubtful hospitals are noted, but all are kept. If the locations have no ``id``, ``bases`` may
    use their postcodes. Shifts and tiers play no part in placing ``ambulances``. A matrix takes
    either ``normal_matrix`` or ``siren_factor``.

    Parameters
    ----------
    path
        Of the TOML file. The paths in it start from its folder.

    Returns
    -------
    ImportResult
        The scenario, and notes that start with the guesses and losses that could change a result.

    Raises
    ------
    InputError
        If the file, or a table that it names, is missing or wrong.
    """
    return read_document(Document.load(as_path("path", path)))


def read_document(document: Document) -> ImportResult:
    """Return the scenario of a loaded file."""
    try:
        scenario = _scenario(document)
    except InputError as error:
        raise InputError(f"{document.path}: {_with_keys(str(error))}") from None
    notes = tuple(map(_with_keys, caveats_first(document.notes)))
    description = "\n".join(filter(None, [scenario.description, *notes]))
    return ImportResult(scenario.replace(description=description), notes)


def _scenario(document: Document) -> Scenario:
    own, nested = field_types(Scenario), field_types(Operations)
    known = dict.fromkeys([*PLACE_KEYS, "ambulances", "threshold_minutes", *own, *nested])
    keys = section("the file", document.keys, known, _NEEDED)
    places = read_places(document)
    fields: dict[str, Any] = {"name": document.path.stem} | places.fields
    fields |= {
        key: convert(key, value, (own | nested)[key], document)
        for key, value in keys.items()
        if key in own | nested and key not in PLACE_KEYS
    }
    later = {key: fields.pop(key) for key in list(fields) if key in (*nested, *_AFTER_FLEET)}
    _pad(fields, later, places.added)

    homes, size = fields.pop("home_bases", None), keys.get("ambulances")
    if size is not None:
        size = _checks.integer(
            "ambulances", convert("ambulances", size, int, document), 1, MAX_AMBULANCES
        )
        count = len(homes) if _checks.is_listed(homes) else 1
        if homes is not None and count != size:
            raise InputError(f"ambulances is {size}, but {count} have home bases; remove one")
    elif homes is None:
        raise InputError("needs the key ambulances, or a column ambulances in the table of bases")
    if homes is None:
        room = _checks.floats("base_capacities", fields.get("base_capacities", 1), 0, 1)
        scenario = Scenario(home_bases=np.array([room.argmax() if room.size else 0]), **fields)
    else:
        scenario = Scenario(home_bases=homes, **fields)
    if "threshold_minutes" in keys:
        thresholds = _checks.floats("threshold_minutes", keys["threshold_minutes"], 0, 1)
        scenario = scenario.replace(threshold_minutes=thresholds.tolist())
    if homes is None:
        assert size is not None
        homes = mexclp_homes(scenario, size, document.notes)
    return scenario.replace(home_bases=homes, **later)


def _pad(fields: dict[str, Any], later: dict[str, Any], added: int) -> None:
    """Give the sites that became locations their place in the arrays that are by location."""
    listed = fields["travel"].num_locations - added

    def padded(name: str, demand: Any) -> Any:
        given = _checks.floats(name, demand, 1, 2, 3)
        _checks.shape(name, given, (*given.shape[:-1], listed), "the last axis is locations")
        return np.pad(given, [(0, 0)] * (given.ndim - 1) + [(added, 0)])

    fields["demand"] = padded("demand", fields["demand"])
    if "hospital_probabilities" in fields:
        chances = _checks.floats("hospital_probabilities", fields["hospital_probabilities"], 1, 2)
        if chances.ndim == 2:
            _checks.shape(
                "hospital_probabilities", chances, (listed, chances.shape[1]), "a row per location"
            )
            fields["hospital_probabilities"] = np.pad(chances, [(added, 0), (0, 0)], "edge")
    if recorded := fields.get("recorded_calls"):
        fields["recorded_calls"] = dataclasses.replace(
            recorded, locations=recorded.locations + added
        )
    surges = later.get("surges") or (later.get("operations") or Operations()).surges
    if surges and surges.demand is not None:
        later["surges"] = dataclasses.replace(surges, demand=padded("surges.demand", surges.demand))


def _with_keys(message: str) -> str:
    """Name the keys that do here what flags do for a call log."""
    message = message.replace(" with --column or --station-column", "")
    return re.sub(
        r"--(crs|coordinate-order|encoding|matrix-unit)",
        lambda flag: f"the key {flag[1].replace('-', '_')}",
        message,
    )

"""Scenario files: a zip of ``scenario.json`` and the ``.npy`` arrays that it names."""

import os
import warnings
import zipfile
from typing import Any

import numpy as np

from ems_gym import _checks, _zip_files
from ems_gym._checks import InputError
from ems_gym._files import write_atomically
from ems_gym.scenarios._durations import Duration
from ems_gym.scenarios._labels import Labels
from ems_gym.scenarios._operations import Operations, Shift, Surges
from ems_gym.scenarios._priority import Priority
from ems_gym.scenarios._recorded import RecordedCalls
from ems_gym.scenarios._road_graph import RoadGraph
from ems_gym.scenarios._scenario import Scenario
from ems_gym.scenarios._tiers import Tiers
from ems_gym.scenarios._travel import NetworkTravel, Travel
from ems_gym.scenarios._value import Value

FORMAT = "ems-gym scenario"
VERSION = 2
MAX_INDEX_BYTES = 16 * 2**20

_INDEX = "scenario.json"
_REMEDY = "copy it again, or make one with Scenario.save or ems-gym import"
_KINDS = {
    kind.__name__: kind
    for kind in (
        Scenario,
        Priority,
        Duration,
        Operations,
        Shift,
        Surges,
        Tiers,
        RecordedCalls,
        RoadGraph,
        Labels,
        *Travel.__subclasses__(),
    )
}


def write_scenario(scenario: Scenario, path: str | os.PathLike[str]) -> None:
    """Write a scenario. The same scenario always gives the same bytes."""
    with write_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        index = {"format": FORMAT, "version": VERSION, "scenario": _encode(scenario, "", archive)}
        _zip_files.write_index(archive, _INDEX, index)


def read_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read and validate a scenario."""
    with _zip_files.explain_errors(path, "scenario", _REMEDY), zipfile.ZipFile(path) as archive:
        scenario = _read(archive)
    travel = scenario.travel
    if isinstance(travel, NetworkTravel) and travel.graph is None and scenario._follows_routes:
        warnings.warn(
            f"{path} holds driving times but not the roads, so an ambulance that is on the way is "
            "placed only roughly, and results can be off by several points; import it again",
            stacklevel=3,
        )
    return scenario


def _read(archive: zipfile.ZipFile) -> Scenario:
    index = _zip_files.read_index(archive, _INDEX, MAX_INDEX_BYTES)
    if index["format"] != FORMAT:
        raise InputError(f"holds {index['format']!r}, not a scenario")
    _zip_files.check_version(index, VERSION)
    scenario = _decode(index["scenario"], archive)
    if not isinstance(scenario, Scenario):
        raise InputError("holds no scenario")
    return scenario


def _encode(value: Any, name: str, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, Value):
        contents = value._contents().items()
        fields = {key: _encode(item, f"{name}{key}.", archive) for key, item in contents}
        return {"kind": type(value).__name__, **fields}
    if isinstance(value, tuple):
        return [_encode(item, f"{name}{i}.", archive) for i, item in enumerate(value)]
    if isinstance(value, np.ndarray):
        _zip_files.write_array(archive, f"{name}npy", value)
        return {"array": f"{name}npy"}
    return value


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return _zip_files.read_array(archive, value["array"])
    kind = _KINDS[_checks.choice("kind", value.pop("kind"), _KINDS)]
    return kind(**{key: _decode(item, archive) for key, item in value.items()})

"""Scenario files: a zip of ``scenario.json`` and the ``.npy`` arrays that it names."""

import json
import math
import os
import warnings
import zipfile
import zlib
from typing import Any

import numpy as np

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym._files import write_atomically
from ems_gym.scenarios._durations import Duration
from ems_gym.scenarios._operations import Operations, Shift, Surges
from ems_gym.scenarios._recorded import RecordedCalls
from ems_gym.scenarios._road_graph import RoadGraph
from ems_gym.scenarios._scenario import Priority, Scenario
from ems_gym.scenarios._tiers import Tiers
from ems_gym.scenarios._travel import NetworkTravel, Travel
from ems_gym.scenarios._value import Value

FORMAT = "ems-gym scenario"
VERSION = 2
MAX_UNPACKED_BYTES = 2 * 2**30
MAX_INDEX_BYTES = 16 * 2**20

_INDEX = "scenario.json"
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
        *Travel.__subclasses__(),
    )
}


def write_scenario(scenario: Scenario, path: str | os.PathLike[str]) -> None:
    """Write a scenario. The same scenario always gives the same bytes."""
    with write_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        index = {"format": FORMAT, "version": VERSION, "scenario": _encode(scenario, "", archive)}
        archive.writestr(_member(_INDEX), json.dumps(index, indent=1))


def read_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read and validate a scenario."""
    scenario = _open(path)
    travel = scenario.travel
    if isinstance(travel, NetworkTravel) and travel.graph is None and scenario._follows_routes:
        warnings.warn(
            f"{path} holds driving times but not the roads, so an ambulance that is on the way is "
            "placed only roughly, and results can be off by several points; import it again",
            stacklevel=3,
        )
    return scenario


def _open(path: str | os.PathLike[str]) -> Scenario:
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise InputError(
            f"{path}: truncated, damaged or not a scenario file ({error}); copy it again, "
            "or make one with Scenario.save or ems-gym import"
        ) from None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not a valid scenario file ({error}); save it again") from None


def _read(archive: zipfile.ZipFile) -> Scenario:
    unpacked = sum(member.file_size for member in archive.infolist())
    _checks.size_limit("bytes when unpacked", unpacked, MAX_UNPACKED_BYTES)
    _checks.size_limit(f"bytes in {_INDEX}", archive.getinfo(_INDEX).file_size, MAX_INDEX_BYTES)
    index = json.loads(archive.read(_INDEX))
    if index["format"] != FORMAT:
        raise InputError(f"holds {index['format']!r}, not a scenario")
    if _checks.integer("version", index["version"], 1) > VERSION:
        raise InputError(
            f"has format version {index['version']}, but this ems-gym reads up to {VERSION}; "
            "upgrade ems-gym"
        )
    scenario = _decode(index["scenario"], archive)
    if not isinstance(scenario, Scenario):
        raise InputError("holds no scenario")
    return scenario


def _member(name: str) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED
    member.external_attr = 0o644 << 16
    return member


def _encode(value: Any, name: str, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, Value):
        contents = value._contents().items()
        fields = {key: _encode(item, f"{name}{key}.", archive) for key, item in contents}
        return {"kind": type(value).__name__, **fields}
    if isinstance(value, tuple):
        return [_encode(item, f"{name}{i}.", archive) for i, item in enumerate(value)]
    if isinstance(value, np.ndarray):
        with archive.open(_member(f"{name}npy"), "w") as file:
            np.lib.format.write_array(file, value, version=(1, 0), allow_pickle=False)
        return {"array": f"{name}npy"}
    return value


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return _read_array(archive, value["array"])
    kind = _KINDS[_checks.choice("kind", value.pop("kind"), _KINDS)]
    return kind(**{key: _decode(item, archive) for key, item in value.items()})


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as file:
        np.lib.format.read_magic(file)
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.kind not in "fiu":
            raise InputError(f"{name} holds {dtype} values, not numbers")
        data = file.read()
    if len(data) != math.prod(shape) * dtype.itemsize:
        raise InputError(f"{name} is truncated: its data do not fill shape {shape}")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if by_column else "C")

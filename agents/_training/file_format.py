"""Policy files and checkpoints: a zip of ``index.json`` and the ``.npy`` arrays that it names."""

import os
import zipfile
from typing import Any

import numpy as np

from ems_gym import _zip_files
from ems_gym._checks import InputError
from ems_gym._files import write_atomically

POLICY, CHECKPOINT = "ems-gym policy", "ems-gym checkpoint"
VERSION = 1
MAX_INDEX_BYTES = 64 * 2**20

_INDEX = "index.json"
_ARRAY = "$array"


def write(path: str | os.PathLike[str], kind: str, contents: dict[str, Any]) -> None:
    """Write a file. The same contents always give the same bytes."""
    with write_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:

        def store(value: Any) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiu":
                raise TypeError(f"a file cannot hold {value!r}")
            name = f"{len(archive.namelist())}.npy"
            _zip_files.write_array(archive, name, value)
            return {_ARRAY: name}

        index = {"format": kind, "version": VERSION, **contents}
        _zip_files.write_index(archive, _INDEX, index, default=store)


def read(path: str | os.PathLike[str], kind: str, *, arrays: bool = True) -> dict[str, Any]:
    """Read a file, inside ``explain_errors``."""
    with zipfile.ZipFile(path) as archive:
        if _INDEX not in archive.namelist():
            raise InputError(f"is not an {kind} file; `ems-gym train` makes those")
        loaded: dict[str, Any] = {}

        def load(value: dict[str, Any]) -> Any:
            if _ARRAY not in value or not arrays:
                return value
            name = value[_ARRAY]
            if name not in loaded:
                loaded[name] = _zip_files.read_array(archive, name).copy()
            return loaded[name]

        index = _zip_files.read_index(archive, _INDEX, MAX_INDEX_BYTES, object_hook=load)
    if index["format"] != kind:
        raise InputError(f"holds an {index['format']}, not an {kind}")
    _zip_files.check_version(index, VERSION)
    return index

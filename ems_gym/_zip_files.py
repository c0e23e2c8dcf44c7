"""The layout that scenarios, policies and checkpoints share: a zip of JSON and ``.npy`` arrays."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError

MAX_UNPACKED_BYTES = 2 * 2**30


def write_index(archive: zipfile.ZipFile, name: str, index: dict[str, Any], **options: Any) -> None:
    """Add the JSON. ``options`` are those of ``json.dumps``."""
    archive.writestr(_member(name), json.dumps(index, indent=1, **options))


def write_array(archive: zipfile.ZipFile, name: str, array: NDArray[Any]) -> None:
    """Add an array."""
    with archive.open(_member(name), "w") as file:
        np.lib.format.write_array(file, array, version=(1, 0), allow_pickle=False)


def read_index(archive: zipfile.ZipFile, name: str, max_bytes: int, **options: Any) -> Any:
    """Return the JSON, unless the file is too large. ``options`` are those of ``json.loads``."""
    unpacked = sum(member.file_size for member in archive.infolist())
    _checks.size_limit("bytes when unpacked", unpacked, MAX_UNPACKED_BYTES)
    _checks.size_limit(f"bytes in {name}", archive.getinfo(name).file_size, max_bytes)
    return json.loads(archive.read(name), **options)


def check_version(index: dict[str, Any], newest: int) -> None:
    """Refuse a file that a later release wrote."""
    if _checks.integer("version", index["version"], 1) > newest:
        raise InputError(
            f"has format version {index['version']}, but this ems-gym reads up to {newest}; "
            "upgrade ems-gym"
        )


def read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """Return a read-only array of numbers."""
    with archive.open(name) as file:
        np.lib.format.read_magic(file)
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.kind not in "fiu":
            raise InputError(f"{name} holds {dtype} values, not numbers")
        data = file.read()
    if len(data) != math.prod(shape) * dtype.itemsize:
        raise InputError(f"{name} is truncated: its data do not fill shape {shape}")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if by_column else "C")


@contextmanager
def explain_errors(path: str | os.PathLike[str], kind: str, remedy: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading and using a file into a message that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise InputError(
            f"{path}: truncated, damaged or not a {kind} file ({error}); {remedy}"
        ) from None
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: not a valid {kind} file ({type(error).__name__}: {error}); {remedy}"
        ) from None


def _member(name: str) -> zipfile.ZipInfo:
    # Its date is fixed, so the same contents always give the same bytes.
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED
    member.external_attr = 0o644 << 16
    return member

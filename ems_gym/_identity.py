"""Telling whether a policy is the one that it was in another process.

An object is identified by the state that pickle would save, and by its code. Users' functions and
classes count by their instructions and by all that those name, so a comment changes nothing. An
installed package counts by its source files. A pickle's own bytes would not do: they vary from one
process to the next, and give an importable function by its name alone.
"""

import copyreg
import dis
import functools
import hashlib
import importlib
import importlib.util
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ems_gym.policies._registry import _registry

_PLAIN = (type(None), type(...), type(NotImplemented), bool, int, float, complex, str)
_OWN_PACKAGES = ("ems_gym", "ems_gym.agents", "ems_gym.baselines", "ems_gym.benchmarks")
_STANDARD = Path(types.__file__).parent


def identify(value: Any) -> str | None:
    """Return a digest of a value's state and code; None if it holds what pickle cannot save."""
    try:
        return _Digests().of(value).hex()[:16]
    except Exception:  # An object's own way of being pickled can raise anything.
        return None


def users_factory(name: str) -> Any:
    """Return the factory that a user has registered under a policy's name, or None."""
    if name not in _registry():
        return None
    factory = _registry()[name].factory
    module = getattr(getattr(factory, "func", factory), "__module__", "")
    return None if module.startswith("ems_gym.") else factory


class _Digests:
    def __init__(self) -> None:
        # Each value is kept with its digest, so that no other can come to have its id.
        self._known: dict[int, tuple[Any, bytes]] = {}

    def of(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return hashlib.sha256(ascii(value).encode()).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, f"a cycle through {type(value).__name__}".encode()
            digest = hashlib.sha256(type(value).__name__.encode())
            if type(value) in (bytes, bytearray, memoryview):
                digest.update(value)
            elif type(value) in (set, frozenset):
                digest.update(b"".join(sorted(map(self.of, value))))
            else:
                for part in _parts(value):
                    digest.update(self.of(part))
            self._known[id(value)] = value, digest.digest()
        return self._known[id(value)][1]


def _parts(value: Any) -> Any:
    """Return the values that together identify one."""
    if type(value) in (list, tuple):
        return value
    if type(value) in (dict, types.MappingProxyType):
        return [part for item in value.items() for part in item]
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return str(value.dtype), value.shape, np.ascontiguousarray(value).ravel().view("u1").data
    if (torch := sys.modules.get("torch")) and torch.is_tensor(value):
        return [value.detach().cpu().numpy()]  # since its pickle holds its address
    if isinstance(value, types.ModuleType):
        return value.__name__, _package(value.__name__) or _members(value)
    if isinstance(value, type):
        return value.__qualname__, _package(value.__module__) or (value.__bases__, _members(value))
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, types.CodeType):
        sizes = value.co_argcount, value.co_kwonlyargcount, value.co_flags
        names = value.co_names, value.co_varnames, value.co_freevars
        return value.co_code, value.co_exceptiontable, value.co_consts, sizes, names
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if _is_wrapper(value):
        return type(value), value.__wrapped__, getattr(value, "targetoptions", None)
    return _pickled_parts(value)


def _is_wrapper(value: Any) -> bool:
    """Return whether a value is a function under Numba's decorators, or under a cache."""
    maker = type(value).__module__.partition(".")[0]
    return maker in ("numba", "functools") and hasattr(value, "__wrapped__")


def _pickled_parts(value: Any) -> Any:
    special = copyreg.dispatch_table.get(type(value))
    reduced: Any = special(value) if special else value.__reduce_ex__(4)
    if not isinstance(reduced, str):
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]
    # Pickle would save its name.
    module = getattr(value, "__module__", None) or type(value).__module__
    return reduced, _package(module) or (type(value), vars(value))


def _members(owner: Any) -> dict[str, Any]:
    """Return what a module or class holds, without Python's own bookkeeping."""
    return {
        name: value
        for name, value in vars(owner).items()
        if isinstance(value, types.FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _function_parts(function: types.FunctionType) -> list[Any]:
    closure = [*map(_contents, function.__closure__ or ())]
    parts: list[Any] = [function.__name__, vars(function), closure]
    if package := _package(function.__globals__.get("__name__")):
        return [*parts, function.__qualname__, function.__code__.co_firstlineno, package]
    parts += [function.__code__, function.__defaults__, function.__kwdefaults__]
    for code in _nested(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for at, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                parts.append(function.__globals__.get(step.argval))
            elif step.opname == "IMPORT_NAME":
                level, names = steps[at - 2].argval, steps[at - 1].argval
                parts.append(_imported(step.argval, function.__globals__, names, level))
    return parts


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _imported(name: str, scope: dict[str, Any], names: Any, level: int) -> Any:
    try:
        return importlib.__import__(name, scope, None, names or (), level)
    except ImportError:
        return None


def _package(module: str | None) -> str:
    """Return what identifies the installed package of a module; nothing for a user's module."""
    top = (module or "").partition(".")[0]
    if top == "ems_gym":
        return own_code()
    file = getattr(sys.modules.get(top), "__file__", None)
    if top in sys.stdlib_module_names and (not file or Path(file).is_relative_to(_STANDARD)):
        return "Python {}.{}".format(*sys.version_info)
    if not file or not {"site-packages", "dist-packages"} & set(Path(file).parts):
        return ""
    return _source_digest(Path(file).parent if Path(file).stem == "__init__" else Path(file))


@functools.cache
def own_code() -> str:
    """Return a digest of ems-gym's source, which can change while its version does not."""
    specs = map(importlib.util.find_spec, _OWN_PACKAGES)
    folders = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    return hashlib.sha256("".join(map(_source_digest, folders)).encode()).hexdigest()[:16]


@functools.cache
def _source_digest(root: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(root.rglob("*.py")) if root.is_dir() else [root]:
        digest.update(path.read_bytes())
    return digest.hexdigest()

"""From TOML values to the fields of a scenario, by the fields' own type annotations."""

import dataclasses
import re
import types
import typing
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.numbers import NUMBER, required_numbers
from ems_gym.importers._tables.read import read_table
from ems_gym.importers._tables.table import squash
from ems_gym.importers._toml.document import Document, section
from ems_gym.scenarios import Duration
from ems_gym.scenarios._durations import as_duration
from ems_gym.scenarios._limits import MAX_AMBULANCES

_FREE_TEXT = ("name", "description", "base_names", "hospital_names")
_FAMILIES = ("exponential", "gamma", "lognormal", "weibull", "normal", "uniform")


def field_types(kind: Any) -> dict[str, Any]:
    """Return the annotation of each field of a dataclass."""
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def convert(name: str, value: Any, annotation: Any, document: Document) -> Any:
    """Return a value as its field takes it. The field's own class checks it afterwards."""
    if typing.get_origin(annotation) in (types.UnionType, typing.Union):
        annotation = next(one for one in typing.get_args(annotation) if one is not type(None))
    origin = typing.get_origin(annotation) or annotation
    value = value.strip() if isinstance(value, str) else value
    if origin is Duration:
        return _duration(name, value, document)
    if origin is np.ndarray or origin is NDArray:
        value = number(value)
        return _column(name, value, document) if isinstance(value, str | dict) else value
    if origin is tuple:
        if not isinstance(value, list):
            raise InputError(f"{name} must be a list: write [...], or [[{name}]] before each table")
        item = typing.get_args(annotation)[0]
        return tuple(one for entry in value for one in _repeated(name, entry, item, document))
    if dataclasses.is_dataclass(origin):
        return build(name, value, origin, document)
    if origin is bool and isinstance(value, str):
        return {"true": True, "false": False}.get(value.lower(), value)
    if origin is str and name.rpartition(".")[2] in _FREE_TEXT:
        return unicodedata.normalize("NFC", str(value)) if type(value) in (int, str) else value
    if origin is str:
        return value.lower() if isinstance(value, str) else value
    value = number(value)
    return (
        int(value) if origin is int and isinstance(value, float) and value.is_integer() else value
    )


def build(name: str, value: Any, kind: Any, document: Document, **fixed: Any) -> Any:
    """Return a dataclass from a table of its fields, other than the ``fixed`` ones."""
    hints = {key: hint for key, hint in field_types(kind).items() if key not in fixed}
    fields = [field for field in dataclasses.fields(kind) if field.name in hints]
    needed = [f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING]
    keys = section(name, value, hints, needed)
    given = {key: convert(f"{name}.{key}", one, hints[key], document) for key, one in keys.items()}
    try:
        return kind(**given, **fixed)
    except InputError as error:
        raise InputError(f"in {name}, {error}") from None


def number(value: Any) -> Any:
    """Return a number that was written in quotes; anything else is passed on."""
    is_number = isinstance(value, str) and re.fullmatch(NUMBER, value.strip().lower())
    return (
        float(value) if is_number or (type(value) is int and 2**63 <= abs(value) < 1e300) else value
    )


def _repeated(name: str, entry: Any, item: Any, document: Document) -> list[Any]:
    """Convert an entry of a list. A table with a ``count`` stands for that many."""
    count = 1
    if isinstance(entry, dict) and "count" in entry:
        entry = dict(entry)
        count = convert("count", entry.pop("count"), int, document)
        count = _checks.integer(f"{name}.count", count, 1, MAX_AMBULANCES)
    return [convert(name, entry, item, document)] * count


def _column(name: str, value: Any, document: Document) -> NDArray[np.float64]:
    """Read ``"FILE"``, or ``{file, column}`` with one column or a list of them."""
    keys = section(
        name, {"file": value} if isinstance(value, str) else value, ("file", "column"), ["file"]
    )
    wanted = keys.get("column", name.rpartition(".")[2])
    names = [str(one) for one in wanted] if isinstance(wanted, list) and wanted else [str(wanted)]
    path = document.file(name, keys["file"])
    table = read_table(path, name, [squash(one) for one in names], encoding=document.encoding)
    if "column" not in keys and len(table.columns) == 1:
        names = list(table.columns)
    if not table.headed:
        table.notes.append(Caveat(f"{path.name} has no header, so its first row is data."))
    document.notes += table.notes
    names = [table.named(one) for one in names]
    table.refuse(names[0], table.overfull, "is in a row with more cells than the header; mend it")
    columns = np.column_stack([required_numbers(table, one) for one in names])
    return columns if isinstance(wanted, list) else columns[:, 0]


def _duration(name: str, value: Any, document: Document) -> Duration:
    value = number(value)
    if isinstance(value, str) or (isinstance(value, dict) and "file" in value):
        return as_duration(name, _column(name, value, document))
    if not isinstance(value, dict):
        return as_duration(name, value)
    if "probabilities" in value:
        return build(name, value, Duration, document)
    from scipy import optimize, special, stats

    family = str(value.get("distribution")).strip().lower()
    family = _checks.choice(f"{name}.distribution", family, _FAMILIES)
    needed = {"exponential": ["mean"], "uniform": ["low", "high"]}.get(family, ["mean", "sd"])
    keys = section(name, value, ["distribution", *needed], needed)
    first, *rest = (
        _checks.number(f"{name}.{key}", number(keys[key]), high=1e6, positive=key != "low")
        for key in needed
    )
    if family == "exponential":
        return as_duration(name, stats.expon(scale=first))
    if family == "uniform":
        return as_duration(
            name,
            stats.uniform(
                first, _checks.number(f"{name}: high less low", rest[0] - first, positive=True)
            ),
        )
    mean, squared = first, _checks.number(f"{name}: sd over mean", rest[0] / first, 0.001, 10) ** 2
    if family == "weibull":
        inverse = optimize.brentq(
            lambda k: special.gammaln(1 + 2 * k) - 2 * special.gammaln(1 + k) - np.log1p(squared),
            1e-5,
            10,
        )
        return as_duration(
            name, stats.weibull_min(1 / inverse, scale=mean / special.gamma(1 + inverse))
        )
    distribution = {
        "gamma": lambda: stats.gamma(1 / squared, scale=mean * squared),
        "lognormal": lambda: stats.lognorm(
            np.log1p(squared) ** 0.5, scale=mean / (1 + squared) ** 0.5
        ),
        "normal": lambda: stats.norm(mean, rest[0]),
    }[family]()
    return as_duration(name, distribution)

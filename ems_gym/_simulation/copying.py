"""Copies of blocks and objects that cost microseconds, for clones."""

import functools
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Tables

_Object = TypeVar("_Object")
_Tables = TypeVar("_Tables", bound=Tables)


def shallow(source: _Object, **changes: Any) -> _Object:
    """Return a copy that shares all attributes but those that are given."""
    made = object.__new__(type(source))
    made.__dict__ = source.__dict__ | changes
    return made


def relinked(tables: _Tables, **changes: Any) -> _Tables:
    """Return tables that point where these do, but for the fields that are given."""
    words = np.empty_like(tables.words)
    made = shallow(tables, words=words, address=words.ctypes.data, linked=dict(tables.linked))
    # Fields hold their distance from the header, which has moved.
    kind: Any = type(tables)
    np.add(tables.words, _distances(kind) * (tables.address - made.address), words)
    for name, value in changes.items():
        setattr(made, name, value)
    return made


@functools.cache
def _distances(kind: type[Tables]) -> NDArray[np.int64]:
    marks = np.zeros(kind.header_words + 1, np.int64)
    marks[[field.word for field in kind.fields.values() if field.kind not in (int, float)]] = 1
    return marks

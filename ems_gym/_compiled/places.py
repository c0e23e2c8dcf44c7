"""Positions that compiled code reads by name."""

import collections
from collections.abc import Collection
from typing import Any


def places_of(names: Collection[str]) -> Any:
    """Return each name's position as an attribute. As a global, it is a constant to Numba."""
    kind: Any = collections.namedtuple("Places", names)  # type: ignore[misc]
    return kind(*range(len(names)))

"""The base of the immutable, validated parts of a scenario."""

import dataclasses
import functools
import hashlib
from typing import Any, Self

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Value:
    """A frozen dataclass that compares by content, and is validated again when unpickled."""

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _contents(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def _hash(self) -> int:
        return hash((type(self), digest(self)))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        assert isinstance(other, Value)
        pairs = zip(self._contents().values(), other._contents().values(), strict=True)
        return self is other or all(
            np.array_equal(a, b) if np.ndarray in (type(a), type(b)) else a == b for a, b in pairs
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._contents())

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def digest(value: Any, without: tuple[str, ...] = ()) -> str:
    """Hash a value's content.

    Numbers count to single precision, so that the last bits of a platform's ``exp`` or ``log``
    do not matter. Fields at their default are left out, so that adding one changes no digest.
    So are those named in ``without``: ``"a.b"`` is the field ``b`` of the field ``a``.
    """
    if isinstance(value, Value):
        parts = [
            f"{field.name}={digest(item, _within(field.name, without))}"
            for field, item in zip(
                dataclasses.fields(value), value._contents().values(), strict=True
            )
            if field.name not in without and not _is_default(item, field.default)
        ]
        content = ",".join(sorted(parts)).encode()
    elif isinstance(value, tuple):
        content = ",".join(map(digest, value)).encode()
    elif isinstance(value, np.ndarray | float):
        with np.errstate(over="ignore"):
            # Adding 0 turns -0 into 0. With a plain 0, NumPy 1 would widen a single number.
            single = np.asarray(value, "<f4") + np.float32(0)
        content = repr(np.shape(value)).encode() + single.tobytes()
    else:
        content = repr(value).encode()
    return hashlib.sha256(content).hexdigest()


def _within(name: str, paths: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(path.partition(".")[2] for path in paths if path.startswith(f"{name}."))


def _is_default(item: Any, default: Any) -> bool:
    return type(item) is type(default) and bool(item == default)


def _rebuild(kind: type[Value], contents: dict[str, Any]) -> Value:
    return kind(**contents)

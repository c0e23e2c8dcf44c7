"""Checks of users' values. Each returns the value in the one form that the rest relies on."""

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError):
    """A scenario, file or argument is wrong. The message names the cause."""


class OverloadWarning(UserWarning):
    """Calls come faster than the fleet can serve them, so results depend on the horizon."""


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, positive: bool = False
) -> float:
    """Return a finite number from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {_brief(value)}")
    result = float(value)
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, not {'NaN' if math.isnan(result) else result}")
    if positive and result <= 0:
        raise InputError(f"{name} must be positive, not {result:g}")
    if result < low:
        rule = "not be negative" if low == 0 else f"be at least {low:g}"
        raise InputError(f"{name} must {rule}, but is {result:g}")
    if result > high:
        raise InputError(f"{name} must be at most {high:,.10g}, but is {result:,.10g}")
    return result


def integer(name: str, value: Any, low: int = 0, high: int = 2**63 - 1) -> int:
    """Return a whole number from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {_brief(value)}")
    result = int(value)
    if result < low:
        raise InputError(f"{name} must be at least {low}, but is {result}")
    if result > high:
        raise InputError(f"{name} must be at most {high:,}, but is {result:,}")
    return result


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return one of ``options``."""
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value), options, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise InputError(f"unknown {name} {_brief(value)}{hint}; choose from {', '.join(options)}")


def flag(name: str, value: Any) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {_brief(value)}")
    return bool(value)


def text(name: str, value: Any) -> str:
    """Return a string."""
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {_brief(value)}")
    return value


def is_listed(value: Any) -> bool:
    """Return whether a value is several rather than one, even if they are ragged."""
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def floats(
    name: str, value: Any, *dimensions: int, signed: bool = False, dtype: Any = np.float64
) -> NDArray[Any]:
    """Return a read-only copy with finite entries, none negative unless ``signed``."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("its entries are complex")
        result = np.array(value, dtype=dtype, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if result.ndim not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise InputError(f"{name} must have {wanted} dimension(s), but has shape {result.shape}")
    _refuse(name, result, ~np.isfinite(result), "must be finite")
    if not signed:
        _refuse(name, result, result < 0, "must not be negative")
    return read_only(result)


def indices(name: str, value: Any, count: int, what: str, low: int = 0) -> NDArray[np.int64]:
    """Return a read-only vector of positions among ``count`` things, each called ``what``."""
    given = floats(name, value, 1, signed=True)
    _refuse(name, given, given != np.floor(given), "must be a whole number")
    known = f"{what}s are numbered 0 to {count - 1}" if count else f"there are no {what}s"
    _refuse(name, given, (given < low) | (given >= count), f"is an unknown {what}: {known}")
    return read_only(given.astype(np.int64))


def shape(name: str, array: NDArray[Any], wanted: tuple[int, ...], why: str) -> None:
    """Refuse an array of another shape than ``wanted``."""
    if array.shape != wanted:
        raise InputError(f"{name} must have shape {wanted} ({why}), but has shape {array.shape}")


def size_limit(what: str, size: float, limit: int, remedy: str = "") -> None:
    """Refuse a size past its limit."""
    if size > limit:
        advice = f"; {remedy}" if remedy else ""
        raise InputError(f"too many {what}: {size:,.0f}, and the limit is {limit:,}{advice}")


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Lock an array, and return a view of it that cannot be unlocked."""
    array.flags.writeable = False
    return array.view()


def _refuse(name: str, array: NDArray[Any], wrong: NDArray[np.bool_], rule: str) -> None:
    if wrong.any():
        where = np.unravel_index(wrong.argmax(), array.shape)
        value = "NaN" if np.isnan(array[where]) else f"{array[where]:g}"
        raise InputError(f"{name}[{', '.join(map(str, where))}] = {value} {rule}")


def _brief(value: Any) -> str:
    shown = repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."

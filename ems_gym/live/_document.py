"""The JSON of a state, and checked access to its parts."""

import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.view import View

FORMAT, VERSION = "ems-gym state", 1
MAX_FILE_BYTES = 32 * 2**20
MAX_WAITING_CALLS = 100_000

StateLike = Mapping[str, Any] | str | os.PathLike[str] | View


class Part:
    """One object of the document. A null counts as absent."""

    def __init__(self, given: Any, keys: Collection[str]) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"expected an object with keys such as {', '.join([*keys][:3])}")
        for key in given:
            _checks.choice("key", key, keys)
        self._values = {key: value for key, value in given.items() if value is not None}

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def get(self, key: str, default: Any = None) -> Any:
        """Return a value. Without a default, it must be there."""
        if default is None and key not in self:
            raise InputError(f"{key} is missing")
        return self._values.get(key, default)

    def number(self, key: str, default: float | None = None, *limits: float) -> float:
        """Return a finite number, by default not a negative one."""
        return _checks.number(key, self.get(key, default), *limits)

    def flag(self, key: str, default: bool = False) -> bool:
        """Return true or false."""
        return _checks.flag(key, self.get(key, default))

    def items(self, key: str, limit: int) -> Sequence[Any]:
        """Return a list, which is empty if it is absent."""
        values = self.get(key, [])
        if not isinstance(values, list | tuple):
            raise InputError(f"{key} must be a list")
        _checks.size_limit(key, len(values), limit)
        return values

    def pick(self, key: str, names: Sequence[str], default: int | None = None) -> int:
        """Return the position of something that is given by its name or its number."""
        value = self.get(key, default)
        if not names:
            raise InputError(f"the scenario has no {key}")
        if not isinstance(value, str):
            return _checks.integer(key, value, 0, len(names) - 1)
        position = names.index(_checks.choice(key, value, names))
        if names.count(value) > 1:
            raise InputError(f"{key} {value!r} is the name of several; give its number instead")
        return position

    def past_minute(self, key: str, elapsed_key: str, now: float, default: float) -> float:
        """Return a time that is given either as a minute, or as the minutes since."""
        if key in self and elapsed_key in self:
            raise InputError(f"give either {key} or {elapsed_key}")
        if elapsed_key in self:
            return now - self.number(elapsed_key, None, 0, 1e9)
        if (minute := self.number(key, default, -1e9)) > now:
            raise InputError(f"{key} is {minute:g}, which is after the state's minute, {now:g}")
        return minute


@contextmanager
def within(where: str) -> Iterator[None]:
    """Start the message of an InputError with where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def read_document(state: Mapping[str, Any] | str | os.PathLike[str]) -> tuple[Any, str]:
    """Return a state's JSON, and what to call it in messages."""
    if isinstance(state, Mapping):
        return state, "state"
    if not isinstance(state, str | os.PathLike):
        raise InputError(f"a state is a dict, a JSON text, a file or a View, not {state!r}")
    is_text = isinstance(state, str) and state.lstrip().startswith("{")
    source = "state" if is_text else os.fspath(state)
    try:
        if not is_text:
            _checks.size_limit(f"bytes in {source}", os.path.getsize(source), MAX_FILE_BYTES)
        content = str(state) if is_text else Path(source).read_bytes()
        return json.loads(content, object_pairs_hook=_without_repeats), source
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON in UTF-8 or UTF-16: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key {key!r} is given twice")
        values[key] = value
    return values

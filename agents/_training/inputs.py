"""The users' files and code that a trainer's settings name, which can change under one name."""

import dataclasses
import sys
from pathlib import Path
from typing import Any

from ems_gym._identity import identify
from ems_gym.policies._registry import _registry


def identify_inputs(settings: Any) -> dict[str, str | None]:
    """Return the identity of each, by its name; None where it has none."""
    found = {}
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        for text in value if isinstance(value, list | tuple) else [value]:
            for name in map(str.strip, text.split(",") if isinstance(text, str) else ()):
                if (named := _users_own(name)) is not None:
                    found[name] = identify(named)
    return found


def _users_own(name: str) -> Any:
    # Nobody can have registered a basis function without importing its module.
    known = getattr(sys.modules.get("ems_gym.agents._adp.basis"), "_KNOWN", {})
    if functions := [(one.view, one.function) for one in known.get(name, ()) if one.function]:
        return functions
    if name in _registry():
        factory = _registry()[name].factory
        module = getattr(getattr(factory, "func", factory), "__module__", "")
        return None if module.startswith("ems_gym.") else factory
    return Path(name).read_bytes() if name.endswith(".policy") and Path(name).is_file() else None

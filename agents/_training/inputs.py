"""The users' files and code that a trainer's settings name, which can change under one name."""

import dataclasses
import sys
from pathlib import Path
from typing import Any

from ems_gym._identity import identify, users_factory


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
    if (factory := users_factory(name)) is not None:
        return factory
    return Path(name).read_bytes() if name.endswith(".policy") and Path(name).is_file() else None

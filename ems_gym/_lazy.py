"""Public names that a package imports only when they are first used."""

import importlib
from collections.abc import Callable
from typing import Any


def getter(package: str, modules: dict[str, str]) -> Callable[[str], Any]:
    """Return a package's ``__getattr__``. ``modules`` gives the submodule that holds each name."""

    def get(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{modules[name]}"), name)

    return get

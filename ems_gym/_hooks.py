"""What lower layers need from higher ones. Only the top package says where each thing lives."""

import importlib
from typing import Any

_TARGETS: dict[str, str | tuple[str, ...]] = {}


def supply(**targets: str | tuple[str, ...]) -> None:
    """Give each hook a ``"module"`` or ``"module:name"``, or several. Nothing is imported yet."""
    _TARGETS.update(targets)


def load(hook: str) -> Any:
    """Import and return what a hook stands for, as a list if it has several targets."""
    target = _TARGETS[hook]
    return _imported(target) if isinstance(target, str) else [_imported(each) for each in target]


def _imported(target: str) -> Any:
    path, _, name = target.partition(":")
    module = importlib.import_module(path)
    return getattr(module, name) if name else module

"""Texts from a fixed list, which compiled code holds as numbers but compares as texts."""

import operator
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, errors, types
from numba.extending import intrinsic, models, overload, register_model

from ems_gym._compiled.twins import INLINE, twin

# With a target, these come before Numba's own, which would see no literals.
_OPTIONS = {"prefer_literal": True, "strict": False, "target": "cpu", "jit_options": INLINE}


class _ChoiceType(types.Type):
    """One of a few texts, held as its position. Comparing it with a literal costs nothing."""

    def __init__(self, names: tuple[str | None, ...]) -> None:
        self.names = names
        super().__init__(f"one of {names}")

    def position(self, other: Any) -> int | None:
        """Return the position of a literal, or None if it is no literal."""
        if not isinstance(other, types.StringLiteral | types.NoneType):
            return None
        name = getattr(other, "literal_value", None)
        if name not in self.names:
            raise errors.TypingError(f"{name!r} is not {self.name}")
        return self.names.index(name)


@register_model(_ChoiceType)
class _ChoiceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _ChoiceType) -> None:
        super().__init__(manager, kind, cgutils.intp_t)


def choice_of(*names: str | None) -> Callable[[int], Any]:
    """Return the function that gives the name at a position, in Python and in compiled code."""

    def name_at(position: int) -> str | None:
        return names[position]

    @twin(name_at)
    def _name_at(typing_context: Any, position: Any) -> Any:
        return _ChoiceType(names)(types.int64), lambda context, builder, _, values: values[0]

    return name_at


@intrinsic
def _position(typing_context: Any, choice: Any) -> Any:
    return types.int64(choice), lambda context, builder, _, values: values[0]


@overload(operator.eq, **_OPTIONS)
def _equal(a: Any, b: Any) -> Any:
    if not isinstance(a, _ChoiceType):
        return (lambda a, b: b == a) if isinstance(b, _ChoiceType) else None
    if a == b:
        return lambda a, b: _position(a) == _position(b)
    at = a.position(b)
    return None if at is None else lambda a, b: _position(a) == at


@overload(operator.ne, **_OPTIONS)
def _unequal(a: Any, b: Any) -> Any:
    if isinstance(a, _ChoiceType) or isinstance(b, _ChoiceType):
        return lambda a, b: not a == b  # noqa: SIM201
    return None


@overload(operator.contains, **_OPTIONS)
def _contains(names: Any, choice: Any) -> Any:
    if not (isinstance(choice, _ChoiceType) and isinstance(names, types.BaseTuple)):
        return None
    positions: list[Any] = [choice.position(name) for name in names]
    if None in positions:
        return None
    bits = sum(1 << at for at in set(positions))
    return lambda names, choice: bits >> _position(choice) & 1 != 0

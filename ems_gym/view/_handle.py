"""What the parts of a view are made of: a city, a state and a number.

In Python the state is a copy of the known part. In compiled code it is the simulation's own, which
only the functions here can reach.
"""

from typing import Any, NamedTuple, TypeVar

from numba.core import cgutils, types

from ems_gym._compiled.blocks import BlockType
from ems_gym._compiled.objects import both, object_type
from ems_gym._compiled.twins import twin
from ems_gym._kernel.city import City
from ems_gym._kernel.known import blank_words, copy_known
from ems_gym._kernel.state import State
from ems_gym.scenarios._scenario import Scenario

_Handle = TypeVar("_Handle", bound="Handle")
USUAL_SLOTS = 8


class Known(NamedTuple):
    """A state without a future, and its city."""

    scenario: Scenario
    city: City
    state: State
    addresses: tuple[int, int]


def known_part(scenario: Scenario, city: City, state_address: int, blank: Any = None) -> Known:
    """Copy what is known of the state at an address. ``blank`` spares looking up a blank state."""
    words = (blank_words(scenario, USUAL_SLOTS) if blank is None else blank).copy()
    address = copy_known(city.address, state_address, words)
    if address < 0:
        larger = blank_words(scenario, 1 << (-address).bit_length())
        return known_part(scenario, city, state_address, larger)
    words.setflags(write=False)
    return Known(scenario, city, State(words, address), (city.address, address))


class Handle:
    """The base of a view's classes, whose members are marked with ``both``."""

    __slots__ = ("_known", "_number")
    _compiled_words = 3

    def __init__(self, known: Known, number: int) -> None:
        self._known, self._number = known, number

    def __copy__(self: _Handle) -> _Handle:
        return self

    def __deepcopy__(self: _Handle, memo: Any) -> _Handle:
        return self


def _word(at: int, kind: Any) -> Any:
    def definition(typing_context: Any, handle: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            word = builder.extract_value(arguments[0], at)
            return word if kind == types.int64 else builder.inttoptr(word, cgutils.voidptr_t)

        return kind(handle), generate

    return definition


def city_in(handle: Handle) -> City:
    """Return a handle's city."""
    return handle._known.city


def state_in(handle: Handle) -> State:
    """Return a handle's state."""
    return handle._known.state


def number_in(handle: Handle) -> int:
    """Return an ambulance's number, a call's slot, or the decisions of a view's actions."""
    return handle._number


def addresses(handle: Handle) -> tuple[int, int]:
    """Return where a handle's city and state are."""
    return handle._known.addresses


twin(city_in)(_word(0, BlockType(City)))
twin(state_in)(_word(1, BlockType(State)))
twin(number_in)(_word(2, types.int64))


@twin(addresses)
def _addresses(typing_context: Any, handle: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = [builder.extract_value(arguments[0], at) for at in range(2)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.int64, 2)(handle), generate


def maker(kind: type[_Handle]) -> Any:
    """Return the function that makes a handle of this kind from another handle and a number."""
    result = object_type(kind)

    def make(handle: Handle, number: int) -> _Handle:
        return kind(handle._known, int(number))

    @twin(make)
    def _make(typing_context: Any, handle: Any, number: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.insert_value(*arguments, 2)

        return result(handle, types.int64), generate

    return make


@both
def checked_base(handle: Handle, base: int) -> int:
    """Return a base's number, if there is such a base."""
    if not 0 <= base < len(city_in(handle).bases):
        raise IndexError("there is no base with this number")
    return base


@both
def checked_location(handle: Handle, location: int) -> int:
    """Return a location's number, if there is such a location."""
    if not 0 <= location < city_in(handle).roads.locations:
        raise IndexError("there is no location with this number")
    return location


@both
def checked_priority(handle: Handle, priority: int) -> int:
    """Return a priority's number, if there is such a priority."""
    if not 0 <= priority < len(city_in(handle).speeds):
        raise IndexError("there is no priority with this number")
    return priority

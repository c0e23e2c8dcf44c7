"""How the kernel calls a policy's ``decide``, whether that is compiled or plain Python."""

import ctypes
import functools
import operator
import threading
from typing import TYPE_CHECKING, Any

import numpy as np
from numba.core import types

from ems_gym import _interrupts
from ems_gym._checks import InputError
from ems_gym._compiled.blocks import BlockType, Tables, address_of, ints_at
from ems_gym._compiled.jit import c_function, entry
from ems_gym._compiled.methods import Packed, caller, method_address
from ems_gym._kernel import decisions
from ems_gym._kernel.city import City, city_at, city_of
from ems_gym._kernel.known import blank_words
from ems_gym._kernel.state import DECISIONS, NOBODY, State, state_at
from ems_gym.policies._action_sets import decisions_of
from ems_gym.view import _queries
from ems_gym.view._handle import USUAL_SLOTS, known_part
from ems_gym.view._view import VIEW_TYPE, View

if TYPE_CHECKING:
    from ems_gym.policies._policy import Policy

# A policy's memory starts with the count of resets at which it was last cleared.
_HEADER_BYTES = 8

_call = caller(types.int64)
_C_RULE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_int64)


class _Method(Tables):
    method: int  # the address of `decide`
    attributes: int  # the address of its `self`
    numbering: int  # the decisions of its action set
    answered: int  # the decisions that it is asked
    memory_words: int


def _call_compiled(city: City, state: State, method: _Method, memory: int) -> int:
    """Ask a compiled ``decide``. The result is NOBODY if it raised."""
    if not state.decision & method.answered:
        return decisions.default_action(city, state)
    words = ints_at(memory, method.memory_words)
    if words[0] != np.int32(state.resets):
        for word in range(len(words)):
            words[word] = 0
        words[0] = state.resets
    numbering = method.numbering | state.decision
    arguments = method.attributes, memory, address_of(city), address_of(state), numbering
    returned, action = _call(method.method, arguments)
    return action - decisions.first_action(city, state, numbering) if returned else NOBODY


@functools.cache
def compiled_rule() -> Any:
    """Return the C function, with an ``address``, through which every compiled policy is asked."""
    blocks = map(BlockType, (City, State, _Method))
    return c_function(_call_compiled, types.int64(*blocks, types.int64))


def _answered(policy: "Policy") -> int:
    return sum(DECISIONS) if policy.answers_every_decision else decisions_of(policy.action_set)


def compiled_parameters(policy: "Policy") -> tuple[Tables, int]:
    """Return the parameters of :func:`compiled_rule`, and the words of memory that it needs."""
    packed = Packed(policy, _HEADER_BYTES)
    method = _Method(
        method=method_address(policy, packed, "decide", types.int64, VIEW_TYPE),
        attributes=packed.address,
        numbering=decisions_of(policy.action_set),
        answered=_answered(policy),
        memory_words=packed.stop_bytes // 4,
    )
    method.linked["attributes"] = packed
    return method, method.memory_words


class PythonDecider:
    """Asks a policy's ``decide`` in Python, with the scratch arrays of the copy that is asking.

    An exception cannot cross compiled code. It stops the kernel, and is kept in ``errors`` under
    the state's address, since several threads can fail at once.
    """

    def __init__(self, policy: "Policy") -> None:
        packed = Packed(policy, _HEADER_BYTES)
        self.memory_words = packed.stop_bytes // 4 if packed.scratches else 0
        self._callback = _C_RULE(self._answer)
        self.address: int = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self.errors: dict[int, BaseException] = {}
        self._policy, self._city = policy, city_of(policy.scenario)
        self._numbering, self._answered = decisions_of(policy.action_set), _answered(policy)
        self._blank = blank_words(policy.scenario, USUAL_SLOTS)
        self._scratches, self._lock = packed.scratches, threading.RLock()

    def _answer(self, city: int, state: int, parameters: int, memory: int) -> int:
        try:
            _interrupts.check()
            if self._policy.is_thread_safe and not self.memory_words:
                return self.ask(state)
            with self._lock:
                if self.memory_words:
                    return self._with_scratch(State.at(state), memory)
                return self.ask(state)
        except BaseException as error:
            self.errors[state] = error
            return NOBODY

    def ask(self, state_address: int) -> int:
        """Return the action for the state at an address, with the scratch arrays as they are."""
        policy, at = self._policy, (self._city.address, state_address)
        decision, first = _pending(*at, self._numbering)
        if not decision & self._answered:
            return _queries.default_action(*at, decision)
        numbering = self._numbering | decision
        view = View(known_part(policy.scenario, self._city, state_address, self._blank), numbering)
        return _checked(policy, view, policy.decide(view)) - first

    def _with_scratch(self, state: State, memory_address: int) -> int:
        words = (ctypes.c_int32 * self.memory_words).from_address(memory_address)
        memory = np.asarray(words, np.int32)
        if memory[0] != state.resets:
            memory[:], memory[0] = 0, state.resets
        kept = [(own, np.ndarray(own.shape, own.dtype, memory, at)) for at, own in self._scratches]
        for own, stored in kept:
            own[...] = stored
        action = self.ask(state.address)
        for own, stored in kept:
            stored[...] = own
        return action


@entry
def _pending(city_address: int, state_address: int, numbering: int) -> tuple[int, int]:
    """Return the pending decision, and where its actions start."""
    city, state = city_at(city_address), state_at(state_address)
    return state.decision, decisions.first_action(city, state, numbering)


def _checked(policy: "Policy", view: View, answer: Any) -> int:
    try:
        action = operator.index(answer)
    except TypeError:
        raise InputError(
            f"decide of policy {policy.name!r} must return an action, which is a whole number, "
            f"not {answer!r}"
        ) from None
    if abs(action) > 2**62 or not view.is_allowed(action):
        allowed = np.array2string(np.flatnonzero(view.mask), threshold=60, separator=", ")
        raise RuntimeError(
            f"policy {policy.name!r} chose an action that is not allowed: {action}, in a "
            f"{view.decision} decision at minute {view.minute:.2f} that allows {allowed}"
        )
    return action

"""Rules that run in Python, for policies that need a solver. Each call takes the GIL."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _interrupts
from ems_gym._kernel.state import NOBODY, State

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_int64)


class PythonRule:
    """Lets the kernel call ``decide(state, memory)`` as it calls a compiled rule.

    An exception cannot cross compiled code. It stops the kernel, and is kept in ``error``.
    """

    def __init__(self, decide: Callable[[State, NDArray[Any]], int], memory_words: int = 0) -> None:
        self._decide, self._memory_words = decide, memory_words
        self._callback = _SIGNATURE(self._call)
        self.address: int = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self.error: BaseException | None = None

    def answer(self, state_address: int, memory_address: int) -> int:
        """Return the action for the state at an address."""
        words = (ctypes.c_int32 * self._memory_words).from_address(memory_address)
        return int(self._decide(State.at(state_address), np.asarray(words, np.int32)))

    def _call(self, city: int, state: int, parameters: int, memory: int) -> int:
        try:
            _interrupts.check()
            return self.answer(state, memory)
        except BaseException as error:
            self.error = error
            return NOBODY

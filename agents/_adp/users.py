"""Users' basis functions. They are called by address, so that ours are compiled only once."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import errors, types
from numba.extending import intrinsic, overload

from ems_gym._checks import InputError
from ems_gym.agents._adp.snapshot import Snapshot

# The minute, the reach, late calls, regions and ambulances, and then four arrays.
_SIGNATURE = types.float64(*[types.float64] * 2, *[types.int64] * 3, *[types.voidptr] * 4)
_C_FUNCTION = ctypes.CFUNCTYPE(
    *[ctypes.c_double] * 3, *[ctypes.c_int64] * 3, *[ctypes.c_void_p] * 4
)


@functools.cache
def compile_function(name: str, function: Callable[[Snapshot], float]) -> Any:
    """Return a C function whose ``address`` :func:`call_at` takes. It gives NaN for an error."""

    def call(
        minute: float,
        reach_minutes: float,
        late_waiting: int,
        regions: int,
        ambulances: int,
        rates: Any,
        travel: Any,
        fleet_ints: Any,
        fleet_floats: Any,
    ) -> float:
        ints = numba.carray(fleet_ints, (4, ambulances), np.int32)
        floats = numba.carray(fleet_floats, (4, ambulances), np.float32)
        snapshot = Snapshot(
            minute,
            numba.carray(rates, regions, np.float32),
            numba.carray(travel, (regions, regions), np.float32),
            reach_minutes,
            late_waiting,
            ints[0],
            ints[1],
            ints[2],
            floats[0],
            floats[1],
        )
        try:
            return float(inner(snapshot))
        except Exception:
            return math.nan

    try:
        inner = numba.njit(boundscheck=True, error_model="numpy")(function)
        return numba.cfunc(_SIGNATURE)(call)
    except (errors.NumbaError, errors.UnsupportedBytecodeError, TypeError) as error:
        raise InputError(
            f"basis function {name!r} must take a Snapshot, return a number, and be one that "
            f"Numba can compile: {error}"
        ) from None


def call_at(address: int, arguments: tuple[Any, ...]) -> float:
    """Call such a function, from Python or from compiled code. Arrays are given by address."""
    return _C_FUNCTION(int(address))(*arguments)


@intrinsic
def _call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [builder.extract_value(given[1], at) for at in range(len(arguments))]
        function = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], function.as_pointer()), values)

    return types.float64(types.int64, arguments), generate


@overload(call_at, strict=False)
def _compiled_call_at(address: Any, arguments: Any) -> Any:
    return lambda address, arguments: _call_at(address, arguments)

"""The kernel's lanes in single precision, for a policy, which must run in plain Python too.

There they are a NumPy array of sixteen numbers, and give the same results to the last bit. Tables
are padded to whole lanes, so unlike the kernel's, these functions check no index.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin
from numpy.typing import NDArray

from ems_gym._compiled.lanes import LANES, LanesType
from ems_gym._compiled.lanes import spread as _everywhere

WIDTH = LANES
Lanes = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FLOAT, _DOUBLE, _INDEX, _WORD = ir.FloatType(), ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_FLOAT, WIDTH)
_LANES = LanesType(types.float32)


def in_rows(values: Any) -> NDArray[np.float32]:
    """Return a table to :func:`load` from: its last axis is padded with 0 to whole lanes."""
    values = np.asarray(values)
    shape = (*values.shape[:-1], padded(values.shape[-1]))
    memory = np.zeros(int(np.prod(shape)) + WIDTH, np.float32)
    start = -memory.ctypes.data // memory.itemsize % WIDTH  # of a line of the processor's cache
    table = memory[start : start - WIDTH].reshape(shape)
    table[..., : values.shape[-1]] = values
    return table


def padded(count: int) -> int:
    """Round up to whole lanes."""
    return -(-count // WIDTH) * WIDTH


def _emits(result: Any, kinds: Any, emit: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Give a function its compiled form. An array reaches ``emit`` as the address of its data."""
    wanted = [types.Array if kind is types.Array else type(kind) for kind in kinds]

    def register(function: _Function) -> _Function:
        def fit(template: Any, given: Any, named: Any) -> Any:
            is_number = [isinstance(kind, types.Number) for kind in kinds]
            fitted = [k if n else g for k, n, g in zip(kinds, is_number, given, strict=False)]
            fits = len(given) == len(kinds) and all(map(isinstance, fitted, wanted))
            return result(*fitted) if fits else None

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            made = emit(builder, *values)
            return context.get_dummy_value() if result == types.none else made

        template = type("Template", (AbstractTemplate,), {"key": function, "generic": fit})
        infer_global(function, types.Function(template))
        lower_builtin(function, *kinds)(lower)
        return function

    return register


def _row(builder: Any, data: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _shuffled(builder: Any, lanes: Any, order: Any) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_INDEX, WIDTH)([*order]))


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _folded(builder: Any, lanes: Any, steps: tuple[int, ...], join: Any = ir.IRBuilder.fadd) -> Any:
    for step in steps:
        lanes = join(builder, lanes, _shuffled(builder, lanes, [k ^ step for k in range(WIDTH)]))
    return lanes


def _joined(join: Any) -> Callable[..., Any]:
    return lambda b, lanes: _lane(b, _folded(b, lanes, (8, 4, 2, 1), join), _INDEX(0))


def _lane(builder: Any, lanes: Any, index: Any) -> Any:
    return builder.fpext(builder.extract_element(lanes, index), _DOUBLE)


def _bits(builder: Any, left: Any, right: Any) -> Any:
    flags = builder.bitcast(builder.fcmp_ordered(">", left, right), ir.IntType(WIDTH))
    return builder.zext(flags, _WORD)


_AT = types.Array, types.int64


@_emits(_LANES, _AT, lambda b, data, row: b.load(_row(b, data, row), align=4))
def load(table: NDArray[np.float32], row: int) -> Lanes:
    """Return the lanes with this number, counted through the whole table."""
    return np.array(table.reshape(-1, WIDTH)[row])


@_emits(types.none, (*_AT, _LANES), lambda b, data, row, x: b.store(x, _row(b, data, row), 4))
def store(table: NDArray[np.float32], row: int, lanes: Lanes) -> None:
    """Write the lanes with this number."""
    table.reshape(-1, WIDTH)[row] = lanes


def _lined(builder: Any, data: Any, row: Any) -> Any:
    start = builder.and_(builder.add(builder.ptrtoint(data, _WORD), _WORD(63)), _WORD(-64))
    return _row(builder, builder.inttoptr(start, data.type), row)


@_emits(_LANES, _AT, lambda b, data, row: b.load(_lined(b, data, row), align=64))
def load_lined(table: NDArray[np.float32], row: int) -> Lanes:
    """Return what :func:`store_lined` wrote in this decision."""
    return load(table, row)


@_emits(types.none, (*_AT, _LANES), lambda b, data, row, x: b.store(x, _lined(b, data, row), 64))
def store_lined(table: NDArray[np.float32], row: int, lanes: Lanes) -> None:
    """Write lanes within one line of the processor's cache. The table needs a spare row."""
    store(table, row, lanes)


@_emits(_LANES, (types.float64,), lambda b, x: _everywhere(b, b.fptrunc(x, _FLOAT)))
def spread(number: float) -> Lanes:
    """Return a number in every lane."""
    return np.full(WIDTH, number, np.float32)


@_emits(_LANES, _AT, lambda b, data, index: _everywhere(b, b.load(b.gep(data, [index]))))
def spread_entry(table: NDArray[np.float32], index: int) -> Lanes:
    """Return an entry, counted through the whole table, in every lane."""
    return spread(entry(table, index))


@_emits(types.float64, _AT, lambda b, data, index: b.fpext(b.load(b.gep(data, [index])), _DOUBLE))
def entry(table: NDArray[np.float32], index: int) -> float:
    """Return an entry, counted through the whole table, in double precision."""
    return float(table.flat[index])


@_emits(types.float64, (_LANES, types.int64), _lane)
def lane(lanes: Lanes, index: int) -> float:
    """Return one of the numbers."""
    return float(lanes[index])


@_emits(_LANES, (_LANES,), lambda b, lanes: _folded(b, lanes, (8, 4)))
def quarter_sums(lanes: Lanes) -> Lanes:
    """Add up the four quarters of the lanes, and return that in each quarter."""
    a, b, c, d = lanes.reshape(4, -1)
    return np.tile((a + c) + (b + d), 4)


@_emits(types.float64, (_LANES,), _joined(ir.IRBuilder.fadd))
def total(lanes: Lanes) -> float:
    """Return the sum of the lanes."""
    a, b, c, d = quarter_sums(lanes)[:4]
    return float((a + c) + (b + d))


@_emits(types.float64, (_LANES,), _joined(_larger))
def greatest(lanes: Lanes) -> float:
    """Return the largest of the lanes."""
    return float(lanes.max())


@_emits(_LANES, (_LANES, _LANES), _larger)
def larger(left: Lanes, right: Lanes) -> Lanes:
    """Return the larger number in each lane."""
    return np.where(left > right, left, right)


@_emits(_LANES, (_LANES, _LANES), lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
def smaller(left: Lanes, right: Lanes) -> Lanes:
    """Return the smaller number in each lane."""
    return np.where(left < right, left, right)


@_emits(types.int64, (_LANES, _LANES), _bits)
def exceeding(left: Lanes, right: Lanes) -> int:
    """Return a bit for each lane, which is set where ``left`` is larger."""
    return int((left > right) @ (1 << np.arange(WIDTH)))


@_emits(types.int64, (types.int64,), lambda b, bits: b.cttz(bits, ir.IntType(1)(1)))
def lowest_bit(bits: int) -> int:
    """Return the position of the lowest bit that is set."""
    return int(bits & -bits).bit_length() - 1


@_emits(types.int64, (types.int64,), lambda b, bits: b.ctpop(bits))
def count_bits(bits: int) -> int:
    """Return how many of 64 bits are set."""
    return (int(bits) % 2**64).bit_count()

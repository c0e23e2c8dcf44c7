"""Fetching tables ahead of time, and the two searches in those of a road graph."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ems_gym._compiled.jit import inline
from ems_gym._compiled.lanes import LANES, llvm, spread

_WORD, _LONG = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)


def _entry_at(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    """Emit the address of an entry, counted through all rows."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [start])


@intrinsic
def least_matching_sum(typing_context: Any, words: Any, one: Any, other: Any) -> Any:
    """Return the least sum of two values that have the same key, or else 2³² - 1.

    At each of two starts are ``LANES`` keys, and then their values, which are not negative.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def at(argument: int, offset: int) -> Any:
            start = builder.add(arguments[argument], _LONG(offset))
            return _entry_at(context, builder, words, arguments[0], start)

        keys, values = (
            builder.load(builder.bitcast(at(1, offset), _VECTOR.as_pointer()), align=4)
            for offset in (0, LANES)
        )
        matched = _VECTOR([-1] * LANES)
        for lane in range(LANES):
            key, value = (spread(builder, builder.load(at(2, lane + k))) for k in (0, LANES))
            matched = builder.select(builder.icmp_signed("==", keys, key), value, matched)
        sums = llvm(builder, f"uadd.sat.v{LANES}i32", _VECTOR, values, matched)
        return builder.zext(llvm(builder, f"vector.reduce.umin.v{LANES}i32", _WORD, sums), _LONG)

    return types.int64(words, types.int64, types.int64), generate


@intrinsic
def largest_rise(typing_context: Any, table: Any, one: Any, other: Any) -> Any:
    """Return the most by which an entry of the row ``other`` exceeds that of the row ``one``.

    The table has ``2 * LANES`` columns of int16, whose differences must fit that type too.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, rows = ir.VectorType(ir.IntType(16), 2 * LANES), []
        for row in arguments[1:]:
            start = builder.mul(row, _LONG(kind.count))
            where = _entry_at(context, builder, table, arguments[0], start)
            rows.append(builder.load(builder.bitcast(where, kind.as_pointer()), align=2))
        rises = builder.sub(rows[1], rows[0])
        most = llvm(builder, f"vector.reduce.smax.v{kind.count}i16", kind.element, rises)
        return builder.sext(most, _LONG)

    return types.int64(table, types.int64, types.int64), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to fetch an entry, counted through all rows, into the cache. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        where = builder.bitcast(_entry_at(context, builder, array, *arguments), cgutils.voidptr_t)
        llvm(builder, "prefetch.p0", ir.VoidType(), where, _WORD(0), _WORD(3), _WORD(1))
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


@inline
def prefetch_row(table: Any, row: int) -> None:
    """Do the same for the start, the middle and the end of a row, counted through all axes."""
    width = table.shape[-1]
    for column in (0, width >> 1, width - 1):
        prefetch(table, row * width + column)

"""Numbers that the processor works on side by side, without branches, for the innermost code.

A value of *lanes* holds ``LANES`` numbers or flags of one type. Arithmetic, comparisons and
:func:`choose` work on each lane, and a plain number stands for itself in every lane, in the type
of the other operand. A loop over ``range(0, len(array), LANES)`` thus covers a whole array, since
:func:`load` and :func:`store` leave out what lies past its end.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl, lower_builtin, lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, models, register_model

LANES = 16
Lanes = Any

_WORD, _LONG = ir.IntType(32), ir.IntType(64)
# By operator: the builder's method or LLVM's predicate, for whole numbers and for the others.
_ARITHMETIC = {
    operator.add: ("add", "fadd"),
    operator.sub: ("sub", "fsub"),
    operator.mul: ("mul", "fmul"),
    operator.truediv: (None, "fdiv"),
    operator.and_: ("and_", None),
    operator.or_: ("or_", None),
}
_COMPARISONS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.eq: "==",
    operator.ne: "!=",
    operator.ge: ">=",
    operator.gt: ">",
}


class LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"lanes of {element}")

    def can_convert_from(self, typing_context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number | types.Boolean) else None


_FLAGS, _INTS = LanesType(types.boolean), LanesType(types.int32)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def spread(builder: Any, value: Any, count: int = LANES) -> Any:
    """Emit a vector that has one value in every lane."""
    one = builder.insert_element(ir.VectorType(value.type, count)(None), value, _WORD(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_WORD, count)(None))


@lower_cast(types.Number, LanesType)
@lower_cast(types.Boolean, LanesType)
def _from_number(context: Any, builder: Any, source: Any, target: LanesType, value: Any) -> Any:
    return spread(builder, context.cast(builder, value, source, target.element))


def _common(*kinds: Any) -> Any:
    """Return the one type of lanes among some types, if there is just one."""
    found = {kind for kind in kinds if isinstance(kind, LanesType)}
    return found.pop() if len(found) == 1 else None


def _register(operation: Any) -> None:
    @infer_global(operation)
    class Template(AbstractTemplate):
        def generic(self, kinds: Any, named: Any) -> Any:
            kind = _common(*kinds)
            return kind and (_FLAGS if operation in _COMPARISONS else kind)(kind, kind)

    @lower_builtin(operation, LanesType, LanesType)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_real = isinstance(signature.args[0].element, types.Float)
        if operation in _ARITHMETIC:
            return getattr(builder, str(_ARITHMETIC[operation][is_real]))(*values)
        compare = builder.fcmp_ordered if is_real else builder.icmp_signed
        return compare(_COMPARISONS[operation], *values)


for _operation in _ARITHMETIC | _COMPARISONS:
    _register(_operation)


def llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of one of LLVM's own functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values)


def _suffix(vector: Any) -> str:
    element = {"float": "f32", "double": "f64"}.get(str(vector.element), vector.element)
    return f"v{vector.count}{element}"


def _access(
    context: Any, builder: Any, kind: Any, array: Any, start: Any, whole: Any, masked: Any
) -> None:
    """Emit an access to lanes: ``whole`` given their address, or ``masked`` at the array's end.

    The second also gets the alignment, and which lanes are inside. Only AVX-512 makes it quick.
    """
    if kind.layout != "C":
        raise TypeError("lanes need an array whose entries lie side by side")
    parts, vector = context.make_array(kind)(context, builder, array), LanesType(_stored(kind))
    pointer = context.get_value_type(vector).as_pointer()
    place = builder.bitcast(builder.gep(parts.data, [start]), pointer)
    left = builder.trunc(builder.sub(parts.nitems, start), _WORD)
    inside = builder.icmp_signed("<", _positions(), spread(builder, left))
    if "+avx512bw" in context.codegen().magic_tuple()[2]:
        masked(place, _WORD(1), inside)
        return
    with builder.if_else(builder.icmp_signed(">=", left, _WORD(LANES))) as (fits, ends):
        with fits:
            whole(place)
        with ends:
            masked(place, _WORD(1), inside)


def _stored(array: Any) -> Any:
    return types.int8 if array.dtype == types.boolean else array.dtype


def _positions() -> Any:
    return ir.VectorType(_WORD, LANES)([*range(LANES)])


@intrinsic
def load(typing_context: Any, array: Any, start: Any, fill: Any) -> Any:
    """Return an array's entries from ``start``, with ``fill`` for those past its end."""
    kind = LanesType(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, result = values[2].type, cgutils.alloca_once(builder, values[2].type)

        def whole(place: Any) -> None:
            builder.store(builder.load(place, align=1), result)

        def masked(*place: Any) -> None:
            name = f"masked.load.{_suffix(vector)}.p0"
            builder.store(llvm(builder, name, vector, *place, values[2]), result)

        _access(context, builder, array, values[0], values[1], whole, masked)
        return builder.load(result)

    return kind(array, types.int64, kind), generate


@intrinsic
def store(typing_context: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write lanes to an array from ``start``, as far as it goes, in the type of its entries."""
    kind = _common(lanes) or LanesType(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _converted(context, builder, values[2], kind.element, _stored(array))
        name = f"masked.store.{_suffix(vector.type)}.p0"
        whole = functools.partial(builder.store, vector, align=1)
        masked = functools.partial(llvm, builder, name, ir.VoidType(), vector)
        _access(context, builder, array, values[0], values[1], whole, masked)
        return context.get_dummy_value()

    return types.none(array, types.int64, kind), generate


@intrinsic
def pick(typing_context: Any, array: Any, indices: Any) -> Any:
    """Return an array's entries at some indices."""
    kind = LanesType(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        size = spread(builder, _LONG(array.dtype.bitwidth // 8))
        offsets = builder.mul(builder.sext(values[1], size.type), size)
        places = builder.add(spread(builder, builder.ptrtoint(data, _LONG)), offsets)
        places = builder.inttoptr(places, ir.VectorType(data.type, LANES))
        vector, everywhere = context.get_value_type(kind), spread(builder, cgutils.true_bit)
        name = f"masked.gather.{_suffix(vector)}.v{LANES}p0"
        return llvm(builder, name, vector, places, _WORD(1), everywhere, vector(None))

    return kind(array, _INTS), generate


def _converted(context: Any, builder: Any, vector: Any, source: Any, target: Any) -> Any:
    if source == target:
        return vector
    if source == types.boolean:
        method = "uitofp" if isinstance(target, types.Float) else "zext"
    elif isinstance(source, types.Integer):
        method = "sitofp" if isinstance(target, types.Float) else "trunc"
    else:
        method = "fptosi" if isinstance(target, types.Integer) else "fptrunc"
        method = "fpext" if target == types.float64 else method
    return getattr(builder, method)(vector, context.get_value_type(LanesType(target)))


@intrinsic
def convert(typing_context: Any, lanes: Any, number_type: Any) -> Any:
    """Return lanes as another type, such as ``np.float32``. Whole numbers cannot be widened."""
    target = number_type.instance_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _converted(context, builder, values[0], lanes.element, target)

    return LanesType(target)(lanes, number_type), generate


@intrinsic
def positions(typing_context: Any, start: Any) -> Any:
    """Return the whole numbers from ``start``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.add(values[0], _positions())

    return _INTS(_INTS), generate


@intrinsic
def least(typing_context: Any, lanes: Any) -> Any:
    """Return the least of some lanes, none of which may be NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_real, vector = isinstance(lanes.element, types.Float), values[0]
        name = f"vector.reduce.{'fmin' if is_real else 'smin'}.{_suffix(vector.type)}"
        found = llvm(builder, name, vector.type.element, vector)
        found.fastmath.update(["nnan", "nsz"] * is_real)
        return found

    return lanes.element(lanes), generate


@intrinsic
def bits_of(typing_context: Any, flags: Any) -> Any:
    """Return a whole number with a bit for each lane that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), _LONG)

    return types.int64(_FLAGS), generate


@intrinsic
def flags_of(typing_context: Any, bits: Any) -> Any:
    """Return the lowest bits of a whole number as flags."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lowest = builder.trunc(values[0], ir.IntType(LANES))
        return builder.bitcast(lowest, context.get_value_type(_FLAGS))

    return _FLAGS(types.int64), generate


@intrinsic
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """Return the position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


class _MembersType(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("members of a set", types.int64)


@register_model(_MembersType)
class _MembersModel(models.StructModel):
    def __init__(self, manager: Any, kind: _MembersType) -> None:
        fields = [("left", types.EphemeralPointer(types.int64)), ("start", types.int64)]
        super().__init__(manager, kind, fields)


@intrinsic
def members(typing_context: Any, bits: Any, start: Any) -> Any:
    """Iterate over the positions of the bits that are set, counted from ``start``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = cgutils.alloca_once_value(builder, values[0])
        return cgutils.pack_struct(builder, [left, values[1]])

    return _MembersType()(types.int64, types.int64), generate


@lower_builtin("iternext", _MembersType)
@iternext_impl(RefType.UNTRACKED)
def _next_member(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    left, start = cgutils.unpack_tuple(builder, values[0])
    bits = builder.load(left)
    result.set_valid(builder.icmp_unsigned("!=", bits, _LONG(0)))
    result.yield_(builder.add(start, builder.cttz(bits, ir.IntType(1)(0))))
    builder.store(builder.and_(bits, builder.sub(bits, _LONG(1))), left)


@intrinsic
def choose(typing_context: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Return ``yes if condition else no``, and ask the compiler not to make it a branch."""
    kind = _common(yes, no) or typing_context.unify_pairs(types.unliteral(yes), types.unliteral(no))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return kind(_common(condition) or types.boolean, kind, kind), generate

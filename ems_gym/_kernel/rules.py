"""How the kernel calls a policy.

A rule is a C function ``(city, state, parameters, memory) -> action`` that the kernel calls by
address, and so is compiled once for all policies. ``policies._deciding`` has the only two: for a
compiled ``decide``, and for one in Python. ``memory`` is the address of the policy's own words.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


@intrinsic
def call_rule(
    typing_context: Any, address: Any, city: Any, state: Any, parameters: Any, memory: Any
) -> Any:
    """Call the rule at ``address`` with the parameters at ``parameters`` and an array as memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = context.make_array(memory)(context, builder, arguments[4]).data
        words = builder.ptrtoint(words, ir.IntType(64))
        values = [*arguments[1:3], builder.inttoptr(arguments[3], cgutils.voidptr_t), words]
        function = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), values)

    return types.int64(types.int64, city, state, types.int64, memory), generate

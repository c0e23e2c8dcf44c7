"""How the kernel turns to Python for a feature or a reward term.

It does so if the method is plain Python, and also if a compiled one has failed, since only Python
can say why. An exception cannot cross compiled code. So the kernel sets the word FAULT of the
state's extension memory before each call, and Python clears it if all went well.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ems_gym._compiled.jit import inline
from ems_gym._kernel.state import State

# The first words of the extension memory. Each term's total follows, then the scratch arrays.
FAULT, ANSWER, FIRST_TOTAL = range(3)


@inline
def has_fault(state: State) -> bool:
    """Return whether a feature or a reward term has failed in this episode."""
    return len(state.extension_memory) > 0 and state.extension_memory[FAULT] != 0


@intrinsic
def call_back(typing_context: Any, address: Any, words: Any, more: Any) -> Any:
    """Call a C function with the members of two tuples, as doubles and 64-bit integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        members = [cgutils.unpack_tuple(builder, argument) for argument in arguments[1:]]
        values = [
            value if kind == types.float64 else context.cast(builder, value, kind, types.int64)
            for kind, value in zip((*words, *more), members[0] + members[1], strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(types.int64, words, more), generate

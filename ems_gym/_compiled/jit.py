"""The decorators of all compiled code. ``fastmath`` stays off: infinity means "no event"."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, get_type_hints

import llvmlite.binding
import numba
from numba.core import types
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

from ems_gym._compiled.blocks import numba_type
from ems_gym._compiled.cache import builds_on, cache_of

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without Numba's runtime there is no reference counting, which would cost more than the events.
LEAN: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_INNER = LEAN | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_LINKS: list[tuple[str, Callable[[], Any]]] = []


def inner(function: _Function) -> _Function:
    """Compile a function that only compiled code may call. It cannot allocate."""
    return _widening(numba.njit(**_INNER)(function))


def inline(function: _Function) -> _Function:
    """Like :func:`inner`, and always inlined in its callers."""
    return _widening(numba.njit(forceinline=True, **_INNER)(function))


def entry(function: _Function) -> _Function:
    """Compile and cache a brief function that Python calls. It cannot allocate."""
    return cached(function, **LEAN)


def brief_entry(function: _Function) -> _Function:
    """Like :func:`entry`, and always inlined where compiled code calls it."""
    return cached(function, forceinline=True, **LEAN)


def long_entry(function: _Function) -> _Function:
    """Like :func:`entry`, and other threads run meanwhile."""
    return cached(function, nogil=True, **LEAN)


def shared(function: _Function) -> _Function:
    """Like :func:`inner`, but compiled once, cached, and called by name rather than copied in.

    It is for large or rarely used functions, whose annotations are numbers and blocks.
    """
    *arguments, result = map(numba_type, get_type_hints(function).values())
    symbol, signature = f"{function.__module__}.{function.__name__}", result(*arguments)

    @functools.cache
    def link() -> Any:
        made = _compile_c(function, signature)
        llvmlite.binding.add_symbol(symbol, made.address)
        return made

    _LINKS.append((function.__module__, link))
    return types.ExternalFunction(symbol, signature)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile and cache a function that is called by its ``address``. It cannot allocate."""
    link_for(function.__module__)
    return _compile_c(function, signature)


def _compile_c(function: Callable[..., Any], signature: Any) -> Any:
    made = CFunc(function, (signature.args, signature.return_type), {}, dict(LEAN))
    made._cache = cache_of(function)
    made.compile()
    return made


def link_for(module: str) -> None:
    """Make known the shared functions that a module's code may call, callees first."""
    with global_compiler_lock:
        for origin, link in _LINKS:
            if builds_on(module, origin):
                link()


def compiled(function: _Function) -> _Function:
    """Compile and cache a function that may allocate, and that releases the GIL."""
    return cached(function, nogil=True, error_model="numpy")


def cached(function: _Function, **options: Any) -> _Function:
    """Compile and cache a function, with these of Numba's options."""
    dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = cache_of(function)
    compile_for = dispatcher.compile

    def link_and_compile(signature: Any) -> Any:
        link_for(function.__module__)
        return compile_for(signature)

    dispatcher.compile = link_and_compile
    return _widening(dispatcher)


def _widening(dispatcher: Any) -> Any:
    """Keep Numba from compiling a callee again for each constant, and each width of integer."""
    template_for = dispatcher.get_call_template

    def widened(kind: Any) -> Any:
        plain = types.unliteral(kind)
        return types.int64 if isinstance(plain, types.Integer) and plain.signed else plain

    dispatcher.get_call_template = lambda kinds, named: template_for([*map(widened, kinds)], named)
    return dispatcher

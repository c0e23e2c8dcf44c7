"""What features and reward terms share: how they are made, and how an environment holds them."""

import ctypes
import gc
import inspect
import threading
import weakref
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym._compiled.methods import Packed, holds_scratch, method_address
from ems_gym._compiled.objects import options_of
from ems_gym._kernel.callbacks import FAULT
from ems_gym._kernel.run import IN_PYTHON
from ems_gym.scenarios import Scenario, ScenarioLike, load_scenario

_Extension = TypeVar("_Extension", bound="Extension")
# What an environment takes from any extension when it is made.
_SETTINGS = ("name", "scenario", "action_set", "shape", "low", "high")


class Extension:
    """The base of features and reward terms."""

    name: str
    scenario: Scenario
    _methods: ClassVar[tuple[str, ...]]  # those that the kernel calls

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = load_scenario(scenario)

    def __setattr__(self, name: str, value: Any) -> None:
        hosts = vars(self).get("_hosts")
        if hosts and self._is_read_once(name, value) and gc.collect() >= 0 and hosts:
            raise InputError(
                f"{name} of {self.name!r} cannot change while an environment uses it; make a new "
                "one, and a new environment"
            )
        super().__setattr__(name, value)

    def _is_read_once(self, name: str, value: Any) -> bool:
        if name in (*_SETTINGS, *self._methods) or any(map(self._is_compiled, self._methods)):
            return True
        return holds_scratch(value) or holds_scratch(vars(self).get(name))

    def _is_compiled(self, method: str) -> bool:
        return options_of(getattr(type(self), method)) is not None and method not in vars(self)

    def _overrides(self, base: type, method: str) -> bool:
        return method in vars(self) or getattr(type(self), method) is not getattr(base, method)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_hosts", "_lock")}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"


def as_list(given: Any) -> list[Any]:
    """Return the members of an argument that may also be a single one, or None."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def make_extension(
    given: Any,
    kind: type[_Extension],
    shipped: Mapping[str, Any],
    scenario: Scenario,
    action_set: str,
) -> _Extension:
    """Return the extension that a shipped name, a class or a function gives, or check one."""
    made = shipped[given] if isinstance(given, str) else given
    if callable(made) and not isinstance(made, kind):
        signature = inspect.signature(made)
        options = {"action_set": action_set} if "action_set" in signature.parameters else {}
        try:
            signature.bind(scenario, **options)
        except TypeError as error:
            raise InputError(f"{given!r} cannot be made from a scenario alone: {error}") from None
        made = made(scenario, **options)
    if not isinstance(made, kind):
        raise InputError(
            f"{given!r} is not a name, an ems_gym.{kind.__name__}, or a function that makes one"
        )
    if "scenario" not in vars(made):
        raise InputError(f"{type(made).__name__}.__init__ must call super().__init__(scenario)")
    if not _checks.text("name", made.name).isidentifier() or made.name.startswith("_"):
        raise InputError(
            f"the name {made.name!r} must start with a letter, and hold only letters, digits and _"
        )
    own = made.scenario
    if own is not scenario and own._service_fingerprint != scenario._service_fingerprint:
        raise InputError(
            f"{made.name!r} was made for {own!r}, which differs from {scenario!r}; give its class "
            "instead, and the environment makes one that fits"
        )
    if getattr(made, "action_set", action_set) != action_set:
        raise InputError(
            f"{made.name!r} must be made with action_set={action_set!r} to be used here"
        )
    return made


class Hosted:
    """An extension in one environment, whose scratch arrays lie in each copy's memory."""

    def __init__(self, extension: Any, start_word: int) -> None:
        self.extension, self._packed = extension, Packed(extension, 8 * start_word)
        self.attributes, self.stop_word = self._packed.address, self._packed.stop_bytes // 8
        self._lock = vars(extension).setdefault("_lock", threading.RLock())
        vars(extension).setdefault("_hosts", weakref.WeakSet()).add(self)

    def address(self, method: str, result: Any, *arguments: Any) -> int:
        """Compile a method that is marked for it; return what the kernel knows the method by."""
        if not self.extension._is_compiled(method):
            return IN_PYTHON
        return method_address(self.extension, self._packed, method, result, *arguments)

    def call(self, memory: NDArray[np.float64], method: str, *arguments: Any) -> Any:
        """Call a method in Python, with the scratch arrays of the copy that has this memory."""
        scratches = self._packed.scratches
        kept = [(own, np.ndarray(own.shape, own.dtype, memory, at)) for at, own in scratches]
        with self._lock:
            for own, stored in kept:
                own[...] = stored
            result = getattr(self.extension, method)(*arguments)
            for own, stored in kept:
                stored[...] = own
        return result

    def refuse_if_compiled(self, method: str) -> None:
        """Raise for a compiled method, which reaches Python only after it has failed."""
        if self.extension._is_compiled(method):
            raise RuntimeError(
                f"{method} of {self.extension.name!r} failed in compiled code, though not when it "
                "was run again in Python; remove its decorator to find the cause"
            )


class Chosen:
    """An environment's features or terms. They use each copy's memory up to ``stop_word``.

    Attributes
    ----------
    fields
        The fields of a run that let the kernel call them.
    error
        What one of them raised, until the environment raises it in turn.
    """

    def __init__(self) -> None:
        self.stop_word = 0
        self.fields: dict[str, Any] = {}
        self.error: BaseException | None = None
        self._hosted: dict[int, Hosted] = {}
        self._callbacks: list[Any] = []

    def _host(self, index: int, extension: Extension) -> Hosted:
        hosted = self._hosted[index] = Hosted(extension, self.stop_word)
        self.stop_word = hosted.stop_word
        return hosted

    def _callback(self, function: Callable[..., None], *kinds: type) -> int:
        """Return the address of ``function(hosted, memory, *values)``, as ``call_back`` needs."""

        def guarded(index: int, memory_address: int, *values: Any) -> None:
            try:
                memory = array_at(memory_address, ctypes.c_double, self.stop_word)
                function(self._hosted[index], memory, *values)
                memory[FAULT] = 0
            except BaseException as error:
                self.error = self.error or error

        words = [
            ctypes.c_double if kind is float else ctypes.c_int64 for kind in (int, int, *kinds)
        ]
        self._callbacks.append(ctypes.CFUNCTYPE(None, *words)(guarded))
        return ctypes.cast(self._callbacks[-1], ctypes.c_void_p).value or 0


def array_at(address: int, element: Any, length: int) -> NDArray[Any]:
    """Return a view of the numbers at an address."""
    return np.frombuffer((element * length).from_address(address), element)

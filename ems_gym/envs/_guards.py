"""Refusing uses of an environment that would crash it, or would quietly do nothing."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Method = TypeVar("_Method", bound=Callable[..., Any])


def busy_error() -> RuntimeError:
    """Return the error for an environment that is entered twice at once."""
    return RuntimeError(
        "this environment is already in a call, probably on another thread; "
        "give each thread its own environment, or hold a lock around each call"
    )


def exclusive(method: _Method) -> _Method:
    """Raise rather than enter an environment while another such method is at work on it."""

    @functools.wraps(method)
    def guarded(env: Any, *arguments: Any, **options: Any) -> Any:
        # Python switches threads, and raises Ctrl-C, only at calls and loops. So testing and
        # setting the flag is one step and, unlike a lock, the flag cannot be left set.
        if env._busy:
            raise busy_error()
        env._busy = True
        try:
            return method(env, *arguments, **options)
        finally:
            env._busy = False

    return cast(_Method, guarded)


class Fixed:
    """An argument of an environment. Assigning another value would change nothing, so it raises."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is not None and self._name not in vars(env):
            raise AttributeError(f"{type(env).__name__!r} object has no attribute {self._name!r}")
        return self if env is None else vars(env)[self._name]

    def __set__(self, env: Any, value: Any) -> None:
        if self._name in getattr(env, "_fixed", ()):
            if value != vars(env)[self._name]:
                raise self.refusal()
        elif type(env).__module__.startswith("ems_gym."):
            raise self.refusal()
        else:  # a user's subclass may keep its arguments under their own names
            vars(env)[self._name] = value

    def refusal(self) -> AttributeError:
        """Return the error for an assignment."""
        name = self._name
        return AttributeError(
            f"an environment's {name} cannot be changed; make a new environment with {name}=..."
        )


def fix(env: Any, **values: Any) -> None:
    """Give :class:`Fixed` attributes their values. The others have none to read."""
    # A new dictionary, since Python 3.11 reads attributes slowly from the one that `vars` makes.
    env.__dict__ = {**vars(env), **values, "_fixed": (*getattr(env, "_fixed", ()), *values)}


class Guarded:
    """What all the environments share. ``render_mode`` may be changed at any time."""

    scenario, days, strict = Fixed(), Fixed(), Fixed()
    _busy = False
    _drawing: Any

    @property
    def render_mode(self) -> Any:
        """``"rgb_array"``, ``"ansi"``, ``"human"`` or None."""
        return self._drawing.mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        if hasattr(self, "_drawing"):
            self._drawing.use_mode(mode)


class GuardedSimulator(Guarded):
    """The same, with the arguments of the simulator's environments."""

    action_set, objective, default_policy, relocation_cost = Fixed(), Fixed(), Fixed(), Fixed()
    features, reward_terms = Fixed(), Fixed()
    compact_actions, max_ambulances, max_bases = Fixed(), Fixed(), Fixed()

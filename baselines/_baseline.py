"""The class of shipped policies, whose compiled code trusts that its options were checked."""

from typing import Any, ClassVar

from ems_gym._checks import InputError
from ems_gym.policies import Policy


class Baseline(Policy):
    """A policy that is made again, with all its checks, when one of its options is changed."""

    # The arguments that are kept as attributes, and that with the scenario suffice to make it.
    _options: tuple[str, ...] = ()
    # Other attributes that follow from them.
    _results: ClassVar[tuple[str, ...]] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in vars(self) or name not in (*self._options, *self._results):
            super().__setattr__(name, value)
        elif name in self._options:
            shipped = next(c for c in type(self).__mro__ if c.__module__.startswith("ems_gym."))
            options = {option: getattr(self, option) for option in self._options} | {name: value}
            made = shipped(self.scenario, **options)
            self._unlink(name)
            vars(self).update(vars(made) | {"home_bases": self.home_bases})
        else:
            raise InputError(
                f"{name} of policy {self.name!r} cannot be changed: give make_policy the options"
            )

"""A class of calls."""

from dataclasses import dataclass

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.scenarios._value import Value


@dataclass(frozen=True, eq=False)
class Priority(Value):
    """A class of calls.

    Parameters
    ----------
    name
        Used in the names of result columns.
    share
        Its part of all calls, relative to the other priorities' shares.
    threshold_minutes
        A response that takes longer is late.
    weight
        Multiplies the cost of each of its calls.
    siren
        Whether ambulances drive to these calls at siren speed.
    """

    name: str
    share: float = 1.0
    threshold_minutes: float = 9.0
    weight: float = 1.0
    siren: bool = True

    def __post_init__(self) -> None:
        if not _checks.text("a priority's name", self.name):
            raise InputError("a priority's name must not be empty")
        self._set(
            share=_checks.number("share", self.share),
            threshold_minutes=_checks.number("threshold_minutes", self.threshold_minutes),
            weight=_checks.number("weight", self.weight),
            siren=_checks.flag("siren", self.siren),
        )

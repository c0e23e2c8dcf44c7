"""A call, as a view shows it."""

from typing import Any

from ems_gym._compiled.objects import both
from ems_gym._kernel.state import NOBODY
from ems_gym.view._handle import Handle, city_in, maker, number_in, state_in


@both
def _record(call: Handle) -> Any:
    return state_in(call).slots[number_in(call)]


class Call(Handle):
    """A call that no ambulance has reached yet. A :class:`View` gives these."""

    __slots__ = ()

    @property
    @both
    def location(self) -> int:
        """Where it is."""
        return int(_record(self)["location"])

    @property
    @both
    def priority(self) -> int:
        """Its priority's position in the scenario's. The most urgent is 0."""
        return int(_record(self)["priority"])

    @property
    @both
    def minute(self) -> float:
        """When it was received."""
        return float(_record(self)["minute"])

    @property
    @both
    def ready_minute(self) -> float:
        """When its dispatch delay ended, and the dispatcher first saw it."""
        return float(_record(self)["ready_minute"])

    @property
    @both
    def waited_minutes(self) -> float:
        """The time since it was received."""
        # Summed as a response is, since a difference of clock times would blur the threshold.
        call = _record(self)
        return float(call["delay_minutes"] + (state_in(self).now - call["ready_minute"]))

    @property
    @both
    def hold_limit_minute(self) -> float:
        """The time from which it can no longer be held."""
        return float(_record(self)["ready_minute"] + city_in(self).max_hold_minutes)

    @property
    @both
    def may_hold(self) -> bool:
        """Whether it can still be held."""
        return state_in(self).now < self.hold_limit_minute

    @property
    @both
    def was_held(self) -> bool:
        """Whether it has been held before."""
        return bool(_record(self)["held_round"] != NOBODY)

    @property
    @both
    def advanced_probability(self) -> float:
        """The chance that it needs advanced care. Without tiers, that is 0."""
        signals = city_in(self).conditions.signals
        return float(signals[self.priority]) if len(signals) else 0.0

    @both
    def is_in_time(self, minutes: float) -> bool:
        """Return whether it is on time if an ambulance reaches it ``minutes`` from now."""
        return bool(self.waited_minutes + minutes <= city_in(self).on_time_minutes[self.priority])

    def __repr__(self) -> str:
        return f"<Call of priority {self.priority} at location {self.location}>"


call_in = maker(Call)

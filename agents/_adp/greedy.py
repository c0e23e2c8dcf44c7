"""The greedy action: each is scored by a micro-simulation up to the next event."""

import math
from typing import Any

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.agents._adp.basis import DRIVING, USERS, Basis
from ems_gym.agents._adp.fleet import Fleet
from ems_gym.agents._adp.micro import MicroSimulations
from ems_gym.agents._adp.settings import Common
from ems_gym.agents._adp.snapshot import ARRIVED
from ems_gym.agents._adp.values import ValueFunction
from ems_gym.agents._compiling import inlined, unchecked
from ems_gym.lookahead import Outlook
from ems_gym.scenarios import Scenario
from ems_gym.view import NOBODY, Ambulance, View

MINUTES_PER_DAY = 1440
_TIE = 1e-9


def refuse_value(greedy: "Greedy") -> None:
    """Raise the error for a value that is not finite. Compiled code leaves its words to Python."""
    users = ", ".join(repr(basis.name) for basis in greedy.basis if basis.function)
    if not users:
        raise InputError("the weights of this ADP policy are too large: train it again")
    raise InputError(f"a basis function raised an error or was not finite: check {users}")


@overload(refuse_value, strict=False)
def _compiled_refusal(greedy: Any) -> Any:
    def refuse(greedy: Any) -> None:
        raise ArithmeticError

    return refuse


class Greedy:
    """Finds the action with the least expected cost and value."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Common,
        basis: tuple[Basis, ...],
        weights: NDArray[np.float64],
    ) -> None:
        self._arguments, self.basis = (scenario, settings, basis, weights), basis
        self.value, self._outlook = ValueFunction(*self._arguments), Outlook(scenario)
        self.discount_per_minute = -math.log(settings.discount_per_day) / MINUTES_PER_DAY
        self._by_response_time, self._holds = settings.objective == "response-time", settings.holds
        self.charges_early = self._by_response_time and settings.charges_response_early
        self._delay_minutes = float(scenario.dispatch_delay_minutes.mean_minutes)
        self._is_tiered, fleet = scenario.tiers is not None, scenario.num_ambulances
        self.present, self._acted = Fleet(fleet), Fleet(fleet)
        self.micro = MicroSimulations(scenario, settings)
        # Whether a base matters only once an ambulance is there.
        self._waits_for_arrival = not any(
            each.view == ARRIVED or each.kind in (DRIVING, USERS) for each in basis
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Greedy, self._arguments  # since users' functions are elsewhere in another process

    @inlined
    def choose(self, view: View) -> int:
        """Return the action. A tie goes to the default."""
        usual, waiting = view.default_action, view.num_overdue
        if view.decision == "backup" or (view.decision == "dispatch" and self._is_tiered):
            return usual
        if view.decision == "dispatch":
            waiting -= view.minute - view.call.minute > view.threshold_minutes[view.call.priority]
        self.observe(view)
        horizon = self.micro.draw(view, self.present)
        if view.decision == "redeploy":
            first, last = view.redeploy_action(0), view.redeploy_action(view.num_bases - 1)
        else:
            first = view.move_action(0, 0) if view.decision == "move" else view.send_action(0)
            last = view.decline_action
        best, least, has_unseen = usual, np.inf, False
        for position in range(first - 1, last + 1):
            action = usual if position < first else position
            if position == usual or not view.is_allowed(action):
                continue
            self._acted.copy_from(self.present)
            subject = self._act(view, action)
            if subject == NOBODY:
                continue
            if view.decision == "redeploy" and self._waits_for_arrival:
                # All the bases that it reaches in no micro-simulation have the same score.
                is_unseen = (
                    view.returning != "instant" and self._acted.minutes_left[subject] > horizon
                )
                if is_unseen and has_unseen:
                    continue
                has_unseen |= is_unseen
            score = self._expectation(view.minute, subject, waiting)
            if not math.isfinite(score):
                refuse_value(self)
            if score + _TIE * abs(score) < least:
                best, least = action, score
        return best

    @unchecked
    def observe(self, view: View) -> None:
        """Fill the present fleet."""
        present, regions = self.present, self.value.regions
        for index in range(view.num_ambulances):
            ambulance = view.ambulance(index)
            stage, base = ambulance.stage, regions.of_base[ambulance.base]
            here = base if ambulance.responds_from_base else regions.of_location[ambulance.location]
            is_skipped = self.micro.skips_freed and stage == "freed"
            present.available[index] = ambulance.is_available and not is_skipped
            present.regions[index] = present.destinations[index] = here
            present.moving[index] = stage == "moving"
            present.minutes_left[index] = present.scene_minutes[index] = np.inf
            present.overdue_minutes[index] = present.scene_costs[index] = 0
            if stage == "moving":
                present.destinations[index] = base
                present.minutes_left[index] = ambulance.arrival_minute - view.minute
            elif stage not in ("idle", "freed"):
                present.minutes_left[index], place = self._outlook.expected_freeing(ambulance)
                present.destinations[index] = self._freed_region(view, ambulance, place)
            reached = stage in ("on scene", "transporting", "handing over")
            self.micro.is_drawn[index] = reached and present.minutes_left[index] < np.inf
            if stage == "responding":
                # Unless a call is still open, the view does not tell how long it had waited.
                received = ambulance.stage_start_minute - self._delay_minutes
                if ambulance.has_open_call:
                    received = ambulance.open_call.minute
                waited, minutes = view.minute - received, self._outlook.minutes_to_scene(ambulance)
                self._respond(view, present, index, ambulance.priority, waited, minutes)

    @inlined
    def _freed_region(self, view: View, ambulance: Ambulance, place: int) -> int:
        if view.returning == "instant":
            return self.value.regions.of_base[ambulance.base]
        return self.value.regions.of_location[place]

    @inlined
    def _respond(
        self, view: View, fleet: Fleet, index: int, priority: int, waited: float, minutes: float
    ) -> None:
        overdue = max(waited + minutes - view.threshold_minutes[priority], 0.0)
        cost = waited + minutes if self._by_response_time else 1.0 * (overdue > 0)
        fleet.overdue_minutes[index], fleet.scene_minutes[index] = overdue, minutes
        fleet.scene_costs[index] = view.priority_weights[priority] * cost

    @unchecked
    def _act(self, view: View, action: int) -> int:
        """Apply an action to the second fleet; return whom it concerns, or NOBODY to pass it by."""
        acted, (index, base) = self._acted, view.action_target(action)
        if view.decision == "dispatch":
            return self._dispatch(view, index)
        if index == NOBODY:
            return view.num_ambulances
        acted.destinations[index] = self.value.regions.of_base[base]
        if view.returning == "instant":
            acted.regions[index] = acted.destinations[index]
        else:
            acted.available[index], acted.moving[index] = view.returning == "en-route", 1
            acted.minutes_left[index] = view.ambulance(index).minutes_to_base(base)
        return index

    @inlined
    def _dispatch(self, view: View, index: int) -> int:
        """No basis function sees a held call, so it counts as given to whom it waits for."""
        call, acted, minutes = view.call, self._acted, np.inf
        if index != NOBODY:
            minutes = view.ambulance(index).minutes_to_call(call)
        elif self._holds and view.returning == "unavailable":
            index, minutes = self._awaited(view)
        if index == NOBODY:
            return NOBODY
        care, place = self._outlook.expected_freeing_from_scene(view, call.location)
        acted.available[index] = acted.moving[index] = 0
        acted.destinations[index] = self._freed_region(view, view.ambulance(index), place)
        acted.minutes_left[index] = minutes + care
        self._respond(view, acted, index, call.priority, view.minute - call.minute, minutes)
        return index

    @unchecked
    def _awaited(self, view: View) -> tuple[int, float]:
        """Return who would reach a held call first, and how soon.

        It must be expected to be available before the hold runs out. The end of a call is
        uncertain, so only a call that would otherwise be late may wait for that.
        """
        call, present, regions = view.call, self.present, self.value.regions
        closest = view.ambulance(view.action_target(view.default_action)[0])
        may_gamble = self.micro.has_event_lists and not call.is_in_time(
            closest.minutes_to_call(call)
        )
        drives, region = (
            view.from_base_minutes(call.priority)[call.location],
            regions.of_location[call.location],
        )
        best, least = NOBODY, np.inf
        for index in range(view.num_ambulances):
            ambulance = view.ambulance(index)
            if present.moving[index]:
                ready, drive = ambulance.arrival_minute, 1.0 * drives[ambulance.base]
            elif may_gamble and self.micro.is_drawn[index]:
                ready = view.minute + present.minutes_left[index]
                drive = 1.0 * regions.travel_minutes[present.destinations[index], region]
            else:
                continue
            if ready <= call.hold_limit_minute and ready - view.minute + drive < least:
                best, least = index, ready - view.minute + drive
        return best, least

    @unchecked
    def _expectation(self, now: float, subject: int, waiting: int) -> float:
        """Average over the micro-simulations. Those with one outcome share their mean times."""
        acted, micro, total = self._acted, self.micro, 0.0
        owed = 1.0 * acted.scene_costs.sum() if self.charges_early else 0.0
        for at in range(micro.gather(acted, subject, True)):
            who, step = micro.firsts[at], micro.first_minutes[at] / micro.counts[at]
            later = self.value.after(acted, now, micro, at, waiting)
            is_charged = who < len(acted.moving) and not self.charges_early
            cost = float(acted.scene_costs[who]) if is_charged else 0.0
            discount = math.exp(-self.discount_per_minute * step)
            total += float(micro.counts[at]) * (cost + discount * later)
        return owed + total / micro.size

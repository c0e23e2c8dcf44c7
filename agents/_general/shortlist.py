"""The few actions that the screen likes most, each with the network's inputs and its score."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._compiling import inlined, unchecked
from ems_gym.agents._general import network as net
from ems_gym.agents._general.city import City
from ems_gym.agents._general.forecast import Forecast
from ems_gym.agents._general.lanes import (
    WIDTH,
    Lanes,
    entry,
    exceeding,
    in_rows,
    load,
    lowest_bit,
    smaller,
    spread,
    store,
    total,
)
from ems_gym.agents._general.screen import BARRED, LONGEST_TRIP, Screen
from ems_gym.agents._general.weights import CONTEXT
from ems_gym.policies import scratch
from ems_gym.scenarios import Scenario
from ems_gym.view import View

LENGTH = 6  # besides a freed ambulance's default base, or the closest ambulance
_MARGIN = 0.45  # a move that the screen puts so many scales behind staying is not listed
_LARGEST_INPUT = 12.0
_LONGEST_DETOUR = 0.75  # of a late response over the closest, in drives that are in time


@inlined
def is_move(view: View) -> bool:
    """Return whether the pending decision moves an ambulance that has a base, or else nobody."""
    return view.decision == "move" or view.decision == "reallocate"


class Shortlist:
    """Scores are late calls saved. Declining to move, which is not listed, scores 0.

    Each place in the list has two rows of inputs. A move has the new plan in the first and the
    present one in the second, and scores the difference. Other actions use only the first.
    """

    def __init__(
        self,
        scenario: Scenario,
        city: City,
        networks: NDArray[np.float64],
        context: NDArray[np.float64],
        costs: tuple[float, float, float],
    ) -> None:
        geography, ambulances = city.geography, scenario.num_ambulances
        plans, self._calls = (net.Network(matrix, context) for matrix in networks)
        self.screen = Screen(city, Forecast(city, ambulances, scenario.returning), plans, costs)
        self._traits, self._per_reach = city.traits, 1 / city.reach_minutes
        self._importances, self._is_tiered = geography.importances, geography.is_tiered
        self._has_moves = bool(context[CONTEXT.index("moves")])
        self._variation = scenario.operations.travel_variation
        self._rate_levels, self._per_fleet = geography.rate_levels, 1 / city.fleet
        free = np.arange(ambulances + 1) - geography.usual_free
        self._levels = (free / max(geography.free_spread, 0.5)).clip(-3, 3)
        self._context = in_rows(np.append(np.zeros(net.CHANGING), context))

        self.situation, self.scale = scratch(WIDTH, np.float32), scratch(1)
        self.actions, self.scores = scratch(LENGTH + 1, np.int64), scratch(LENGTH + 1)
        self.inputs = scratch((LENGTH + 1, 2, net.INPUTS), np.float32)
        self.pairs = scratch((LENGTH + 1, 2), np.int64)  # an ambulance and a base
        self._response_minutes = scratch(ambulances)

    # In compiled code, an object that is held twice would have two sets of scratch arrays.
    @property
    @inlined
    def forecast(self) -> Forecast:
        """The screen's forecast."""
        return self.screen.forecast

    @property
    @inlined
    def _plans(self) -> net.Network:
        return self.screen.network

    @unchecked
    def fill(self, view: View) -> int:
        """List actions for the pending decision, and return how many."""
        decision = view.decision
        if decision == "backup" or (decision == "dispatch" and self._is_tiered):
            return 0  # the forecast knows nothing of kinds of vehicle
        count, scale = self.forecast.update(view)
        self._describe_situation(view, count, scale)
        self.screen.update(view, count, scale)
        may_follow = decision == "dispatch" and self._has_moves
        if view.round_has_moves or decision == "reallocate" or may_follow:
            self.screen.score_moves(view, count, scale)
        moves = is_move(view)
        for place in range(LENGTH + 1):
            self.pairs[place, 0] = -1
            self.scores[place] = -_MARGIN * scale if moves else BARRED / 2
        if moves:
            return self._moves(view, count)
        return (
            self._redeployments(view, count) if decision == "redeploy" else self._dispatches(view)
        )

    @inlined
    def _describe_situation(self, view: View, count: int, scale: float) -> None:
        row, self.scale[0], claims = self.situation, scale, spread(0.0)
        for block in range(self.screen.blocks):
            claims = claims + load(self.forecast.claims, block)
        store(row, 0, load(self._context, 0))
        row[0], row[1] = self._levels[count], self._rate_levels[view.period]
        row[2], row[3] = 2 * (scale - 0.06) / (scale + 0.06), min(self.screen.price / scale, 3.0)
        row[4], row[5] = view.freed_ambulance >= 0, 10 * total(claims) * self._per_fleet - 1
        self._plans.prepare(row)

    @inlined
    def _offer(self, score: float, index: int, base: int) -> None:
        """Keep the best pairs, in order."""
        scores, pairs, place = self.scores, self.pairs, LENGTH - 1
        if score > scores[place]:
            while place and score > scores[place - 1]:
                scores[place] = scores[place - 1]
                pairs[place, 0], pairs[place, 1] = pairs[place - 1, 0], pairs[place - 1, 1]
                place -= 1
            scores[place], pairs[place, 0], pairs[place, 1] = score, index, base

    @inlined
    def _offer_bases(self, view: View, index: int, bonus: float) -> None:
        """Offer an ambulance's trips, with their scores from the screen."""
        gains, blocks = self.screen.gains, self.screen.blocks
        for block in range(blocks):
            least = spread(self.scores[LENGTH - 1] - bonus)
            bits = exceeding(load(gains, index * blocks + block), least)
            while bits:
                base, bits = block * WIDTH + lowest_bit(bits), bits & (bits - 1)
                score = entry(gains, index * blocks * WIDTH + base) + bonus
                if score > self.scores[LENGTH - 1] and view.ambulance(index).may_go(base):
                    self._offer(score, index, base)

    @inlined
    def _count_with(self, index: int, base: int) -> int:
        """Make sure that a pair is listed, unless its ambulance is -1. Return how many are."""
        pairs, count, listed = self.pairs, 0, index < 0
        while pairs[count, 0] >= 0:
            listed |= pairs[count, 0] == index and pairs[count, 1] == base
            count += 1
        if not listed:
            pairs[count, 0], pairs[count, 1] = index, base
        return count + (not listed)

    @inlined
    def _describe(self, at: int, index: int, base: int, minutes: float, worth: Lanes) -> Any:
        """Write a row of inputs for an ambulance's plan, as if nothing changed. Return the row."""
        forecast, screen, per_scale = self.forecast, self.screen, 1 / self.scale[0]
        row, home = self.inputs[at // 2, at % 2], forecast.places[index, 3]
        is_own = forecast.places[index, 0] >= 0 and forecast.places[index, 2] == base
        store(row, 0, smaller(worth * spread(per_scale), spread(_LARGEST_INPUT)))
        store(row, 1, spread(0.0))
        row[net.TRIP], row[net.HOME] = min(minutes * self._per_reach, LONGEST_TRIP), base == home
        row[net.HOME_PRICE] = entry(self.situation, 3) * (base == home)
        row[net.FROM_HOME] = entry(screen.distances, home * screen.blocks * WIDTH + base)
        row[net.IDLE] = forecast.places[index, 0] == base
        row[net.OTHERS] = min(entry(screen.others, base) - is_own, 2.0)
        row[net.INFLOW] = min(entry(forecast.inflow, base), 2.0)
        row[net.CLAIMS] = min(entry(forecast.claims, base), 2.0)
        row[net.RESIDENTS] = min(entry(forecast.residents, base), 2.0)
        for trait in range(3):
            row[net.TRAITS + trait] = self._traits[np.uint32(base), trait]
        return row

    @inlined
    def _in_scales(self, by_base: NDArray[np.float32], base: int) -> float:
        return min(entry(by_base, base) / self.scale[0], _LARGEST_INPUT)

    @unchecked
    def _describe_trip(self, view: View, at: int, index: int, start: int, base: int) -> Any:
        minutes = view.ambulance(index).minutes_to_base(base)
        worth = self.forecast.worth(self.forecast.plan(start, base, 0.0, minutes), index)
        return self._describe(at, index, base, minutes, worth)

    @unchecked
    def _describe_present(self, at: int, index: int) -> Any:
        forecast = self.forecast
        base, minutes = forecast.places[index, 2], forecast.minutes[index, 1]
        return self._describe(at, index, base, minutes, forecast.present_worth(index))

    @inlined
    def _moves(self, view: View, free: int) -> int:
        forecast, screen, pairs, inputs = self.forecast, self.screen, self.pairs, self.inputs
        anywhere, share = view.decision == "move", entry(self._plans.weights, net.FOLLOW_UP)
        for index in forecast.free[:free]:
            if anywhere:
                self._offer_bases(
                    view, index, share * entry(screen.backfills, forecast.places[index, 2])
                )
            elif view.is_allowed(view.send_action(index)):
                base = view.emptied_base
                self._offer(entry(screen.gains[index], base), index, base)
        count, staying = self._count_with(-1, 0), 0.0
        for place in range(count):
            index, base = pairs[place, 0], pairs[place, 1]
            row = self._describe_trip(view, 2 * place, index, forecast.places[index, 0], base)
            row[net.CHANGE], row[net.CHANGE_PRICE] = 1, self.situation[3]
            row[net.FOLLOW_UP] = anywhere * self._in_scales(
                screen.backfills, forecast.places[index, 2]
            )
            if place and index == pairs[place - 1, 0]:
                store(inputs, 4 * place + 2, load(inputs, 4 * place - 2))
                store(inputs, 4 * place + 3, load(inputs, 4 * place - 1))
            else:
                self._describe_present(2 * place + 1, index)
                staying = self._plans.output(inputs, 2 * place + 1)
            gain = self._plans.output(inputs, 2 * place) - staying
            self.scores[place] = self.scale[0] * gain - screen.move_cost
            self.actions[place] = (
                view.move_action(index, base) if anywhere else view.send_action(index)
            )
        return count

    @inlined
    def _redeployments(self, view: View, free: int) -> int:
        screen, freed = self.screen, view.freed_ambulance
        start = self.forecast.posts[np.uint32(view.ambulance(freed).location)]
        screen.score_freed(view, free, self.scale[0], start)
        self._offer_bases(view, freed, 0.0)
        default = view.ambulance(freed).default_base
        count = self._count_with(freed, default)
        for place in range(count):
            base = self.pairs[place, 1]
            row = self._describe_trip(view, 2 * place, freed, start, base)
            row[net.FOLLOW_UP] = self._in_scales(screen.chains, base)
            row[net.RIVAL] = self._in_scales(screen.rivals, base)
            score = self.scale[0] * self._plans.output(self.inputs, 2 * place)
            self.scores[place] = score - screen.away_cost * (base != default)
            self.actions[place] = view.redeploy_action(base)
        return count

    @unchecked
    def _dispatch(self, view: View, index: int, place: int, closest: int) -> float:
        """Return the score of sending an ambulance, or waiting for it, and write its inputs."""
        forecast, call, minutes = self.forecast, view.call, self._response_minutes[index]
        if index == view.freed_ambulance:  # it could go to the base of most value
            base, most = 0, BARRED
            for other in range(view.num_bases):
                value = total(load(forecast.values, other) * load(self._plans.weights, 0))
                if value > most:
                    base, most = other, value
            start = forecast.posts[np.uint32(view.ambulance(index).location)]
            row = self._describe_trip(view, 2 * place, index, start, base)
        else:
            row = self._describe_present(2 * place, index)
            row[net.FOLLOW_UP] = self._in_scales(self.screen.backfills, forecast.places[index, 2])
        slack = view.threshold_minutes[call.priority] - call.waited_minutes - minutes
        late = 0.0 if call.is_in_time(minutes) else 1.0
        if self._variation:
            late = min(max(0.5 - slack / (3 * self._variation * minutes + 1e-9), 0.0), 1.0)
        slack *= self._per_reach
        row[net.RESPONSE], row[net.LATE] = min(minutes * self._per_reach, LONGEST_TRIP), late
        row[net.SLACK], row[net.CLOSEST] = slack / (0.3 + abs(slack)), index == closest
        row[net.WAITS] = not view.ambulance(index).is_available
        row[net.FREED] = index == view.freed_ambulance
        output = self._calls.output(self.inputs, 2 * place)
        return self.scale[0] * output - self._importances[call.priority] * late

    @unchecked
    def _dispatches(self, view: View) -> int:
        call, closest = view.call, view.action_target(view.default_action)[0]
        if not view.ambulance(closest).is_available:
            return 0  # the forecast knows nothing of interrupted calls
        self._calls.prepare(self.situation)
        may_wait = view.returning == "unavailable" and call.may_hold
        drives = view.from_base_minutes(call.priority)[call.location]
        least = view.ambulance(closest).minutes_to_call(call)
        for index in range(view.num_ambulances):
            ambulance, minutes = view.ambulance(index), np.inf
            if ambulance.is_available:
                minutes = ambulance.minutes_to_call(call)
            elif may_wait and ambulance.stage == "moving":
                arrival = ambulance.arrival_minute
                if arrival <= call.hold_limit_minute:
                    minutes = arrival - view.minute + drives[ambulance.base]
            self._response_minutes[index] = minutes
            # No call is abandoned: a late response is never much later than it need be.
            is_near = (minutes - least) * self._per_reach < _LONGEST_DETOUR
            if minutes < np.inf and (is_near or call.is_in_time(minutes)):
                self._offer(self._dispatch(view, index, LENGTH, closest), index, 0)
        count = self._count_with(closest, 0)
        for place in range(count):
            index = self.pairs[place, 0]
            sent = view.ambulance(index).is_available
            self.actions[place] = view.send_action(index) if sent else view.decline_action
            self.scores[place] = self._dispatch(view, index, place, closest)
        return count

    @inlined
    def best(self, view: View, count: int) -> int:
        """Return the place with the highest score, or ``count`` for the default action."""
        moves = is_move(view)
        best, most = count, 0.0 if moves else -np.inf
        for place in range(count):
            if self.scores[place] > most:
                best, most = place, self.scores[place]
        return best

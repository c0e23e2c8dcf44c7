"""The agent's home bases. They matter since a return home is the only trip that costs nothing.

Each base is taken for an Erlang loss system whose lost calls go on to the next nearest. The implied
costs of Kelly (1988) then estimate what one more ambulance at each base would save, counting the
load that it takes off the others. Ambulances are added by that estimate, and then moved while the
model's cost falls.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.jit import compiled
from ems_gym.agents._erlang import erlang_b
from ems_gym.agents._general.city import City, evenly
from ems_gym.scenarios import Scenario, _coverage, _reach

_PLACES, _RANKS = 2000, 40  # the most places of demand, and of bases that each may turn to
_LEAST_CHANCE = 1e-4  # of a call's getting so far down its list
_MOST_BUSY = 0.8
_PASSES, _TRIES, _STEPS = 6, 2, 3
_LEAST_GAIN = 1e-4  # of a move, as a share of the cost

_Model = tuple[Any, Any, Any, Any, float]
"""The places' shares. By place and rank, the base, and the cost and the load if it answers. Last,
the *kinship*: a call that has found a base empty passes any later one with at least this chance,
since neighbours are busy together."""


class _Places(NamedTuple):
    """Places of demand. Two axes are a place, and the rank of a base by its distance from there."""

    shares: NDArray[np.float64]
    bases: NDArray[np.int64]
    late_shares: NDArray[np.float64]  # of a place's calls, with a first axis for the priority
    outward_minutes: NDArray[np.float64]
    care_minutes: NDArray[np.float64]
    return_minutes: NDArray[np.float64]
    hospital_minutes: NDArray[np.float64]


@functools.lru_cache(maxsize=8)
def _places_of(scenario: Scenario) -> _Places:
    demand, travel = scenario.demand_shares.sum(axis=0), scenario.travel
    places = np.flatnonzero(demand)
    shares = demand[places]
    if len(places) > _PLACES:
        places, counts = np.unique(evenly(demand, _PLACES), return_counts=True)
        shares = counts / _PLACES
    mix = scenario.demand_shares[:, places] / demand[places]
    sirens = [priority.siren for priority in scenario.priorities]
    drives = np.array([travel.table(scenario.bases, places, siren=siren).T for siren in sirens])
    bases = np.ascontiguousarray(np.argsort(drives[0], axis=1, kind="stable")[:, :_RANKS])
    drives = np.take_along_axis(drives, bases[None], 2)
    onward, chances = (table[places] for table in _coverage.hospital_trips(scenario))
    carried = scenario.transport_probability
    care = _coverage.care_minutes(scenario, (onward * chances).sum(axis=1))
    back = carried * chances @ travel.table(scenario.hospitals, scenario.bases, siren=False)
    back += (1 - carried) * travel.table(places, scenario.bases, siren=False)
    return _Places(
        shares=shares,
        bases=bases,
        late_shares=mix[:, :, None] * (1 - _reach.chance_in_time(scenario, drives)),
        outward_minutes=np.einsum("kp,kpr->pr", mix, drives),
        care_minutes=scenario.turnout_minutes + care,
        return_minutes=np.take_along_axis(back, bases, 1) * (scenario.returning != "instant"),
        hospital_minutes=onward.min(axis=1, initial=np.inf),
    )


def homes_in(scenario: Scenario, city: City, weights: dict[str, float]) -> NDArray[np.int64]:
    """Return a base for each ambulance."""
    places, reach, fleet = _places_of(scenario), city.reach_minutes, scenario.num_ambulances
    # Near a hospital, freed ambulances give cover too.
    passing = weights["home_hospitals"] / (1 + (places.hospital_minutes / reach) ** 4)
    costs = np.tensordot(city.geography.importances, places.late_shares, 1) / (1 + passing[:, None])
    costs += weights["home_drive"] * places.outward_minutes / reach
    costs += weights["home_return"] * places.return_minutes / reach
    work_minutes = places.care_minutes[:, None] + places.outward_minutes
    work_minutes += weights["home_road"] * places.return_minutes
    rates = city.geography.calls_per_hour
    rate = weights["home_load"] * (rates @ rates) / rates.sum() / 60  # as the average call meets it
    rate = min(rate, _MOST_BUSY * fleet / (places.shares @ work_minutes[:, 0] + 1e-9))
    kinship, room = 1 - 1 / (1 + weights["home_kinship"]), _coverage.capacities(scenario).copy()
    costs, loads = np.ascontiguousarray(costs), np.ascontiguousarray(rate * work_minutes)
    counts = _placed((places.shares, places.bases, costs, loads, kinship), room, fleet)
    return np.repeat(np.arange(len(counts)), counts)


@compiled
def _step(model: _Model, counts: Any, state: Any) -> float:
    """Bring ``state`` a step nearer to its fixed point, and return the cost of a call.

    Its rows are each base's offered load, and the slope of the cost in its chance of being empty.
    """
    shares, bases, costs, loads, kinship = model
    empty, prices = np.ones(len(counts)), np.zeros(len(counts))
    for base in range(len(counts)):
        if counts[base]:
            load = max(state[0, base], 1e-9)
            empty[base] = erlang_b(counts[base], load)
            prices[base] = state[1, base] * empty[base] * (counts[base] / load - 1 + empty[base])
    offered, slopes, summed = np.zeros(len(counts)), np.zeros(len(counts)), 0.0
    chances, factors = np.empty(bases.shape[1]), np.empty(bases.shape[1])
    for place in range(len(shares)):
        chance, factor, ranks = 1.0, 1.0, 0
        while ranks < bases.shape[1] and chance > _LEAST_CHANCE:
            base = bases[place, ranks]
            chances[ranks], factors[ranks] = chance * shares[place] * factor, factor
            chance *= 1 - factor * (1 - empty[base])
            factor = 1 - kinship if counts[base] else factor
            ranks += 1
        rest = costs[place, -1] + 1.0
        summed += shares[place] * chance * rest
        for rank in range(ranks - 1, -1, -1):
            base, cost, load = bases[place, rank], costs[place, rank], loads[place, rank]
            offered[base] += chances[rank] * load
            slopes[base] += chances[rank] * (rest - cost)
            summed += chances[rank] * (1 - empty[base]) * cost
            rest += factors[rank] * ((1 - empty[base]) * (cost - rest) + prices[base] * load)
    for base in range(len(counts)):
        state[0, base], state[1, base] = offered[base], slopes[base]
    return summed


@compiled
def _gains(counts: Any, room: Any, state: Any) -> Any:
    """Return about what one more ambulance at each base would save."""
    gains = np.full(len(counts), -np.inf)
    for base in range(len(counts)):
        if counts[base] < room[base]:
            fall = erlang_b(counts[base], state[0, base]) - erlang_b(
                counts[base] + 1, state[0, base]
            )
            gains[base] = round(fall * state[1, base], 12)
    return gains


@compiled
def _settled(model: _Model, counts: Any, state: Any, steps: int) -> float:
    cost = 0.0
    for _ in range(steps):
        cost = _step(model, counts, state)
    return cost


@compiled
def _moved(model: _Model, counts: Any, room: Any, state: Any, origin: int, least: float) -> float:
    """Move an ambulance from a base if that gives a cost below ``least``. Return the cost."""
    counts[origin] -= 1
    without = state.copy()
    _settled(model, counts, without, _STEPS)
    gains = _gains(counts, room, without)
    enough, gains[origin] = 0.6 * gains[origin], -np.inf
    for _ in range(_TRIES):
        base = gains.argmax()
        if gains[base] <= enough:
            break
        gains[base], tried = -np.inf, state.copy()
        counts[base] += 1
        if _settled(model, counts, tried, _STEPS + 1) < least:
            cost = _settled(model, counts, tried, 2 * _STEPS)
            if cost < least * (1 - _LEAST_GAIN):
                for each in range(len(counts)):
                    state[0, each], state[1, each] = tried[0, each], tried[1, each]
                return cost
        counts[base] -= 1
    counts[origin] += 1
    return least


@compiled
def _placed(model: _Model, room: Any, fleet: int) -> Any:
    """Return how many ambulances each base gets."""
    counts, state = np.zeros(len(room), np.int64), np.zeros((2, len(room)))
    shares, bases, costs, loads, kinship = model
    for number in range(fleet):
        # The load grows with the fleet, so that the first few are not swamped.
        _settled((shares, bases, costs, loads * ((number + 1) / fleet), kinship), counts, state, 2)
        counts[_gains(counts, room, state).argmax()] += 1
    for _ in range(_PASSES):
        before = cost = _settled(model, counts, state, 4 * _STEPS)
        for origin in range(len(counts)):
            if counts[origin]:
                cost = _moved(model, counts, room, state, origin, cost)
        if cost == before:
            break
    return counts

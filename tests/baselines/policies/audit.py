"""Replays a policy's episode in the reference simulator, and records each moment's relocations."""

import itertools
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ems_gym.benchmarks import evaluate, sample_calls
from tests.support.episodes import make_env, play
from tests.support.options import city_with
from tests.support.reference import NOBODY, Reference

RETURNING = ("en-route", "unavailable", "instant")
TRAVEL = ("matrix", "diagonal", "network", "integer", "asymmetric")


def varied_city(number, *options):
    """Return a random city. Every three numbers give each way of returning."""
    kind = TRAVEL[number % 5], RETURNING[number % 3], "queue"
    return city_with(number, *options, *["shifts"] * (number % 2), others=0.3, kind=kind)


def response_minutes(city):
    """From receipt to arrival from each base, shape (bases, priorities, locations)."""
    start = city.dispatch_delay_minutes.mean_minutes + city.turnout_minutes
    return start + drive_minutes(city, city.bases)


def drive_minutes(city, origins):
    places = range(city.num_locations)
    return np.stack([city.travel.table(origins, places, siren=p.siren) for p in city.priorities], 1)


def thresholds(city):
    return np.array([[priority.threshold_minutes + 1e-9] for priority in city.priorities])


def demand_at(city, minute=None):
    """Priority-weighted demand that sums to 1, shape (priorities, locations)."""
    demand, rates, maps = city.demand_shares, city.rates_per_hour, city.demand_maps
    if minute is not None:
        period = int(minute / (60 * city.cycle_hours / len(rates))) % len(rates)
        demand = rates[period][:, None] * maps[period % len(maps)]
    demand = demand * [[priority.weight] for priority in city.priorities]
    return demand / demand.sum()


def coverage_function(city, busy, radius=1.0):
    """Return expected coverage as a function of the count at each base, and of the minute."""
    covers = (response_minutes(city) <= radius * thresholds(city)).astype(int)

    def coverage(counts, minute=None):
        return (demand_at(city, minute) * (1 - busy ** np.tensordot(counts, covers, 1))).sum()

    return coverage


@dataclass
class Moment:
    """The fleet before a moment's first relocation decision, and where ambulances then went."""

    minute: float
    counts: np.ndarray
    room: np.ndarray
    quiet: np.ndarray  # whether nobody sleeps at each base
    freed: int | None
    bases: dict  # of all who may be sent; for the freed one, its default
    minutes: dict  # to each base; infinite where it may not go, even once there is room
    handovers: list  # the location and minutes so far of each
    sent: dict = field(default_factory=dict)

    @property
    def after(self):
        return self.bases | self.sent

    @property
    def moved(self):
        return [a for a, base in self.after.items() if base != self.bases[a] or a == self.freed]

    def counts_with(self, bases):
        counts = self.counts.copy()
        for ambulance, base in bases.items():
            counts[base] += 1
            counts[self.bases[ambulance]] -= ambulance != self.freed
        return counts

    def can_go(self, ambulance, base):
        return np.isfinite(self.minutes[ambulance][base]) and self.counts[base] < self.room[base]

    def plans(self):
        """Yield every way to give each ambulance a base."""
        options = [np.flatnonzero(np.isfinite(self.minutes[a])).tolist() for a in self.bases]
        for choice in itertools.product(*options):
            plan = dict(zip(self.bases, choice, strict=True))
            if (self.counts_with(plan) <= self.room).all():
                yield plan

    def effort(self, plan):
        """Return a plan's longest trip, its moves, and their minutes."""
        new = [self.minutes[a][b] for a, b in plan.items() if b != self.bases[a] or a == self.freed]
        longest = max(self.minutes[ambulance][base] for ambulance, base in plan.items())
        return round(longest, 7), len(new), round(sum(new), 5)


def minutes_to_base(simulator, ambulance, base):
    if simulator.scenario.returning == "instant":
        return 0.0
    lead, start = 0.0, simulator.bases[ambulance.base]
    if ambulance.status == "freed":
        start = ambulance.place[1]
    elif ambulance.base == base:
        return 0.0 if ambulance.status == "idle" else ambulance.due - simulator.now
    elif ambulance.status == "driving":
        stop = simulator.roads.between(ambulance.trip, simulator.now)[1]
        lead, start = stop.minute - simulator.now, stop.location
    roads = simulator.roads
    return lead + roads.pace(simulator.now) * roads.minutes(start, simulator.bases[base])


def _snapshot(simulator):
    city, fleet, everywhere = simulator.scenario, simulator.fleet, range(len(simulator.bases))
    freed = next((a for a in fleet if a.status == "freed"), None)
    round_follows = simulator._move_reasons & {"interval", *city.operations.move_moments}
    mobile = [a for a in simulator.movable() if a not in simulator.sent and round_follows]
    quiet = np.array([not any(a.asleep and a.home == base for a in fleet) for base in everywhere])
    allowed = {a: [b for b in everywhere if quiet[b] or b in (a.home, a.base)] for a in mobile}
    bases = {a.number: a.base for a in mobile}
    if freed:
        allowed[freed] = simulator.bases_for(freed)
        bases[freed.number] = simulator.default_base(freed)
    limits = city.base_capacities
    return Moment(
        minute=simulator.now,
        counts=np.array([simulator.count_at(base) for base in everywhere]),
        room=np.full(len(quiet), len(fleet)) if limits is None else limits,
        quiet=quiet,
        freed=freed and freed.number,
        bases=bases,
        minutes={
            a.number: [minutes_to_base(simulator, a, b) if b in own else np.inf for b in everywhere]
            for a, own in allowed.items()
        },
        handovers=[
            (a.place[1], simulator.now - a.call.handover_minute)
            for a in fleet
            if a.stage in ("handing over", "releasable")
            and a.on_shift
            and not simulator.roads.way_in(a.place[1])
        ],
    )


def moments_of(policy, days=1.0, seed=0):
    """Return the moments of an episode in MoveUp, having checked that the runner agrees with it."""
    city, moments = policy.scenario, {}
    env = make_env("MoveUp", city, days=days, strict=True, relocation_cost=0)

    def act_twice(env):
        first = policy.act(env)
        assert policy.act(env) == first
        return first

    steps = play(env, act_twice, seed=seed)
    result = evaluate(city, policy, 1, days, seed).iloc[0]
    for name in ("cost", "mean_response_minutes", "relocations", "moves"):
        np.testing.assert_equal(steps[-1].info[name], result[name])
    actions = deque(s.action - env.action_slices[s.decision].start for s in steps if s.decision)

    def decide(simulator, decision):
        if decision.kind not in ("redeploy", "move"):
            return decision.default
        # The reference starts a new list at each event. Keeping it keeps its id unique.
        if id(simulator.sent) not in moments:
            moments[id(simulator.sent)] = simulator.sent, _snapshot(simulator)
        moment, action = moments[id(simulator.sent)][1], actions.popleft()
        if decision.kind == "redeploy":
            moment.sent[moment.freed] = action
            return action
        ambulance, base = divmod(action, len(city.bases))
        if ambulance == city.num_ambulances:
            return NOBODY
        moment.sent[ambulance] = base
        return ambulance, base

    table = policy.compliance_table
    calls = sample_calls(city, days, seed)
    reference = Reference(city, calls, decide, days * 1440, compliance_table=table).run()
    assert not actions
    if table is not None:
        compliant = reference.minutes_spent["compliant"] / (days * 1440)
        assert abs(result["compliance_fraction"] - compliant) < 1e-9
    return [moment for _, moment in moments.values()]

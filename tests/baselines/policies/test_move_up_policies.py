"""Each moment's relocations, against the papers' rules and against trying every plan."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from ems_gym import Scenario, load_scenario, make_policy
from ems_gym.baselines.policies import _table_design
from ems_gym.benchmarks import evaluate
from ems_gym.scenarios._coverage import busy_fraction
from tests.baselines.policies import audit
from tests.baselines.policies.audit import coverage_function, moments_of, varied_city
from tests.support.cities import random_city

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")

BUSY, CLOSE = 0.4, 1e-6


def quiet_city(number, *options):
    """Return a city in which enough ambulances are free to make moves matter."""
    city = varied_city(number, *options).replace(call_source="random")
    return city.replace(calls_per_hour=city.calls_per_hour / 2)


def single_changes(moment, destinations):
    """Return each plan that sends one ambulance: the freed one, if there is one."""
    movers = moment.bases if moment.freed is None else [moment.freed]
    return [
        moment.bases | {ambulance: base}
        for ambulance in movers
        for base in destinations
        if moment.can_go(ambulance, base)
    ]


def check_choice(moment, plans, value, minimum_gain):
    """Check that the counts are those of a best plan, or unchanged if none gains enough."""
    staying, after = moment.counts_with(moment.bases), moment.counts_with(moment.after)
    most = max((value(moment.counts_with(plan)) for plan in plans), default=-math.inf)
    if (after == staying).all():
        assert moment.after == moment.bases
        assert most - value(staying) <= minimum_gain + CLOSE
        return False
    assert any((moment.counts_with(plan) == after).all() for plan in plans)
    assert value(after) == pytest.approx(most, abs=CLOSE)
    assert value(after) - value(staying) > minimum_gain
    return True


def check_chain(moment, saving):
    """Check that a relocation is split in two exactly if that saves enough; return if it is."""
    change = moment.counts_with(moment.after) - moment.counts
    goal, took = change.argmax(), max(moment.minutes[a][moment.after[a]] for a in moment.moved)
    first = next(a for a in moment.moved if a == moment.freed or change[moment.bases[a]] < 0)
    origin = None if first == moment.freed else moment.bases[first]
    chains = [
        max(moment.minutes[first][via], moment.minutes[other][goal])
        for other, via in moment.bases.items()
        if other != moment.freed and via not in (origin, goal)
    ]
    direct, quickest = moment.minutes[first][goal], min(chains, default=math.inf)
    if abs(direct - quickest - saving) > CLOSE:
        chained = direct - quickest > saving
        assert len(moment.moved) == 1 + chained
        assert took == pytest.approx(quickest if chained else direct)
    return len(moment.moved) == 2


def check_assignment(moment, bottleneck):
    """Check that no plan with the same counts takes less effort."""
    after, start = moment.counts_with(moment.after), 0 if bottleneck else 1
    alike = [plan for plan in moment.plans() if (moment.counts_with(plan) == after).all()]
    least = min(moment.effort(plan)[start:] for plan in alike)
    assert moment.effort(moment.after)[start:] == pytest.approx(least, abs=1e-4)


def is_small(moment):
    return len(moment.counts) ** len(moment.bases) <= 700


def test_the_pilot_makes_the_best_relocation_if_it_gains_enough():
    seen = Counter()
    for number in range(18):
        city, least = quiet_city(number), (0.0, 0.02)[number % 4 // 2]
        options = {"busy_fraction": BUSY, "minimum_gain": least, "chain_saving_minutes": 0.75}
        coverage = coverage_function(city, BUSY)
        for moment in moments_of(make_policy("dmexclp-pilot", city, **options)):
            plans = single_changes(moment, range(len(city.bases)))
            if check_choice(moment, plans, lambda n, m=moment, f=coverage: f(n, m.minute), least):
                seen[moment.freed is None, check_chain(moment, 0.75)] += 1
    assert min(seen[kind] for kind in itertools.product([False, True], repeat=2)) >= 3


def test_the_papers_chain_halves_a_thirty_minute_relocation():
    city = Scenario.from_arrays(
        travel_minutes=15 * np.abs(np.subtract.outer(range(3), range(3))),
        demand=[0, 1, 1],
        bases=[0, 1, 2],
        home_bases=[0, 1],
        calls_per_hour=0.001,
        scene_minutes=1,
        move_interval_minutes=60,
    )
    for name in ("dmexclp-pilot", "penalty-heuristic"):
        for saving, moves in ((10, {0: 1, 1: 2}), (15, {0: 1, 1: 2}), (15.1, {0: 2})):
            policy = make_policy(name, city, chain_saving_minutes=saving)
            assert [moment.sent for moment in moments_of(policy, days=0.1)] == [moves, {}]


def preparedness(city, policy, penalty, moment, level):
    """Return minus the unpreparedness, as a function of the counts. Times are rounded up."""
    limits, delay = audit.thresholds(city) - 1e-9, city.dispatch_delay_minutes.mean_minutes

    def rounded(minutes, origin=limits):
        return origin + np.ceil((minutes - origin) * 100 - 1e-6) / 100

    from_bases = rounded(audit.response_minutes(city))
    others = [from_bases.max(axis=0)]
    for place, elapsed in moment.handovers if policy.at_hospitals else ():
        wait = rounded(max(policy.handover_minutes - elapsed, 0), 0)
        others.append(rounded(delay + audit.drive_minutes(city, [place])[0]) + wait)

    def value(counts):
        quickest = np.min([*from_bases[counts > level], *others], axis=0)
        penalties = quickest > limits + 1e-6 if penalty == "lateness" else penalty(quickest)
        return -(audit.demand_at(city, moment.minute) * penalties).sum()

    return value


def test_the_penalty_heuristic_lowers_unpreparedness_most_and_soonest():
    seen = Counter()
    for number in range(24):
        city = quiet_city(number, *["release"] * (number % 4 == 0))
        penalty, saving = ("lateness", np.sqrt)[number % 4 // 2], 0.75 if number % 5 == 0 else None
        least = 0.01 * (number % 7 == 0)
        options = {"penalty": penalty, "minimum_gain": least, "chain_saving_minutes": saving}
        policy = make_policy("penalty-heuristic", city, **options)
        for moment in moments_of(policy):
            is_open = moment.quiet & (moment.counts < moment.room)
            level = moment.counts[is_open].min(initial=99)
            plans = single_changes(moment, np.flatnonzero(is_open & (moment.counts == level)))
            if moment.freed is None:
                plans = [
                    p
                    for p in plans
                    if (moment.counts_with(p) >= moment.counts.clip(0, level)).all()
                ]
            value = preparedness(city, policy, penalty, moment, level)
            if not check_choice(moment, plans, value, least):
                continue
            seen["second at a base"] += level > 0
            seen["hospital"] += bool(moment.handovers) and policy.at_hospitals
            if saving:
                seen["chain"] += check_chain(moment, saving)
            elif is_small(moment):
                check_assignment(moment, bottleneck=True)
                seen["bottleneck"] += len(moment.moved) > 1
    assert len(seen) == 4
    assert min(seen.values()) >= 3, seen


def random_table(city, seed):
    rng, fleet = np.random.default_rng(seed), city.num_ambulances
    room = [fleet] * len(city.bases) if city.base_capacities is None else city.base_capacities
    return [rng.multivariate_hypergeometric(room, free) for free in range(fleet + 1)]


def test_a_compliance_table_is_met_as_far_as_it_can_be_with_the_least_effort():
    seen = Counter()
    for number in range(18):
        city, bottleneck = quiet_city(number), number % 4 < 2
        table = random_table(city, number)
        policy = make_policy("compliance-table", city, table=table, bottleneck=bottleneck)
        for moment in filter(is_small, moments_of(policy, days=0.5)):
            after = moment.counts_with(moment.after)
            wanted, staying = table[after.sum()], moment.counts_with(moment.bases)
            # Only a freed ambulance goes to a base where a crew sleeps.
            most = np.where(moment.quiet, np.inf, np.maximum(staying, after))
            options = [moment.counts_with(plan) for plan in moment.plans()]
            missing = [np.abs(n - wanted).sum() for n in options if (n <= most).all()]
            assert np.abs(after - wanted).sum() == min(missing)
            seen["met" if min(missing) == 0 else "out of reach"] += 1
            if moment.moved:
                check_assignment(moment, bottleneck)
                seen["several", bottleneck] += len(moment.moved) > 1
    assert len(seen) == 4
    assert min(seen.values()) >= 10, seen


@pytest.mark.parametrize("name", ["compliance-table", "nested-compliance-table"])
def test_with_instant_moves_the_fleet_always_complies(name):
    results = evaluate(random_city(3, returning="instant"), name, 2, 2)
    assert results["compliance_fraction"].min() > 0.97  # all but the wait for the first call


@pytest.mark.parametrize("number", range(8))
def test_designed_tables_have_the_most_expected_coverage(number):
    city = random_city(number)
    city, busy = city.replace(threshold_minutes=6 + city.turnout_minutes), (0.0, BUSY)[number % 2]
    city = city.replace(home_bases=city.home_bases[:4], calls_per_hour=2)
    coverage, fleet, bases = coverage_function(city, busy), city.num_ambulances, len(city.bases)
    room = fleet if city.base_capacities is None else city.base_capacities
    tables = np.array(
        [
            np.vstack([np.zeros(bases), np.eye(bases)[list(order)].cumsum(axis=0)])
            for order in itertools.product(range(bases), repeat=fleet)
        ]
    )
    values = np.array([[*map(coverage, table)] for table in tables if (table <= room).all()])
    chances = stats.binom.pmf(range(fleet + 1), fleet, 1 - busy_fraction(city))

    free = make_policy("compliance-table", city, busy_fraction=busy)
    assert [*map(coverage, free.table)] == pytest.approx(values.max(axis=0), abs=CLOSE)
    nested = make_policy("nested-compliance-table", city, busy_fraction=busy)
    assert (nested.status, nested.gap) == ("optimal", pytest.approx(0, abs=1e-4))
    assert (np.diff(nested.table, axis=0) >= 0).all()
    assert chances @ [*map(coverage, nested.table)] == pytest.approx((values @ chances).max(), 1e-4)
    order = make_policy("priority-list", city, busy_fraction=busy).bases
    assert (np.eye(bases)[order].cumsum(axis=0) == nested.table[1:]).all()


def test_nesting_gives_up_the_best_single_base_when_one_ambulance_is_rarely_alone():
    # The middle base covers most, but the outer two cover everything together.
    minutes = np.full((4, 4), 20.0)
    minutes[0, :2] = minutes[1, 1:3] = minutes[2, 2:] = 1
    settings = {"demand": [2, 3, 3, 2], "bases": [0, 1, 2], "home_bases": [0, 1]}
    city = Scenario.from_arrays(
        travel_minutes=minutes, calls_per_hour=0.5, scene_minutes=20, **settings
    )
    free = make_policy("compliance-table", city, busy_fraction=0).table
    nested = make_policy("nested-compliance-table", city, busy_fraction=0).table
    assert free.tolist() == [[0, 0, 0], [0, 1, 0], [1, 0, 1]]
    assert nested[2].tolist() == [1, 0, 1]


@pytest.mark.parametrize("number", range(6))
def test_a_priority_list_fills_its_first_open_post(number):
    city = quiet_city(number)
    posts = np.random.default_rng(number).integers(len(city.bases), size=3).tolist()
    for moment in moments_of(make_policy("priority-list", city, bases=posts)):
        unfilled = [b for k, b in enumerate(posts) if moment.counts[b] <= posts[:k].count(b)]
        if moment.freed is None:
            assert not moment.sent
        else:
            choices = [base for base in unfilled if moment.can_go(moment.freed, base)]
            assert moment.sent == {moment.freed: [*choices, moment.bases[moment.freed]][0]}


@pytest.mark.slow
def test_real_time_relocation_makes_the_best_of_all_plans():
    several = 0
    for number in range(12):
        city, costs = quiet_city(number), {"move_cost": 0.004, "minute_cost": 0.001}
        coverage = coverage_function(city, BUSY)
        policy = make_policy("real-time-relocation", city, busy_fraction=BUSY, **costs)
        for moment in filter(is_small, moments_of(policy, days=0.3)):

            def worth(plan, moment=moment, coverage=coverage):
                moves = sum(base != moment.bases[ambulance] for ambulance, base in plan.items())
                cost = 0.004 * moves + 0.001 * moment.effort(plan)[2]
                return coverage(moment.counts_with(plan), moment.minute) - cost

            assert worth(moment.after) == pytest.approx(max(map(worth, moment.plans())), abs=CLOSE)
            several += len(moment.moved) > 1
    assert several >= 3


@pytest.mark.parametrize("name", ["compliance-table", "nested-compliance-table"])
def test_a_large_table_settles_for_a_proven_gap(name, monkeypatch):
    city = load_scenario("edmonton-like")
    exact = make_policy(name, city, busy_fraction=BUSY)
    monkeypatch.setattr(_table_design, "_LARGE", 0)
    rough = make_policy(name, city.replace(name="large"), busy_fraction=BUSY)
    assert (exact.status, rough.status) == ("optimal", "near-optimal")
    assert rough.table.sum(axis=1).tolist() == list(range(17))
    coverage, chances = coverage_function(city, BUSY), _table_design.availability(city)
    values = [chances @ [*map(coverage, policy.table)] for policy in (exact, rough)]
    assert values[1] >= (1 - rough.gap - 1e-4) * values[0]
    assert rough.gap <= 0.003

"""The solver against a linear program, closed forms and the simulator."""

import itertools

import gymnasium
import numpy as np
import pytest
from scipy import optimize, sparse, stats

import ems_gym
from ems_gym.agents.exact_city import optimal_value, policy_value
from ems_gym.benchmarks import evaluate
from ems_gym.benchmarks._reproduce import Settings, run_study
from tests.agents.exact_city.towns import SCALE, markov_city

ACTION_SETS = ("static", "dispatch", "redeploy", "reallocate", "relocate", "joint")
LONGEST_QUEUE = 60


def linear_program(city, action_set, weights):
    """Return the least cost per hour, from the rules as the manual gives them.

    The unknowns are the cost rate, each state's value, and the value of each event in each state.
    The queue is spelt out, call by call.
    """
    fleet, bases = city.num_ambulances, range(len(city.bases))
    capacities = [fleet] * len(bases) if city.base_capacities is None else city.base_capacities
    numbers, rows, limits = {"rate": 0}, [], []

    def at_most(terms, limit):
        rows.append([(numbers.setdefault(name, len(numbers)), factor) for name, factor in terms])
        limits.append(limit)

    def put(posts, index, base):
        return (*posts[:index], base, *posts[index + 1 :])

    def minutes(base, priority, location):
        drive = city.travel.minutes(city.bases[base], location, siren=priority.siren)
        return city.turnout_minutes + drive

    def after_call(posts, queue, priority, location):
        idle = [index for index in range(fleet) if posts[index] is not None]
        if not idle:
            yield 1, (posts, min(queue + 1, LONGEST_QUEUE) * (city.overflow == "queue"))
        idle.sort(key=lambda index: minutes(posts[index], priority, location))
        for index in idle if action_set in ("dispatch", "joint") else idle[:1]:
            response = city.dispatch_delay_minutes.mean_minutes
            response += minutes(posts[index], priority, location)
            late, rest = response > priority.threshold_minutes + 1e-9, put(posts, index, None)
            yield late, (rest, 0)
            for other in idle if action_set in ("reallocate", "relocate", "joint") else ():
                if other != index:
                    yield late, (put(rest, other, posts[index]), 0)

    def after_end(posts, queue, index):
        if queue:
            return [(posts, queue - 1)]
        roomy, home = [b for b in bases if posts.count(b) < capacities[b]], city.home_bases[index]
        if action_set not in ("redeploy", "relocate", "joint"):
            trips = city.travel.minutes(city.bases[home], city.bases[roomy], siren=False)
            roomy = [home if home in roomy else roomy[trips.argmin()]]
        return [(put(posts, index, base), 0) for base in roomy]

    states = [(posts, 0) for posts in itertools.product([None, *bases], repeat=fleet)]
    states = [s for s in states if all(s[0].count(base) <= capacities[base] for base in bases)]
    states += [(states[0][0], queue) for queue in range(1, LONGEST_QUEUE + 1)]
    for state in states:
        events = []
        for (k, location), share in np.ndenumerate(city.demand_shares):
            events.append(((state, k, location), share * city.calls_per_hour))
            for late, following in after_call(*state, city.priorities[k], location):
                at_most([(events[-1][0], 1), (following, -1)], weights[k] * late)
        for index in (index for index in range(fleet) if state[0][index] is None):
            events.append(((state, index), 60 / city.scene_minutes.mean_minutes))
            for following in after_end(*state, index):
                at_most([(events[-1][0], 1), (following, -1)], 0)
        total = sum(rate for _, rate in events)
        at_most([("rate", 1), (state, total), *((name, -rate) for name, rate in events)], 0)

    row, column, factor = zip(
        *((r, *t) for r, terms in enumerate(rows) for t in terms), strict=True
    )
    matrix = sparse.csr_array((np.array(factor, float), (row, column)))
    return optimize.linprog(-np.eye(1, len(numbers))[0], matrix, limits, bounds=(None, None)).x[0]


VARIANTS = [
    {},
    {"overflow": "lose", "dispatch_delay_minutes": SCALE},
    {"base_capacities": [1, 2, 1], "home_bases": [1, 0, 2]},
]


@pytest.mark.parametrize("action_set", ACTION_SETS)
@pytest.mark.parametrize("seed", range(len(VARIANTS)))
def test_optimum_matches_a_linear_program(seed, action_set):
    city = markov_city(seed, **VARIANTS[seed])
    value = optimal_value(city, action_set)
    assert value.cost_per_hour == pytest.approx(linear_program(city, action_set, [4, 1]), abs=1e-7)
    late = linear_program(city, action_set, [1, 1]) / city.calls_per_hour
    assert value.late_fraction == pytest.approx(late, abs=1e-7)
    policy = ems_gym.make_policy("optimal", city, action_set=action_set)
    assert policy_value(city, policy).cost_per_hour == pytest.approx(value.cost_per_hour, abs=1e-8)


@pytest.mark.parametrize(("overflow", "expected"), [("queue", 4 / 9), ("lose", 4 / 19)])
def test_erlang_where_every_base_reaches_every_call(overflow, expected):
    city = markov_city(0, calls_per_hour=4, overflow=overflow, threshold_minutes=20 * SCALE)
    assert optimal_value(city, "joint").late_fraction == pytest.approx(expected, abs=1e-5)


def assert_mean(values, expected):
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    assert abs(np.mean(values) - expected) < 4 * error < 0.05 * expected


@pytest.mark.parametrize("action_set", ACTION_SETS)
@pytest.mark.parametrize("name", ["optimal", "random", "dmexclp", "static-mexclp"])
def test_values_match_the_simulator(name, action_set):
    seed = ACTION_SETS.index(action_set)
    city = markov_city(seed, **VARIANTS[seed % 3])
    options = {"action_set": action_set} if name == "optimal" else {}
    policy = ems_gym.make_policy(name, city, **options)
    value = policy_value(city, policy, action_set)
    runs = evaluate(city, policy, 20, 500, action_set=action_set)
    assert_mean(runs["late_fraction"], value.late_fraction)
    assert_mean(runs["cost"] / (500 * 24), value.cost_per_hour)
    best = optimal_value(city.replace(home_bases=policy.home_bases), action_set)
    assert value.cost_per_hour > best.cost_per_hour - 1e-8


@pytest.mark.parametrize(
    ("env_id", "name"),
    [("Redeploy", "optimal"), ("Dispatch", "optimal-dispatch"), ("Joint", "optimal-joint")],
)
def test_optimal_policy_earns_its_value_in_the_environments(env_id, name):
    env = gymnasium.make(f"ems_gym/{env_id}-v0", scenario="markov-town", days=30, strict=True)
    policy = ems_gym.make_policy(name, "markov-town")
    env.reset(seed=3)
    total, over = 0.0, False
    while not over:
        _, reward, _, over, _ = env.step(policy.act(env))
        total -= reward
    # An episode of the environment is one of the runner's, which is quick enough for many.
    assert total == evaluate("markov-town", name, 1, 30, 3)["cost"][0]
    costs = evaluate("markov-town", name, 30, 1000, 3)["cost"] / (1000 * 24)
    assert_mean(costs, optimal_value("markov-town", env_id.lower()).cost_per_hour)


@pytest.mark.parametrize("overflow", ["queue", "lose"])
def test_error_bound_covers_the_exact_effect_of_drives(overflow):
    # With one ambulance, a call is late if it finds it busy, unless it is freed very soon.
    city = ems_gym.Scenario.from_arrays(
        travel_minutes=[[0.01]],
        demand=[1],
        bases=[0],
        home_bases=[0],
        calls_per_hour=1,
        scene_minutes=stats.expon(scale=30),
        threshold_minutes=0.01,
        returning="instant",
        overflow=overflow,
    )
    load = (city.scene_minutes.mean_minutes + 0.01) / 60
    value, truth = optimal_value(city), load if overflow == "queue" else load / (1 + load)
    error = abs(value.late_fraction - truth)
    assert 0.1 * value.late_fraction_error < error <= value.late_fraction_error


def test_markov_town_is_frozen():
    value = optimal_value("markov-town")
    assert (value.states, value.late_fraction) == (2401, pytest.approx(0.136113, abs=1e-6))
    assert value.late_fraction_error < 3e-6
    homes = ems_gym.make_policy("static-mexclp", "markov-town").home_bases
    assert homes.tolist() == ems_gym.load_scenario("markov-town").home_bases.tolist()


@pytest.mark.slow
def test_study_splits_the_gap():
    gap, optima = run_study("exact-city", Settings(quick=True))
    row = gap.table.iloc[0]
    assert row["cover_bound"] + row["half_width"] < row["optimal"] < row["dmexclp"]
    assert 10 < row["policy_share"] < 25
    late = optima.table.set_index("action_set")["late_percent"]
    assert late["static"] > late["redeploy"] > late["relocate"] > row["cover_bound"]

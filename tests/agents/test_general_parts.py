"""The parts of the agent for any city, each against a plain calculation or the simulator."""

import itertools

import numba
import numpy as np
import pytest

from ems_gym import Policy, Priority, Scenario
from ems_gym.agents._general import homes, lanes, learning, network, weights
from ems_gym.agents._general.city import city_of
from ems_gym.agents._general.exploring import Exploring
from ems_gym.agents._general.forecast import Forecast
from ems_gym.agents._general.shipped import parameters_in
from ems_gym.agents._general.tasks import Task
from ems_gym.episodes import record, simulate
from ems_gym.scenarios import Operations, _coverage, generate_scenario
from tests.support.cities import point_city

SEED = 2**40


def everything_with_lanes(table, out):
    a, b = lanes.load(table, 0), lanes.load(table, 1)
    lanes.store(out, 0, (a + b) * (a - lanes.spread(0.1)) / b)
    lanes.store(out, 1, lanes.larger(a, b) - lanes.smaller(a, lanes.spread_entry(table, 19)))
    lanes.store(out, 2, lanes.quarter_sums(a))
    bits = lanes.exceeding(a, b)
    numbers = lanes.total(a), lanes.greatest(a), lanes.lane(a, 5), lanes.entry(table, 21)
    return numbers, (bits, lanes.lowest_bit(bits), lanes.count_bits(-bits))


def test_compiled_lanes_equal_numpy_to_the_last_bit():
    compiled = numba.njit(everything_with_lanes)
    for seed in range(20):
        table = lanes.in_rows(np.random.default_rng(seed).normal(size=(2, 16)))
        outs = np.zeros((2, 3, 16), np.float32)
        assert compiled(table, outs[0]) == everything_with_lanes(table, outs[1])
        np.testing.assert_array_equal(*outs)
        assert lanes.total(table[0]) == pytest.approx(table[0].sum(), abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_groups_keep_what_each_base_reaches(seed):
    scenario = generate_scenario(seed, ambulances=8)
    scenario = scenario.replace(dispatch_delay_minutes=0, operations=Operations())
    city, exact = city_of(scenario), _coverage.cover_groups(scenario)
    reached = city.base_covers @ city.shares[0, 0]
    assert reached == pytest.approx(exact.covers @ exact.weights, abs=0.01)


def views_of(scenario, days):
    seen = []

    class Watching(Policy):
        action_set = "move-up"

        def decide(self, view):
            seen.append(view)
            return view.default_action

    simulate(Watching(scenario), days=days)
    return [view for view in seen if view.decision == "move"]


def test_a_plan_is_worth_the_demand_that_would_be_exposed_without_its_ambulance():
    scenario = generate_scenario(5, ambulances=7).replace(returning="en-route")
    city, stages = city_of(scenario), set()
    forecast = Forecast(city, scenario.num_ambulances, "en-route")

    def cover(plan):
        return np.transpose(city.covers[[*plan[:3]]]) @ np.array(plan[3:], np.float64)

    for view in views_of(scenario, 0.3):
        count, _ = forecast.update(view)
        covers = np.array([cover(forecast.present_plan(each.number)) for each in view.ambulances])
        for index in forecast.free[:count]:
            exposed = forecast._shares[0] * np.delete(1 - covers, index, 0).prod(axis=0)
            plan = forecast.plan(forecast.places[index, 0], 2, 0.0, 6.0)
            wanted = (exposed * cover(plan)).sum(axis=0) * forecast._units[2]
            assert forecast.worth(plan, index) == pytest.approx(wanted, 1e-3)
            units = forecast._units[view.ambulance(index).base]
            wanted = (exposed * covers[index]).sum(axis=0) * units
            assert forecast.present_worth(index) == pytest.approx(wanted, 1e-3)
            stages.add(view.ambulance(index).stage)
    assert stages == {"idle", "moving"}


def test_luck_is_nothing_on_average_and_takes_noise_away():
    # With random drives, a call would be charged only on arrival, in a later row.
    scenario = generate_scenario(2, ambulances=10)
    scenario = scenario.replace(returning="en-route", operations=Operations())
    task = Task(scenario, "move-up", 0, 0, 400)
    policy, costs, lucks = task.policy(parameters_in(None)), [], []
    for seed in range(SEED, SEED + 60):
        run = task._replace(seed=seed).run(policy, task._replace(seed=seed).luck(0))
        costs.append(np.diff(run.costs)), lucks.append(run.rows[:-1, 0])
    costs, lucks = np.hstack(costs), np.hstack(lucks)
    assert abs(lucks.mean()) < 3 * lucks.std() / len(lucks) ** 0.5
    assert (costs + lucks).var() < 0.5 * costs.var()


def outputs_of(matrix, inputs, situations):
    hidden = inputs @ matrix[network.HIDDEN] + (situations @ matrix[network.BIASES])[:, None]
    linear = np.einsum("nai,ni->na", inputs, situations @ matrix[network.LINEAR])
    return linear + abs(hidden) @ matrix[network.OUTPUT]


def test_draws_are_fair_and_noted_with_the_inputs_that_were_scored():
    parameters, scenario = parameters_in(None), generate_scenario(1, ambulances=8)
    agent = Task(scenario, "move-up", 0.0, SEED, 0).policy(parameters)
    policy = Exploring(agent, 0.3, 5000)
    record(policy, minutes=1e6 / scenario.calls_per_hour, seed=SEED)
    draws = policy.diary.draws()
    assert len(draws.minutes) == 5000
    assert abs(draws.surprises.mean()) < 3 * draws.surprises.std() / 5000**0.5
    outputs = outputs_of(parameters["network"][0], draws.inputs, draws.situations)
    assert (outputs * draws.factors).sum(axis=1) == pytest.approx(draws.leads, abs=1e-5)


def test_the_regressors_are_the_slopes_of_the_networks_scores():
    random = np.random.default_rng(0)
    matrix, step = random.normal(size=(2, *network.SHAPE[1:])) * [[[1]], [[1e-8]]]
    inputs, situations, factors = (random.normal(size=(20, *s)) for s in ((4, 32), (16,), (4,)))
    change = outputs_of(matrix + step, inputs, situations) - outputs_of(matrix, inputs, situations)
    wanted, arguments = (change * factors).sum(axis=1), (matrix, inputs, situations, factors)
    assert learning.slopes_of(*arguments) @ step.ravel() == pytest.approx(wanted, 1e-3, 1e-12)
    summed = learning.summed_slopes(*arguments) @ step.ravel()
    assert summed == pytest.approx(wanted.sum(), 1e-3, 1e-12)


def test_the_model_of_homes_gives_erlangs_loss_for_one_base():
    model = np.ones(1), np.zeros((1, 1), np.int64), np.zeros((1, 1)), np.full((1, 1), 2.0), 0.0
    cost = homes._settled(model, np.array([3]), np.zeros((2, 1)), 2)
    assert cost == pytest.approx((8 / 6) / (1 + 2 + 4 / 2 + 8 / 6))


def homes_of(scenario):
    city = city_of(scenario)
    context = weights.context_of(scenario, city, frozenset({"redeploy"}))
    return homes.homes_in(scenario, city, weights.weights_in(weights.first_guess(), context))


@pytest.mark.parametrize("seed", range(3))
def test_the_homes_are_nearly_the_best_that_simulating_every_placement_finds(seed):
    scenario = generate_scenario(seed, ambulances=5, bases_per_ambulance=0.8)

    def late(placement):
        days = 20_000 / 24 / scenario.calls_per_hour
        return simulate(Policy(scenario, placement), days=days)["late_fraction"][0]

    least = min(map(late, itertools.combinations_with_replacement(range(4), 5)))
    assert late(homes_of(scenario)) < 1.05 * least


def test_the_homes_respect_the_room_at_each_base():
    towns = Scenario.from_arrays(
        travel_minutes=[[1, 20], [20, 1]],
        demand=[1, 999],
        bases=[0, 1],
        hospitals=[1],
        home_bases=[0, 0, 0],
        base_capacities=[3, 1],
        calls_per_hour=2,
        scene_minutes=10,
        priorities=[Priority("all", threshold_minutes=8)],
    )
    assert homes_of(towns).tolist() == [0, 0, 1]
    assert homes_of(point_city(2, 100.0, 30)).tolist() == [0, 0]

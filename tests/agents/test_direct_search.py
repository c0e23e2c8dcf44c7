import numpy as np
import pytest

from ems_gym import Scenario, load_scenario, make_policy
from ems_gym.agents import train
from ems_gym.agents._search import weights as places
from ems_gym.agents._search.policy import SearchPolicy, Settings
from ems_gym.agents._search.trainer import cost_and_control_variate
from ems_gym.agents._search.weights import Space
from ems_gym.benchmarks import evaluate
from ems_gym.scenarios import Tiers
from tests.agents.states import OPTIONS, city_with
from tests.support.cities import numbered_city

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")


def at_random(city, spread, seed=0, **settings):
    space = Space(city, True, True, 3)
    point = spread * np.random.default_rng(seed).normal(size=space.size)
    return SearchPolicy(city, Settings(**settings), space.weights(point))


def test_with_one_look_ahead_and_no_other_terms_it_is_dmexclp():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 20, (12, 2))
    city = Scenario.from_arrays(
        travel_minutes=np.linalg.norm(points[:, None] - points, axis=2),
        demand=rng.uniform(1, 2, 12),
        bases=range(6),
        home_bases=range(5),
        calls_per_hour=3,
        scene_minutes=[20, 50],
        returning="instant",
    )
    logs = np.zeros((len(places.START), 3))
    logs[places.INFLOW : places.LOSS, 0] = logs[places.WORTH + 1 : places.HORIZON, 0] = -12
    logs[places.ODDS : places.INFLOW, 0] = np.log(0.4 / 0.6 - 0.002)
    policy = SearchPolicy(city, Settings(), {"logs": logs, "bases": np.zeros((6, 2))})
    expected = evaluate(city, make_policy("dmexclp", city, busy_fraction=0.4), 2)
    assert evaluate(city, policy, 2).equals(expected)


def test_any_weights_give_allowed_actions():
    cities = [
        *map(numbered_city, range(12)),
        *map(city_with, OPTIONS),
        load_scenario("tiny").replace(tiers=Tiers(vehicles=["als", "ntv"], signals=[0.5])),
    ]
    cities.append(load_scenario("tiny").replace(threshold_minutes=0))  # nothing is covered
    for seed, city in enumerate(cities):
        for action_set, objective in (("joint", "lateness"), ("move-up", "response-time")):
            policy = at_random(
                city, 30 ** (seed % 2), seed, action_set=action_set, objective=objective
            )
            assert evaluate(city, policy, 1, 2)["calls"][0] > 0


@pytest.mark.parametrize("name", ["mecklenburg-like", "tiny"])
def test_the_control_variate_averages_to_nothing_and_explains_noise_without_changing_the_policy(
    name,
):
    city = load_scenario(name)
    settings = {"action_set": "redeploy", "weighted": True, "minute_cost": 0}
    policies = [at_random(city, 0.7, seed, **settings) for seed in range(2)]
    runs = np.array(
        [[cost_and_control_variate(p, seed, 3) for seed in range(150)] for p in policies]
    )
    plain = evaluate(city, policies[0], 1, 3, seed=0)
    assert runs[0, 0, 0] == plain["cost"][0] / plain["calls"][0]
    costs, variate = runs[..., 0], runs[..., 1]
    assert (np.abs(variate.mean(axis=1)) < 3.5 * variate.std(axis=1) / np.sqrt(150)).all()
    assert (costs - variate).std() < costs.std()


def test_the_search_finds_what_its_first_guess_misses():
    city = load_scenario("artificial-1hc")
    settings = {"minute_cost": 0, "population": 12, "validation_episodes": 1}
    trained = train("search", city, generations=15, days=14, **settings)
    first = at_random(city, 0, **settings)
    gains = np.subtract(*(evaluate(city, p, 100)["late_fraction"] for p in (first, trained)))
    assert gains.mean() > 2 * gains.std() / 10

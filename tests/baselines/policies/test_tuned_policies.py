"""Tuned DMEXCLP and the static search."""

import itertools

import numpy as np
import pytest

from ems_gym import Policy, Scenario, load_scenario, make_policy
from ems_gym._simulation import Simulation
from ems_gym.baselines.policies import _search, _tuned
from ems_gym.benchmarks import evaluate
from ems_gym.scenarios import Shift
from tests.baselines.policies.audit import coverage_function, moments_of, varied_city

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")


@pytest.mark.parametrize("number", range(9))
def test_a_freed_ambulance_goes_to_the_base_with_the_best_score(number):
    city = varied_city(number)
    options = {"travel_discount": 0.1, "travel_penalty": 0.005, "near_weight": 0.5}
    policy = make_policy("dmexclp-tuned", city, busy_fraction=0.4, **options)
    outer, inner = coverage_function(city, 0.4), coverage_function(city, 0.4, radius=0.7)
    for moment in moments_of(policy):
        if moment.freed is None:
            assert not moment.sent
            continue

        def score(base, moment=moment):
            after, minutes = moment.counts_with({moment.freed: base}), moment.minutes[moment.freed]
            gains = [
                f(after, moment.minute) - f(moment.counts, moment.minute) for f in (outer, inner)
            ]
            gain = (gains[0] + 0.5 * gains[1]) / 0.6
            return gain / (1 + 0.1 * minutes[base]) - 0.005 * minutes[base]

        allowed = [base for base in range(len(city.bases)) if moment.can_go(moment.freed, base)]
        assert score(moment.sent[moment.freed]) == pytest.approx(max(map(score, allowed)), abs=1e-6)


@pytest.mark.slow
def test_tuning_beats_plain_dmexclp_on_other_seeds():
    names = "dmexclp", "dmexclp-tuned"
    plain, tuned = (evaluate("mecklenburg-like", name, 60)["cost"] for name in names)
    saved = plain - tuned
    assert saved.mean() > 3 * saved.sem()


def test_training_is_repeatable_and_never_meets_evaluation_seeds_or_recorded_days(monkeypatch):
    city, used, run = varied_city(4, "recorded"), set(), Simulation.run_episodes

    def spy(self, seed, first, count):
        used.add((seed, self.scenario.call_source))
        return run(self, seed, first, count)

    monkeypatch.setattr(Simulation, "run_episodes", spy)
    monkeypatch.setattr(_tuned, "_FINAL_CALLS", 4_000)
    results = set()
    for source in ("test", "train"):
        _tuned._tune.cache_clear()
        _search._search.cache_clear()
        city = city.replace(call_source=source)
        tuned = make_policy("dmexclp-tuned", city, near_weight=0.125)
        homes = make_policy("static-search", city, calls=30_000).home_bases
        results.add((tuned.parameters, tuple(homes)))
    assert used == {(2**40, "random")}
    assert len(results) == 1
    assert tuned.parameters.near_weight == 0.125


@pytest.mark.parametrize("objective", ["lateness", "response-time"])
def test_the_search_finds_the_best_of_all_home_bases(objective):
    minutes = np.random.default_rng(5).uniform(2, 16, (6, 6))
    city = Scenario.from_arrays(
        travel_minutes=minutes,
        demand=[5, 1, 1, 2, 3, 1],
        bases=range(4),
        home_bases=[0, 0, 1],
        base_capacities=[2, 1, 1, 2],
        calls_per_hour=1.2,
        scene_minutes=30,
        shifts=[Shift(), Shift(8, 6), Shift(6, 18)],
    )

    def cost(homes):
        return evaluate(city, Policy(city, homes), 40, objective=objective)["cost"].mean()

    plans = itertools.product(range(4), repeat=3)
    least = min(cost(p) for p in plans if (np.bincount(p, None, 4) <= city.base_capacities).all())
    found = make_policy("static-search", city, objective=objective, calls=2_000_000).home_bases
    assert cost(found) <= 1.003 * least


@pytest.mark.slow
def test_the_search_improves_on_the_models_that_it_starts_from():
    city = load_scenario("mecklenburg-like")
    searched = evaluate(city, make_policy("static-search", city, calls=8_000_000), 150)["cost"]
    for model in ("mexclp", "ertm", "erlang", "artm", "mclp"):
        assert searched.mean() < evaluate(city, f"static-{model}", 150)["cost"].mean()

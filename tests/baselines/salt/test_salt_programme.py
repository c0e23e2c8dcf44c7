"""SALT against a dispatcher that tries everything, and its methods against each other."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ems_gym
from ems_gym._checks import InputError
from ems_gym.baselines import salt
from ems_gym.baselines.salt._cuts import Subproblems
from ems_gym.baselines.salt._model import responses
from ems_gym.benchmarks import replay, sample_calls
from ems_gym.benchmarks._reproduce import run_study
from ems_gym.benchmarks._reproduce._section import Settings

VARIANTS = ("base", "stochastic", "non-transport")


def town(seed, bases=3, **changes):
    random = np.random.default_rng(seed)
    places = random.uniform(0, 20, (8, 2))
    fields = {
        "travel_minutes": np.linalg.norm(places[:, None] - places, axis=2),
        "demand": random.random(8),
        "bases": range(bases),
        "hospitals": [7],
        "home_bases": [0],
        "calls_per_hour": 3.0,
        "scene_minutes": stats.uniform(5, 30),
        "handover_minutes": 10.0,
        "transport_probability": 0.5,
        "turnout_minutes": 1.0,
        "priorities": [ems_gym.Priority("high", 1, 9.0), ems_gym.Priority("low", 1, 11.0)],
        "returning": "instant",
    }
    return ems_gym.Scenario.from_arrays(**fields | changes)


def model_of(seed, variant, als=1, bls=2, **changes):
    city = town(seed, travel_variation=0.4 * (variant == "stochastic"), **changes)
    utility = [[1, 0.4], [0.8, 0.9]]
    return salt.SaltModel(city, als, bls, variant=variant, lost_penalty=0.2, utility=utility)


def deployments(model):
    bases = range(len(model.scenario.bases))
    fleets = (itertools.combinations_with_replacement(bases, n) for n in (model.als, model.bls))
    for homes in itertools.product(*fleets):
        yield np.array([np.bincount(np.array(h, int), minlength=len(bases)) for h in homes])


def best_by_trying(model, series, counts):
    """Try every subset of free vehicles on every call, with rewards as in sections 5.3 and 5.4."""
    fleet = [post for post in np.ndindex(counts.shape) for _ in range(counts[post])]
    minutes, sigma = model.scenario.travel.siren_minutes, np.sqrt(np.log(1.16))
    drive_factor = stats.lognorm(sigma, scale=np.exp(-(sigma**2) / 2))

    def reward(call, sent):
        low, kinds = series.priority[call], {kind for kind, _ in sent}
        drives = [(kind, minutes[base, series.location[call]]) for kind, base in sent]
        allowed, weight = (8, 10)[low], (1, 0.5)[low]
        if not sent or (model.variant == "non-transport" and 1 not in kinds):
            return -0.2
        if model.variant == "base":
            return weight * (any(d <= allowed for _, d in drives) and (low or 0 in kinds))
        if model.variant == "non-transport":
            return weight * any(k == low and d / (1.25, 1)[k] <= allowed for k, d in drives)
        return weight * max(
            drive_factor.cdf(allowed / max(d, 1e-9)) * model.utility[low, k if low else min(kinds)]
            for k, d in drives
        )

    totals = {(0.0,) * len(fleet): 0.0}
    for call, now in enumerate(series.minute):
        care, reached = series.scene_minutes[call] + series.transport_minutes[call], {}
        for sent in itertools.product([False, True], repeat=len(fleet)):
            gain = reward(call, list(itertools.compress(fleet, sent)))
            ends = [now + 1 + minutes[base, series.location[call]] + care for _, base in fleet]
            for free, total in totals.items():
                if all(at <= now for at in itertools.compress(free, sent)):
                    after = tuple(np.where(sent, ends, np.maximum(free, now)))
                    reached[after] = max(reached.get(after, -np.inf), total + gain)
        totals = reached
    return max(totals.values())


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("seed", range(3))
def test_the_second_stage_is_the_best_of_all_dispatches(variant, seed):
    model = model_of(seed, variant)
    series = salt.draw_series(model.scenario, 3, hours=2, warm_up_hours=0, seed=seed)
    for counts in list(deployments(model))[seed::7]:
        best = salt.score(model, series, counts)
        assert best == pytest.approx([best_by_trying(model, one, counts) for one in series])
        assert (salt.score(model, series, counts, "myopic") <= best + 1e-9).all()
        assert (salt.score(model, series, counts, "relaxed") >= best - 1e-9).all()


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("seed", range(3))
def test_benders_and_the_direct_formulations_find_the_best_deployment(variant, seed):
    model = model_of(seed, variant, 2, 1 + seed % 2, base_capacities=2 if seed else None)
    series = salt.draw_series(model.scenario, 3, hours=4, seed=seed)
    series += series[:1]
    allowed = [counts for counts in deployments(model) if not seed or counts.sum(0).max() <= 2]
    for dispatcher, methods in (
        ("omniscient", ["direct"]),
        ("relaxed", ["direct-relaxed", "benders"]),
    ):
        best = max(salt.score(model, series, counts, dispatcher).mean() for counts in allowed)
        for method in methods:
            result = salt.solve(model, series, method, gap=0)
            assert result.status == "optimal"
            assert (result.objective, result.bound) == pytest.approx((best, best), abs=1e-5)
            assert salt.score(model, series, result, dispatcher).mean() == pytest.approx(best)
            assert any((result.counts == counts).all() for counts in allowed)


@pytest.mark.parametrize("seed", range(3))
def test_benders_equals_the_direct_formulation_when_it_has_to_branch(seed):
    model = model_of(seed, VARIANTS[seed], 2, 3, bases=8, calls_per_hour=4.0)
    series = salt.draw_series(model.scenario, 6, hours=4, seed=seed)
    cuts, direct = (salt.solve(model, series, m, gap=0) for m in ("benders", "direct-relaxed"))
    assert (cuts.objective, cuts.bound) == pytest.approx((direct.objective,) * 2, abs=1e-5)


@pytest.mark.parametrize("variant", VARIANTS)
def test_cuts_hold_everywhere_and_are_exact_where_they_are_made(variant):
    model = model_of(5, variant)
    series = salt.draw_series(model.scenario, 2)
    points = np.array(list(deployments(model)))
    values = np.array([salt.score(model, series, point, "relaxed") for point in points])
    points = np.pad(points.reshape(-1, 6), ((0, 0), (0, 1)), constant_values=1).astype(float)
    subproblems = Subproblems([responses(model, one) for one in series])
    for index, point in enumerate(points):
        slack = model._unit * points @ subproblems.cuts_at(point[:-1], bool).T - values
        assert slack.min() > -1e-7
        assert slack[index].max() < 1e-7


@pytest.mark.parametrize("method", ["benders", "direct", "direct-relaxed"])
def test_no_time_no_calls_or_one_type_still_give_a_true_result(method):
    model = model_of(1, "base", 2, 2, bases=8)
    series = salt.draw_series(model.scenario, 4)
    hurried, best = (salt.solve(model, series, method, time_limit_seconds=s) for s in (0, None))
    assert hurried.status == "time-limit"
    assert hurried.objective <= best.objective <= hurried.bound < np.inf
    assert hurried.counts.sum(axis=1).tolist() == [2, 2]
    nothing = salt.solve(model, [salt.CallSeries(*[[]] * 6)], method)
    assert (nothing.objective, nothing.gap, len(nothing.home_bases)) == (0, 0, 4)
    stranded = salt.solve(model_of(1, "non-transport", 2, 0), series[:1], method)
    assert stranded.objective == pytest.approx(-0.2 * responses(model, series[0]).high.size)


@pytest.mark.parametrize("returning", ["instant", "unavailable"])
def test_the_myopic_dispatcher_of_one_type_is_the_simulators_static_policy(returning):
    city = town(3, home_bases=[0, 2], overflow="lose", returning=returning)
    calls = sample_calls(city, days=3)
    log = replay(city, "static", calls)
    expected = (~log["late"] * np.where(log["priority"], 0.5, 1) - 0.5 * log["lost"]).sum()
    series = salt.draw_series(city, 1, calls=calls, start_hour=0, hours=72)
    model = salt.SaltModel(city, 2, 0)
    assert salt.score(model, series, [[1, 0, 1], [0, 0, 0]], "myopic") == pytest.approx([expected])


def test_a_near_bls_goes_with_a_far_als_and_warm_up_calls_are_handed_over():
    city = town(0, 2, travel_minutes=20 * (1 - np.eye(8)))
    model, counts = salt.SaltModel(city, 1, 1), [[1, 0], [0, 1]]

    def value(minutes, priorities):
        calls = {"minute": minutes, "priority": priorities, "location": 1, "scene_minutes": 30}
        series = salt.draw_series(city, 1, calls=calls)
        return salt.score(model, series, counts, "myopic")[0]

    assert value([720], [0]) == 1
    assert value([720, 750], [0, 1]) == 1 - 0.5
    assert value([720, 751], [0, 1]) == 1 + 0.5
    assert value([689], [1]) == 0  # It ends at noon.
    assert value([700, 730], [1, 1]) == 0.5  # The near BLS is busy until 731.
    assert value([700, 731], [1, 1]) == 1


def test_series_are_whole_days_of_a_list_or_fresh_days_of_the_generator():
    city = town(0)
    days = np.arange(14)
    calls = pd.DataFrame({"minute": 1440 * days + 800, "location": 0, "scene_minutes": days})
    drawn = salt.draw_series(city, 200, calls=calls[::-1], weekdays=range(5))
    assert {one.scene_minutes[0] for one in drawn} == set(days[days % 7 < 5])
    assert {tuple(one.minute) for one in drawn} == {(80,)}
    fresh = salt.draw_series(city, 300, start_hour=2, hours=30, warm_up_hours=4)
    assert np.mean([len(one) for one in fresh]) == pytest.approx(3 * 34, rel=0.02)
    scene = np.concatenate([one.scene_minutes for one in fresh])
    assert len(np.unique(scene)) == len(scene)


@pytest.mark.parametrize(("als", "bls"), [(1, 1), (0, 2), (2, 1)])
def test_mclpp2_matches_enumeration(als, bls):
    model = model_of(4, "base", als, bls, bases=5)
    minutes, rates = model.scenario.travel.siren_minutes[:5], 3 * model.scenario.demand_shares

    def covered(counts):
        near = counts @ (minutes <= 8) > 0
        high = near[0] | (near[1] & counts[0].any())
        return rates[0] @ high + 0.5 * rates[1] @ (counts.sum(axis=0) @ (minutes <= 10) > 0)

    result, best = salt.mclpp2(model), max(map(covered, deployments(model)))
    assert (result.objective, covered(result.counts)) == pytest.approx((best, best))
    assert result.counts.sum(axis=1).tolist() == [als, bls]


@pytest.mark.parametrize(("als", "bls"), [(1, 1), (0, 2), (2, 1)])
def test_mclpp2_places_non_transport_vehicles_for_their_own_calls(als, bls):
    model = model_of(4, "non-transport", als, bls, bases=5)
    minutes, rates = model.scenario.travel.siren_minutes[:5], 3 * model.scenario.demand_shares

    def covered(counts):
        high = counts[0] @ (minutes / model.non_transport_speed <= 8) > 0
        return rates[0] @ high + 0.5 * rates[1] @ (counts[1] @ (minutes <= 10) > 0)

    result, best = salt.mclpp2(model), max(map(covered, deployments(model)))
    assert (result.objective, covered(result.counts)) == pytest.approx((best, best))
    assert result.counts.sum(axis=1).tolist() == [als, bls]


def test_intervals_are_t_intervals_of_independent_batches():
    model = model_of(2, "base", 1, 1)
    series = salt.draw_series(model.scenario, 30, hours=2)
    result = salt.sample_average_intervals(
        model, series, 4, 5, confidence=0.9, method="direct", gap=0
    )
    scores = np.array([salt.score(model, series[4:24], c) for c in deployments(model)])
    optima = scores.reshape(-1, 5, 4).mean(axis=2).max(axis=0)
    own = salt.score(model, series[4:], result.candidate)
    gaps = optima - own[:20].reshape(5, 4).mean(axis=1)
    for interval, values in ((result.upper, optima), (result.lower, own[20:])):
        expected = stats.ttest_1samp(values, 0).confidence_interval(0.9)
        assert interval == pytest.approx((values.mean(), *expected))
    high = stats.ttest_1samp(gaps, 0, alternative="less").confidence_interval(0.9).high
    assert result.gap == pytest.approx((gaps.mean(), 0, high))


def test_bad_input_is_refused():
    model = model_of(0, "base")
    city, series = model.scenario, salt.draw_series(model.scenario, 2)
    one_call = {"minute": [800], "location": [0], "scene_minutes": [5]}
    for call, message in [
        (lambda: salt.SaltModel(city, 0, 0), "fleet is empty"),
        (lambda: salt.SaltModel(city, 1, 1, variant="ntv"), "unknown variant"),
        (lambda: salt.SaltModel(city, 1, 1, lost_penalty=-1), "lost_penalty must not be negative"),
        (lambda: salt.SaltModel(city, 1, 1, utility=[[1, 1]]), "utility must have shape"),
        (lambda: salt.SaltModel(town(0, base_capacities=1), 2, 2), "do not fit"),
        (lambda: salt.draw_series(city, 1, weekdays=[7]), "unknown weekday"),
        (lambda: salt.draw_series(city, 1, calls={"minute": [1]}), "no column"),
        (lambda: salt.draw_series(city, 1, calls=one_call, weekdays=[3]), "no whole shift"),
        (lambda: salt.CallSeries([2, 1], *[[0, 0]] * 5), "in order"),
        (lambda: salt.solve(model, []), "at least one CallSeries"),
        (lambda: salt.solve(city, series), "must be a SaltModel"),
        (lambda: salt.solve(model, [salt.CallSeries([0], [8], *[[0]] * 4)]), "unknown location"),
        (lambda: salt.solve(model, [salt.CallSeries(*np.zeros((6, 400_000)))]), "too many calls"),
        (lambda: salt.score(model, series, [[2, 0, 0], [0, 0, 0]]), "at most 1 ALS"),
        (lambda: salt.sample_average_intervals(model, series, 5), "at least 82 series"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.slow
def test_the_quick_study():
    intervals, value, large = (s.table for s in run_study("yoon-salt", Settings(quick=True)))
    assert (intervals["gap_percent"] <= intervals["gap_percent_at_most"]).all()
    assert set(value["variant"]) == set(VARIANTS)
    assert large["objective"][0] <= large["bound"][0]
    assert 45 < large["mean_calls"][0] < 75

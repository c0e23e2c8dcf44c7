"""The location and dispatch program, its iteration, and its result in the simulator."""

import itertools
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import ems_gym
from ems_gym._checks import InputError
from ems_gym._sparse_program import SolverError, SparseProgram
from ems_gym.baselines.location._inputs import Deadline
from ems_gym.baselines.queueing import (
    SpatialQueue,
    _policy,
    choose_reserve,
    cutoff_queue,
    exact_hypercube,
    plan_cutoff,
)
from ems_gym.baselines.queueing._design import design_of
from ems_gym.baselines.queueing._joint import solve_jointly
from ems_gym.baselines.queueing._staged import choose_lists
from ems_gym.benchmarks import evaluate, replay, sample_calls
from ems_gym.benchmarks._reproduce import run_study
from ems_gym.benchmarks._reproduce._section import Settings
from ems_gym.benchmarks._reproduce.yoon_cutoff import afternoon, simulate


def town(seed, columns, rows, sites, load=1.2, **options):
    """A grid with uneven demand. Reach is noisy, so that the best districts would be ragged."""
    random = np.random.default_rng(seed)
    cells = np.array(list(np.ndindex(columns, rows)), float)
    blocks = np.abs(cells[:, None] - cells).sum(axis=2)
    minutes = 2 * blocks[random.choice(len(cells), sites, replace=False)]
    calls = random.random((2, len(cells))) ** 3
    return SpatialQueue(
        load * calls / calls.sum(),
        55 + minutes,
        np.exp(-minutes / 10) * random.uniform(0.5, 1, minutes.shape),
        response_minutes=minutes,
        **{"neighbours": np.argwhere(blocks == 1), "low_weight": 0.3} | options,
    )


def districts_are_connected(system, first):
    pairs = system.neighbours[first[system.neighbours[:, 0]] == first[system.neighbours[:, 1]]]
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(first),) * 2)
    return connected_components(graph, directed=False)[0] == len(set(first))


@pytest.mark.parametrize("tolerance", [math.inf, 0.06, 0.02, 1e-5])
@pytest.mark.parametrize("seed", range(3))
def test_the_joint_program_matches_enumeration(seed, tolerance):
    """Two ambulances on three sites of a line of four points, with (2.23) and (2.28) spelt out."""
    system, cutoff = town(seed, 4, 1, 3, load=0.8), 1 + seed % 2
    rates, states = system.calls_per_hour, cutoff_queue(2, cutoff, *system.calls_per_hour.sum(1))
    both = np.array([states[0] + states[1] / 2, states[1] / 2])
    chances = np.array([both, both if cutoff == 2 else [states[0], 0]])[:, None]
    busy, minutes, point = states @ [0, 0.5, 1], system.response_minutes[0], np.arange(4)[:, None]

    def coverage(lists):
        for j, site in enumerate(lists[0, :, 0]):
            closer = [
                k for k in (j - 1, j + 1) if 0 <= k < 4 and minutes[site, k] < minutes[site, j]
            ]
            if closer and site not in lists[0, closer, 0]:
                return -math.inf
        work = rates[..., None] * chances * system.service_minutes[0][lists, point] / 60
        if any(abs(work[lists == site].sum() - busy) > tolerance for site in lists[0, 0]):
            return -math.inf
        weights = rates * [[1], [0.3]]
        return (weights[..., None] * chances * system.reach[0][lists, point]).sum() / weights.sum()

    best = max(
        coverage(np.reshape(lists, (2, 4, 2)))
        for pair in itertools.combinations(range(3), 2)
        for lists in itertools.product([pair, pair[::-1]], repeat=8)
    )
    lists, finished = solve_jointly(design_of(system, 2, cutoff, 60, tolerance), None, 0, math.inf)
    assert finished
    assert (-math.inf if lists is None else coverage(lists)) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_generated_lists_are_feasible_and_near_the_joint_optimum(seed):
    system = town(seed, 6, 5, 3, queued=seed > 1)
    design = design_of(system, 3, 3 - seed % 2, 61, 0.02)
    lists, best = (
        choose_lists(design, 1e-4, Deadline(None)),
        solve_jointly(design, None, 1e-4, math.inf)[0],
    )
    point = np.arange(30)[:, None]
    work = design.loads[[[[0]], [[1]]], lists, point] * design.ranks.served[:, None]
    loads = np.bincount(lists.ravel(), work.ravel())
    assert design.least_load - 1e-6 <= loads.min() <= loads.max() <= design.most_load + 1e-6
    assert districts_are_connected(system, lists[0, :, 0])
    assert not districts_are_connected(system, design.rewards[0].argmax(axis=0))
    assert design.reward(lists) == pytest.approx(design.reward(best), rel=0.01)


@pytest.mark.parametrize("method", ["staged", "joint"])
def test_the_iteration_balances_loads(method):
    system = town(2, 5, 4, 5)
    loose = plan_cutoff(system, 3, imbalance=1.0, method=method)
    tight = plan_cutoff(system, 3, imbalance=loose.imbalance / 2, method=method)
    assert tight.status == "balanced"
    assert tight.imbalance <= loose.imbalance / 2
    assert tight.hypercube.weighted_coverage > 0.9 * loose.hypercube.weighted_coverage
    assert districts_are_connected(system, tight.preferences[0, :, 0])


@pytest.mark.parametrize("method", ["staged", "joint"])
def test_an_unreachable_balance_or_no_time_still_gives_a_plan(method):
    system = town(0, 3, 2, 4)
    assert plan_cutoff(system, 3, imbalance=0, method=method).status == "stalled"
    hurried = plan_cutoff(system, 3, imbalance=0, method=method, time_limit_seconds=0)
    assert (hurried.status, hurried.rounds, len(hurried.home_bases)) == ("time-limit", 1, 3)


def test_the_best_reserve_falls_as_low_priority_gains_weight():
    systems = [town(1, 5, 4, 6, low_weight=weight) for weight in (0, 1)]
    urgent, equal = (choose_reserve(system, 4, imbalance=1) for system in systems)
    assert [plan.reserve for plan in urgent] == [3, 2, 1, 0]
    assert [plan.reserve for plan in equal] == [0, 1, 2, 3]
    queued = choose_reserve(town(1, 5, 4, 6, load=1.6, queued=True), 4, imbalance=1)
    assert {plan.reserve for plan in queued} == {0, 1, 2}


@pytest.mark.parametrize(("overflow", "reserve"), [("lose", 0), ("queue", 0), ("queue", 2)])
def test_the_hypercubes_agree_with_the_simulator(overflow, reserve):
    city = afternoon(overflow=overflow)
    system = SpatialQueue.from_scenario(city, low_weight=0.1)
    plan = plan_cutoff(system, 5, reserve, imbalance=0.1)
    dispatch, busy = simulate(city, plan, days=4000, seed=0)
    for cube in (plan.hypercube, exact_hypercube(system, plan.preferences, 5 - reserve)):
        assert cube.mean_dispatch == pytest.approx(dispatch, abs=0.02)
        assert cube.busy == pytest.approx(busy, abs=0.02)


def test_a_loss_system_with_a_reserve_agrees_with_a_plain_simulation():
    city = afternoon().replace(travel_variation=0)
    plan = plan_cutoff(SpatialQueue.from_scenario(city, low_weight=0.1), 5, 2, imbalance=0.1)
    calls, lists = sample_calls(city, 1500), np.searchsorted(plan.hypercube.sites, plan.preferences)
    drives = city.travel.table(city.bases[plan.home_bases], range(270))
    to_hospital = city.travel.table(range(270), city.hospitals, siren=False).min(axis=1)
    free, busy, dispatch = [0.0] * 5, np.zeros(5), np.zeros((2, 5))
    for call in calls.itertuples():
        idle = [
            (k, i)
            for k, i in enumerate(lists[call.priority, call.location])
            if free[i] <= call.minute
        ]
        if len(idle) > 2 * call.priority:
            rank, sent = idle[0]
            minutes = 1 + drives[sent, call.location] + call.scene_minutes
            minutes += to_hospital[call.location] + call.handover_minutes
            free[sent] = call.minute + minutes
            busy[sent] += minutes / (1500 * 1440)
            dispatch[call.priority, rank] += 1
    dispatch /= np.bincount(calls["priority"])[:, None]
    assert plan.hypercube.mean_dispatch == pytest.approx(dispatch, abs=0.02)
    assert plan.hypercube.busy == pytest.approx(busy, abs=0.02)


@pytest.mark.parametrize("variation", [0.0, 0.5])
def test_reach_and_service_times_are_the_simulators(variation):
    city = afternoon(
        1, returning="unavailable", transport_probability=0.6, dispatch_delay_minutes=[0.0, 2.0]
    ).replace(travel_variation=variation)
    plan = plan_cutoff(SpatialQueue.from_scenario(city), 1)
    result = evaluate(city, _policy.cutoff_queue_policy(city, plan), episodes=1, days=4000).mean()
    assert plan.hypercube.blocked[0] == pytest.approx(result["lost_fraction"], abs=0.005)
    assert plan.hypercube.coverage[0] == pytest.approx(1 - result["late_fraction"], abs=0.005)


def test_the_registered_policy_reserves_only_when_that_pays():
    city = afternoon(overflow="queue", max_hold_minutes=60)
    urgent = city.replace(
        priorities=[ems_gym.Priority("a", 1, weight=1e3), ems_gym.Priority("b", 4)]
    )
    assert ems_gym.make_policy("cutoff-queue", city).reserve == 0
    policy = ems_gym.make_policy("cutoff-queue", urgent)
    assert policy.reserve > 0
    log = replay(urgent, policy, sample_calls(urgent, 20))
    assert log.groupby("priority")["held"].any().tolist() == [False, True]


def test_the_policy_plans_for_an_overloaded_city_with_more_ambulances_than_bases():
    city = ems_gym.load_scenario("tiny").replace(ambulances=5, calls_per_hour=50)
    city = city.replace(home_bases=[0, 0, 0, 0, 1], base_capacities=[4, 1, 0])
    assert ems_gym.make_policy("cutoff-queue", city).home_bases.tolist() == [0, 0, 0, 0, 1]


def test_bad_input_is_refused():
    system, calls, minutes = town(0, 3, 2, 4), [[1, 1], [1, 1]], [[9, 9]]
    wide = SpatialQueue(np.ones((2, 500)), np.ones((40, 500)))
    for call, message in [
        (lambda: SpatialQueue([[1, 1]], minutes), "calls_per_hour must have shape"),
        (lambda: SpatialQueue(np.zeros((2, 2)), minutes), "must be positive"),
        (lambda: SpatialQueue(calls, [[9, 0]]), "least service_minutes"),
        (lambda: SpatialQueue(calls, minutes, [[1, 2]]), "largest reach"),
        (lambda: SpatialQueue(calls, minutes, neighbours=[[0, 2]]), "unknown point"),
        (lambda: SpatialQueue.from_scenario("tiny", period=9), "period must be at most"),
        (lambda: plan_cutoff(system, 5), "do not fit on 4 sites"),
        (lambda: plan_cutoff(system, 3, 3), "reserve must be at most 2"),
        (lambda: plan_cutoff(system, 3, method="milp"), "unknown method"),
        (lambda: plan_cutoff(wide, 20, method="joint"), "method='staged'"),
        (lambda: ems_gym.make_policy("cutoff-queue", "tiny", plan=3), "CutoffPlan"),
        (lambda: ems_gym.make_policy("cutoff-queue", "tiny", plan=plan_cutoff(system, 2)), "shape"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_the_study_reproduces_the_tables():
    steady, accuracy, _, reserves = run_study("yoon-cutoff", Settings(quick=True))
    errors = steady.table["difference"].abs().round(4)
    delayed = steady.table["probability"].str.contains("delayed")
    assert errors[~delayed].max() <= 0.0012
    assert errors[delayed].max() <= 0.0023
    assert accuracy.table.filter(like="approximate").max(axis=None) < 0.03
    assert reserves.table["ours"].is_monotonic_decreasing


def test_a_round_that_the_solver_gives_up_on_keeps_the_plan_before_it(monkeypatch):
    def give_up(self, **options):
        raise SolverError("HiGHS failed: Unknown")

    system = SpatialQueue.from_scenario("hanover-like", contiguous=False)
    first = plan_cutoff(system, 5, imbalance=1)
    monkeypatch.setattr(SparseProgram, "solve", give_up)
    plan = plan_cutoff(system, 5, imbalance=0)
    assert plan.status == "stalled"
    assert plan.hypercube.weighted_coverage == pytest.approx(
        first.hypercube.weighted_coverage, abs=0.02
    )


@pytest.mark.slow
def test_an_ill_conditioned_city_gets_a_plan_with_the_default_imbalance():
    plan = plan_cutoff(SpatialQueue.from_scenario("flevoland-like", queued=False), 14)
    assert plan.hypercube.busy.std() < 0.06

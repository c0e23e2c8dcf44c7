"""The view, against the reference simulator and against other futures."""

import math

import gymnasium as gym
import numpy as np
import pytest

from ems_gym import Coverage, Policy, compiled, load_scenario, scratch
from ems_gym.benchmarks import evaluate, replay, sample_calls
from tests.agents.states import OPTIONS, city_with
from tests.support import options
from tests.support.episodes import at_random, make_env, play
from tests.support.futures import another_future
from tests.support.reference import Reference
from tests.support.views import properties

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")


class Watcher(Policy):
    action_set = "joint"

    def __init__(self, scenario):
        super().__init__(scenario)
        self.views = []

    def decide(self, view):
        self.views.append(view)
        return view.default_action


@pytest.mark.parametrize("option", OPTIONS)
def test_another_future_gives_the_same_view(option):
    city, rng = city_with(option), np.random.default_rng(0)
    calls, watcher = sample_calls(city, 1), Watcher(city)
    log = replay(city, watcher, calls)
    early = [index for index, view in enumerate(watcher.views) if view.minute < 1200]
    for index in rng.choice(early, 6, replace=False):
        view, other = watcher.views[index], Watcher(city)
        replay(city, other, another_future(city, calls, log, view.minute, rng))
        assert properties(other.views[index]) == properties(view)
        # Nor does the memory behind it hold anything more.
        assert np.array_equal(other.views[index]._known.state.words, view._known.state.words)
        assert [v.minute for v in other.views] != [v.minute for v in watcher.views]


STAGES = {"driving": "moving", "off": "off duty"}
STAGES |= dict.fromkeys(("at the door", "releasable"), "handing over")


@pytest.mark.parametrize("number", range(14))
def test_the_view_shows_what_the_reference_simulator_holds(number):
    city = options.city_with(3000 + number, others=0.3).replace(tiers=None)
    calls, watcher = sample_calls(city, 1, number), Watcher(city)
    replay(city, watcher, calls)
    views = iter(watcher.views)

    def compare(reference, decision):
        if decision.kind == "move":
            return decision.default
        view = next(views)
        assert (view.decision, view.minute) == (decision.kind, pytest.approx(decision.minute))
        assert view.assigned_counts.tolist() == [*map(reference.count_at, range(view.num_bases))]
        waiting = [(call.location, call.minute) for call in view.waiting_calls]
        assert waiting == [(call.location, call.minute) for call in reference.queue]
        assert [view.waiting_call(k).minute for k in range(len(waiting))] == [m for _, m in waiting]
        limits = [city.priorities[call.priority].threshold_minutes for call in reference.queue]
        waits = [view.minute - call.minute for call in reference.queue]
        assert view.num_overdue == np.greater(waits, np.add(limits, 1e-9)).sum()
        for ours, theirs in zip(view.ambulances, reference.fleet, strict=True):
            assert ours.is_available == (theirs in reference.available())
            if theirs.due < view.minute + 1e-9:
                continue
            stage = theirs.stage or theirs.status
            assert ours.stage == STAGES.get(stage, stage)
            if stage == "driving":
                assert ours.destination == reference.bases[theirs.base]
            sure = not city.operations.travel_variation and stage in ("responding", "transporting")
            if sure or stage in ("driving", "away"):
                assert ours.arrival_minute == pytest.approx(theirs.due)
            if decision.call and theirs in reference.responders(decision.call):
                expected = reference.minutes_to(theirs, decision.call)
                assert ours.minutes_to_call(view.call) == pytest.approx(expected)
        return decision.default

    Reference(city, calls, compare).run()
    assert next(views, None) is None


def test_positions_follow_a_call_along_the_line_of_the_tiny_city():
    """Places are 4 km apart, a kilometre takes a minute, and the hospital is at 8 km."""
    city = load_scenario("tiny").replace(move_interval_minutes=1.0)
    env = make_env("MoveUp", city)
    calls = sample_calls(city, 1)[:2].assign(
        minute=[0.0, 60],
        location=1,
        scene_minutes=15.0,
        transport=True,
        hospital=0,
        handover_minutes=10.0,
    )
    env.reset(options={"calls": calls})
    course = {}
    while (view := env.unwrapped.view).minute < 50:
        first = view.ambulance(0)
        course[view.minute] = first.stage, first.position_km[0], first.arrival_minute
        env.step(view.default_action)
    assert [course[minute] for minute in (1, 3, 10, 21, 30, 37, 43)] == [
        ("responding", 0, 5),
        ("responding", 2, 5),
        ("on scene", 4, 10),
        ("transporting", 5, 24),
        ("handing over", 8, 30),
        ("moving", 5, 42),
        ("idle", 0, 43),
    ]


@pytest.mark.parametrize("name", ["Joint", "MoveUp", "TieredDispatch"])
def test_the_views_actions_are_the_environments(name):
    city = load_scenario("hanover-like" if name == "TieredDispatch" else "flevoland-like")
    env, choose = make_env(name, city, days=1), at_random(0)
    with pytest.raises(gym.error.ResetNeeded):
        _ = env.unwrapped.view

    def check(env):
        view, action = env.unwrapped.view, choose(env)
        assert view.decision == env.unwrapped.decision
        assert np.array_equal(view.mask, env.unwrapped.action_masks())
        assert view.default_action == Policy(city).act(env)
        ambulance, base = view.action_target(action)
        if view.decision == "redeploy":
            assert (ambulance, action) == (view.freed_ambulance, view.redeploy_action(base))
        elif ambulance < 0:
            assert action == view.decline_action
        elif view.decision == "move":
            assert action == view.move_action(ambulance, base)
        else:
            assert action == view.send_action(ambulance)
        return action

    assert len(play(env, check, seed=0)) > 10
    assert (env.unwrapped.view.decision, env.unwrapped.view.mask.all()) == (None, True)


def test_the_best_base_is_the_first_best_of_those_with_room():
    env = make_env("Redeploy", load_scenario("mecklenburg-like").replace(base_capacities=None))
    full = make_env("Redeploy", options.random_city(5, base_capacities=2, home_bases=[0, 0, 1]))
    rng = np.random.default_rng(0)
    for view in (
        each.reset(seed=s) and each.unwrapped.view for each in (env, full) for s in range(30)
    ):
        scores = rng.choice([-np.inf, -2.5, -0.0, 0, 1e-300, 3], view.num_bases) * rng.choice(
            [1, -1]
        )
        allowed = np.flatnonzero(view.mask)
        best = view.ambulance(view.freed_ambulance).best_base(scores)
        assert best == allowed[scores[allowed].argmax()]


def test_a_view_cannot_be_changed_and_does_not_change():
    env = make_env("Joint", load_scenario("tiny"))
    env.reset(seed=0)
    view = env.unwrapped.view
    before = properties(view)
    for name in ("minute", "anything"):
        with pytest.raises(AttributeError):
            setattr(view, name, 0)
    for name in before.keys() - {"mask", "call", "decline_action"}:
        if isinstance(array := getattr(view, name), np.ndarray):
            assert not array.flags.writeable, name
    for _ in range(5):
        env.step(0)
    assert properties(view) == before != properties(env.unwrapped.view)


def test_coverage_is_daskins():
    city, busy = load_scenario("mecklenburg-like"), 0.4
    env, coverage = make_env("Redeploy", city), Coverage(city, busy)
    env.reset(seed=0)
    for step in range(60):
        env.step(step % 7)
    view, delay = env.unwrapped.view, city.dispatch_delay_minutes.mean_minutes

    def expected(counts, weights=view.priority_weights, busy=busy):
        total = 0
        for k, rate in enumerate(view.calls_per_hour * weights):
            reach = delay + view.from_base_minutes(k) <= view.threshold_minutes[k]
            total += rate * view.demand(k) @ (1 - busy ** (reach @ counts))
        return total / (view.calls_per_hour @ weights)

    counts, one = view.assigned_counts, np.eye(view.num_bases, dtype=int)
    now, fewer = expected(counts), counts - one[3]
    assert coverage.expected(view) == pytest.approx(now)
    assert view.covered_share == pytest.approx(expected(counts, np.ones(2), 0))
    for gains, start in ((coverage.gains(view), counts), (coverage.gains_without(view, 3), fewer)):
        rises = [expected(start + more) - expected(start) for more in one]
        assert (1 - busy) * gains == pytest.approx(rises, abs=1e-6)
    assert (1 - busy) * coverage.loss(view, 3) == pytest.approx(now - expected(fewer), abs=1e-6)


@compiled
def summary(view):
    """Return a sum over the members that shipped policies do not use."""
    total = view.pace + view.calls_per_hour.sum() + view.demand(0)[0] + view.covered_share
    total += view.mask.sum() + view.hospital_load(0) + view.drive_minutes(0, 1, siren=False)
    total += view.from_base_minutes(0)[1, 1] + view.action_target(view.default_action)[0]
    for rank in range(view.num_waiting):
        total += view.waiting_call(rank).waited_minutes * (rank + view.waiting_call(rank).was_held)
    for number in range(view.num_ambulances):
        one = view.ambulance(number)
        total += sum(one.position_km) + one.location + one.destination + one.scene + one.hospital
        total += one.stage_minutes + one.arrival_minute + (one.stage in ("away", "on scene"))
        total += min(one.minutes_to(2, 0), 99) + (one.open_call.minute if one.has_open_call else 0)
    return total


class Summing(Policy):
    """Holds a call whenever the sum so far has an odd digit, so any difference shows."""

    action_set = "dispatch"

    def __init__(self, scenario):
        super().__init__(scenario)
        self.total = scratch(1)

    @compiled
    def decide(self, view):
        self.total[0] += summary(view)
        odd = math.floor(100 * self.total[0] + 0.37) % 2
        return view.decline_action if odd and view.call.may_hold else view.default_action


@pytest.mark.parametrize("travel", ["streets", "distance"])
def test_compiled_code_sees_the_same_view(travel):
    city = options.city_with(1, "redirects", "region", others=0, kind=(travel, "en-route", "queue"))
    city = city.replace(max_hold_minutes=5)
    in_python = Summing(city)
    in_python.decide = lambda view: Summing.decide(in_python, view)
    results = evaluate(city, Summing(city), 1, 1)
    assert results["held_calls"].item() > 3
    assert results.equals(evaluate(city, in_python, 1, 1))

"""Look-ahead copies: they know what a dispatcher knows, and nothing more."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from ems_gym import InputError, Scenario, load_scenario, make_policy
from ems_gym.benchmarks import cover_bound, sample_calls
from tests.support import options
from tests.support.episodes import make_env, names_for
from tests.support.futures import another_future
from tests.support.views import properties

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")

CITIES = {
    "plain": (),
    "tiers": ("tiers",),
    "random redirects": ("redirects", "variation", "profile"),
    "hospitals": ("bays", "diversion", "release"),
    "shifts": ("shifts", "region", "moves"),
    "recorded": ("recorded",),
}


def city_of(name, number=0):
    kind = (("streets", "distance", "matrix")[number % 3], "en-route", "queue")
    return options.city_with(40 + number, *CITIES[name], others=0, kind=kind)


def lively(env):
    """Return an allowed action that depends on the view alone."""
    allowed = np.flatnonzero(env.action_masks())
    return (
        env.view.default_action
        if env.decision == "dispatch"
        else allowed[int(env.minute) % len(allowed)]
    )


def finish(env, steps=10**9):
    course = []
    while env.decision and len(course) < steps:
        observation, reward, _, _, info = env.step(lively(env))
        course.append((observation.tolist(), reward, env.minute))
    return course, info


def started(city, steps, seed=0, days=1, **settings):
    env = make_env(names_for(city)[-1], city, days=days, **settings).unwrapped
    env.reset(seed=seed)
    finish(env, steps)
    return env


@pytest.mark.parametrize("name", CITIES)
def test_clones_agree_and_leave_the_original_alone(name):
    env = started(city_of(name), 20)
    untouched, clone = copy.deepcopy(env), env.clone(seed=1)
    assert properties(clone.view) == properties(env.view)
    assert np.array_equal(clone.action_masks(), env.action_masks())
    pickled, (course, info) = pickle.loads(pickle.dumps(clone)), finish(clone)
    assert course == finish(env.clone(seed=1))[0] == finish(pickled)[0] != finish(env.clone(2))[0]
    assert info["cost"] == pytest.approx(-sum(reward for _, reward, _ in course))
    assert info["lost_fraction"] == 0 < info["utilization"] <= 1
    clone.reset(seed=3)
    assert finish(env)[0] == finish(untouched)[0] != course


@pytest.mark.parametrize("name", [name for name in CITIES if name != "recorded"])
def test_a_clone_does_not_depend_on_the_real_future(name):
    city, rng = city_of(name, 1), np.random.default_rng(0)
    calls, env = (
        sample_calls(city, 1),
        make_env(names_for(city)[-1], city, log_calls=True).unwrapped,
    )
    env.reset(options={"calls": calls})
    finish(env)
    log = env.call_log()
    for steps in (5, 15, 25):
        futures = []
        for other in (False, True):
            given = another_future(city, calls, log, futures[0][0], rng) if other else calls
            env.reset(seed=int(other), options={"calls": given})
            finish(env, steps)
            futures.append((env.minute, finish(env.clone(7, minutes=200))[0]))
        assert futures[0] == futures[1]


@pytest.mark.parametrize("name", ["tiers", "random redirects", "hospitals"])
def test_a_clones_future_is_distributed_as_the_real_one(name):
    def outlook(env):
        """Return the minutes to the next three decisions, and the cost and busy fleet by then."""
        start, seen = env.minute, []
        for _ in range(3):
            reward = env.step(env.view.default_action)[1]
            seen += [min(env.minute - start, 60), reward, env.view.num_available]
        return seen

    env, differences = started(city_of(name, 2), 1, days=40), []
    while env.minute < 35 * 1440 and len(differences) < 1200:
        imagined = outlook(env.clone(len(differences)))
        differences.append(np.subtract(imagined, outlook(env)))
    errors = np.std(differences, axis=0) / np.sqrt(len(differences))
    assert errors[-3] > 0
    assert (np.abs(np.mean(differences, axis=0)) <= 4 * errors).all()


def test_planning_on_clones_cannot_beat_the_bound_that_peeking_does():
    """One ambulance can wait in either of two towns, and is in time only for calls in that one."""
    city = Scenario.from_arrays(
        travel_minutes=[[1, 20], [20, 1]],
        demand=[1, 1],
        bases=[0, 1],
        home_bases=[0],
        calls_per_hour=0.5,
        scene_minutes=1.0,
        threshold_minutes=8,
        returning="instant",
    )

    def late_share(imagine):
        env = make_env("Redeploy", city, days=30).unwrapped
        env.reset(seed=0)
        while env.decision:
            rewards = [imagine(env).step(base)[1] for base in (0, 1)]
            info = env.step(int(np.argmax(rewards)))[4]
        return info["late_fraction"]

    bound = cover_bound(city, episodes=5, days=30)
    assert bound.proved
    assert late_share(copy.deepcopy) < bound.mean - 0.3
    # The seed of the real episode gives no inside knowledge either.
    assert late_share(lambda env: env.clone(seed=0)) > bound.mean - 0.08


def test_a_batch_of_clones_is_the_single_clones():
    city = city_of("shifts")
    env = started(city, 20, default_policy=make_policy("dmexclp-pilot", city))
    batch = env.clone_batch(3, seed=5)
    again, singles = batch.clone(seed=5), [env.clone(5 + k) for k in range(3)]
    for _ in range(12):
        actions = [lively(single) for single in singles]
        steps = [single.step(action) for single, action in zip(singles, actions, strict=True)]
        for each in (batch, again):
            observations, rewards, *_ = each.step(actions)
            assert np.array_equal(observations, [step[0] for step in steps])
            assert rewards.tolist() == [step[1] for step in steps]


def test_a_look_ahead_can_be_cut_short():
    env = started(load_scenario("mecklenburg-like"), 20, days=14)
    clone = env.clone(0, minutes=120)
    assert 0 < finish(clone)[1]["calls"] < 40
    assert clone.minute == pytest.approx(env.minute + 120, abs=30)


def test_a_long_queue_is_cloned():
    env = make_env(
        "Dispatch", load_scenario("tiny").replace(calls_per_hour=30, max_hold_minutes=1e4)
    ).unwrapped
    env.reset(seed=0)
    while env.view.num_waiting < 150:
        finish(env, 1)
    assert finish(env.clone(0, minutes=0))[1]["calls"] == env.view.num_waiting


def test_wrong_uses_are_refused():
    env = make_env("Joint", load_scenario("tiny")).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.clone(0)
    env.reset(seed=0)
    for arguments, message in (((-1,), "seed"), ((0, -5), "minutes"), ((None,), "seed")):
        with pytest.raises(InputError, match=message):
            env.clone(*arguments)

"""The native vector environment on several threads, and when its queues outgrow their room."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from ems_gym import InputError, Policy, make_policy
from ems_gym.envs._threads import usable_cores
from tests.envs.registry import eventful_city, flooded_city, make_vec, same, tiered_city
from tests.envs.vectors import drive

JOINT = "ems_gym/Joint-v0"
overloaded = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("copies", [64, 101])
def test_results_do_not_depend_on_the_threads(mode, copies):
    runs = [
        drive(make_vec(JOINT, copies, threads=threads, autoreset_mode=mode, days=0.1), 0)
        for threads in (1, 2, 64)
    ]
    assert same(runs[0], runs[1])
    assert same(runs[0], runs[2])


@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_a_large_batch_uses_helper_threads():
    drive(make_vec(JOINT, 256, days=0.02), 0, episodes=1)
    assert any(thread.name.startswith("ems-gym") for thread in threading.enumerate())


def test_the_users_threads_may_step_batches_at_once():
    def run(seed):
        return drive(make_vec(JOINT, 96, days=0.1), seed)

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(run, range(3)))
    assert same(together, [run(seed) for seed in range(3)])


@pytest.mark.parametrize(
    "options",
    [
        {"scenario": eventful_city(), "action_set": "move-up", "default_policy": "dmexclp"},
        {"scenario": eventful_city(), "action_set": "dispatch", "default_policy": "random"},
        {"scenario": tiered_city(), "action_set": "tiered-dispatch"},
    ],
)
def test_copies_equal_single_environments_under_operating_conditions(options):
    def anything(masks, rng):
        return rng.integers(masks.shape[1], size=len(masks))

    native, stock = make_vec(JOINT, 3, **options), make_vec(JOINT, 3, "sync", **options)
    assert same(drive(native, 0, choose=anything), drive(stock, 0, choose=anything))


@overloaded
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("action_set", ["joint", "redeploy"])
def test_queues_grow_in_some_copies_while_others_go_on(mode, action_set):
    """Under Redeploy the queue outgrows its room within the reset, and under Joint in a step."""
    options = {"scenario": flooded_city(), "days": 0.08, "action_set": action_set}
    native = make_vec(JOINT, 64, autoreset_mode=mode, **options)
    stock = make_vec(JOINT, 64, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    steps = drive(native, 0)
    assert same(steps, drive(stock, 0))
    infos = [step[4].get("final_info", step[4]) for step in steps if len(step) == 5]
    longest = np.concatenate(
        [info["longest_queue"][info["_longest_queue"]] for info in infos if "calls" in info]
    )
    assert longest.min() < 64 < longest.max()


def test_an_error_in_a_python_policy_reaches_the_caller_from_any_thread():
    class Broken(Policy):
        action_set = "redeploy"

        def decide(self, view):
            return 1 // 0

    env = make_vec("ems_gym/Dispatch-v0", 64, scenario="tiny", default_policy=Broken("tiny"))
    with pytest.raises(ZeroDivisionError):
        drive(env, 0)
    assert drive(make_vec(JOINT, 64, days=0.02), 0, episodes=1)


def test_a_policy_acts_for_every_copy():
    policy = make_policy("dmexclp", "mecklenburg-like")
    native, stock = make_vec(JOINT, 3), make_vec(JOINT, 3, "sync")
    ours = drive(native, 0, choose=lambda masks, rng: policy.act(native))
    theirs = drive(stock, 0, choose=lambda masks, rng: [policy.act(env) for env in stock.envs])
    assert same(ours, theirs)


@pytest.mark.parametrize(
    ("copies", "options"), [(0, {}), (10**7, {}), (2, {"threads": 0}), (2, {"autoreset_mode": "x"})]
)
def test_bad_arguments_are_refused(copies, options):
    with pytest.raises(InputError):
        make_vec(JOINT, copies, **options)

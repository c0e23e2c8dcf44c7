"""Policies that run in Python, inside the compiled event loop."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from ems_gym import Policy
from ems_gym.benchmarks import evaluate, replay, sample_calls
from ems_gym.episodes import simulate
from tests.support.cities import random_city
from tests.support.episodes import assert_same_log, make_env, play
from tests.support.reference import Reference

CITY = random_city(5, base_capacities=None, calls_per_hour=1.5)


class InPython(Policy):
    action_set = "redeploy"

    def __init__(self, decide):
        super().__init__(CITY)
        self.decide = decide


def by_the_clock(view):
    return (int(view.minute) + view.freed_ambulance) % len(CITY.bases)


def test_a_python_policy_matches_the_reference_on_every_path():
    def decide(simulator, decision):
        if decision.kind != "redeploy":
            return decision.default
        (freed,) = [a.number for a in simulator.fleet if a.status == "freed"]
        return (int(decision.minute) + freed) % len(CITY.bases)

    policy, calls = InPython(by_the_clock), sample_calls(CITY, 2)
    reference = Reference(CITY, calls, decide, 2 * 1440).run()
    assert_same_log(replay(CITY, policy, calls), reference.log())
    rows = evaluate(CITY, policy, 4, 2)
    assert rows["relocations"][0] == reference.relocations > 0
    assert rows.equals(evaluate(CITY, policy, 4, 2, workers=2))
    for name, default in [("Redeploy", "static"), ("Dispatch", policy)]:
        env = make_env(name, CITY, days=2, default_policy=default, log_calls=True)
        play(env, policy.act if name == "Redeploy" else Policy(CITY).act, seed=0)
        assert_same_log(env.call_log(), reference.log())


def test_only_a_thread_safe_policy_decides_on_two_threads_at_once():
    both = threading.Barrier(2)

    def meet(view):
        if view.num_decisions == 1:
            both.wait(timeout)
        return view.default_action

    policy, timeout = InPython(meet), 60
    policy.is_thread_safe = True
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(simulate, policy, days=1) for _ in range(2)]
        assert runs[0].result()["cost"] == runs[1].result()["cost"]
        policy.is_thread_safe, timeout = False, 0.2
        for run in [pool.submit(simulate, policy, days=1) for _ in range(2)]:
            assert isinstance(run.exception(), threading.BrokenBarrierError)


@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), KeyboardInterrupt("mine")], ids=repr)
def test_its_exception_reaches_the_caller(error):
    def fail(view):
        raise error

    with pytest.raises(type(error), match="mine"):
        evaluate(CITY, InPython(fail), 1, 1)
    with pytest.raises(type(error), match="mine"):
        play(make_env("Dispatch", CITY, default_policy=InPython(fail)), Policy(CITY).act, seed=0)


@pytest.mark.parametrize("action", [-1, len(CITY.bases), 2**40])
def test_an_action_that_is_not_allowed_stops_the_run(action):
    with pytest.raises(RuntimeError, match="not allowed"):
        evaluate(CITY, InPython(lambda view: action), 1, 1)

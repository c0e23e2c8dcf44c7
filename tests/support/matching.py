"""Holding an environment to the reference simulator, decision by decision."""

from collections import deque

import numpy as np
import pytest

from ems_gym.benchmarks import sample_calls
from tests.support.episodes import assert_same_log, make_env, play
from tests.support.reference import NOBODY, Reference
from tests.support.reference.scores import metrics_of
from tests.support.reference.views import features_of

DAYS = 1.5
RELOCATION_COST = 0.25
NOT_MATCHED = {"p90_response_minutes", "p99_response_minutes"}
NOT_MATCHED |= {"action_mask", "action_masked", "elapsed_minutes"}


def assert_same_metrics(actual, reference, relocation_cost=0.0):
    actual = {name: value for name, value in actual.items() if name not in NOT_MATCHED}
    expected = metrics_of(reference, relocation_cost)
    assert actual == pytest.approx(expected, abs=1e-7, nan_ok=True)


def follow(env, steps):
    """Return a `decide` that checks each of an environment's steps and repeats its action."""

    def action_of(choice, actions):
        if isinstance(choice, tuple):
            choice = choice[0] * len(env.scenario.bases) + choice[1]
        return actions.stop - 1 if choice == NOBODY else actions.start + choice

    def decide(simulator, decision):
        if decision.kind not in env.action_slices:
            return decision.default
        assert steps, f"the environment ended before {decision}"
        step, actions = steps.popleft(), env.action_slices[decision.kind]
        assert step.decision == decision.kind, (step.minute, decision)
        assert abs(step.minute - decision.minute) < 1e-7, (step.minute, decision)
        offered = [action_of(choice, actions) for choice in decision.choices]
        assert np.flatnonzero(step.mask).tolist() == offered, decision
        for name, values in features_of(simulator, decision).items():
            if name in env.observation_slices:
                seen = step.observation[env.observation_slices[name]].tolist()
                pairs = zip(seen, values, strict=True)
                assert all(b is None or abs(a - b) < 1e-6 for a, b in pairs), (name, seen, values)
        return decision.choices[offered.index(step.action)]

    return decide


def check_environment(name, city, act, seed, calls=None, policy=None):
    """Play an episode, on `calls` if they are given; return the reference that matched it."""
    settings = {"days": DAYS, "relocation_cost": RELOCATION_COST, "log_calls": True}
    env = make_env(name, city, default_policy=policy or "static", **settings)
    played = play(env, act, seed=seed, options={} if calls is None else {"calls": calls})
    steps = deque(step for step in played if step.decision)
    horizon = DAYS * 1440 if calls is None else None
    calls = sample_calls(city, DAYS, seed) if calls is None else calls
    table = policy and policy.compliance_table
    reference = Reference(city, calls, follow(env, steps), horizon, compliance_table=table).run()
    assert not steps
    assert_same_log(env.call_log(), reference.log())
    assert_same_metrics(played[-1].info, reference, RELOCATION_COST)
    assert sum(step.reward for step in played) == pytest.approx(-played[-1].info["cost"])
    return reference

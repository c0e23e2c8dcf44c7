"""Playing environments, and comparing what they log."""

from dataclasses import dataclass

import gymnasium
import numpy as np

from ems_gym.envs import AmbulanceEnv
from tests.support.reference.roads import UNSURE

DECISIONS = {
    "Dispatch": ("dispatch",),
    "Redeploy": ("redeploy",),
    "Reallocate": ("reallocate",),
    "Relocate": ("redeploy", "reallocate"),
    "Joint": ("dispatch", "redeploy", "reallocate"),
}


@dataclass(frozen=True)
class Step:
    """What an environment showed, the action that it was given, and what it then returned."""

    decision: str | None
    minute: float
    observation: np.ndarray
    mask: np.ndarray
    action: int
    reward: float
    info: dict


def make_env(name, scenario, **options):
    if name == "TieredDispatch":
        return AmbulanceEnv(scenario, action_set="tiered-dispatch", **options)
    return gymnasium.make(f"ems_gym:ems_gym/{name}-v0", scenario=scenario, **options).unwrapped


def play(env, act, **reset):
    """Run one episode with `act(env)`, and return its steps."""
    observation, _ = env.reset(**reset)
    steps, truncated = [], False
    while not truncated:
        before = env.decision, env.minute, observation, env.action_masks(), act(env)
        observation, reward, terminated, truncated, info = env.step(before[-1])
        assert not terminated
        steps.append(Step(*before, reward, info))
    assert env.observation_space.contains(observation)
    return steps


def at_random(seed):
    """Return an `act` that picks any allowed action."""
    rng = np.random.default_rng(seed)

    def act(env):
        allowed = np.flatnonzero(env.action_masks())
        return int(allowed[rng.integers(len(allowed))])

    return act


def restless(seed):
    """Like `at_random`, but it often ends a round of moves, and lets ambulances stay at a base."""
    rng = np.random.default_rng(seed)

    def act(env):
        allowed = np.flatnonzero(env.action_masks())
        stays = env.decision in ("move", "reallocate") and rng.random() < 0.6
        return int(allowed[-1 if stays else rng.integers(len(allowed))])

    return act


def names_for(city):
    """Return environments that between them expose every decision that a city has."""
    return ("Joint", "MoveUp", "TieredDispatch") if city.tiers else ("Joint", "MoveUp")


def last_allowed(env):
    """An `act` that holds every call for as long as it may."""
    return int(np.flatnonzero(env.action_masks())[-1])


def assert_same_log(actual, expected):
    """Fail at the first call on which two logs differ."""
    assert len(actual) == len(expected)
    differs = {}
    for name in expected:
        ours, theirs = actual[name], expected[name]
        if name == "origin":
            ours, theirs = (
                column.astype(object).fillna("").to_numpy() for column in (ours, theirs)
            )
            differs[name] = ours != theirs
        else:
            differs[name] = ~np.isclose(ours, theirs, rtol=0, atol=1e-7, equal_nan=True)
        if name == "origin_location":
            differs[name] &= theirs.to_numpy() != UNSURE
    for row in np.flatnonzero(np.any(list(differs.values()), axis=0)):
        names = [name for name in differs if differs[name][row]]
        pairs = {name: (actual[name].iloc[row], expected[name].iloc[row]) for name in names}
        raise AssertionError(f"call {row} differs (actual, expected): {pairs}")

"""The shipped features, against the default vector, the view and figures worked by hand."""

import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

from ems_gym import Coverage, InputError, load_scenario
from ems_gym.adapters import DictObservation, VectorDictObservation
from ems_gym.envs import AmbulanceEnv, AmbulanceVectorEnv
from ems_gym.features import (
    ActionRows,
    AmbulanceRows,
    BaseRows,
    DefaultFeatures,
    FleetSummary,
    MapImage,
)
from tests.envs.registry import allowed, episode, eventful_city, same, tiered_city
from tests.support.cities import numbered_city

COUNTY, TINY = load_scenario("mecklenburg-like"), load_scenario("tiny")
SHIPPED = ["base_rows", "ambulance_rows", "action_rows", "fleet_summary", "map"]
CASES = [
    (eventful_city(), "joint"),
    (eventful_city(), "move-up"),
    (tiered_city(), "tiered-dispatch"),
    *((numbered_city(number), ("joint", "move-up")[number % 2]) for number in range(0, 42, 5)),
]
pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")


def moments(city, action_set, features, steps=120):
    """Yield observations by name with their views, under random actions."""
    env = DictObservation(AmbulanceEnv(city, action_set=action_set, days=0.5, features=features))
    rng, seen = np.random.default_rng(0), env.reset(seed=0)[0]
    for _ in range(steps):
        assert env.observation_space.contains(seen)
        yield seen, env.unwrapped.view
        if env.unwrapped.decision is None:
            return
        seen = env.step(allowed(env.action_masks(), rng))[0]


def by_column(columns, rows):
    return dict(zip(columns, rows.T, strict=True))


@pytest.mark.parametrize(("city", "action_set"), CASES[:3])
def test_chosen_features_are_those_of_the_default_vector(city, action_set):
    def run(features):
        env = AmbulanceEnv(city, action_set=action_set, days=0.1, features=features)
        return env.observation_slices, episode(env, 3)

    slices, default = run(None)
    assert same(run(["default"])[1], default)
    names = list(slices)[::-2]
    for (chosen, *rest), (whole, *others) in zip(run(names)[1], default, strict=True):
        assert same(chosen, np.concatenate([whole[slices[name]] for name in names]))
        assert same(rest, others)


@pytest.mark.parametrize(("city", "action_set"), CASES)
def test_nothing_goes_in_but_what_a_dispatcher_knows(city, action_set):
    """In Python a view holds only the known part, while the environment reads the whole state."""
    features = [BaseRows(city), AmbulanceRows(city), FleetSummary(city), MapImage(city, 5)]
    features += [ActionRows(city, action_set), default := DefaultFeatures(city, action_set)]
    for seen, view in moments(city, action_set, ["default", *features], 60):
        for feature in features:
            assert np.allclose(seen[feature.name], feature.read(view), 0, 1e-6), feature.name
        assert same(seen[default.name], np.concatenate([seen[name] for name in default.slices]))


def test_rows_of_bases_and_ambulances_agree_with_the_view():
    city = eventful_city()
    columns, stages = AmbulanceRows(city).columns, set()
    for seen, view in moments(city, "joint", ["default", *SHIPPED[:3]], 300):
        fleet = by_column(columns, seen["ambulance_rows"])
        bases = by_column(BaseRows.columns, seen["base_rows"])
        marked = [list(columns)[row.argmax()] for row in seen["ambulance_rows"][:, :9]]
        assert marked == [each.stage.replace(" ", "_") for each in view.ambulances]
        assert (seen["ambulance_rows"][:, :9].sum(axis=1) == 1).all()
        assert fleet["movable"].tolist() == [each.may_move for each in view.ambulances]
        assert fleet["asleep"].tolist() == [each.is_asleep for each in view.ambulances]
        assert same(fleet["travel"], seen["ambulance_travel"])
        assert bases["idle"] == pytest.approx(view.idle_counts / (view.idle_counts + 1))
        assert same(bases["focus"], seen["base_focus"])
        if view.decision == "redeploy":
            first = view.redeploy_action(0)
            before, own, after = np.split(seen["action_rows"], [first, first + view.num_bases])
            assert same(own, seen["base_rows"][:, :12])
            assert (before.any(), after.any()) == (False, False)
        stages.update(marked)
    assert len(stages) >= 8


def test_rows_worked_by_hand():
    """Five places 4 minutes apart have demand 3, 2, 2, 1, 2; a base reaches the places beside it.

    The bases are at places 0, 2 and 4. One ambulance is idle at 4, and the other is freed at 1.
    """
    calls = pd.DataFrame({"minute": [1.0, 99.0], "location": [1, 1], "scene_minutes": 5.0})
    env = DictObservation(AmbulanceEnv(TINY, features=["action_rows", "fleet_summary"]))
    seen, busy = env.reset(seed=0, options={"calls": calls})[0], Coverage(TINY).busy_fraction
    gains = np.array([5, 4 + busy, 3 * busy]) / 5
    # The catchments hold 0.5, 0.3 and 0.2 of the demand, 14.4, 6.67 and 0 minutes from base 4.
    saved = [0.5 * (14.4 - 1.6), 0.5 * (14.4 - 6.4) + 0.3 * (20 / 3 - 4 / 3), 0]
    expected = [
        [4 / 10, 4 / 10, 12 / 18],
        gains,
        gains / gains.max(),
        [5 / 5, 4 / 5, 0],
        [0, 1 / 5, 3 / 5],
        [0, 0, 0],
        [0, 0, 0],
        [1, 1, 3 / 5],
        [0.5, 0.8, 0],
        np.array(saved) / 6,
        np.exp(-2 * np.array([16, 8, 0]) / 6),
        [0, 0, 0],
    ]
    assert pytest.approx(np.array(expected), abs=1e-6) == seen["action_rows"].T
    assert seen["fleet_summary"][:7] == pytest.approx([0.3, 0, 0.3, 0, 0, 1, 1])


@pytest.mark.parametrize(("wait", "in_time"), [(0.0, [1, 0]), (0.9, [1, 0]), (1.1, [0, 0])])
def test_an_ambulances_row_says_whether_it_would_be_in_time(wait, in_time):
    """The threshold is 6 minutes, and the two ambulances need 5 and 13."""
    call = {"minute": [1.0], "location": 1, "scene_minutes": 5.0, "dispatch_delay_minutes": wait}
    env = AmbulanceEnv(TINY, action_set="dispatch", features=["action_rows"])
    rows = env.reset(seed=0, options={"calls": pd.DataFrame(call)})[0]
    nobody, _, _, _, travel, quickest, timely = rows.reshape(3, -1).T[:7].tolist()
    assert (nobody, quickest, timely) == ([0, 0, 1], [1, 0, 0], [*in_time, 0])
    assert travel == pytest.approx([5 / 11, 13 / 19, 0])


def test_features_use_the_demand_of_the_present_period():
    env = AmbulanceEnv(COUNTY, features=["action_rows"])
    seen, busy = env.reset(seed=0)[0], Coverage(COUNTY).busy_fraction
    for _ in range(200):
        rows = seen.reshape(-1, 12)
        gain, alone, second, third, reach = rows[:, [1, 3, 4, 5, 7]].T
        shallow = np.isclose(alone + second + third, reach)
        expected = alone + busy * second + busy**2 * third
        assert gain[shallow] == pytest.approx(expected[shallow], abs=1e-5)
        seen = env.step(gain.argmax())[0]


def test_rows_of_moves_agree_with_the_view():
    city = COUNTY.replace(returning="en-route")
    coverage, threshold, checked = Coverage(city), city.priorities[0].threshold_minutes, 0
    for seen, view in moments(city, "move-up", ["base_gain", "action_rows"], 12):
        if view.decision != "move":
            continue
        rows = by_column(ActionRows.columns["move"], seen["action_rows"])
        assert np.flatnonzero(rows["is_decline"]).tolist() == [view.decline_action]
        assert not seen["action_rows"][~view.mask].any()
        scale = seen["base_gain"].max() / coverage.gains(view).max()
        for action in np.flatnonzero(view.mask)[:-1:7]:
            number, base = view.action_target(action)
            ambulance = view.ambulance(number)
            gains = scale * coverage.gains_without(view, ambulance.base)
            minutes, others = (
                ambulance.minutes_to_base(base),
                view.assigned_counts[ambulance.base] - 1,
            )
            expected = {
                "travel": minutes / (minutes + threshold),
                "gain": gains[base],
                "net_gain": gains[base] - gains[ambulance.base],
                "is_idle": float(ambulance.stage == "idle"),
                "is_home": float(base == ambulance.home),
                "left_behind": others / (others + 1),
            }
            assert {key: rows[key][action] for key in expected} == pytest.approx(expected, abs=1e-5)
            checked += 1
    assert checked > 100


def test_a_map_worked_by_hand():
    """Five places in a row have demand 3, 2, 2, 1, 2, and bases at 0, 2 and 4.

    The ambulance from place 0 is still busy at place 1 when a call comes from place 3.
    """
    city = TINY.replace(hospitals=[2])
    calls = pd.DataFrame({"minute": [1.0, 20.0], "location": [1, 3], "scene_minutes": 50.0})
    env = AmbulanceEnv(city, action_set="dispatch", features=[MapImage(city, cells=5)])
    env.reset(seed=0, options={"calls": calls})
    image = env.step(0)[0].reshape(env.observation_shapes["map"])
    expected = {
        "demand": np.array([3, 2, 2, 1, 2]) / 3,
        "bases": [0.5, 0, 0.5, 0, 0.5],
        "hospitals": [0, 0, 0.5, 0, 0],
        "idle": [0, 0, 0, 0, 0.5],
        "moving": [0] * 5,
        "inbound": [0] * 5,
        "busy": [0, 0.5, 0, 0, 0],
        "calls": [0, 0, 0, 0.5, 0],
        "focus": [0, 0, 0, 1, 0],
    }
    assert tuple(expected) == MapImage.channels
    assert image[:, 0] == pytest.approx(np.array(list(expected.values())))
    assert not image[:, 1:].any()


def test_a_map_counts_every_ambulance_with_a_base():
    for seen, view in moments(eventful_city(), "redeploy", ["map"], 40):
        counts = dict(zip(MapImage.channels, seen["map"] / (1 - seen["map"] % 1), strict=True))
        moving = view.assigned_counts.sum() - view.idle_counts.sum()
        totals = [counts[name].sum() for name in ("bases", "idle", "moving", "inbound")]
        assert totals == pytest.approx([40, view.idle_counts.sum(), moving, moving], abs=1e-3)


def test_shapes_in_single_and_vector_environments():
    check_env(AmbulanceEnv(TINY, days=1, features=SHIPPED), skip_render_check=True)
    envs = VectorDictObservation(AmbulanceVectorEnv(2, TINY, features=SHIPPED))
    seen = envs.reset(seed=0)[0]
    shapes = [(3, 17), (2, 16), (3, 12), (27,), (9, 36, 36)]
    assert [part.shape for part in seen.values()] == [(2, *shape) for shape in shapes]
    assert envs.observation_space.contains(seen)


def test_a_wrong_view_or_array_does_not_reach_the_kernel():
    env = AmbulanceEnv(TINY)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="another scenario"):
        BaseRows(COUNTY).read(env.view)
    with pytest.raises(ValueError, match="shape"):
        ActionRows(TINY).observe(env.view, np.zeros((2, 12), np.float32))
    assert not ActionRows(TINY, "move-up").read(env.view)[3:].any()
    assert not ActionRows(TINY, "dispatch").read(env.view).any()
    with pytest.raises(InputError, match="cells"):
        MapImage(TINY, 0)

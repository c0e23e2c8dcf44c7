"""Pictures and text of the environments."""

import copy
import dataclasses
import logging
import re

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backend_bases import FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg

from ems_gym import InputError, load_scenario, make_policy
from ems_gym._kernel import fleet
from ems_gym.benchmarks import replay, sample_calls
from ems_gym.envs._render.picture import _COLOURS, _RED, PictureMap
from ems_gym.envs._render.scene import read_scene
from ems_gym.envs._render.timeline import states_at
from ems_gym.scenarios._map import map_positions
from tests.envs.registry import (
    allowed,
    episode,
    eventful_city,
    every_id,
    flooded_city,
    make,
    make_vec,
    same,
    tiered_city,
)
from tests.support.cities import point_city, random_city

JOINT = "ems_gym/Joint-v0"


def scene_of(env):
    city = env.unwrapped.scenario
    return read_scene(city, map_positions(city), env.unwrapped._copies.state(0))


def scenes_at(policy, minutes, seed=0):
    city = policy.scenario
    return [read_scene(city, map_positions(city), s) for s in states_at(policy, minutes, seed)]


@every_id
@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_frames_follow_the_state_and_leave_it_alone(env_id, mode):
    env = make(env_id, render_mode=mode)
    with pytest.raises(gym.error.ResetNeeded):
        env.unwrapped.render()
    frames = []

    def choose(mask, rng):
        if len(frames) < 3:
            frames.append(env.render())
        return allowed(mask, rng)

    assert same(episode(env, 0, choose), episode(make(env_id), 0))
    assert not same(frames[0], env.render())
    if mode == "rgb_array":
        assert (frames[0].dtype, frames[0].shape[2]) == (np.uint8, 3)
    env.reset(seed=0)
    assert same(env.render(), frames[0])


@every_id
def test_a_batch_draws_each_copy(env_id):
    batch, single = make_vec(env_id, 2, render_mode="ansi"), make(env_id, render_mode="ansi")
    batch.reset(seed=0)
    single.reset(seed=1)
    assert batch.render()[1] == single.render() != batch.render()[0]


@pytest.mark.parametrize(
    ("city", "action_set", "stages"),
    [
        (eventful_city(), "joint", 8),
        (eventful_city(), "move-up", 8),
        (tiered_city(), "tiered-dispatch", 6),
    ],
)
def test_the_text_counts_what_the_observation_shows(city, action_set, stages):
    env = make(JOINT, scenario=city, action_set=action_set, days=2, render_mode="ansi")
    (observation, _), truncated, seen = env.reset(seed=0), False, set()
    slices, policy = env.unwrapped.observation_slices, make_policy("dmexclp", city)
    while not truncated:
        shown = np.rint(7 * observation[slices["ambulance_stage"]]).astype(int)
        scene, text = scene_of(env), env.render()
        assert np.array_equal(scene.stages, shown)
        assert len(scene.focus) == (scene.decision != "move")
        *counts, waiting = map(int, re.findall(r": (\d+)", text.rsplit("-+", 1)[1]))
        assert counts == np.bincount(shown, minlength=stages).tolist()
        queue = observation[slices["queue_length"]]
        assert waiting == np.rint(2 * queue / (1 - queue)).sum()
        seen |= set(shown)
        observation, _, _, truncated, _ = env.step(policy.act(env))
    assert len(seen) == stages


def test_a_call_is_followed_along_the_line_of_the_tiny_city():
    """Places are 4 km apart, a kilometre takes a minute, and the hospital is at 8 km."""
    city = load_scenario("tiny").replace(demand=[0, 1, 0, 0, 0], transport_probability=1.0)
    seed = next(s for s in range(99) if np.diff(sample_calls(city, 1, s)["minute"])[0] > 45)
    start = sample_calls(city, 1, seed)["minute"][0]
    course = {
        0.5: (fleet.RESPONDING, 0),  # turning out
        3: (fleet.RESPONDING, 2),
        10: (fleet.ON_SCENE, 4),
        21: (fleet.TRANSPORTING, 5),
        30: (fleet.HANDING_OVER, 8),
        37: (fleet.TO_BASE, 5),
        43: (fleet.AT_BASE, 0),
    }
    scenes = scenes_at(make_policy("static", city), [start + after for after in course], seed)
    for scene, (stage, km) in zip(scenes, course.values(), strict=True):
        assert scene.stages.tolist() == [stage, fleet.AT_BASE]
        assert scene.ambulances == pytest.approx(np.array([[km, 0], [16, 0]]))


@pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")
@pytest.mark.parametrize(
    ("city", "name"),
    [
        (load_scenario("mecklenburg-like"), "dmexclp"),
        (flooded_city(), "static"),
        *((random_city(seed), "random") for seed in range(4)),
    ],
)
def test_the_timeline_is_the_episode_that_the_runner_logs(city, name):
    policy, minutes = make_policy(name, city), np.arange(0.5, 600, 7).tolist()
    log = replay(city, policy, sample_calls(city, days=1, seed=3), seed=3)
    for minute, scene in zip(minutes, scenes_at(policy, minutes, 3), strict=True):
        sent = log["dispatch_minute"] <= minute
        assert (scene.minute, scene.calls) == (minute, sent.sum())
        assert scene.late_calls == log["late"][sent].sum()
        assert len(scene.waiting_calls) == (~sent & (log["ready_minute"] <= minute)).sum()
        busy = log["ambulance"][sent & (log["free_minute"] > minute)]
        assert set(np.flatnonzero(scene.stages >= fleet.RESPONDING)) == set(busy)


@pytest.mark.parametrize("redirects", [False, True])
def test_ambulances_are_drawn_on_the_roads(redirects):
    city = random_city(1, "streets").replace(redirects=redirects)
    graph, places = city.travel.graph, city.travel.coordinates_km
    starts = np.vstack([graph.nodes_km[graph.tails], places])
    arcs = np.vstack([graph.nodes_km[graph.heads], graph.nodes_km[graph.location_nodes]]) - starts
    scenes = scenes_at(make_policy("random", city), np.arange(0, 400, 0.5).tolist(), 0)
    tracks = np.array([scene.ambulances for scene in scenes])
    offsets = tracks.reshape(-1, 1, 2) - starts
    along = ((offsets * arcs).sum(axis=2) / (arcs**2).sum(axis=1)).clip(0, 1)
    assert np.linalg.norm(offsets - along[..., None] * arcs, axis=2).min(axis=1).max() < 1e-9
    steps_km = np.linalg.norm(np.diff(tracks, axis=0), axis=2)
    assert (steps_km > 0).sum() > 100
    assert steps_km.max() < 2
    bare = city.replace(travel=dataclasses.replace(city.travel, graph=None))
    assert not same(*(PictureMap(one, places, "").draw(scenes[0]) for one in (city, bare)))


def test_a_picture_shows_each_ambulance_and_call_where_it_is():
    city = load_scenario("tiny").replace(demand=[0, 1, 0, 0, 0])
    env = make(JOINT, scenario=city, days=2)
    env.reset(seed=0)
    picture = PictureMap(city, map_positions(city), "tiny")
    frame = picture.draw(scene_of(env))

    def colour_at(km):
        x, y = picture._pixels(np.array([[km, 0.0]]))[0]
        return "#" + bytes(frame[len(frame) - round(y), round(x)]).hex()

    idle = _COLOURS[fleet.AT_BASE]
    assert [colour_at(km) for km in (0, 4, 8, 16)] == [idle, _RED, "#ffffff", idle]


@pytest.mark.parametrize(
    "city",
    [
        point_city(3, 1.0, 10.0).replace(name="$x^{ \x1b[2J 救急\n" + "long " * 40),
        random_city(1, "asymmetric"),
        eventful_city(),
    ],
)
def test_odd_cities_are_drawn(city):
    picture, text = (make(JOINT, scenario=city, render_mode=m) for m in ("rgb_array", "ansi"))
    for env in (picture, text):
        episode(env, 0)
    assert picture.render().std() > 0
    assert all(line.isprintable() and len(line) < 80 for line in text.render().splitlines())


def test_an_unknown_mode_is_refused():
    with pytest.warns(UserWarning, match="render_mode"), pytest.raises(InputError, match="ansi"):
        make(JOINT, render_mode="ascii")


def test_human_mode_without_a_display_says_so_once_and_runs(caplog):
    pyplot.switch_backend("agg")
    with caplog.at_level(logging.WARNING, "ems_gym"):
        assert same(episode(make(JOINT, render_mode="human"), 0), episode(make(JOINT), 0))
    assert caplog.text.count("cannot open a window") == 1
    assert not pyplot.get_fignums()


def test_human_mode_shows_each_step_in_a_window(monkeypatch):
    class Manager(FigureManagerBase):
        def show(self):
            pass

    pyplot.switch_backend("agg")
    monkeypatch.setattr(FigureCanvasAgg, "manager_class", Manager)
    monkeypatch.setattr(FigureCanvasAgg, "start_event_loop", lambda canvas, seconds: None)
    shown, drawn = (make(JOINT, render_mode=mode) for mode in ("human", "rgb_array"))
    for env in (shown, drawn):
        env.reset(seed=0)
        env.step(0)
    assert shown.render() is None
    assert np.array_equal(pyplot.gcf().axes[0].images[0].get_array(), drawn.render())
    copy.deepcopy(shown).close()
    assert len(pyplot.get_fignums()) == 1
    shown.close()
    assert not pyplot.get_fignums()

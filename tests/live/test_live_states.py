"""States as JSON: the way there and back, states that users write, and advice."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from ems_gym import InputError, load_scenario, make_policy
from ems_gym._cli import main
from ems_gym.live import advise, export_state, load_state
from ems_gym.scenarios import Labels, Shift
from tests.support import options
from tests.support.episodes import make_env, names_for, restless
from tests.support.views import properties

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")

# Its places are 4 km and 4 minutes apart, with bases at 0, 8 and 16 km and a hospital at 8.
TINY = load_scenario("tiny").replace(
    labels=Labels(["West", "Centre", "East"], ["General"], (10, 0))
)
IDLE = {"name": "Medic 1", "stage": "idle", "base": "West"}


def state_with(second, **more):
    return {"minute": 600, "ambulances": [IDLE, {"name": "Medic 2"} | second]} | more


@pytest.mark.parametrize("number", range(24))
def test_an_exported_state_gives_the_same_view_and_advice(number):
    option = options.OPTIONS[number % len(options.OPTIONS)]
    city, choose = options.city_with(5000 + number, option), restless(number)
    name = names_for(city)[-1 - number % 2]
    env, other = (make_env(name, city, days=1).unwrapped for _ in range(2))
    policy = make_policy(("dmexclp-pilot", "random")[number % 2], city)
    env.reset(seed=number)
    for step in range(90):
        if env.decision and step % 9 == 8:
            text = json.dumps(export_state(env.view), allow_nan=False)
            loaded = load_state(city, text, env.action_set)
            assert properties(loaded) == properties(env.view)
            assert export_state(loaded) == json.loads(text)
            assert advise(city, policy, text) == advise(city, policy, env.view)
            observation = other.reset(seed=0, options={"state": text})[0]
            # With whole minutes, a stage's new length can end it in this very instant.
            if "integer" not in city.name:
                assert properties(other.view) == properties(env.view)
                assert observation == pytest.approx(env._observation)
            while other.decision and other.minute < env.minute + 120:
                other.step(other.view.default_action)
        if env.decision:
            env.step(choose(env))


def test_advice_is_in_the_users_names():
    call = {"x_km": 11.5, "y_km": 0.5, "waited_minutes": 1}
    state = state_with(
        {"stage": "moving", "base": "East", "x_km": 9, "y_km": 0}, waiting_calls=[call]
    )
    advice = advise(TINY, "static", state)
    assert [str(order) for order in advice.orders] == [
        "Send Medic 2 to the call at location 3 (priority all), 3.0 minutes away."
    ]
    # Of the demand, West reaches 5 tenths and East 3 more.
    assert (advice.covered_share_before, advice.covered_share_after) == pytest.approx((0.8, 0.5))
    assert advice.expected_coverage_before > advice.expected_coverage_after


def test_the_command_prints_a_move_and_what_it_gains(tmp_path):
    TINY.save(tmp_path / "city.ems")
    state = json.dumps(state_with({"stage": "idle", "base": "West"}))
    (tmp_path / "now.json").write_text(state, "utf-16")
    command = ["advise", str(tmp_path / "city.ems"), "--state"]
    result = CliRunner().invoke(main, [*command, str(tmp_path / "now.json")])
    assert result.output.startswith(
        "Move Medic 1 to Centre, 8.0 minutes away.\nDemand in reach:   50.0% before, "
    )
    piped = json.loads(CliRunner().invoke(main, [*command, "-", "--json"], input=state).output)
    assert (piped["orders"][0]["base"], piped["covered_share_before"]) == (
        "Centre",
        pytest.approx(0.5),
    )
    (tmp_path / "now.json").write_text(state[:-9])
    result = CliRunner().invoke(main, [*command, str(tmp_path / "now.json")])
    assert (result.exit_code, "now.json is not valid JSON" in result.output) == (1, True)


def test_places_can_be_given_in_degrees():
    freed = {"stage": "freed", "longitude": 10 + 5 / 111.32, "latitude": 0}
    assert load_state(TINY, state_with(freed)).ambulance(1).position_km == pytest.approx(
        (5, 0), abs=1e-3
    )


def test_an_episode_goes_on_from_what_is_left_of_each_stage():
    """On scene takes 15 minutes, and a handover 10."""
    city = TINY.replace(calls_per_hour=1e-9, transport_probability=1.0)
    stages = {
        3 + 15 + 4 + 10: {"stage": "responding", "x_km": 1, "y_km": 0, "call": {"location": 1}},
        9 + 8 + 10: {"stage": "on scene", "location": 4, "stage_minutes": 6},
        4 + 10: {"stage": "transporting", "location": 3, "hospital": "General", "stage_minutes": 2},
        3: {"stage": "handing over", "hospital": 0, "stage_minutes": 7},
    }
    for staged in (city, city.replace(redirects=True)):
        env = make_env("Redeploy", staged).unwrapped
        for minutes, second in stages.items():
            env.reset(seed=0, options={"state": state_with(second)})
            assert (env.minute, env.view.freed_ambulance) == (600 + minutes, 1)
        env.step(0)
        assert env.minute == 600 + 14 * 1440
        assert env.reset(seed=0)[1]["elapsed_minutes"] == env.minute == 14 * 1440


BUSY = {"stage": "handing over", "hospital": 0}


@pytest.mark.parametrize(
    ("changes", "state", "message"),
    [
        ({}, {"ambulances": [IDLE, IDLE]}, "minute is missing"),
        ({}, {"minute": 0, "ambulances": [IDLE]}, "lists 1, but the scenario has 2"),
        ({}, state_with(IDLE), "several ambulances are called 'Medic 1'"),
        (
            {},
            state_with({"stage": "idel"}),
            r"ambulances\[1\] \('Medic 2'\): .*did you mean 'idle'",
        ),
        ({}, state_with({"stage": "idle", "base": "Esat"}), "did you mean 'East'"),
        ({}, state_with({"stage": "idle"}), "base is missing"),
        ({}, state_with({"stage": "idle", "base": 0, "hospital": 0}), "does not apply"),
        ({}, state_with({"stage": "moving", "base": 0}), "its place is missing"),
        (
            {},
            state_with({"stage": "freed", "x_km": 9000, "y_km": 0}),
            "8,984 km from the scenario's map",
        ),
        ({}, state_with({"stage": "freed", "x_km": np.nan, "y_km": 0}), "x_km must be finite"),
        ({}, state_with({"stage": "freed", "location": 5}), "location must be at most 4"),
        ({}, state_with({"stage": "off duty"}), "has it on shift"),
        ({}, state_with({"stage": "away", "location": 0}), "no out_of_region_minutes"),
        ({}, state_with(BUSY | {"stage_start_minute": 601}), "after the state's minute"),
        ({}, state_with(BUSY | {"waits_for_bay": True}), "0 must have waits_for_bay, not 1"),
        ({}, state_with(BUSY | {"partner": "Medic 1"}), "cannot be partners"),
        ({}, state_with(BUSY, chosen_ambulance=0), "needs tiers"),
        (
            {},
            state_with(BUSY, waiting_calls=[{"location": 0, "priority": "x"}]),
            r"waiting_calls\[0\]",
        ),
        ({}, state_with(BUSY, version=2), "upgrade ems-gym"),
        (
            {},
            state_with({"stage": "freed", "trip": {"behind": 99}}),
            "trip: behind must be at most 5",
        ),
        ({}, '{"minute": 1, "minute": 2}', "given twice"),
        (
            {"base_capacities": 1},
            state_with({"stage": "idle", "base": 0}),
            "2 ambulances are at 'West'",
        ),
        (
            {"shifts": [Shift(), Shift(0, 8)]},
            state_with({"stage": "idle", "base": 0}),
            "has it off duty",
        ),
        ({"returning": "instant"}, state_with({"stage": "moving", "base": 0}), "take no time"),
    ],
)
def test_an_impossible_state_is_refused_with_the_reason(changes, state, message):
    with pytest.raises(InputError, match=message):
        load_state(TINY.replace(**changes), state)


def test_a_place_that_contradicts_its_trip_is_refused():
    state = export_state(
        load_state(TINY, state_with({"stage": "moving", "base": 0, "location": 3}))
    )
    state["ambulances"][1]["x_km"] = 2
    with pytest.raises(InputError, match="not where its trip puts it"):
        load_state(TINY, state)

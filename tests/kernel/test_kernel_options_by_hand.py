"""Each option on `tiny`, against times worked out by hand.

Its places 0 to 4 are four minutes apart, with bases at 0, 2 and 4, ambulances at 0 and 4, a
hospital at 2, and a minute of turnout.
"""

import pandas as pd
import pytest

from ems_gym import Priority, load_scenario
from ems_gym.benchmarks import evaluate, replay
from ems_gym.scenarios import Shift, Tiers
from tests.support.cities import point_city
from tests.support.episodes import make_env, play
from tests.support.statistics import assert_mean

TINY = load_scenario("tiny")


def calls_at(minutes, locations, **columns):
    return pd.DataFrame({"minute": minutes, "location": locations, "scene_minutes": 10} | columns)


def served(calls, **options):
    return replay(TINY.replace(**options), "static", calls).to_dict("list")


def test_overtime_and_a_call_that_waits_for_the_next_shift():
    city = TINY.replace(shifts=[Shift(0, 1), Shift(2, 1)], calls_per_hour=0.1)
    calls = calls_at([55, 65, 150], [1, 0, 4])
    env = make_env("Redeploy", city, log_calls=True)
    metrics = play(env, lambda env: 2, options={"calls": calls})[-1].info
    assert env.call_log()["response_minutes"].tolist() == [5, 55 + 17, 1 + 12]
    assert metrics["overtime_minutes"] == 10
    assert metrics["utilization"] == pytest.approx((15 + 27) / (70 + 30))


def test_the_drive_back_into_the_region():
    options = {"bases": [0], "home_bases": [0], "out_of_region_minutes": 5}
    log = served(calls_at([0, 1], [4, 0]), **options)
    assert log["dispatch_minute"] == [0, 27 + 16 - 5]
    assert (log["origin"][1], log["origin_location"][1]) == ("road", 1)


def test_a_drive_keeps_the_pace_of_its_start():
    calls = calls_at([715], [1], transport=True, handover_minutes=0)
    log = served(calls, travel_profile=[2, 0.5])
    assert (log["scene_minute"], log["hospital_minute"]) == ([715 + 1 + 8], [734 + 2])


def test_waiting_for_a_bay_and_being_released_from_it():
    calls = calls_at([0, 1, 20], [1, 3, 2], transport=[True, True, False], handover_minutes=60)
    log = served(calls, handover_bays=1, handover_release_minutes=15)
    assert log["handover_minute"][:2] == [19, 34]
    assert log["free_minute"] == [34, 94, 44]


def test_diversion():
    calls = calls_at([0, 1], [1, 3], transport=True, handover_minutes=60, scene_minutes=[1, 20])
    log = served(calls, hospitals=[2, 0], diversion_ambulances=1)
    assert (log["hospital"], log["hospital_minute"]) == ([0, 1], [10, 26 + 12])


def test_redirection():
    options = {"home_bases": [0], "priorities": [Priority("high"), Priority("low")]}
    log = served(calls_at([0, 6], [4, 0], priority=[1, 0]), redirects=True, **options)
    # It passed place 1 at minute 5, and turns back.
    assert log["response_minutes"] == [21 + 16, 1 + 4]


@pytest.mark.parametrize(
    ("vehicles", "advanced", "carrier", "freed_minutes"),
    [
        (["bls", "als"], True, 1, [15, 29]),
        (["bls", "als"], False, 0, [15, 29]),
        (["ntv", "bls"], True, 1, [29, 29]),
        (["ntv", "bls"], False, 1, [15, 29]),
    ],
)
def test_two_vehicles(vehicles, advanced, carrier, freed_minutes):
    city = TINY.replace(tiers=Tiers(vehicles=vehicles, signals=[0.5]))
    calls = calls_at([0, 100], 1, transport=True, handover_minutes=10, advanced=advanced)
    env = make_env("TieredDispatch", city, log_calls=True)
    steps = play(env, lambda env: env.action_masks().argmax(), options={"calls": calls})
    first = env.call_log().iloc[0]
    assert first[["response_minutes", "backup", "carrier"]].tolist() == [5, 1, carrier]
    assert steps[-1].info["utilization"] == pytest.approx(sum(freed_minutes) / 200)


def test_one_bay_is_a_single_server_queue():
    options = {"hospitals": [0], "transport_probability": 1.0, "handover_minutes": 10.0}
    city = point_city(60, 4.2, 0.0, handover_bays=1, **options)
    in_the_system = 0.7 + 0.7**2 / (2 * 0.3)  # Pollaczek and Khinchine, for constant service
    assert_mean(60 * evaluate(city, episodes=20, days=100)["utilization"], in_the_system, 0.05)

"""Guesses are tested against the data: who is reached first, and the daily rhythm."""

import numpy as np
import pandas as pd
import pytest

from ems_gym import InputError
from ems_gym.importers._calls.priorities import read_priorities
from ems_gym.importers._tables.table import as_cells
from tests.importers.small_log import caveats


def ranked(medians, notes=None):
    """Order some labels, of 100 calls each, whose responses have these medians or no times."""
    if not isinstance(medians, dict):
        medians = dict.fromkeys(medians, np.nan)
    random = np.random.default_rng(0)
    labels = random.permutation(np.repeat(list(medians), 100)).tolist()
    minutes = np.array([medians[one] for one in labels]) * random.lognormal(0, 0.4, len(labels))
    notes = [] if notes is None else notes
    codes, names = read_priorities(as_cells(labels), "log", minutes, None, notes)
    for label, code in zip(labels, codes, strict=True):
        assert label.lower() not in names or names[code] == label.lower()
    return names


@pytest.mark.parametrize(
    "order",
    [
        "high|medium|low",
        "red|amber|green",
        "purple|red|amber|yellow|green",
        "red 1|red 2|green 1|green 2",
        "echo|delta|charlie|bravo|alpha|omega",
        "life threatening|emergency|urgent|non-urgent",
        "potentially life-threatening|non life-threatening",
        "emergent|non-emergent",
        "immediate|very urgent|urgent|standard|non-urgent",
        "critical|emergent|lower acuity",
        "lights and sirens|no lights and sirens",
        "als|bls",
        "p1|p2|p10",
        "cat 1|cat 2|cat 3",
        "c1|c2|c3|c4",
        "a0|a1|a2|b",
        "a1|a2|b1|b2",
        "1|1f|2|3",
        "i|ii|iii|iv",
        "one|two|three",
        "priority one|priority two|priority three",
        "3 - high|2 - medium|1 - low",
        "hoch|mittel|niedrig",
        "alta|media|baja",
    ],
)
@pytest.mark.parametrize("odd", [[], ["Unknown", "N/A", "Not Recorded"]])
def test_names_give_the_order(order, odd):
    names = order.split("|")
    assert ranked([*(name.title() for name in sorted(names)), *odd]) == names


@pytest.mark.parametrize(
    ("medians", "order"),
    [
        ({"1": 12, "2": 9, "3": 6}, "321"),
        ({"1": 6, "2": 9, "3": 0.3}, "123"),  # the crew was there already
        ({"1": 7, "2": 7, "3": 7}, "123"),
        ({"a": 12, "b": 10, "c": 8, "d": 6, "e": 5}, "edcba"),
        ({"code 2": 10, "code 3": 6}, ["code 3", "code 2"]),
        ({"spoed": 6, "besteld": 20}, ["spoed", "besteld"]),
        ({"2": 10, "3": 7, "e": 5}, "e32"),
    ],
)
def test_response_times_give_the_order(medians, order):
    assert ranked(medians) == list(order)


def test_times_that_contradict_the_names_are_told():
    notes = []
    assert ranked({"high": 12, "low": 6}, notes) == ["high", "low"]
    assert "Yet 'low' is reached sooner than 'high'" in notes[0]


@pytest.mark.parametrize(
    "names",
    [["Code 2", "Code 3"], list("ABCDE"), ["Kilo", "Tango"], {"1": 6, "2": 9, "3": 12, "9": 4}],
)
def test_an_order_that_nothing_shows_names_the_flag(names):
    with pytest.raises(InputError, match="--priorities"):
        ranked(names)


def local_times(calls=600):
    """Return two weeks of local times, on a wave that is lowest at 04:00."""
    random = np.random.default_rng(1)
    hours = random.uniform(0, 14 * 24, 3 * calls)
    hours = hours[random.uniform(0, 1.6, len(hours)) < 1 - 0.6 * np.cos((hours - 4) * np.pi / 12)]
    seconds = np.sort(hours[:calls] * 3600).round()
    return pd.Series(pd.Timestamp("2024-07-15") + pd.to_timedelta(seconds, unit="s"))


def hours_read(log, times, longitude, latitude, name="Received", **options):
    """Import calls at these times in another city, and return the hour given to each."""
    places = log.calls[["Latitude", "Longitude"]].sample(len(times), replace=True, random_state=0)
    tables = {"log": places.assign(**{name: times.values})}
    tables |= {"stations": log.stations, "hospitals": log.hospitals}
    for key, table in tables.items():
        moved = table.Latitude + latitude - 52, table.Longitude + longitude - 5
        tables[key] = table.assign(Latitude=moved[0], Longitude=moved[1])
    result = log.load(**tables, **options)
    return (result.scenario.recorded_calls.minutes // 60 % 24).tolist(), caveats(result)


CITIES = {
    "America/New_York": (-83, 40),
    "America/Los_Angeles": (-122, 47.5),
    "Australia/Sydney": (151, -33.9),
}


@pytest.mark.parametrize("zone", CITIES)
def test_false_utc_is_kept_and_true_utc_is_converted(log, zone):
    local = local_times()
    hours, told = hours_read(log, local.dt.strftime("%FT%TZ"), *CITIES[zone])
    assert hours == local.dt.hour.tolist()
    assert f"--timezone {zone} converts them" in told
    utc = local.dt.tz_localize(zone).dt.tz_convert("UTC")
    hours, told = hours_read(log, utc.dt.strftime("%FT%TZ"), *CITIES[zone])
    assert hours == local.dt.hour.tolist()
    assert "Times" not in told


def test_two_hours_are_too_few_to_overrule_the_file(log):
    late = local_times(2000) + pd.Timedelta(hours=3)
    utc = late.dt.tz_localize("Europe/Madrid").dt.tz_convert("UTC").dt.strftime("%FT%TZ")
    with pytest.raises(InputError, match="--timezone Europe/Madrid to convert"):
        hours_read(log, utc, -3.7, 40.4)


def test_utc_without_a_mark_is_doubted_and_can_be_named(log):
    local, (zone, place) = local_times(), list(CITIES.items())[1]
    bare = local.dt.tz_localize(zone).dt.tz_convert("UTC").dt.strftime("%F %T")
    assert "--log-timezone UTC" in hours_read(log, bare, *place)[1]
    assert hours_read(log, bare, *place, log_timezone="UTC")[0] == local.dt.hour.tolist()
    assert hours_read(log, bare, *place, name="received_utc")[0] == local.dt.hour.tolist()


def test_a_clock_that_lost_am_and_pm_is_refused(log):
    with pytest.raises(InputError, match="lost AM and PM"):
        hours_read(log, local_times().dt.strftime("%F %I:%M:%S"), 5, 52)

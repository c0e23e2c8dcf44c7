"""Columns as services name them: timestamps, durations, zones and spare coordinates."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from ems_gym import InputError
from tests.importers.small_log import CALLS, TIMES, caveats

STAGES = ["time", "dispatched", "en_route", "on_scene", "left_scene", "at_hospital", "available"]
HEADERS = {
    "nemsis 3": [f"eTimes.{k:02}" for k in (1, 3, 5, 6, 9, 11, 13)],
    "nemsis 2": [f"E05_{k:02}" for k in (2, 4, 5, 6, 9, 10, 11)],
    "nemsis titles": [
        "PSAP Call Date/Time",
        "Unit Notified by Dispatch Date/Time",
        "Unit En Route Date/Time",
        "Unit Arrived on Scene Date/Time",
        "Unit Left Scene Date/Time",
        "Patient Arrived at Destination Date/Time",
        "Unit Back in Service Date/Time",
    ],
    "new york": [
        f"{name}_DATETIME"
        for name in (
            *("INCIDENT", "FIRST_ASSIGNMENT", "FIRST_ACTIVATION", "FIRST_ON_SCENE"),
            *("FIRST_TO_HOSP", "FIRST_HOSP_ARRIVAL", "INCIDENT_CLOSE"),
        )
    ],
    "sentences": [
        "Time Call Was Received",
        "Time Vehicle was Dispatched",
        "Time Vehicle was en Route to Scene",
        "Time Arrived on Scene",
        "Time Departed from the Scene",
        "Time Arrived to Next Location (i.e., Hospital or Other Destination)",
        "Time Crew Became Available",
    ],
    "dublin": ["TOC", "ORD", "MOB", "IA", "LS", "AH", "MAV"],
    "tritech": [
        *("Time_PhonePickUp", "Time_First_Unit_Assigned", "Time_First_Unit_Enroute"),
        *("Time_First_Unit_Arrived", "Time_Depart_Scene", "Time_Arrive_Destination"),
        "Time_Call_Cleared",
    ],
}


def minutes(calls, start, end):
    return (calls[end] - calls[start]).dt.total_seconds() / 60


@pytest.mark.parametrize("service", HEADERS)
def test_stages_are_recognised(log, service):
    log.calls.insert(7, "Rolling", log.calls.Dispatched + pd.Timedelta(seconds=45))
    scene = minutes(log.calls, "On Scene", "Left Scene").mean()
    log.calls.columns = [*log.calls.columns[:5], *HEADERS[service]]
    result = log.load(log=log.calls.iloc[:, ::-1])
    assert [result.columns.get(stage) for stage in STAGES] == HEADERS[service]
    assert result.scenario.turnout_minutes == pytest.approx(0.75)
    assert result.scenario.transported_scene_minutes.mean_minutes == pytest.approx(scene, rel=0.01)


def test_unknown_columns_of_times_are_listed(log):
    log.calls = log.calls.rename(columns={name: f"T{k}" for k, name in enumerate(TIMES)})
    result = log.load(columns={"on_scene": "T2"})
    assert result.columns["time"] == "T0"
    assert "not used: 'T1', 'T3', 'T4', 'T5'" in caveats(result)
    assert "--column ROLE=NAME" in caveats(result)


def test_a_column_that_may_hold_priorities_is_named(log):
    result = log.load(log=log.calls.rename(columns={"Priority": "Call Category"}))
    assert "--column 'priority=Call Category'" in caveats(result)


def test_a_name_that_the_times_contradict_is_not_believed(log, clean_fingerprint):
    log.calls.insert(0, "Created Date", "2024-09-01 03:00:00")
    log.calls = log.calls.rename(columns={"Received": "Timestamp"})
    assert log.fingerprint() == clean_fingerprint


@pytest.mark.parametrize("name", ["Dispatched", "Dispatch_Time", "eTimes.03", "Unit Assigned"])
def test_no_delay_is_added_to_a_clock_that_starts_at_dispatch(log, name):
    log.calls = log.calls.drop(columns="Received").rename(columns={"Dispatched": name})
    result = log.load()
    assert result.scenario.dispatch_delay_minutes.mean_minutes == 0
    assert "clock starts at dispatch" in caveats(result)


def test_a_delay_can_still_be_given(log):
    log.calls = log.calls.drop(columns="Received")
    assert log.load(dispatch_delay_minutes=2).scenario.dispatch_delay_minutes.mean_minutes == 2


DURATIONS = {
    "Response Time": lambda seconds: seconds,
    "response_time": lambda seconds: seconds / 60,
    "INCIDENT_RESPONSE_SECONDS_QY": lambda seconds: f"{seconds:.0f}",
    "Response Time (s)": lambda seconds: f"{seconds:.4E}",
    "Response (min)": lambda seconds: str(seconds / 60).replace(".", ","),
    "Total Response Time": lambda seconds: f"0:{seconds // 60:02.0f}:{seconds % 60:02.0f}",
    "ResponseTime": lambda seconds: f"00:{seconds // 60:02.0f}:{seconds % 60:02.0f}",
    "Time to scene": lambda seconds: f"{seconds // 60:.0f}:{seconds % 60:02.0f}",
    "Response duration": lambda seconds: f"{seconds // 60:.0f}m {seconds % 60:.0f}s",
    "Response interval": lambda seconds: pd.Timedelta(seconds=seconds),
}


@pytest.mark.parametrize("name", DURATIONS)
def test_a_response_time_given_as_a_duration(log, name, clean_fingerprint):
    seconds = (log.calls.pop("On Scene") - log.calls.Received).dt.total_seconds()
    log.calls[name] = seconds.map(DURATIONS[name])
    result = log.load()
    assert result.scenario.fingerprint == clean_fingerprint
    assert "the time from received to on_scene" in caveats(result)


def test_a_log_of_durations_only(log):
    log.calls = log.calls.dropna()
    expected = log.fingerprint()
    names = ["Call Processing", "Travel", "On Scene", "Transport", "Turnaround"]
    for name, start, end in zip(names, TIMES, TIMES[1:], strict=False):
        log.calls[f"{name} Time"] = (60 * minutes(log.calls, start, end)).round()
    assert log.fingerprint(log=log.calls.drop(columns=TIMES[1:])) == expected


def test_a_duration_whose_unit_is_in_doubt_names_the_flag(log):
    log.calls = log.calls.drop(columns=TIMES[1:]).assign(**{"Response Time": 50})
    with pytest.raises(InputError, match="--duration-unit"):
        log.load()
    assert "in minutes (median 50.0" in caveats(log.load(duration_unit="minutes"))


def test_filters_take_patterns(log):
    log.calls["Type"] = np.resize(["EMS: FALL", "ems: [cardiac]?", "Fire: EMS assist", ""], CALLS)
    assert log.load(where="Type=EMS*").calls == CALLS // 2
    assert log.load(where=["Type=*ems*", "Type!=*[cardiac]?"]).calls == CALLS // 2
    with pytest.raises(InputError, match=r"no row has Type = 'Traffic\*'"):
        log.load(where="Type=Traffic*")


def withhold(log, shift_m=0):
    """Give every call a rounded place in metres, and take the exact place from every other."""
    to_grid = pyproj.Transformer.from_crs(4326, 28992, always_xy=True)
    grid = np.round(to_grid.transform(log.calls.Longitude, log.calls.Latitude), -2)
    log.calls["Easting_rounded"], log.calls["Northing_rounded"] = grid + shift_m
    log.calls.loc[log.calls.index % 2 == 1, ["Latitude", "Longitude"]] = np.nan


@pytest.mark.parametrize("crs", [None, "EPSG:28992"])
def test_withheld_places_come_from_the_rounded_ones(log, crs):
    def places_km(scenario):
        km = scenario.travel.coordinates_km
        return km[scenario.recorded_calls.locations] - km[0]

    exact_km = places_km(log.load(cell_km=0.05).scenario)
    withhold(log)
    result = log.load(cell_km=0.05, crs=crs)
    assert result.scenario.calls_per_hour == pytest.approx(2.5)
    assert np.abs(places_km(result.scenario) - exact_km).max() < 0.15
    assert "'Easting_rounded' and 'Northing_rounded'" in caveats(result)


@pytest.mark.parametrize(("degrees_away", "calls"), [(0, CALLS), (0.1, CALLS // 2)])
def test_two_pairs_of_columns_that_no_row_shares(log, degrees_away, calls):
    homes = log.calls[::2]
    log.calls["approx_lat"] = homes.Latitude.round(3) + degrees_away
    log.calls["approx_lon"] = homes.Longitude.round(3)
    log.calls.loc[homes.index, ["Latitude", "Longitude"]] = np.nan
    result = log.load()
    assert result.calls == calls
    assert "'approx_lon' and 'approx_lat'" in caveats(result)


def test_other_places_that_disagree_are_named_and_not_used(log):
    withhold(log, np.random.default_rng(1).uniform(-9000, 9000, (2, CALLS)).round())
    result = log.load()
    assert result.calls == CALLS // 2
    assert "'Northing_rounded'. That is not used" in caveats(result)
    assert "the call rate is too low by about 50%" in caveats(result)


ZONES = pd.DataFrame(
    {"OBJECTID": [1, 2, 3], "lat": [52.081, 52.09, 52.099], "lon": [5.105, 5.115, 5.125]}
)


@pytest.mark.parametrize(
    ("column", "codes", "id_column", "ids"),
    [
        ("ZIPCODE", [2134, 2135.0, "02136-1234"], "ZCTA5CE20", ["02134", "02135", "02136"]),
        ("Forward_Sortation_Area", ["m5a", "m5b", "m5c"], "CFSAUID", ["M5A", "M5B", "M5C"]),
        ("Wijk", ["Oost", "Binnenstad", "West"], "naam", ["Oost", "Binnenstad", "West"]),
        ("Beat", [3, 1, 2], "id", [3, 1, 2]),
    ],
)
def test_calls_with_only_a_zone(log, column, codes, id_column, ids):
    zone = np.resize([0, 1, 1, 2, 2, 2], CALLS)
    placed = log.calls.assign(Latitude=ZONES.lat.values[zone], Longitude=ZONES.lon.values[zone])
    log.calls = log.calls.drop(columns=["Latitude", "Longitude"])
    log.calls[column] = np.array(codes, object)[zone]
    zones = log.write("zones.csv", ZONES.assign(**{id_column: ids}))
    assert log.fingerprint(zones=zones) == log.fingerprint(log=placed)


def test_a_zone_needs_its_table_and_an_unknown_one_is_rejected(log):
    log.calls = log.calls.drop(columns=["Latitude", "Longitude"])
    log.calls["Postcode"] = np.resize(["3511", "3512", "3513", "9999"], CALLS)
    with pytest.raises(InputError, match="--zones"):
        log.load()
    result = log.load(zones=ZONES.assign(postcode=[3511, 3512, 3513]))
    assert result.counts["rejected"] == CALLS // 4
    assert "a zone that --zones does not place" in caveats(result)

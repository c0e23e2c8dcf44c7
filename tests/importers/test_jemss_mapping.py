"""What the files of a JEMSS city become."""

import math
import shutil
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ems_gym import InputError, Priority
from ems_gym.importers import import_jemss
from tests.importers.tiny_city import (
    EAST,
    FILES,
    HOSPITAL,
    NORTH,
    STATION_1,
    STATION_2,
    geotiff,
    people,
)

# Rows and columns: station 1, station 2, hospital, east cell, north cell.
SIREN_MINUTES = np.array(
    [
        [0, 5.5, 2.75, 5.5, 3.25],
        [2.5, 0, 3.25, 0, 3.75],
        [2.75, 3.25, 0, 3.25, 1],
        [2.5, 0, 3.25, 0, 3.75],
        [3.25, 3.75, 1, 3.75, 1.5],
    ]
)


def test_every_trip_takes_the_time_worked_by_hand(city):
    travel = city.load().scenario.travel
    assert_allclose(travel.table(range(5), range(5)), SIREN_MINUTES, atol=1e-6)
    assert_allclose(travel.table(range(5), range(5), siren=False), 2 * SIREN_MINUTES, atol=1e-6)
    assert_allclose(travel.coordinates_km, [[1, 0.5], [5, 1], [3, 0.75], [5, 1], [3, 1.75]])


def test_fleet_calls_and_durations(city):
    result = city.load()
    scenario = result.scenario
    assert result.notes == ()
    assert scenario.name == "jemss-tiny"
    assert "Not carried over" not in scenario.description
    assert "2 cells of 0.5 km" in scenario.description
    assert scenario.bases.tolist() == [STATION_1, STATION_2]
    assert scenario.hospitals.tolist() == [HOSPITAL]
    assert scenario.home_bases.tolist() == [1, 0, 1]
    assert scenario.base_capacities.tolist() == [2, 3]
    assert_allclose(scenario.demand_maps, [[[0, 0, 0, 0.75, 0.25]]])
    assert scenario.calls_per_hour == pytest.approx(2, rel=1e-12)
    assert scenario.priorities == (Priority("high", 0.75, 8), Priority("low", 0.25, 12, 1, False))
    assert scenario.dispatch_delay_minutes.minutes.tolist() == [0.5, 0.5]
    assert scenario.turnout_minutes == 1
    assert scenario.scene_minutes.cdf(12) == pytest.approx(1 - 1 / math.e, abs=1e-4)
    assert scenario.handover_minutes.cdf(40) == pytest.approx(1 - math.exp(-4), abs=1e-4)
    assert scenario.transport_probability == 0.8
    assert (scenario.returning, scenario.overflow) == ("en-route", "queue")


def test_one_large_cell_is_placed_at_its_most_central_demand(city):
    scenario = city.load(cell_km=6).scenario
    assert_allclose(scenario.travel.coordinates_km[3:], [[5, 1]])
    assert_allclose(scenario.demand_maps, [[[0, 0, 0, 1]]])


def test_undirected_arcs_run_both_ways(city):
    city.edit("arcs.csv", "directed", "undirected")
    assert city.load().scenario.travel.minutes(STATION_1, STATION_2) == pytest.approx(2.5)


def test_nodes_are_accessible_by_default(city):
    city.edit("nodes.csv", ",offRoadAccess", "")
    assert city.load().scenario.travel.minutes(STATION_2, NORTH) == pytest.approx(1.25)


def test_the_travel_set_in_force_at_the_start_applies(city):
    city.edit("travel.csv", "0,1,\n", "-1,1,\n0,2,\n")
    result = city.load()
    assert result.notes == ()
    assert not any(priority.siren for priority in result.scenario.priorities)
    assert result.scenario.travel.minutes(STATION_1, EAST) == pytest.approx(11)


def test_response_travel_priority_decides_the_siren(city):
    city.write(
        "priorities.csv",
        "priorities\npriority,targetResponseDuration,responseTravelPriority\n"
        "1,8/1440,lowPriority\n2,8/1440,lowPriority\n3,7.51/1440,medPriority\n",
    )
    high, low = city.load().scenario.priorities
    assert (high.siren, low.siren) == (False, True)
    assert low.threshold_minutes == pytest.approx(7.51)


def test_unused_mobilisation_is_no_turnout(city):
    city.edit("mobilisation.csv", "true", "false")
    assert city.load().scenario.turnout_minutes == 0


def test_a_call_list_gives_rate_places_and_durations(city):
    city.use_call_list()
    result = city.load()
    scenario = result.scenario
    assert scenario.calls_per_hour == pytest.approx(4 / 12)
    assert [priority.name for priority in scenario.priorities] == ["high", "medium"]
    assert_allclose(scenario.demand_shares[:, [EAST, NORTH]], [[0.5, 0.25], [0, 0.25]])
    assert scenario.dispatch_delay_minutes.mean_minutes == pytest.approx(0.5)
    assert_allclose(scenario.scene_minutes.quantile([0.7, 0.8]), [10, 30])
    assert scenario.handover_minutes.mean_minutes == pytest.approx(25)
    assert scenario.transport_probability == 0.5
    assert [note.split(":")[0] for note in result.notes[:2]] == ["Call list", "Hospital choice"]


@pytest.mark.parametrize("name", ["gen.xml", "calls.csv"])
def test_older_names_for_transport_and_handover(city, name):
    if name == "calls.csv":
        city.use_call_list()
    expected = city.load()
    city.edit(name, "transport", "transfer")
    city.edit(name, "handoverDuration", "transferDuration")
    assert city.load() == expected


@pytest.mark.parametrize(
    ("name", "old", "new", "note"),
    [
        ("redispatch.csv", "\n0\n", "\n1\n", "Redispatch (low to high):"),
        ("sim_config.xml", "redispatch.csv", "", "Redispatch (low to high):"),
        ("sim_config.xml", ">none<", ">dmexclp<", "Move-up module dmexclp"),
        ("sim_config.xml", "findNearestDispatchableAmb!", "mine!", "Custom dispatch rule mine!"),
        ("sim_config.xml", "rNetTravels", "shifts", "Unknown files: shifts"),
        ("ambulances.csv", "3,2,1", "3,2,2", "Ambulance classes"),
        ("stations.csv", "51,3", "51,1", "Station capacities: raised at station 2"),
        ("stats.csv", "0,[", "1.5,[", "Warm-up: JEMSS leaves the first 1.5 day"),
        ("gen.xml", "Exponential(1/(2*24))", "Uniform(0, 1/24)", "Non-Poisson"),
        ("gen.xml", "Weibull(2, 20/60/24)", "Normal(0.02, 0.01)", "Negative times: 2.3%"),
        ("travel.csv", "0,1,\n", "0,1,\n0.5,2,\n", "Later travel sets: set 1"),
        ("mobilisation.csv", "Normal(1/60/24, 0)", "Exponential(1/1440)", "Random or misjudged"),
        ("mobilisation.csv", ",1,1/60/24", ",1,2/60/24", "Random or misjudged"),
        ("demand.csv", "36", "40", "Demand file"),
        ("demand.csv", "people.tif", "other.tif", "Demand file"),
        ("demand.csv", "setIndex\n0,1\n", "setIndex\n0,1\n1,2\n", "Demand file"),
        ("coverage.csv", "6.5", "8", "Cover times"),
    ],
)
def test_each_omission_gives_its_own_note_and_no_other(city, name, old, new, note):
    city.edit(name, old, new)
    result = city.load()
    assert [text[: len(note)] for text in result.notes] == [note]
    assert result.notes[0] in result.scenario.description


def test_a_third_travel_mode_is_noted(city):
    city.edit("gen.xml", "0.75, 0,", "0.5, 0.25,")
    city.edit("travel.csv", "2,720,\n", "2,720,\n3,1000,\n")
    city.edit("travel.csv", "1,medPriority,1", "1,medPriority,3")
    assert "medium-priority calls are driven to in mode 1" in city.load().notes[0]


def test_zipped_files_are_read_in_place(city):
    expected = city.load()
    for archive, names in {"roads.zip": ["nodes.csv", "arcs.csv"], "p.zip": ["people.tif"]}.items():
        with zipfile.ZipFile(city.path(archive), "w", zipfile.ZIP_DEFLATED) as file:
            for name in names:
                file.write(city.path(name), f"folder/{name}")
                city.path(name).unlink()
    city.write("another.zip", b"damaged, but not needed")
    before = sorted(city.root.rglob("*"))
    assert city.load() == expected
    assert sorted(city.root.rglob("*")) == before


def test_a_config_outside_the_tree_needs_jemss_dir(city, tmp_path):
    moved = shutil.copy(city.config, tmp_path)
    with pytest.raises(InputError, match=r"sim_config\.xml, <inputPath>.*--jemss-dir"):
        import_jemss(moved)
    assert import_jemss(moved, cell_km=0.5, jemss_dir=city.root) == city.load()


@pytest.mark.parametrize("start", ["../..", "$configFileDir/../..", "..\\..", "$(jemssDir)"])
def test_ways_to_write_the_input_path(city, start, monkeypatch):
    expected = city.load()
    city.edit("sim_config.xml", "$jemssDir", start)
    monkeypatch.chdir(city.config.parent)
    assert import_jemss("sim_config.xml", cell_km=0.5) == expected


@pytest.mark.parametrize(
    "raster",
    [
        geotiff(people().astype(np.uint8), compression="zlib"),
        geotiff(people().astype(np.float32), byteorder=">", tile=(16, 16)),
        geotiff(np.stack([people(), 1 + people()], axis=-1), planarconfig="contig"),
        geotiff(
            people(), corner=(11.5, 51.75), tags=[(34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, 2))]
        ),
    ],
    ids=["deflate", "tiles", "two-bands", "pixel-is-point"],
)
def test_kinds_of_geotiff(city, raster):
    expected = city.load()
    city.write("people.tif", raster)
    assert city.load() == expected


def test_a_text_raster(city):
    expected = city.load().scenario
    lines = [f"{11.5 + c / 8} {51.75 - r / 4} {v}\n" for (r, c), v in np.ndenumerate(people())]
    city.write("people.xyz", "".join(lines))
    city.edit("gen.xml", "people.tif", "people.xyz")
    assert city.load().scenario.fingerprint == expected.fingerprint
    city.write("people.xyz", "".join(lines[:-1]))
    with pytest.raises(InputError, match=r"people\.xyz: is not a full, even grid"):
        city.load()


def test_a_coarse_raster_cell_is_shared_among_smaller_cells(city):
    city.write("people.tif", geotiff(np.array([[1.0, 0], [0, 0]]), (10, 52), (0.5, 1)))
    scenario = city.load().scenario
    assert_allclose(scenario.demand_maps[0, 0, 3:], [0.25] * 4)
    assert (scenario.travel.coordinates_km[3:] // 0.5).tolist() == [[0, 2], [1, 2], [0, 3], [1, 3]]


def test_without_a_raster_calls_fill_the_map(city):
    city.edit("gen.xml", "$genConfigFileDir/people.tif", "")
    result = city.load(cell_km=3)
    assert_allclose(result.scenario.demand_maps[0, 0, 3:], [0.5, 0.5])
    assert result.notes[0].startswith("Call density")


def test_cropping_keeps_only_cells_wholly_on_the_generators_map(city):
    box = "<map><xMin>11.45</xMin><xMax>13</xMax><yMin>50</yMin><yMax>53</yMax></map>"
    crop = "</filename><cropRaster>true</cropRaster>"
    city.write("gen.xml", FILES["gen.xml"].replace("</filename>", crop))
    city.edit("gen.xml", "<sim>", "<sim>" + box)
    assert_allclose(city.load().scenario.travel.coordinates_km[3:], [[5, 1]])


def test_a_trace_of_demand_off_the_map_is_dropped_with_a_note(city):
    values = np.pad(people(), ((0, 0), (0, 6)))
    values[0, -1] = 0.02
    city.write("people.tif", geotiff(values))
    result = city.load()
    assert result.notes == ("Demand off the map: 0.5% of the raster is dropped.",)
    assert result.scenario.num_locations == 5


def test_redispatch_is_carried_over_on_request(city):
    assert city.load(redispatch=True).scenario.operations.redirects is False
    city.edit("redispatch.csv", "\n0\n", "\n1\n")
    assert city.load().scenario.operations.redirects is False
    result = city.load(redispatch=True)
    assert (result.scenario.operations.redirects, result.notes) == ((("low", "high"),), ())


@pytest.mark.parametrize(
    ("shares", "rows", "expected"),
    [
        ("[1.0]", "1,8/1440", [Priority("high", 1, 8)]),
        (
            "[.6, .4]",
            "1,8/1440\n2,10/1440",
            [Priority("high", 0.6, 8), Priority("medium", 0.4, 10)],
        ),
        (
            "[.6, 0, .4]",
            "1,8/1440\n3,12/1440",
            [Priority("high", 0.6, 8), Priority("low", 0.4, 12, siren=False)],
        ),
    ],
)
def test_a_city_with_one_or_two_priorities(city, shares, rows, expected):
    city.edit("gen.xml", "[0.75, 0, 0.25]", shares)
    city.write("priorities.csv", f"priorities\npriority,targetResponseTime\n{rows}\n")
    assert list(city.load().scenario.priorities) == expected


def test_a_city_with_one_travel_priority_drives_every_trip_in_its_mode(city):
    quick = city.load().scenario.travel.table([STATION_1], [HOSPITAL], siren=True)
    city.edit("gen.xml", "[0.75, 0, 0.25]", "[1]")
    city.edit(
        "travel.csv", "1,lowPriority,2\n1,highPriority,1\n1,medPriority,1", "1,highPriority,1"
    )
    result = city.load()
    assert_allclose(result.scenario.travel.table([STATION_1], [HOSPITAL], siren=False), quick)
    assert "No travel mode for lowPriority" in result.notes[0]

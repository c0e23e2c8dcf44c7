"""Every fault in a JEMSS city is one InputError that says where it is."""

import contextlib
import io
import zipfile

import numpy as np
import pytest
import tifffile

from ems_gym import InputError
from ems_gym.importers import import_jemss
from tests.importers.tiny_city import FILES, geotiff, people

GENERATOR_FILES = [name for name in [*FILES, "people.tif"] if name != "calls.csv"]
ONE_PRIORITY = "priorities\npriority,targetResponseTime\n1,8/1440\n"
ENTITY = '<!DOCTYPE simConfig [<!ENTITY a "{}">]><simConfig>'
EXTERNAL_ENTITY = '<!DOCTYPE simConfig [<!ENTITY a SYSTEM "gen.xml">]><simConfig>&a;'


def refusal(city, name, /, **options):
    with pytest.raises(InputError) as caught:
        city.load(**options)
    message = str(caught.value)
    assert name in message
    assert "\n" not in message
    return message


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("sim_config.xml", "<simConfig>", ENTITY.format("x" * 99), "entity declarations"),
        ("sim_config.xml", "<simConfig>", EXTERNAL_ENTITY, "entity declarations"),
        ("sim_config.xml", "map.csv", "&undefined;", "not XML"),
        ("sim_config.xml", "simConfig", "genConfig", "root element is <genConfig>"),
        ("sim_config.xml", "<map>map.csv</map>", "", "<simFiles/map>: is missing"),
        ("sim_config.xml", "<map>", "<map>a</map><map>", "<map> is given 2 times"),
        ("sim_config.xml", "map.csv", ".", "is not a file"),
        ("sim_config.xml", "map.csv", "m" * 5000, "<simFiles/map>"),
        ("sim_config.xml", "map.csv", "$(run(`ls`))", "unknown variable"),
        ("sim_config.xml", "<map>", "<calls>calls.csv</calls><map>", "exactly one of"),
        ("gen.xml", "Weibull", "Pareto", "handoverDuration>: unknown distribution 'Pareto'"),
        ("gen.xml", "Exponential(12/60/24)", "Exponential(12)", "times are in days"),
        ("gen.xml", "Exponential(1/(2*24))", "Normal(0, 0)", "calls per hour"),
        ("gen.xml", "Bernoulli(0.8)", "Bernoulli(80)", "transport>: the probability must"),
        ("gen.xml", "0.75, 0,", "0.5, 0,", "sum to 1"),
        ("map.csv", "10,13", "13,10", "correct xMin"),
        ("map.csv", "53,2,1", "53,0,1", "line 3, column xScale"),
        ("map.csv", "map,1,6", "map,1,5", "should have 5 columns"),
        ("nodes.csv", "2.0,11.5", "2.0,NaN", "line 4, column x: NaN"),
        ("nodes.csv", "3.0,", "7.0,", "line 5, column index: 7.0 is out of sequence"),
        ("nodes.csv", "true", "2", "column offRoadAccess: 2 is no boolean"),
        ("nodes.csv", "offRoadAccess", "offRoadAcess", "rename it to offRoadAccess"),
        ("stations.csv", '"\n2,12.5,51,3', '\n2,12.5,51,3,,"a, b"', "line 3: a quotation mark"),
        ("arcs.csv", "6,4,1,", "6,4,5,", "column toNode: 5 is out of range"),
        ("arcs.csv", "6,4,1,", "6,1,4,", "disconnected: 1 node(s), first node 4"),
        ("arcs.csv", "mode_2", "mode_3", "needs one column mode_2"),
        ("arcs.csv", f"6,4,1,{1 / 1440}", "6,4,1,0", "column mode_1: 0 takes no time"),
        ("arcs.csv", "directed", "both", "column arcForm: unknown form"),
        ("travel.csv", "1,highPriority,1\n", "", "one row for each"),
        ("travel.csv", "1,lowPriority,2", "1,lowPriority,3", "travelModeIndex: 3 is out of range"),
        ("travel.csv", "1,lowPriority", "1,urgent", "'urgent' is no priority"),
        ("travel.csv", "0,1,\n", "1,1,\n", "is after the calls start"),
        ("travel.csv", "0,1,\n", "0,1,\n0,2,\n", "out of order"),
        ("stations.csv", "10.5,50.5", "50.5,10.5", "column x: 50.5 is off the map"),
        ("stations.csv", "capacity", "size", "needs one column capacity"),
        ("stations.csv", "51,3", "51", "line 4, column capacity: is empty"),
        ("stations.csv", "51,3", "51,2.5", "give a whole number"),
        ("stations.csv", 'west"', "west", "line 3: a quotation mark is not closed"),
        ("hospitals.csv", "1,11.5,50.75\n", "", "has no rows"),
        ("hospitals.csv", "hospitals", "clinics", "needs one table hospitals"),
        ("ambulances.csv", "3,2,1", "3,0,1", "column stationIndex: 0 is out of range"),
        ("ambulances.csv", "3,2,1", "\n3,2,1", "line 5: an empty first cell ends table"),
        ("ambulances.csv", "3,2,1", ",2,1", "line 5: an empty first cell ends table"),
        ("priorities.csv", "3,lowPriority,0.008333333\n", "", "should have 3 rows"),
        ("priorities.csv", "10/60/24", "10", "times are in days"),
        ("priorities.csv", "10/60/24", "-0.1", "is negative"),
        ("priorities.csv", "10/60/24", "exit()", "not a finite number"),
        ("priorities.csv", "2,med", "1,med", "out of order, or listed twice"),
        ("priorities.csv", FILES["priorities.csv"], ONE_PRIORITY, "no row for priority 3"),
        ("calls.csv", "1.2,", "1.05,", "line 8, column arrivalTime"),
        ("calls.csv", "1,1,30", "1,2,30", "column hospitalIndex: 2 is out of range"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_value(city, name, old, new, expected):
    if name == "calls.csv":
        city.use_call_list()
    city.edit(name, old, new)
    assert expected in refusal(city, name)


@pytest.mark.parametrize("name", GENERATOR_FILES)
def test_a_missing_empty_or_binary_file(city, name):
    for content in (b"", bytes(range(256))):
        city.write(name, content)
        refusal(city, name)
    city.path(name).unlink()
    assert "is missing" in refusal(city, name)


@pytest.mark.parametrize("name", [*FILES, "people.tif"])
def test_a_file_cut_short_raises_nothing_but_input_error(city, name):
    if name == "calls.csv":
        city.use_call_list()
    data = city.path(name).read_bytes()
    for length in range(1, len(data), len(data) // 12):
        city.write(name, data[:length])
        # A cut that spares every row and column in use leaves a valid file.
        strict = not name.endswith(".csv") or length < 20
        with pytest.raises(InputError) if strict else contextlib.suppress(InputError):
            city.load()


def test_calls_in_one_instant_have_no_rate(city):
    city.use_call_list()
    city.write("calls.csv", FILES["calls.csv"].split("2,1,12.5")[0].replace("1.1,", "1,"))
    assert "too little time" in refusal(city, "calls.csv")


def plain_tiff():
    file = io.BytesIO()
    tifffile.imwrite(file, people(), photometric="minisblack")
    return file.getvalue()


@pytest.mark.parametrize(
    ("raster", "expected"),
    [
        (geotiff(np.where(people() == 3, np.nan, 1)), "row 4, column 9 is NaN"),
        (geotiff(people() - 1), "row 1, column 2 is -1"),
        (geotiff(0 * people()), "every cell is 0"),
        (geotiff(people(), corner=(500_000, 6_000_000)), "100.0% of its demand is off the map"),
        (geotiff(people(), size=(0, 1)), "cell size"),
        (plain_tiff(), "no pixel scale"),
    ],
    ids=["nan", "negative", "zero", "projected", "flat", "unplaced"],
)
def test_a_wrong_raster(city, raster, expected):
    city.write("people.tif", raster)
    assert expected in refusal(city, "people.tif")


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_LZMA])
@pytest.mark.parametrize("cut", [False, True])
def test_a_damaged_archive(city, method, cut):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        archive.writestr("nodes.csv", FILES["nodes.csv"])
    data = file.getvalue()
    city.write("roads.zip", data[:80] if cut else data[:55] + b"????" + data[59:])
    city.path("nodes.csv").unlink()
    assert "cannot unpack nodes.csv" in refusal(city, "roads.zip")


def test_an_archive_that_unpacks_past_the_limit(city):
    with zipfile.ZipFile(city.path("gen.zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("gen.xml", FILES["gen.xml"] + " " * 2**20)
    city.path("gen.xml").unlink()
    assert "too many unpacked bytes" in refusal(city, "gen.zip")


def test_a_raster_that_claims_too_many_cells(city):
    with tifffile.TiffFile(city.path("people.tif"), mode="r+b") as file:
        for tag in ("ImageWidth", "ImageLength"):
            file.pages.first.tags[tag].overwrite(60_000)
    assert "too many raster cells: 3,600,000,000" in refusal(city, "people.tif")


@pytest.mark.parametrize(
    ("limit", "value", "name", "expected"),
    [
        ("_jemss.network.MAX_NODES", 3, "nodes.csv", "too many nodes"),
        ("_jemss.tables.MAX_TEXT_BYTES", 20, "map.csv", "too many bytes"),
        ("_jemss.city.MAX_SITES", 1, "stations.csv", "too many stations"),
        ("_text.MAX_LINES", 2, "map.csv", "too many lines"),
        ("_text.MAX_CELLS", 5, "map.csv", "too many cells"),
        ("_roads.MAX_LOCATIONS", 4, "--cell-km 0.5", "use larger cells"),
    ],
)
def test_size_limits(city, monkeypatch, limit, value, name, expected):
    monkeypatch.setattr(f"ems_gym.importers.{limit}", value)
    assert expected in refusal(city, name)


def test_cells_too_small_for_the_raster(city):
    city.edit("gen.xml", "$genConfigFileDir/people.tif", "")
    assert "too many demand points" in refusal(city, "gen.xml", cell_km=0.001)


@pytest.mark.parametrize(
    ("option", "value"),
    [("cell_km", 0), ("cell_km", np.nan), ("hubs", 0), ("jemss_dir", "absent"), ("name", 3)],
)
def test_a_wrong_option(city, option, value):
    refusal(city, option, **{option: value})


def test_a_path_of_the_wrong_type():
    with pytest.raises(InputError, match="path must be a path"):
        import_jemss(None)

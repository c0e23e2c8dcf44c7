"""Travel from a matrix or a road graph, mostly on a line of three places 1.5 km apart."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.spatial import distance

from ems_gym import InputError
from ems_gym.importers._places.tags import read_speeds
from ems_gym.importers._tables.columnar import read_frame
from tests.importers.small_log import caveats

PLACES = pd.DataFrame(
    {"id": ["a", "b", "c"], "lat": [52.081, 52.09, 52.099], "lon": [5.105, 5.115, 5.125]}
)
MINUTES = np.array([[0, 2.5, 5.25], [3.5, 0, 2.75], [6.25, 2.75, 0]])
MATRICES = {
    "square": ",a,b,c\na,0,2.5,5.25\nb,3.5,0,2.75\nc,6.25,2.75,0",
    "shuffled": "Minutes\n\nfrom;C;A;B\nB;2,75;3,5;\nA;5,25;;2,5\nC;;6,25;2,75\nTotal;8;9,75;5,25",
    "pairs": "From,To,Seconds\na,b,150\na,c,315\nb,a,210\nb,c,165\nc,a,375",
}
EDGES = {
    "minutes": "from,to,minutes\na,b,2.5\nb,a,3.5\nb,c,2.75\nc,b,2.75",
    "osmnx": "u,v,key,oneway,length,travel_time\na,b,0,True,1300,150\na,b,1,True,1900,400\n"
    "b,a,0,True,1300,210\nb,c,0,False,1300,165",
    "speeds": "Source;Target;Length (km);Speed (km/h);One way\na;b;1,25;30;yes\na;b;1,75;30;-1\n"
    "b;c;1,3750;30;no",
}
GRAPHML = """<?xml version='1.0' encoding='utf-8'?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d0" for="graph" attr.name="crs" attr.type="string"/>
<key id="d1" for="node" attr.name="y" attr.type="string"/>
<key id="d2" for="node" attr.name="x" attr.type="string"/>
<key id="d3" for="edge" attr.name="length" attr.type="string"/>
<key id="d4" for="edge" attr.name="maxspeed" attr.type="string"/>
<graph edgedefault="directed"><data key="d0">epsg:4326</data>
<node id="1"><data key="d1">52.081</data><data key="d2">5.105</data></node>
<node id="2"><data key="d1">52.09</data><data key="d2">5.115</data></node>
<node id="3"><data key="d1">52.099</data><data key="d2">5.125</data></node>
<node id="4"><data key="d1">52.0811</data><data key="d2">5.105</data></node>
<edge source="1" target="2" id="0"><data key="d3">1250</data><data key="d4">30</data></edge>
<edge source="2" target="1" id="0"><data key="d3">1750</data>
<data key="d4">['20', '40']</data></edge>
<edge source="2" target="3" id="0"><data key="d3">1475.232</data><data key="d4">20 mph</data></edge>
<edge source="3" target="2" id="0"><data key="d3">1833.333</data></edge>
<edge source="3" target="4" id="0"><data key="d3">2600</data></edge>
</graph></graphml>"""


def between_stations(scenario, siren=False):
    return scenario.travel.table(scenario.bases, scenario.bases, siren=siren)


@pytest.mark.parametrize("form", MATRICES)
def test_a_matrix(log, form):
    scenario = log.load(
        matrix=log.write("m.csv", MATRICES[form]), zones=PLACES, siren_factor=0.8
    ).scenario
    assert scenario.travel.normal_minutes == pytest.approx(MINUTES)
    assert scenario.travel.siren_minutes == pytest.approx(0.8 * MINUTES)
    assert (scenario.bases.tolist(), scenario.hospitals.tolist()) == ([0, 2], [1])


@pytest.mark.parametrize("form", EDGES)
def test_node_and_edge_tables(log, form):
    scenario = log.load(nodes=PLACES, edges=log.write("e.csv", EDGES[form])).scenario
    assert between_stations(scenario) == pytest.approx(MINUTES[::2, ::2], abs=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_graphml(log, encoding):
    result = log.load(roads=log.write("r.graphml", GRAPHML.encode(encoding)), siren_factor=0.5)
    assert between_stations(result.scenario, True) == pytest.approx(MINUTES[::2, ::2] / 2, abs=1e-4)
    assert "1 road nodes are cut off from the rest, and not used." in result.notes


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("matrix", ",a,b\na,0,1\nb,1,0", "no column for 'c'"),
        ("matrix", "from,to,minutes\na,b,1\nb,c,1", "no time from 'a' to 'c'"),
        ("matrix", "from,to,minutes\na,b,1\na,b,2", "line 2: minutes '1' differs"),
        ("matrix", "from,to,minutes\na,b,-1", "line 2: minutes '-1' is not a number from 0"),
        ("matrix", "from;to;minutes\na;b;1,250", "a decimal or a thousands comma"),
        ("matrix", "from,to,time\na,b,1\nb,c,1", "minutes or seconds"),
        ("edges", "from,to\na,z", "line 2: to 'z' is not an id"),
        ("edges", "from,to,length\na,b,1.3\nb,c,1.3", "name its unit"),
        ("edges", "from,to,travel_time\na,b,2\nb,c,2", "minutes or seconds"),
        ("edges", "from,to,oneway\na,b,yes\nb,c,yes", "only 1 of 3 nodes"),
        ("roads", GRAPHML[:700], "cut short"),
        ("roads", "<!DOCTYPE g [<!ENTITY a 'b'>]><graphml/>", "DOCTYPE"),
    ],
)
def test_faults_are_named(log, option, text, message):
    places = {"matrix": {"zones": PLACES}, "edges": {"nodes": PLACES}, "roads": {}}[option]
    with pytest.raises(InputError, match=message):
        log.load(**{option: log.write("bad.txt", text)}, **places)


# Nine zones, with a station at each end of a diagonal, and driving at 30 km/h.
GRID = pd.DataFrame(
    [(f"z{i}{j}", 52.081 + 0.009 * i, 5.105 + 0.01 * j) for i in range(3) for j in range(3)],
    columns=["id", "lat", "lon"],
)
GRID_KM = np.column_stack([GRID.lat * 111.27, GRID.lon * 68.54])
GRID_MINUTES = pd.DataFrame(2 * distance.cdist(GRID_KM, GRID_KM), GRID.id, GRID.id.tolist())


def as_pairs(times, name):
    return times.rename_axis("from").reset_index().melt("from", var_name="to", value_name=name)


FULL_MATRICES = {
    "seconds": (60 * GRID_MINUTES).to_csv(),
    "pairs of seconds": as_pairs(60 * GRID_MINUTES, "duration").to_csv(index=False),
    "pairs of minutes": as_pairs(GRID_MINUTES, "travel_time").to_csv(index=False),
    "no ids": GRID_MINUTES.to_csv(index=False, header=False),
    "one half": (GRID_MINUTES * np.tri(9)).to_csv(),
    "osrm": json.dumps({"code": "Ok", "durations": (60 * GRID_MINUTES).values.tolist()}),
}


@pytest.mark.parametrize("form", FULL_MATRICES)
def test_a_matrix_is_tested_against_the_map(log, form):
    result = log.load(matrix=log.write("m.txt", FULL_MATRICES[form]), zones=GRID)
    assert result.scenario.travel.siren_minutes == pytest.approx(GRID_MINUTES.values)
    assert "matrix" in caveats(result) or "m.txt" in caveats(result)


def test_a_matrix_with_an_impossible_speed_names_the_flag(log):
    hours = log.write("m.csv", (GRID_MINUTES / 60).to_csv())
    with pytest.raises(InputError, match="--matrix-unit"):
        log.load(matrix=hours, zones=GRID)
    scenario = log.load(matrix=hours, zones=GRID, matrix_unit="hours").scenario
    assert scenario.travel.siren_minutes == pytest.approx(GRID_MINUTES.values)
    with pytest.raises(InputError, match="times and not distances"):
        log.load(matrix=log.write("m.csv", (500 * GRID_MINUTES).to_csv()), zones=GRID)


@pytest.mark.parametrize("origins", [["z00", "z22"], ["Süd", "Noord"]])
@pytest.mark.parametrize("form", ["rows", "columns", "pairs"])
def test_a_matrix_from_the_stations_only(log, origins, form):
    times = GRID_MINUTES.iloc[[0, 8]].set_axis(origins)
    texts = {"rows": times.to_csv(), "columns": times.T.to_csv()}
    text = texts.get(form, as_pairs(times, "minutes"))
    result = log.load(matrix=log.write("m.csv", text), zones=GRID)
    travel, zones = result.scenario.travel, np.arange(-9, 0)
    assert travel.siren_minutes[np.ix_(result.scenario.bases, zones)] == pytest.approx(times.values)
    assert travel.siren_minutes[-9:, -9:] == pytest.approx(GRID_MINUTES.values, abs=0.02)
    assert "estimated from distance" in caveats(result)


def test_pairs_are_found_by_their_ids_in_any_column_of_the_zones(log):
    pairs = as_pairs(GRID_MINUTES.iloc[[0, 8]].set_axis(["Süd", "Noord"]), "minutes")
    pairs = pairs.set_axis(["name", "DestinationName", "minutes"], axis=1).iloc[:, [2, 0, 1]]
    zones = GRID.assign(name=GRID.id, id=range(9))
    travel = log.load(matrix=log.write("m.csv", pairs), zones=zones).scenario.travel
    assert travel.siren_minutes[:2, 2:] == pytest.approx(GRID_MINUTES.values[[0, 8]])
    with pytest.raises(InputError, match="divide distances by a speed"):
        log.load(matrix=pairs.rename(columns={"minutes": "distance"}), zones=zones)


def test_the_times_from_a_station_are_never_estimated(log):
    with pytest.raises(InputError, match="add the times from 'z22', as a station is there"):
        log.load(matrix=log.write("m.csv", GRID_MINUTES[:1].to_csv()), zones=GRID)


def test_edges_without_a_length_or_speed_are_told(log):
    edges = log.write("e.csv", "from,to,length,maxspeed\na,b,1300,fast\nb,c,,50")
    told = caveats(log.load(nodes=PLACES, edges=edges))
    assert "1 of 2 road edges have no length" in told
    assert "These speeds could not be read: 'fast'" in told


def test_a_site_far_from_the_roads_is_named(log):
    log.hospitals["Latitude"], log.hospitals["Longitude"] = 52.099 + 13 / 111.27, 5.125
    result = log.load(nodes=PLACES, edges=log.write("e.csv", EDGES["minutes"]))
    assert "hospital 'UMC' (13.0 km)" in caveats(result)


@pytest.mark.parametrize(
    ("tag", "km_per_hour"),
    {
        "30,50": 40,
        "30;50": 40,
        "50|30": 40,
        "10 knots": 18.52,
        "20;30 mph": 25 * 1.609344,
        "['25 mph', '50']": (25 * 1.609344 + 50) / 2,
        "32,5": 32.5,
        "DE:zone:30": 30,
        "DE:urban": 50,
        "30 @ (22:00-06:00)": 30,
        "none": np.nan,
        "signals": np.nan,
        "-1": np.nan,
        "0": np.nan,
        "3050": np.nan,
    }.items(),
)
def test_speed_limits(tag, km_per_hour):
    edges = read_frame(pd.DataFrame({"maxspeed": [tag, "70"]}), "edges", None)
    assert read_speeds(edges, "maxspeed", 1)[0] == pytest.approx([km_per_hour, 70], nan_ok=True)


def graphml(nodes, edges, crs="epsg:4326", kind="undirected"):
    def data(values):
        return "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())

    names = ("crs", "x", "y", "lon", "lat", "oneway", "from", "to", "travel_time")
    return "".join(
        [
            "<graphml>",
            *(f'<key id="{name}" attr.name="{name}"/>' for name in names),
            f'<graph edgedefault="{kind}">{data({"crs": crs})}',
            *(f'<node id="{name}">{data(values)}</node>' for name, values in nodes.items()),
            *(f'<edge source="{a}" target="{b}">{data(values)}</edge>' for a, b, values in edges),
            "</graph></graphml>",
        ]
    )


NODES = {name: {"y": y, "x": x} for name, y, x in PLACES.values}
STREETS = [(a, b, {"oneway": False, "travel_time": 150}) for a, b in ("ab", "bc")]


@pytest.mark.parametrize("as_tables", [False, True])
def test_a_one_way_street_in_an_undirected_graph(log, as_tables):
    edges = [(a, b, tags | {"from": a, "to": b}) for a, b, tags in STREETS]
    edges.append(("a", "c", {"oneway": True, "travel_time": 120, "from": "c", "to": "a"}))
    roads = {"roads": log.write("r.graphml", graphml(NODES, edges))}
    if as_tables:
        rows = [{"u": a, "v": b} | tags for a, b, tags in edges]
        roads = {"nodes": PLACES, "edges": pd.DataFrame(rows)}
    minutes = between_stations(log.load(**roads).scenario)
    assert minutes == pytest.approx(np.array([[0, 5], [2, 0]]), abs=1e-4)


def test_a_one_way_street_whose_direction_is_lost_is_refused(log):
    edges = [*STREETS, ("a", "c", {"oneway": True, "travel_time": 120})]
    with pytest.raises(InputError, match="direction is lost"):
        log.load(roads=log.write("r.graphml", graphml(NODES, edges)))


def test_a_projected_graph_in_which_only_some_nodes_have_longitudes(log):
    to_utm = pyproj.Transformer.from_crs(4326, 32631, always_xy=True).transform
    nodes = {k: dict(zip("xy", to_utm(n["x"], n["y"]), strict=True)) for k, n in NODES.items()}
    nodes["b"] |= {"lon": NODES["b"]["x"], "lat": NODES["b"]["y"]}
    scenario = log.load(roads=log.write("r.xml", graphml(nodes, STREETS, "EPSG:32631"))).scenario
    assert between_stations(scenario) == pytest.approx(np.array([[0, 5], [5, 0]]), abs=1e-4)

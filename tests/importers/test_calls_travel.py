"""Travel from a matrix or a road graph, on a line of three places 1.5 km apart."""

import numpy as np
import pandas as pd
import pytest

from ems_gym import InputError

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

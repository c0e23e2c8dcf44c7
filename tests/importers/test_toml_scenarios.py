"""Scenarios written by hand."""

import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from ems_gym import InputError, Priority, Scenario, load_scenario
from ems_gym._cli import main
from ems_gym.importers import import_toml
from ems_gym.scenarios import DistanceTravel, Shift, Surges, Tiers

TABLES = {
    "zones.csv": "id,x_km,y_km,demand,night\nwest,0,0,3,1\nmiddle,4,0,2,1\neast,8,0,1.5,2\n",
    "stations.csv": "name,x_km,y_km,ambulances\nA,1,0,2\nB,7,0,1\n",
    "posts.csv": "zone,capacity\neast,5\nwest,0\n",
    "matrix.csv": ",west,middle,east\nwest,1,4,8\nmiddle,5,1,4\neast,9,5,1\n",
    "edges.csv": "from,to,minutes\nwest,middle,4\nmiddle,east,6\n",
    "scene.csv": "minutes\n10\n20\n60\n",
}
START = """\
name = "Östad"
locations = "zones.csv"
bases = ["west", "east"]
hospitals = ["middle"]
home_bases = [0, 1]
calls_per_hour = 1.5
scene_minutes = 15
travel = { siren_km_per_hour = 60 }
"""
EXPECTED = Scenario(
    name="Östad",
    travel=DistanceTravel([[0, 0], [4, 0], [8, 0]], 60),
    demand=[3, 2, 1.5],
    bases=[0, 2],
    hospitals=[1],
    home_bases=[0, 1],
    calls_per_hour=1.5,
    scene_minutes=15,
)


@pytest.fixture
def write(tmp_path):
    for name, text in TABLES.items():
        (tmp_path / name).write_text(text)

    def write(more="", **changes):
        lines = [line for line in START.splitlines() if line.split()[0] not in changes]
        lines += [f"{key} = {value}" for key, value in changes.items() if value is not None]
        (tmp_path / "city.toml").write_text("\n".join([*lines, more]), encoding="utf-8")
        return tmp_path / "city.toml"

    return write


@pytest.mark.parametrize(
    "resave",
    [
        str.encode,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace(" = ", "\N{NO-BREAK SPACE}= ").encode(),
        lambda text: (
            text.replace("1.5", '"1.5"').replace("calls_per_hour", "Calls-Per-Hour").encode()
        ),
        lambda text: text.replace('"zones.csv"', r"'.\zones.csv'").encode(),
    ],
)
def test_saved_forms(write, resave):
    path = write()
    path.write_bytes(resave(START))
    table = TABLES["zones.csv"].replace(",", ";").replace(".", ",").upper()
    path.with_name("zones.csv").write_text(
        f"Zones\n\n{table};;\nTotal;;;6,5;4\n", encoding="utf-16"
    )
    assert load_scenario(path).replace(description="") == EXPECTED


def test_fields_of_every_kind(write):
    path = write(
        """
        returning = "Instant"
        threshold_minutes = [8, 15]
        time_profile = [1, 3]
        demand = { file = "zones.csv", column = "night" }
        handover_minutes = "scene.csv"
        surges = { probability = 0.1, hours = 2, factor = 3, demand = [0, 0, 1] }
        redirects = true
        priorities = [{ name = "High", share = 1 }, { name = "low", share = 3, siren = false }]
        [[operations.shifts]]
        count = 2
        start_hour = 7
        hours = 12
        """
    )
    assert import_toml(path).scenario == EXPECTED.replace(
        returning="instant",
        time_profile=[1, 3],
        demand=[1, 1, 2],
        handover_minutes=[10, 20, 60],
        surges=Surges(0.1, 2, 3, [0, 0, 1]),
        redirects=True,
        priorities=(Priority("High", 1, 8), Priority("low", 3, 15, siren=False)),
        shifts=(Shift(7, 12),) * 2,
    )
    tiered = load_scenario(write(tiers='{ vehicles = ["ALS", "bls"], signals = [0.5] }'))
    assert tiered.tiers == Tiers(vehicles=("als", "bls"), signals=[0.5])


@pytest.mark.parametrize(
    ("keys", "sd"),
    [
        *(
            (f'"{name}", mean = 12, sd = 3', 3)
            for name in ("gamma", "lognormal", "weibull", "normal")
        ),
        ('"exponential", mean = 12', 12),
        ('"uniform", low = 6, high = 18', 12**0.5),
    ],
)
def test_distributions(write, keys, sd):
    duration = load_scenario(write(scene_minutes=f"{{ distribution = {keys} }}")).scene_minutes
    draws = duration.quantile((np.arange(100_000) + 0.5) / 100_000)
    assert (draws.mean(), draws.std()) == pytest.approx((12, sd), rel=0.002)


def test_sites_with_coordinates_become_the_first_locations(write):
    surges = "{ probability = 0.1, hours = 2, factor = 3, demand = [0, 0, 1] }"
    scenario = load_scenario(write(bases='"stations.csv"', home_bases=None, surges=surges))
    assert scenario.travel.coordinates_km[:, 0].tolist() == [1, 7, 0, 4, 8]
    assert scenario.demand.tolist() == [0, 0, 3, 2, 1.5]
    assert scenario.operations.surges.demand.tolist() == [0, 0, 0, 0, 1]
    assert (scenario.hospitals.tolist(), scenario.home_bases.tolist()) == ([3], [0, 0, 1])


def test_a_matrix_and_mexclp_within_capacities(write):
    path = write(
        travel='{ matrix = "matrix.csv" }', bases='"posts.csv"', home_bases=None, ambulances=2
    )
    scenario = load_scenario(path)
    assert scenario.travel.siren_minutes.tolist() == [[1, 4, 8], [5, 1, 4], [9, 5, 1]]
    assert (scenario.bases.tolist(), scenario.home_bases.tolist()) == ([2, 0], [0, 0])


def test_roads(write):
    scenario = load_scenario(write(travel='{ nodes = "zones.csv", edges = "edges.csv" }'))
    minutes = scenario.travel.table(scenario.bases, np.flatnonzero(scenario.demand))
    assert minutes.tolist() == [[0, 4, 10], [10, 6, 0]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"calls_per_hour": None}, "needs the key calls_per_hour"),
        ({"calls_per_hour": "1,5"}, "not valid TOML.*line 8"),
        ({"turnout_minute": 1}, "did you mean 'turnout_minutes'"),
        ({"locations": '"absent.csv"'}, "absent.csv: there is no such file"),
        ({"bases": '["north"]'}, "'north' is not an id"),
        ({"home_bases": None}, "needs the key ambulances"),
        ({"ambulances": 5}, "ambulances is 5, but 2"),
        ({"travel": "{ siren_km_per_hour = 0 }"}, "in travel, siren_km_per_hour must be positive"),
        ({"travel": '{ matrix = "matrix.csv", metric = "euclidean" }'}, "key in travel by matrix"),
        ({"scene_minutes": '{ distribution = "gamma", mean = 3 }'}, "needs the key sd"),
        ({"priorities": '{ name = "a" }'}, "must be a list"),
        ({"format_version": 2}, "upgrade"),
    ],
)
def test_faults_name_the_file_and_the_key(write, changes, message):
    with pytest.raises(InputError, match=rf"city\.toml: .*{message}"):
        import_toml(write(**changes))


@pytest.mark.parametrize(
    "value", ["true", '"x"', "[]", "[[1], 2]", "{}", "{ a = 1 }", "2020-01-01", "nan"]
)
def test_no_value_of_any_key_escapes_as_another_error(write, value):
    keys = [*Scenario.__dataclass_fields__, *EXPECTED.operations.__dataclass_fields__]
    refused = 0
    for key in [*keys, "locations", "ambulances", "threshold_minutes", "crs", "encoding"]:
        try:
            import_toml(write(**{key: value}))
        except InputError:
            refused += 1
    assert refused > len(keys) / 2


def test_projected_coordinates_name_the_key(write):
    path = write()
    path.with_name("zones.csv").write_text(
        "id,x,y,demand\nwest,0,0,3\nmiddle,4000,0,2\neast,8000,0,1.5"
    )
    with pytest.raises(InputError, match="the key crs"):
        load_scenario(path)
    assert load_scenario(write(crs='"m"')) == EXPECTED


def test_the_command(write, tmp_path):
    def run(out):
        return CliRunner().invoke(
            main, ["import", "toml", str(write()), "--out", str(tmp_path / out)]
        )

    assert run("city.ems").exit_code == 0
    assert load_scenario(tmp_path / "city.ems") == EXPECTED
    assert run("zones.csv").exit_code == 2
    assert (tmp_path / "zones.csv").read_text() == TABLES["zones.csv"]


def test_the_package_is_light_to_import():
    heavy = {"numba", "pandas", "pyarrow", "scipy"}
    code = f"import sys, ems_gym.importers; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_locations_and_sites_by_postcode_with_a_matrix_in_seconds(write, tmp_path, caplog):
    tables = {
        "zones.csv": "postal code,x_km,y_km,inhabitants\n3511,0,0,3\n3512,4,0,2\n3513,8,0,1\n",
        "posts.csv": "3513\n3511\n",
        "matrix.csv": "postal code,3511,3512,3513\n3511,0,240,480\n3513,540,300,0\n",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    path = write(bases='"posts.csv"', hospitals="[3512]", travel='{ matrix = "matrix.csv" }')
    result = import_toml(path)
    assert load_scenario(path) == result.scenario
    assert "read as seconds" in caplog.text
    assert (result.scenario.bases.tolist(), result.scenario.hospitals.tolist()) == ([2, 0], [1])
    assert result.scenario.travel.siren_minutes.tolist() == [[0, 4, 8], [4, 0, 5], [9, 5, 0]]
    assert "read as seconds" in result.notes[0]
    assert "the key matrix_unit" in result.notes[0]

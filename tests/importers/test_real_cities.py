"""The real cities, loaded by name from a mirror of their published files."""

import os
import subprocess
import sys
import threading

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

from ems_gym import load_scenario
from ems_gym._cli import main
from tests.support.mirror import serve_reference_data

pytestmark = pytest.mark.usefixtures("real_cities")


@pytest.mark.parametrize(
    ("name", "sizes", "calls_per_day"),
    [("edmonton", (16, 17, 5), 192), ("auckland", (16, 14, 4), 280)],
)
def test_a_jemss_city(name, sizes, calls_per_day):
    city = load_scenario(name)
    assert (city.name, city.returning, city.operations._in_use()) == (name, "en-route", [])
    assert (city.num_ambulances, len(city.bases), len(city.hospitals)) == sizes
    assert city.calls_per_hour * 24 == pytest.approx(calls_per_day)
    assert "OpenStreetMap contributors" in city.description


def test_a_cached_city_loads_without_the_importer_or_the_download_library():
    code = """
import sys, ems_gym
print(ems_gym.load_scenario("edmonton").fingerprint)
print(*{"requests", "filelock", "numba", "pandas", "ems_gym.importers._jemss"} & set(sys.modules))
"""
    expected = load_scenario("edmonton").fingerprint
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == ([expected], "")


def test_utrecht_has_the_sources_places_in_their_order(reference_data):
    def read(stem):
        return pd.read_csv(reference_data / "utrecht" / f"{stem}.csv", encoding="utf-8-sig")

    city, nodes = load_scenario("utrecht"), read("nodes_Utrecht_2021")
    postcodes = nodes["postal code"].to_numpy()
    assert (city.num_locations, len(city.bases), city.num_ambulances) == (231, 21, 20)
    assert postcodes[city.hospitals].tolist() == [3584, 3435, 3543, 3582, 3813]
    homes = read("Base_Locations_Ambulances_MEXCLP_21_22_20").Base
    assert postcodes[city.bases[city.home_bases]].tolist() == homes.tolist()
    assert_allclose(city.travel.coordinates_km * 1000, nodes[["x", "y"]])
    assert_allclose(city.demand_shares[0], nodes.inhabitants)
    matrix = read("siren_driving_matrix_2022").set_index("postal code")
    siren = matrix.loc[postcodes, postcodes.astype(str)]
    assert_allclose(city.travel.table(range(231), range(231)), siren)
    assert_allclose(city.travel.table(range(231), range(231), siren=False) * 0.95, siren)
    assert (city.transport_siren, city.returning, city.turnout_minutes) == (True, "en-route", 0)


def test_utrecht_has_the_service_of_elaspys_own_draws(reference_data):
    city = load_scenario("utrecht")
    calls = pd.read_csv(reference_data / "peers" / "elaspy_utrecht.csv")
    hours = calls.groupby("run").minute.max().sum() / 60
    assert city.calls_per_hour == pytest.approx(len(calls) / hours, rel=0.025)
    assert city.transport_probability == pytest.approx(calls.transport.mean(), abs=0.012)
    for duration, drawn in (
        (city.scene_minutes, calls.scene_minutes),
        (city.handover_minutes, calls.handover_minutes[calls.transport == 1]),
    ):
        assert stats.kstest(drawn, duration.cdf).pvalue > 0.01
        assert_allclose(duration.quantile([0, 1]), [0, 88], atol=1e-4)


def test_a_name_works_in_environments_commands_and_workers(tmp_path):
    named, given = (
        gym.make("ems_gym/Redeploy-v0", scenario=city).reset(seed=0)[0]
        for city in ("utrecht", load_scenario("utrecht"))
    )
    assert np.array_equal(named, given)
    for mode in ("vector_entry_point", "sync"):
        copies = gym.make_vec("ems_gym/Redeploy-v0", 2, mode, scenario="utrecht")
        assert np.array_equal(copies.reset(seed=0)[0][0], given)
        copies.close()
    options = f"--policies static --episodes 2 --days 1 --bounds none --workers 2 --out {tmp_path}"
    result = CliRunner().invoke(main, ["bench", "utrecht", *options.split()])
    assert result.exit_code == 0, result.output
    assert "NanneD/ELASPY" in (tmp_path / "report.html").read_text("utf-8")


def test_after_a_killed_download_parallel_processes_fetch_and_import_once(reference_data, tmp_path):
    stalled, killed = threading.Event(), threading.Event()

    def stall(handler, data):
        handler.answer(data[:1000], promised_bytes=len(data))
        stalled.set()
        killed.wait(60)

    with serve_reference_data(reference_data) as mirror:
        variables = os.environ | {"EMS_GYM_MIRROR": mirror.url, "EMS_GYM_DATA": str(tmp_path)}
        code = "import ems_gym; print(ems_gym.load_scenario('utrecht').fingerprint)"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        mirror.faults += [None] * 4 + [stall]
        with subprocess.Popen([sys.executable, "-c", code], env=variables, **pipes) as first:
            assert stalled.wait(60)
            first.kill()
        killed.set()
        runs = [
            subprocess.Popen([sys.executable, "-c", code], env=variables, **pipes) for _ in range(3)
        ]
        printed, told = zip(*(run.communicate() for run in runs), strict=True)
    assert set(printed) == {f"{load_scenario('utrecht').fingerprint}\n"}
    assert "".join(told).count("Importing utrecht") == 1
    assert mirror.requested[5:] == [mirror.requested[4]]

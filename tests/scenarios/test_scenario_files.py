"""Saving and loading."""

import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest

from ems_gym import InputError, load_scenario
from ems_gym.benchmarks import evaluate
from tests.support.cities import TRAVEL_KINDS
from tests.support.options import city_with
from tests.support.showcases import paved, staged, tiered

DATA = Path(__file__).parent / "data"
SAVED = DATA / "staged-v1.ems"
without_roads = pytest.mark.filterwarnings("ignore:.*holds driving times but not the roads")


def round_trip(scenario, folder):
    scenario.save(folder / "city")
    loaded = load_scenario(folder / "city")
    assert (loaded, loaded.fingerprint) == (scenario, scenario.fingerprint)
    return loaded


@pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")
@without_roads
@pytest.mark.parametrize("travel", TRAVEL_KINDS)
def test_a_loaded_scenario_is_equal_and_gives_the_same_episodes(travel, tmp_path):
    city = city_with(TRAVEL_KINDS.index(travel), others=0.6, kind=(travel, "en-route", "queue"))
    loaded = round_trip(city, tmp_path).replace(name="not cached")
    assert evaluate(loaded, "random", 1, 2).equals(evaluate(city, "random", 1, 2))


@pytest.mark.parametrize("name", ["mecklenburg-like", "edmonton-like", "hanover-like"])
def test_built_in_scenarios_survive(name, tmp_path):
    round_trip(load_scenario(name), tmp_path)


def test_saving_again_gives_the_same_bytes(tmp_path):
    round_trip(staged(), tmp_path).save(tmp_path / "new" / "folder" / "again")
    assert (tmp_path / "new/folder/again").read_bytes() == (tmp_path / "city").read_bytes()


@without_roads
@pytest.mark.parametrize(
    ("make", "version", "fingerprint"),
    [
        (staged, 1, "f62d0d268be43d16"),
        (tiered, 1, "e222143a2a89440f"),
        (paved, 2, "244817f03ce9780b"),
    ],
)
def test_files_of_each_format_version_stay_readable(make, version, fingerprint):
    """Never write these files anew: they stand for those that users have."""
    loaded = load_scenario(DATA / f"{make.__name__}-v{version}.ems")
    assert (loaded, loaded.fingerprint) == (make(), fingerprint)


def test_a_file_without_its_roads_runs_and_says_to_import_it_again(tmp_path):
    with pytest.warns(UserWarning, match=r"tiered-v1.ems holds .* import it again"):
        city = load_scenario(DATA / "tiered-v1.ems")
    assert evaluate(city, "static", 1, 2)["calls"].item() > 0
    round_trip(city.replace(returning="unavailable"), tmp_path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    staged().save(tmp_path / "city")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*city"):
        tiered().save(tmp_path / "city")
    assert os.listdir(tmp_path) == ["city"]
    assert load_scenario(tmp_path / "city") == staged()


def test_a_truncated_file_is_refused(tmp_path):
    whole, path = SAVED.read_bytes(), tmp_path / "cut"
    for length in [*range(0, len(whole), 97), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"cut: truncated, damaged or not a scenario file"):
            load_scenario(path)


def test_a_damaged_byte_is_refused_or_harmless(tmp_path):
    whole, path, original = SAVED.read_bytes(), tmp_path / "damaged", staged()
    rng, refused = np.random.default_rng(0), 0
    for position in rng.choice(len(whole), 200, replace=False):
        damaged = bytearray(whole)
        damaged[position] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert load_scenario(path) == original
        except InputError as error:
            refused += str(error).startswith(str(path))
    assert refused > 100


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("index", "fields", "members", "message"),
    [
        ({"version": 3}, {}, {}, "format version 3.*upgrade ems-gym"),
        ({"format": "ems-gym policy"}, {}, {}, "not a scenario"),
        ({"scenario": []}, {}, {}, "holds no scenario"),
        ({}, {"kind": "Popen"}, {}, "unknown kind 'Popen'"),
        ({}, {"colour": "red"}, {}, "not a valid scenario file.*colour"),
        ({}, {"turnout_minutes": -1}, {}, "turnout_minutes must not be negative"),
        ({}, {"demand": {"array": "absent.npy"}}, {}, "absent.npy"),
        ({}, {}, {"scenario.json": b"{"}, "not a valid scenario file"),
        ({}, {}, {"home_bases.npy": npy([0, 2, 9])}, "unknown base"),
        ({}, {}, {"home_bases.npy": npy([0, 2, 2])[:-8]}, "home_bases.npy is truncated"),
        ({}, {}, {"home_bases.npy": npy(np.array([0, 2, None]))}, "object values, not numbers"),
    ],
)
def test_wrong_contents_are_refused(index, fields, members, message, tmp_path):
    with zipfile.ZipFile(SAVED) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    old = json.loads(contents["scenario.json"])
    contents["scenario.json"] = json.dumps(old | {"scenario": old["scenario"] | fields} | index)
    with zipfile.ZipFile(tmp_path / "edited", "w") as archive:
        for name, content in (contents | members).items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match=f"edited: .*{message}"):
        load_scenario(tmp_path / "edited")


def test_a_folder_or_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        load_scenario(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        load_scenario(tmp_path / "absent")

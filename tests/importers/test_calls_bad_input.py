"""Refusals name their cause, and the command loses nothing."""

import gzip
import inspect
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

from ems_gym import InputError, load_scenario
from ems_gym._cli import call_logs, main
from ems_gym.importers import import_calls
from ems_gym.importers._calls import layout
from ems_gym.importers._tables.table import MAX_BYTES, MAX_ROWS


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,lat,lon\n", "no rows"),
        ("what,lat,lon\nfall,52.1,5.1", "--column time=NAME"),
        ("date,lat,lon\n2024-07-11,52.1,5.1", "not a date with a time of day"),
        ("time,address\n2024-07-11 10:00,Neude 1", r"--column latitude=NAME.*'address'"),
        ("time,lat,lon\n2024-07-11 10:00,0,0", r"every point is at \(0, 0\)"),
        ("time,lat,lon\n2024-07-11 10:00,40.7,-74.0", "km from"),
        ("time,lat,lon\n13/07/2024 10:00,52.1,5.1\n07/14/2024 10:00,52.1,5.1", "one way"),
        (
            'time,lat,lon\n"2024-07-11 10:00,52.1,5.1' + "\n2024-07-11 11:00,52.1,5.1" * 9,
            "line 2: a quot",
        ),
        (bytes(range(256)) * 9, "is not CSV"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", "damaged"),
        (gzip.compress(b"time,lat,lon\n" * 99, mtime=0)[:-9], "cut short"),
        ('{"type": "FeatureCollection", "features": [', "cut short"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_log(log, content, message):
    with pytest.raises(InputError, match=message) as error:
        log.load(log=log.write("bad.dat", content))
    assert "bad.dat" in str(error.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "Type"}, "COLUMN=VALUE"),
        ({"where": "Tipe=x"}, "did you mean 'Type'"),
        ({"where": "Type=Medic"}, "commonest values are 'Médical'"),
        ({"columns": {"tiem": "Received"}}, "did you mean 'time'"),
        ({"ambulances": None}, "--ambulances"),
        ({"ambulances": 0}, "at least 1"),
        ({"timezone": "Mars/Olympus"}, "unknown time zone"),
        ({"encoding": "rot13"}, "unknown encoding"),
        ({"priorities": ["B"]}, "there are 'a1', 'a2'"),
        ({"matrix": "m.csv"}, "--zones"),
        ({"siren_factor": 0.8}, "for a matrix or roads"),
        ({"fit_on": "train", "test_share": 0}, "--test-share"),
        ({"transport_probability": 2}, "at most 1"),
        ({"stations": "absent.csv"}, "no such file"),
    ],
)
def test_a_bad_option(log, options, message):
    with pytest.raises(InputError, match=message):
        log.load(**options)


@pytest.mark.parametrize("calls", [1, 2, 12])
def test_a_tiny_log_imports_with_a_warning(log, calls, tmp_path):
    result = log.load(log=log.calls[20 : 20 + calls])
    result.save_check(tmp_path / "check.html")
    assert any(f"only {calls} calls" in note for note in result.notes)


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
def test_damage_never_escapes_as_another_error(log, form):
    file, table = io.BytesIO(), log.calls[:15]
    getattr(table, {"xlsx": "to_excel"}.get(form, f"to_{form}"))(file, index=False)
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(25):
        data = np.frombuffer(file.getvalue(), np.uint8).copy()
        data[random.integers(len(data), size=30)] = random.integers(256, size=30)
        try:
            outcomes.add(sum(log.load(log=log.write("hit", data.tobytes())).counts.values()) > 0)
        except InputError as error:
            outcomes.add("hit" in str(error))
    assert outcomes == {True}


def far_cell():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(file)
    return file.getvalue()


def claimed_size():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("calls.csv", "time")
        archive.infolist()[0].file_size = MAX_BYTES + 1
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"a,b\n" * (MAX_ROWS + 2), "too many rows"),
        (lambda: pd.DataFrame({"a": np.zeros(MAX_ROWS + 1, bool)}).to_parquet(), "too many rows"),
        (lambda: b"a," * 2**22, "a line of over"),
        (lambda: b"a," * 20_000 + b"a\n1", "too many columns"),
        (far_cell, "too many cells"),
        (claimed_size, "too many unpacked bytes"),
    ],
)
def test_limits(log, make, message):
    with pytest.raises(InputError, match=message):
        log.load(log=log.write("big", make()))


def test_cells_grow_by_default_but_are_refused_if_given(log, monkeypatch):
    monkeypatch.setattr(layout, "USUAL_CELLS", 10)
    monkeypatch.setattr(layout, "MAX_DEMAND_CELLS", 100)
    assert 3 < log.load().scenario.num_locations <= 3 + 10
    with pytest.raises(InputError, match=r"too many demand cells.*--cell-km"):
        log.load(cell_km=0.01)


def test_the_command_writes_the_scenario_the_page_and_the_verdicts(log, tmp_path):
    script = "<script>alert(1)</script>"
    log.calls["=Kind"] = np.resize(["a", script], len(log.calls))
    log.calls["Priority"] = log.stations["Name"] = script
    out, rows = tmp_path / "new" / "city.ems", tmp_path / "rows.csv"
    options = ["--ambulances", 4, "--where", "=Kind=a", "--threshold-minutes", 12, "--rows", rows]
    result = run(*log.arguments(), *options, "--out", out)
    assert result.exit_code == 0, result.output
    assert "'Received'" in result.output
    assert (
        load_scenario(out)
        == log.load(where={"=Kind": "a"}, threshold_minutes=12, name="city").scenario
    )
    page = (tmp_path / "new" / "city.check.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 3
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert rows.read_text().splitlines()[1:3] == ["2,used,a call", "3,filtered,'=Kind is not 'a'"]


@pytest.mark.parametrize("fault", [["--where", "Type=none of them"], ["--rows", "{out}/rows.csv"]])
def test_a_failed_import_leaves_the_output_untouched(log, fault):
    out = log.write("city.ems", "earlier")
    result = run(
        *log.arguments(), "--ambulances", 4, "--out", out, *(f.format(out=out) for f in fault)
    )
    assert (result.exit_code, result.output[:6], out.read_text()) == (1, "Error:", "earlier")


@pytest.mark.parametrize("flag", ["--out", "--check", "--rows"])
def test_an_input_is_never_overwritten(log, flag, tmp_path):
    arguments = log.arguments()
    before = arguments[4].read_bytes()
    result = run(*arguments, "--ambulances", 4, "--out", tmp_path / "a.ems", flag, arguments[4])
    assert (result.exit_code, arguments[4].read_bytes()) == (2, before)


def test_a_sample_log_never_replaces_a_real_one(log):
    path = log.write("calls.csv", "real")
    assert "is there already" in run("sample-log", log.folder).output
    assert path.read_text() == "real"


def test_every_argument_has_a_flag():
    flags = {option.name for option in call_logs.calls.params}
    assert flags - {"out", "check", "no_check", "rows"} == set(
        inspect.signature(import_calls).parameters
    )


def test_the_page_beside_the_scenario_replaces_only_such_a_page(log, tmp_path):
    page, command = tmp_path / "city.check.html", [*map(str, log.arguments()), "--ambulances", "4"]
    command += ["--out", str(tmp_path / "city.ems")]
    page.write_text("<!DOCTYPE html><title>My notes</title>")
    refused = CliRunner().invoke(main, command)
    assert (refused.exit_code, "choose another --check" in refused.output) == (1, True)
    assert "My notes" in page.read_text()
    page.unlink()
    assert [CliRunner().invoke(main, command).exit_code for _ in range(2)] == [0, 0]

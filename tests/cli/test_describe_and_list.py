"""`ems-gym describe` and `ems-gym list`."""

import json

import pytest
from click.testing import CliRunner

from ems_gym import list_policies, list_scenarios, load_scenario
from ems_gym._cli import main
from tests.support.showcases import staged, tiered


def run(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def facts(*arguments):
    result = run("describe", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_json():
    shown = facts("tiny")
    sizes = [shown[key] for key in ("locations", "bases", "hospitals", "ambulances")]
    assert (sizes, shown["calls_per_hour"]) == ([5, 3, 1, 2], 1)
    assert shown["fingerprint"] == load_scenario("tiny").fingerprint
    assert shown["priorities"][0]["threshold_minutes"] == 6
    # Turnout, the drive from the nearest base, the scene and, for half, the hospital.
    assert shown["least_utilization"] == pytest.approx((1 + 1.2 + 15 + (5.2 + 10) / 2) / 60 / 2)


def test_text_has_a_line_for_each_fact_of_the_default_scenario():
    lines = dict(line.split(maxsplit=1) for line in run("describe").stdout.splitlines())
    assert list(lines) == list(facts())
    assert [lines[key] for key in ("name", "ambulances", "operations")] == [
        "mecklenburg-like",
        "17",
        "none",
    ]
    assert lines["priorities"].startswith("high: 19% of calls, 8 min, weight 10; low: 81%")


def test_files_with_options(tmp_path):
    staged().save(tmp_path / "staged")
    tiered().replace(returning="instant").save(tmp_path / "tiered")
    assert facts(tmp_path / "staged")["operations"] == list(staged().operations._contents())
    assert "Ω ≤ 1" in run("describe", tmp_path / "staged").stdout
    shown = facts(tmp_path / "tiered", "--call-source", "test")
    assert shown["vehicles"] == "1 als, 2 bls, 1 ntv"
    assert (shown["recorded_days"], shown["call_source"]) == (3, "test")


def test_flags_vary_the_scenario():
    shown = facts("tiny", "--ambulances", 4, "--calls-per-hour", 2.5, "--threshold-minutes", 7)
    assert (shown["ambulances"], shown["calls_per_hour"]) == (4, 2.5)
    assert shown["priorities"][0]["threshold_minutes"] == 7
    assert "ambulances=4" in shown["name"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tinny"], "did you mean 'tiny'"),
        (["cut.ems"], "cut.ems: truncated"),
        (["."], "cannot be read"),
        (["tiny", "--ambulances", 0], "ambulances must be at least 1"),
        (["tiny", "--calls-per-hour", "nan"], "calls_per_hour must be finite"),
        (["tiny", "--call-source", "test"], "needs recorded_calls"),
    ],
)
def test_bad_input_gives_one_message(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    staged().save("cut.ems")
    (tmp_path / "cut.ems").write_bytes((tmp_path / "cut.ems").read_bytes()[:500])
    result = run("describe", *arguments)
    assert (result.exit_code, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    assert message in line


def test_list_names_every_scenario_and_policy():
    result = run("list")
    assert result.exit_code == 0
    sections = [part.splitlines() for part in result.stdout.split("Policies:")]
    expected = (list_scenarios(downloads=True), list_policies())
    for lines, names in zip(sections, expected, strict=True):
        entries = [line.split()[0] for line in lines if line[:2] == "  " and line[2] != " "]
        assert entries == list(names)

"""The examples in the manual run as they are written."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from ems_gym import load_scenario
from ems_gym._cli import main

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output, names = "", {}
    for language, code in blocks("your-city.md"):
        if language == "sh":
            program, *arguments = shlex.split(code.replace("\\\n", ""))
            result = CliRunner().invoke(main, arguments, catch_exceptions=False)
            assert (program, result.exit_code) == ("ems-gym", 0), result.output
            output = result.output
        elif language == "python":
            exec(code, names)
        else:
            for line in code.splitlines():
                assert line.removesuffix("...").strip() in output
    assert names["result"].scenario.fingerprint == load_scenario("town.ems").fingerprint
    assert Path("town.check.html").is_file()
    for folder in ("results", "results-test"):
        assert set(pd.read_csv(f"{folder}/episodes.csv").policy) == {"static", "dmexclp"}


def test_the_toml_example(tmp_path):
    examples = dict(blocks("call-logs.md"))
    (tmp_path / "zones.csv").write_text(examples["csv"])
    (tmp_path / "city.toml").write_text(examples["toml"])
    scenario = load_scenario(tmp_path / "city.toml")
    assert (scenario.num_ambulances, scenario.bases.tolist()) == (3, [0, 2])
    assert [priority.threshold_minutes for priority in scenario.priorities] == [8, 15]

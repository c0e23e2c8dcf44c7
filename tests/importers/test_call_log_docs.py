"""The TOML example in the manual loads as it is written."""

import re
from pathlib import Path

from ems_gym import load_scenario

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)


def test_the_toml_example(tmp_path):
    examples = dict(blocks("toml.md"))
    (tmp_path / "zones.csv").write_text(examples["csv"])
    (tmp_path / "city.toml").write_text(examples["toml"])
    scenario = load_scenario(tmp_path / "city.toml")
    assert (scenario.num_ambulances, scenario.bases.tolist()) == (3, [0, 2])
    assert [priority.threshold_minutes for priority in scenario.priorities] == [8, 15]

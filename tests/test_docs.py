"""The manual's code runs, its links lead somewhere, and its generated page is current."""

import re
import runpy
import shlex
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from ems_gym._cli import main

ROOT = Path(__file__).parent.parent
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
# Each tutorial's commands are run as well as its code.
TUTORIALS = ("quickstart", "train-agent", "own-policy", "own-task", "planning", "your-city")
WITH_CODE = ("scenarios", "runner", "operations", "tiers", "live")
WITH_CODE += ("lookahead", "many-cities", "paper-henderson", "tiered", "toolchain")
BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.M | re.S)


def blocks(page, *languages):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [code for language, _, code in found if language in languages]


def shortened(code):
    """Return code that does the same with less training, and fewer episodes and cities."""
    code = re.sub(r"(episodes[= ])\d\d+", r"\g<1>2", code).replace("[:64]", "[:2]")
    return code.replace("learn(1_000_000", "learn(1").replace("redeploy-tuned,", "")


def follow(page, capsys):
    """Do as a tutorial says, and return what it printed."""
    names, output = {}, ""
    for language, file, code in BLOCK.findall(page.read_text("utf-8")):
        code = shortened(code)
        if file:
            Path(file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            program, *arguments = shlex.split(code.replace("\\\n", ""))
            result = CliRunner().invoke(main, arguments, catch_exceptions=False)
            assert (program, result.exit_code) == ("ems-gym", 0), result.output
            output = result.output
        else:  # a part of the last command's output
            for line in code.splitlines():
                assert line.removesuffix("...").strip() in output
    return capsys.readouterr().out


def late_percentages(printed):
    return [float(number) for number in re.findall(r"^([\d.]+)% late$", printed, re.M)]


@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_can_be_followed(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = follow(ROOT / "docs" / f"{name}.md", capsys)
    if name == "own-policy":
        static, dmexclp, first, improved, compiled = late_percentages(printed)
        assert first > max(static, dmexclp)
        assert compiled == improved < min(static, dmexclp)
    elif name == "planning":
        static, planner = late_percentages(printed)
        assert planner < static - 5
    elif name == "your-city":
        assert Path("town.check.html").is_file()
        assert Path("results-test/report.html").is_file()
    else:
        assert printed


def test_the_front_page_ends_with_a_policy_that_beats_the_static_one(capsys):
    exec("\n".join(blocks(ROOT / "README.md", "python")), {})
    static, other = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert other < static - 1


@pytest.mark.parametrize("page", [p for p in PAGES if p.stem in WITH_CODE], ids=lambda p: p.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = blocks(page, "python")
    assert code
    exec(shortened("\n".join(code)), {})


def test_every_command_and_flag_that_is_shown_exists():
    shown = 0
    for page in PAGES:
        text = "".join(blocks(page, "sh", "bash", "")).replace("\\\n", " ")
        for line in re.findall(r"^ems-gym (.*)", text, re.M):
            command, words = main, shlex.split(line, comments=True)
            while isinstance(command, click.Group):
                command = command.commands[words.pop(0)]
            flags = {flag for one in command.params for flag in (*one.opts, *one.secondary_opts)}
            assert {word for word in words if word.startswith("--")} <= flags, (page.name, line)
            shown += 1
    assert shown > 10


def test_links_lead_to_files_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in MANUAL if f"(docs/{page.name})" not in readme] == []


def test_no_page_installs_the_package_from_an_index():
    from_index = re.compile(r"""pip install ["']?ems-gym(?!(\[\w+\])? @ )""")
    assert from_index.search("pip install 'ems-gym[rl]'")
    assert [page.name for page in PAGES if from_index.search(page.read_text("utf-8"))] == []


def test_the_papers_tables_are_those_of_the_recorded_studies():
    writer = runpy.run_path(str(ROOT / "docs" / "write_papers.py"))
    pages = writer["pages"]()
    assert [page.name for page, text in pages.items() if text != page.read_text("utf-8")] == []
    shown = re.findall(r"<!-- table: (\S+) -->", "".join(pages.values()))
    assert sorted(shown) == sorted(writer["TABLES"])


def test_the_generated_reference_is_current():
    pages = runpy.run_path(str(ROOT / "docs" / "write_reference.py"))["PAGES"]
    for name, write in pages.items():
        is_current = write() == (ROOT / "docs" / name).read_text("utf-8")
        assert is_current, f"{name} is out of date: run `python docs/write_reference.py`"


def test_every_shipped_agent_has_a_learning_curve():
    panels = runpy.run_path(str(ROOT / "docs" / "write_curves.py"))["read_curves"]()
    curves = [points for panel in panels.values() for _, points in panel]
    assert len(curves) == len(list((ROOT / "agents" / "trained").glob("*.policy")))
    assert min(map(len, curves)) > 1

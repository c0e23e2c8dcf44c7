"""Write the generated pages of the manual from the code: python docs/write_reference.py"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
import runpy
from pathlib import Path

import click

import ems_gym
from ems_gym._cli import main
from ems_gym.agents import list_agents
from ems_gym.agents._rollout import Rollout
from ems_gym.agents._training.trainer import find_trainer
from ems_gym.importers._cities.catalogue import REAL_CITIES
from ems_gym.policies._registry import _registry

DOCS = Path(__file__).parent
ROOT = DOCS.parent
MARK = "<!-- Written by docs/write_reference.py. -->\n"
ENVIRONMENTS = runpy.run_path(str(DOCS / "write_environments.py"))

# Each limit and version is named by its module, below ems_gym, and its constant.
VERSIONS = {
    "Scenario, `.ems`": "scenarios._file_format.VERSION",
    "Scenario in TOML": "importers._toml.document.FORMAT_VERSION",
    "Trained policy and checkpoint": "agents._training.file_format.VERSION",
    "`summary.json`, with the CSV files beside it": "benchmarks._comparison.VERSION",
    "`progress.jsonl`": "benchmarks._runner.journal.VERSION",
    "`suite.json` of protocol 1": "benchmarks._suite.run.VERSION",
    "`suite.json` of protocol 2": "benchmarks._suite.run_tracks.VERSION",
    "A tuning in the data folder": "baselines.policies._combined_saved.VERSION",
    "An exact solution": "agents.exact_city._store.VERSION",
    "Live state": "live._document.VERSION",
}
LIMITS = {
    "Scenarios": {
        "Locations": "scenarios._travel.MAX_LOCATIONS",
        "Locations in a travel matrix": "scenarios._travel.MAX_MATRIX_LOCATIONS",
        "Road nodes": "scenarios._road_graph.MAX_NODES",
        "Road arcs": "scenarios._road_graph.MAX_ARCS",
        "Bases times road nodes": "_kernel.roads.MAX_BASES_TIMES_NODES",
        "Minutes of a path on a road graph": "scenarios._road_graph.MAX_PATH_MINUTES",
        "Bases, and hospitals": "scenarios._limits.MAX_SITES",
        "Bases or hospitals times locations, and entries in `demand`": (
            "scenarios._limits.MAX_TABLE_ENTRIES"
        ),
        "Ambulances": "scenarios._limits.MAX_AMBULANCES",
        "Priorities": "scenarios._limits.MAX_PRIORITIES",
        "Periods": "scenarios._limits.MAX_PERIODS",
        "Calls per hour": "scenarios._limits.MAX_CALLS_PER_HOUR",
        "Recorded calls": "scenarios._recorded.MAX_RECORDED_CALLS",
        "A scenario or policy file, unpacked": "_zip_files.MAX_UNPACKED_BYTES",
    },
    "Simulation": {
        "Days in an episode": "_simulation.simulation.MAX_DAYS",
        "Episodes of a run or a bound": "_simulation.simulation.MAX_EPISODES",
        "Calls in a list or a log, and of one policy in `calls.csv`": (
            "_simulation.simulation.MAX_LISTED_CALLS"
        ),
        "Copies in a vector environment": "envs._vector_base.MAX_COPIES",
        "The state of all copies, with their waiting calls": (
            "_simulation.simulation.MAX_STATE_BYTES"
        ),
        "`max_ambulances`, and `max_bases`": "features._form.MAX_PADDED",
        "Numbers in a recording": "_simulation.recording.MAX_RECORDED_NUMBERS",
        "Values of a feature": "features._feature.MAX_SIZE",
        "Entries in a table from `tabulate`": "lookahead._tabulate.MAX_ENTRIES",
        "Frames of `ems-gym watch`": "_cli.watch._MAX_FRAMES",
        "Worker processes": "_workers.MAX_WORKERS",
        "Waiting calls in a live state": "live._document.MAX_WAITING_CALLS",
        "The file of a live state": "live._document.MAX_FILE_BYTES",
    },
    "Call logs and other tables": {
        "Rows, or lines of text": "importers._tables.table.MAX_ROWS",
        "Columns": "importers._tables.table.MAX_COLUMNS",
        "Cells": "importers._tables.table.MAX_CELLS",
        "Cells of a workbook, counting at least 26 columns": (
            "importers._tables.excel.MAX_WORKBOOK_CELLS"
        ),
        "A table, unpacked": "importers._tables.table.MAX_BYTES",
        "A GraphML file": "importers._places.graphml.MAX_GRAPHML_BYTES",
        "A JSON file": "importers._tables.features.MAX_JSON_BYTES",
        "A TOML file": "importers._toml.document.MAX_TOML_BYTES",
        "Cells of the demand map": "importers._calls.layout.MAX_DEMAND_CELLS",
        "Zones of a travel matrix": "importers._places.matrix.MAX_ZONES",
    },
    "JEMSS cities": {
        "A CSV or `.xyz` file, unpacked": "importers._text.MAX_TEXT_BYTES",
        "Lines of such a file": "importers._text.MAX_LINES",
        "An XML file, which must have no `DOCTYPE`": "importers._jemss.config.MAX_XML_BYTES",
        "A GeoTIFF, unpacked": "importers._jemss.raster.MAX_RASTER_BYTES",
        "Cells of a GeoTIFF": "importers._jemss.raster.MAX_RASTER_CELLS",
        "Cells of a GeoTIFF that have demand": "importers._jemss.raster.MAX_POINTS",
        "Listed calls": "importers._jemss.calls.MAX_CALLS",
        "Hubs": "importers._roads.MAX_HUBS",
    },
    "Agents": {
        "Weights of `search`": "agents._search.trainer.MAX_DIMENSIONS",
        "Basis functions of ADP": "agents._adp.basis.MAX_BASIS_FUNCTIONS",
        "Regions of ADP": "agents._adp.regions.MAX_REGIONS",
        "Stored experience of `ppo`, `ppo-mlp` and `dqn`": "agents._sb3.learners._MAX_BUFFER_BYTES",
    },
    "Location and queueing models": {
        "Sites of a location model": "baselines.location._inputs.MAX_SITES",
        "Its ambulances": "baselines.location._inputs.MAX_AMBULANCES",
        "Its sites times points": "baselines.location._inputs.MAX_TABLE_ENTRIES",
        "Its sites times sets of nearest sites": "baselines.location._groups.MAX_RING_ENTRIES",
        "Its ambulances times sites times sets": "baselines.location._greedy.MAX_WORK",
        "Coefficients in one of its programs": "baselines.location._inputs.MAX_PROGRAM_ENTRIES",
        "Servers of `cutoff_queue`": "baselines.queueing._steady_state.MAX_SERVERS",
        "Sites times points of a `SpatialQueue`": "baselines.queueing._system.MAX_TABLE_ENTRIES",
        "Ambulances of `approximate_hypercube` and `plan_cutoff`": (
            "baselines.queueing._system.MAX_AMBULANCES"
        ),
        "Ambulances of `exact_hypercube`": "baselines.queueing._exact.MAX_AMBULANCES",
        "The same, if calls queue": "baselines.queueing._exact.MAX_QUEUED_AMBULANCES",
        'Twice the sites times points times ambulances, for `method="joint"`': (
            "baselines.queueing._joint.MAX_VARIABLES"
        ),
        "Different series of SALT": "baselines.salt._solve.MAX_DISTINCT_SERIES",
        "Their calls times bases": "baselines.salt._model.MAX_PAIRS",
    },
    "Bounds and exact optima": {
        'Locations of a bound with `sites="all"`': (
            "benchmarks._bounds._sites.MAX_LOCATIONS_AS_SITES"
        ),
        "The same, on a road graph": "benchmarks._bounds._sites.MAX_FREED_LOCATIONS",
        "Calls of `hindsight_bound`": "benchmarks._bounds._hindsight.MAX_CALLS",
        "States of an exact city, for the counting solver": "agents.exact_city._counts.MAX_STATES",
        "Those states times bases": "agents.exact_city._counts.MAX_STEPS",
        "Entries in that solver's tables of calls": "agents.exact_city._counts.MAX_SET_ENTRIES",
        "Its sets of occupied bases times orders of the bases": (
            "agents.exact_city._counts.MAX_SET_WORK"
        ),
        "Entries of the naming solver": "agents.exact_city._chain.MAX_ENTRIES",
        "States of a tiered model": "tiered._model.MAX_STATES",
        "Values that its backward induction holds": "agents.exact._solve.MAX_VALUES",
        "Updates to solve it": "agents.exact._solve.MAX_UPDATES",
    },
}


def table(header, rows):
    cells = ([" ".join(str(cell).replace("|", " or ").split()) for cell in row] for row in rows)
    return ENVIRONMENTS["table"](header, cells)


def join(*parts):
    return MARK + "\n\n".join(filter(None, parts)) + "\n"


def public_modules():
    """Return each module that has names in ``__all__``, and no private part in its name."""
    folders = {"ems_gym": "ems_gym"}
    folders |= {name: f"ems_gym.{name}" for name in ("agents", "baselines", "benchmarks")}
    names = set()
    for folder, package in folders.items():
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT / folder).with_suffix("").parts
            parts = [part for part in parts if part != "__init__"]
            if not any(part.startswith("_") for part in parts):
                names.add(".".join([package, *parts]))
    modules = map(importlib.import_module, sorted(names))
    return [module for module in modules if getattr(module, "__all__", None)]


def markdown(text):
    return re.sub(r":\w+:(?=`)", "", text).replace("``", "`")


def summary(value):
    return markdown(inspect.getdoc(value).partition("\n\n")[0])


def api():
    parts = [
        "# Python interface",
        "These are all the public names. The site that `make docs` builds has a page for each\n"
        "module, with every argument and result. In Python, `help(name)` prints the same.",
    ]
    for module in public_modules():
        rows, others = [], []
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) or inspect.isroutine(value):
                rows.append((f"`{name}`", summary(value)))
            elif isinstance(value, int | float | str | tuple):
                others.append(f"- `{name}` is `{value!r}`.")
            else:
                others.append(f"- `{name}` is a type, for annotations.")
        parts += [f"## `{module.__name__}`", summary(module), table(["Name", "Summary"], rows)]
        parts.append("\n".join(others))
    return join(*parts)


def describe_command(command, context):
    if isinstance(command, click.Group):
        for name, inner in sorted(command.commands.items()):
            yield from describe_command(inner, click.Context(inner, context, name))
        return
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield f"## `{context.command_path}`\n\n```text\n{usage}\n```"
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        is_verbatim = paragraph.startswith("\b\n")
        yield f"```text\n{paragraph[2:]}\n```" if is_verbatim else paragraph
    rows = []
    for option in command.params:
        if isinstance(option, click.Option) and (record := option.get_help_record(context)):
            default = option.default if isinstance(option.default, str | int | float) else ""
            shown = "" if option.is_flag or default == "" else f"`{default}`"
            meaning, _, stated = (option.help or "").partition("[default: ")
            shown = stated.removesuffix("]") or shown
            if isinstance(option.type, click.Choice):
                meaning += " One of " + ", ".join(f"`{c}`" for c in option.type.choices) + "."
            flag = re.sub(r" \[.*", "", record[0])
            rows.append((f"`{flag}`", "required" if option.required else shown, meaning))
    if rows:
        yield table(["Option", "Default", "Meaning"], rows)


def commands():
    return join(
        "# Command line",
        "`python -m ems_gym` is the same as `ems-gym`, and `--help` after any command prints its\n"
        "part of this page.",
        *describe_command(main, click.Context(main, info_name="ems-gym")),
    )


def describe_scenario(name):
    city = ems_gym.load_scenario(name)
    thresholds = dict.fromkeys(f"{one.threshold_minutes:g}" for one in city.priorities)
    sizes = city.num_locations, len(city.bases), len(city.hospitals), city.num_ambulances
    rate = f"{city.calls_per_hour:.3g}"
    return f"`{name}`", *(f"{n:,}" for n in sizes), rate, ", ".join(thresholds), city.returning


def describe_policy(name, entry):
    """Return a section with the policy's summary, its options, and what its docstring adds."""
    factory = Rollout if name == "rollout" else entry.factory
    parameters = list(inspect.signature(factory).parameters.values())[1:]
    options = {one.name: one.default for one in parameters if one.kind != one.VAR_KEYWORD}
    call = ", ".join([repr(name), "scenario", *(f"{k}={v!r}" for k, v in options.items())])
    maker = getattr(factory, "func", factory)
    text = "" if maker is ems_gym.Policy else markdown(inspect.cleandoc(maker.__doc__ or ""))
    text = text.replace("`PreferenceLists`", "`preference-lists`")
    prose, *sections = re.split(r"\n\n(\w+)\n-+\n", text)
    listed = dict(zip(sections[::2], sections[1::2], strict=True)).get("Parameters", "")
    rows = [
        (re.sub(r"\w+", r"`\g<0>`", names), meaning)
        for names, meaning in re.findall(r"^(\w[\w, ]*)\n((?:    .*\n?)+)", listed, re.M)
        if set(names.split(", ")) <= options.keys()
    ]
    parts = [f"### `{name}`", entry.summary, f"`make_policy({call})`".replace("'", '"')]
    if "\n\n" in prose:  # A first line alone only repeats the summary.
        parts.append(prose)
    if rows:
        parts.append(table(["Option", "Meaning"], rows))
    return "\n\n".join(parts)


def catalogue():
    header = ["Name", "Locations", "Bases", "Hospitals", "Ambulances", "Calls per hour"]
    header += ["Thresholds, min", "`returning`"]
    shipped = {
        name: entry
        for name, entry in sorted(_registry().items())
        if getattr(entry.factory, "func", entry.factory).__module__.startswith("ems_gym")
    }
    return join(
        "# Scenarios and policies by name",
        "`ems-gym list` prints these names, and `ems-gym describe NAME` the facts of a scenario.",
        "## Built-in scenarios",
        "[Scenarios](scenarios.md) says what is real, fitted and assumed in each.",
        table(header, map(describe_scenario, ems_gym.list_scenarios())),
        "## Downloaded scenarios",
        "[Real cities](real-cities.md) gives their sizes, sources and terms.",
        table(["Name", "Summary"], [(f"`{n}`", city.summary) for n, city in REAL_CITIES.items()]),
        "## Policies",
        "The pages on [baselines](policies.md) and [agents](agents.md) explain the methods.",
        *(describe_policy(*one) for one in shipped.items()),
    )


def describe_settings(agent):
    """Return a section made of the ``names: meaning`` lines in the docstrings of its settings."""
    kind, meanings = find_trainer(agent).Settings, {}
    for base in reversed(kind.__mro__[:-1]):
        meanings |= re.findall(r"^(\w+(?:, \w+)*): (.*(?:\n    .*)*)", inspect.getdoc(base), re.M)
    defaults = dataclasses.asdict(kind())
    rows = []
    for names, meaning in meanings.items():
        shown = (f"`{name}={json.dumps(defaults.pop(name))}`" for name in names.split(", "))
        rows.append((", ".join(shown), meaning))
    if defaults:
        raise ValueError(f"the docstring of {kind.__qualname__} leaves out {', '.join(defaults)}")
    return f"## `{agent}`\n\n{table(['Setting and default', 'Meaning'], rows)}"


def settings():
    return join(
        "# Training settings",
        "Change a setting with `ems-gym train AGENT --set NAME=VALUE`, or give it as a keyword to\n"
        "`ems_gym.agents.train`. [Agents](agents.md#training) explains training.",
        *map(describe_settings, list_agents()),
    )


def constant(path):
    value = pkgutil.resolve_name(f"ems_gym.{path}")
    if not path.endswith("_BYTES"):
        return f"{value:,.0f}"
    return f"{value / 2**30:g} GiB" if value >= 2**30 else f"{value / 2**20:g} MiB"


def limits():
    parts = [
        "# Limits and format versions",
        "Anything larger than a limit is refused with a message that names it.",
    ]
    for title, named in LIMITS.items():
        rows = [(what, constant(path)) for what, path in named.items()]
        parts += [f"## {title}", table(["What", "At most"], rows)]
    rows = [(what, constant(path)) for what, path in VERSIONS.items()]
    parts += ["## Format versions", "[File formats](formats.md) says what each file holds."]
    return join(*parts, table(["File", "Version that is written"], rows))


PAGES = {
    "api.md": api,
    "catalogue.md": catalogue,
    "commands.md": commands,
    "environments.md": ENVIRONMENTS["page"],
    "limits.md": limits,
    "settings.md": settings,
}

if __name__ == "__main__":
    for name, write in PAGES.items():
        (DOCS / name).write_text(write(), encoding="utf-8")

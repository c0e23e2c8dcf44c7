"""The ``describe`` and ``list`` commands."""

import json
import re

import click

from ems_gym._cli.options import scenario_argument
from ems_gym.importers._cities.catalogue import REAL_CITIES
from ems_gym.scenarios import Scenario, list_scenarios
from ems_gym.scenarios._builtin import build
from ems_gym.scenarios._describe import describe_scenario


@click.command()
@scenario_argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def describe(scenario: Scenario, as_json: bool) -> None:
    """Show the sizes and settings of SCENARIO, a name or a file."""
    facts = describe_scenario(scenario)
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    facts["priorities"] = "; ".join(
        "{name}: {share:.0%} of calls, {threshold_minutes:g} min, weight {weight:g}".format(**row)
        for row in facts["priorities"]
    )
    facts["operations"] = ", ".join(facts["operations"]) or "none"
    width = max(map(len, facts))
    for name, value in facts.items():
        shown = f"{value:.4g}" if isinstance(value, float) else str(value)
        click.echo(f"{name:<{width}}  " + shown.replace("\n", "\n" + " " * (width + 2)))


@click.command("list")
def list_names() -> None:
    """List the scenarios and the policies."""
    from ems_gym.policies import list_policies

    # The first sentence of each; `describe` gives the rest.
    scenarios = {
        name: re.split(r"(?<=\.)\s(?=[A-Z])", build(name).description)[0]
        for name in list_scenarios()
    }
    scenarios |= {
        name: f"{city.summary} Downloaded on first use." for name, city in REAL_CITIES.items()
    }
    formatter = click.HelpFormatter(max_width=120)
    for title, entries in (("Scenarios", scenarios), ("Policies", list_policies())):
        with formatter.section(title):
            formatter.write_dl(list(entries.items()))
    click.echo(formatter.getvalue(), nl=False)


COMMANDS = (describe, list_names)

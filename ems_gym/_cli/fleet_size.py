"""The ``fleet-size`` command."""

from typing import Any

import click

from ems_gym import _progress
from ems_gym._cli.options import scenario_argument
from ems_gym.scenarios import Scenario


@click.command("fleet-size", context_settings={"show_default": True})
@scenario_argument
@click.option("--target", default=0.9, help="The share of calls to reach in time.")
@click.option("--policy", default="dmexclp", help="A name from `ems-gym list`.")
@click.option("--episodes", default=30, help="Independent runs of each fleet size.")
@click.option("--days", default=14.0, help="The length of each run.")
@click.option("--seed", default=0, help="Fixes the calls, which are the same for every size.")
@click.option("--workers", default=1, help="How many episodes run at once.")
@click.option("--max-ambulances", type=int, help="By default four times the fleet or its load.")
def fleet_size(scenario: Scenario, **settings: Any) -> None:
    """Find the fleets that cannot meet a target on SCENARIO, and one with which a policy does."""
    from ems_gym.benchmarks import _fleet_size

    with _progress.stage("fleet size"):
        result = _fleet_size.fleet_size(scenario, **settings)
    click.echo(result)


COMMANDS = (fleet_size,)

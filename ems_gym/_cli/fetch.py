"""The ``fetch`` command."""

import click

from ems_gym import _checks
from ems_gym.importers._cities.cache import cache_folder, city_status, fetch_city
from ems_gym.importers._cities.catalogue import REAL_CITIES
from ems_gym.scenarios import list_scenarios


@click.command()
@click.argument("names", metavar="[CITY]...", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Fetch every city.")
def fetch(names: tuple[str, ...], everything: bool) -> None:
    """Download and import real cities ahead of time. Without a CITY, list them.

    EMS_GYM_DATA names the cache folder, and EMS_GYM_MIRROR another address to download from.
    """
    built_in = [name for name in dict.fromkeys(names) if name in list_scenarios()]
    chosen = [_checks.choice("city", name, REAL_CITIES) for name in names if name not in built_in]
    if not names and not everything:
        _list_cities()
    for name in built_in:
        click.echo(f"{name} is built in, and needs no download")
    for name in REAL_CITIES if everything else dict.fromkeys(chosen):
        fetch_city(name)
        click.echo(f"{name} is ready in {cache_folder()}")


def _list_cities() -> None:
    formatter = click.HelpFormatter(max_width=120)
    formatter.write(f"Cache folder: {cache_folder()}\n")
    for name, city in REAL_CITIES.items():
        megabytes = sum(file.size_bytes for file in city.files) / 1e6
        with formatter.section(f"{name} ({megabytes:.1f} MB, {city_status(name)})"):
            formatter.write_text(f"{city.summary} {city.credit}")
    formatter.write("\nFetch one with `ems-gym fetch CITY`, or all with `ems-gym fetch --all`.")
    click.echo(formatter.getvalue())


COMMANDS = (fetch,)

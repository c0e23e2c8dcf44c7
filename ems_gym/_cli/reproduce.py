"""The ``reproduce`` command."""

import contextlib
import re
from pathlib import Path
from typing import Any

import click

from ems_gym import _checks, _outputs, _progress
from ems_gym._files import write_atomically


@click.command(context_settings={"show_default": True})
@click.argument("studies", nargs=-1)
@click.option("--list", "only_list", is_flag=True, help="Name the studies, and run none.")
@click.option("--quick", is_flag=True, help="Use small sizes: seconds, with wide intervals.")
@click.option("--seed", default=0, type=click.IntRange(0), help="Fixes the calls.")
@click.option("--workers", default=1, type=click.IntRange(1), help="Episodes that run at once.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder for the tables as CSV, and the figures.",
)
def reproduce(
    studies: tuple[str, ...],
    only_list: bool,
    quick: bool,
    seed: int,
    workers: int,
    out: Path | None,
) -> None:
    """Print our figures beside the papers', for STUDIES or for all."""
    from ems_gym.benchmarks._reproduce import Settings, list_studies, run_study

    known = list_studies()
    if only_list:
        click.echo("\n".join(known))
        return
    chosen = [_checks.choice("study", name, known) for name in studies] or known
    with _outputs.locked(out) if out else contextlib.nullcontext():
        for study in chosen:
            with _progress.stage(study):
                for section in run_study(study, Settings(quick, seed, workers)):
                    _progress.end_line()
                    click.echo(f"{section}\n")
                    if out is not None:
                        _save(section, out)


def _save(section: Any, out: Path) -> None:
    table, picture = out / f"{section.name}.csv", out / f"{section.name}.png"
    header = re.escape(_outputs.csv_bytes(section.table.iloc[:0, :2]).rstrip()) + rb"[,\n]"
    _outputs.check_replaceable(table, header)
    if section.figure is not None:
        own = _outputs.OWN_FIGURE
        # The first release did not sign its figures, so there the table vouches for them.
        if _outputs.starts_like(table, header):
            own += rb"|\x89PNG.*Matplotlib"
        _outputs.check_replaceable(picture, own)
        _outputs.save_figure(section.figure, picture)
    with write_atomically(table) as file:
        file.write(_outputs.csv_bytes(section.table))


COMMANDS = (reproduce,)

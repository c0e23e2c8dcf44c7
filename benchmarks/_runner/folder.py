"""The folder that a comparison writes to.

The system frees the folder's lock however a run ends. On a file system without locks, the run warns
and goes on. A file that ems-gym did not write, as its first bytes show, stops the run and is kept,
even on a restart. A run removes the logs of an earlier one.
"""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from ems_gym import _outputs
from ems_gym._files import write_atomically
from ems_gym.benchmarks._runner import journal

RESULTS = ("episodes.csv", "summary.json", "report.html")
LOGS = {"calls": "calls.csv", "moves": "moves.csv"}

# How each file starts, in every release.
_SIGNATURES = {
    "episodes.csv": rb"policy,episode(\r?\n|,calls,late_fraction,)",
    "summary.json": rb'\{\s*"format": "ems-gym results"',
    "report.html": rb"<!DOCTYPE html>.*<title>ems-gym: ",
    "calls.csv": rb"policy,episode,call,minute,",
    "moves.csv": rb"policy,episode,minute,ambulance,",
    journal.NAME: rb'\{"format": "ems-gym progress"',
}


def check_replaceable(folder: Path, names: Iterable[str] = RESULTS) -> None:
    """Refuse a folder in which these files are somebody else's."""
    for name in names:
        _outputs.check_replaceable(folder / name, _SIGNATURES[name])


@contextlib.contextmanager
def claimed(folder: Path, logs: Iterable[str] = ()) -> Iterator[None]:
    """Keep other runs out of a folder that the results and these logs may be written to."""
    with _outputs.locked(folder):
        check_replaceable(folder, [*RESULTS, journal.NAME, *map(LOGS.__getitem__, logs)])
        yield


def write(folder: Path, contents: dict[str, Iterable[bytes]]) -> None:
    """Write files, each from its pieces."""
    check_replaceable(folder, contents)
    for name, pieces in contents.items():
        with write_atomically(folder / name) as file:
            file.writelines(pieces)


def remove_logs(folder: Path) -> None:
    """Remove an earlier run's logs, which would pass for those of the new results."""
    for name in LOGS.values():
        if _outputs.starts_like(folder / name, _SIGNATURES[name]):
            (folder / name).unlink()

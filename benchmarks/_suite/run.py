"""Running the suite."""

import contextlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ems_gym import _checks, _interrupts, _outputs, _progress
from ems_gym._checks import InputError
from ems_gym._files import write_atomically
from ems_gym._workers import check_workers
from ems_gym.benchmarks._compare import check_settings, run_comparison
from ems_gym.benchmarks._comparison import package_versions
from ems_gym.benchmarks._runner.folder import claimed
from ems_gym.benchmarks._runner.named_policies import NamedPolicy, PolicyLike, resolve_policy
from ems_gym.benchmarks._runner.schedule import describe_failure
from ems_gym.benchmarks._suite import protocol, scores
from ems_gym.benchmarks._suite.leaderboard import leaderboard
from ems_gym.benchmarks._suite.protocol import Task
from ems_gym.scenarios import load_scenario

FORMAT = "ems-gym suite"
VERSION = 1
# How each file starts, in every release.
SIGNATURES = {
    "suite.json": rb'\{\s*"format": "ems-gym suite"',
    "leaderboard.md": rb"# Leaderboard\s+Written by `ems-gym suite",
}


def run_suite(
    out: str | os.PathLike[str],
    size: str = "quick",
    policies: Sequence[PolicyLike] = (),
    *,
    shipped: bool = True,
    workers: int = 1,
    scheduler: str | None = None,
    restart: bool = False,
    progress_bar: bool = False,
) -> dict[str, Any]:
    """Do what ``ems-gym suite`` does: run the standard suite, and write its leaderboard.

    Parameters
    ----------
    out
        The folder for ``suite.json``, ``leaderboard.md`` and each scenario's results. A run that
        was cut short resumes from it.
    size
        ``"quick"`` or ``"full"``.
    policies
        Your own entries, as :func:`evaluate` takes them. Each runs on the scenarios that it fits.
    shipped
        Whether the shipped policies run too. The static ones always do.
    workers, scheduler, restart, progress_bar
        As in :func:`compare`.

    Returns
    -------
    The content of ``suite.json``.
    """
    chosen = protocol.SIZES[_checks.choice("size", size, protocol.SIZES)]
    where = check_workers(workers, scheduler), scheduler
    own = list(policies) if isinstance(policies, list | tuple) else [policies]
    with _interrupts.watch(), _progress.display(progress_bar), contextlib.ExitStack() as locks:
        locks.enter_context(_outputs.locked(Path(out)))
        _check_replaceable(Path(out))
        for task in chosen.tasks:
            locks.enter_context(claimed(Path(out, task.scenario)))
        return _run(Path(out), size, own, shipped, where, restart)


def _check_replaceable(out: Path) -> None:
    for name, signature in SIGNATURES.items():
        _outputs.check_replaceable(out / name, signature)


def _run(
    out: Path,
    size: str,
    own: list[Any],
    shipped: bool,
    where: tuple[int, str | None],
    restart: bool,
) -> dict[str, Any]:
    chosen = protocol.SIZES[size]
    fields, failures = _enter(chosen.tasks, own)
    settings = check_settings(
        chosen.episodes, chosen.days, protocol.SEED, protocol.OBJECTIVE, protocol.BOUND_SITES
    )
    entries, shares, journals, microseconds = [], [], [], {}
    for task, field in zip(chosen.tasks, fields, strict=True):
        names = protocol.STATIC_POLICIES + protocol.SHIPPED_POLICIES * shipped
        names += tuple(f"optimal@{one}" for one in task.action_sets if one != "static")
        with _progress.stage(task.scenario):
            made = {one.name: one for name in names if (one := _shipped_entry(name, task))}
            comparison, journal = run_comparison(
                load_scenario(task.scenario),
                [*made.values(), *(one for one in field if one.name not in made)],
                settings | {"days": settings["days"] * task.stretch},
                where,
                out / task.scenario,
                restart,
            )
        entry, share = scores.score_task(task, comparison)
        entries.append(entry)
        shares.append(share)
        journals.append(journal)
        timed = comparison.seconds_per_decision.items()
        microseconds[task.scenario] = {name: 1e6 * seconds for name, seconds in timed}
        failures |= comparison.failures
    results = {
        "format": FORMAT,
        "version": VERSION,
        "protocol": protocol.PROTOCOL,
        "size": size,
        "packages": package_versions(),
        "settings": settings,
        "aggregate": scores.aggregate(entries, shares),
        "tasks": entries,
        "exact": {name: _regrets(name) for name in chosen.exact_environments * shipped},
        "failures": failures,
        "microseconds_per_decision": microseconds,
    }
    _check_replaceable(out)
    for name, content in (
        ("suite.json", json.dumps(results, indent=1, allow_nan=False) + "\n"),
        ("leaderboard.md", leaderboard(results)),
    ):
        with write_atomically(out / name) as file:
            file.write(content.encode(errors="replace"))
    for journal in journals:
        journal.discard()
    return results


def _entry(given: Any, task: Task) -> NamedPolicy:
    named = resolve_policy(given, load_scenario(task.scenario))
    if named.action_set not in task.action_sets:
        raise InputError(f"{task.scenario} has no contest for {named.action_set!r} policies")
    return named


def _shipped_entry(name: str, task: Task) -> NamedPolicy | None:
    try:
        return _entry(name, task)
    except InputError:
        if name in protocol.STATIC_POLICIES:
            raise
        return None


def _enter(
    tasks: tuple[Task, ...], own: list[Any]
) -> tuple[list[list[NamedPolicy]], dict[str, str]]:
    """Make users' entries for each task that they fit. One that fits none is refused at once."""
    fields: list[list[NamedPolicy]] = [[] for _ in tasks]
    failures = {}
    for given in own:
        refusals = []
        for task, field in zip(tasks, fields, strict=True):
            try:
                with _interrupts.watch():
                    field.append(_entry(given, task))
            except InputError as error:
                refusals.append(error)
            except (Exception, SystemExit) as error:
                failures[str(getattr(given, "__name__", given))] = describe_failure(error)
        if len(refusals) == len(tasks):
            raise refusals[0]
    return fields, failures


def _regrets(environment: str) -> list[dict[str, Any]]:
    from ems_gym.benchmarks.regret import compare_regret

    with _progress.stage(environment):
        table = compare_regret(environment).sort_values("regret", kind="stable")
    static = table.loc[table["agent"].str.startswith(("static", "case")), "regret"].min()
    table["gap_closed"] = 1 - table["regret"] / static
    return table[["agent", "value", "regret", "gap_closed"]].to_dict("records")

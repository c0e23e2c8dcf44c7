"""Several policies and both bounds, on the same calls."""

import contextlib
import dataclasses
import functools
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ems_gym import _checks, _interrupts, _progress
from ems_gym._checks import InputError
from ems_gym._identity import own_code
from ems_gym._simulation.simulation import MAX_DAYS, MAX_EPISODES, MAX_LISTED_CALLS, check_seed
from ems_gym._workers import check_workers
from ems_gym.benchmarks._bounds import Bound, cover_bound, p_median_bound
from ems_gym.benchmarks._bounds._bound import sites_for_proof
from ems_gym.benchmarks._comparison import Comparison, package_versions
from ems_gym.benchmarks._evaluate import episode_frame
from ems_gym.benchmarks._runner import folder
from ems_gym.benchmarks._runner.evaluation import Evaluation
from ems_gym.benchmarks._runner.journal import NAME, Journal
from ems_gym.benchmarks._runner.named_policies import NamedPolicy, PolicyLike, resolve_policy
from ems_gym.benchmarks._runner.resume import Series
from ems_gym.benchmarks._runner.schedule import Job, describe_failure, run_jobs
from ems_gym.objectives import Objective, _tabulate
from ems_gym.scenarios import Scenario, ScenarioLike, load_scenario

_BOUNDS = {"cover": cover_bound, "p_median": p_median_bound}


def compare(
    scenario: ScenarioLike,
    policies: Sequence[PolicyLike],
    *,
    episodes: int = 30,
    days: float = 14,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    objective: Objective = "lateness",
    relocation_cost: float = 0.0,
    transfer: bool = False,
    bound_sites: str | None = "bases",
    out: str | os.PathLike[str] | None = None,
    restart: bool = False,
    progress_bar: bool = False,
    log_calls: bool = False,
    log_moves: bool = False,
) -> Comparison:
    """Do what ``ems-gym bench`` does: run policies and both bounds on the same calls.

    A name that cannot be found stops the run before any work. Ctrl-C raises ``KeyboardInterrupt``
    even in the middle of an episode or a solve, but waits for the compiler.

    Each row of either log starts with its ``policy`` and ``episode``. ``calls.csv`` then has the
    number of the ``call``, and the columns that :func:`replay` returns. ``moves.csv`` has a row
    each time that a decision sends an ambulance to a base, whether the policy or the default rule
    made it. Trips home that a shift forces are not listed. Its other columns are these:

    - ``minute`` and ``ambulance`` say when the trip was ordered, and for which ambulance.
    - ``decision`` is redeploy, reallocate or move.
    - ``from_location`` is where the ambulance was or, on the road, the location nearest to it.
    - ``from_base`` is the base that it was at or heading to, or -1 if it had just been freed.
    - ``to_base`` is its new base, and ``due_minute`` is when it arrives unless it gets new orders
      first.
    - ``relocation`` says whether the trip counts in the metric ``relocations``.

    Parameters
    ----------
    scenario, episodes, days, seed, objective, relocation_cost
        As for :func:`evaluate`.
    policies
        Each in any form that :func:`evaluate` takes. One that raises an exception is left out, and
        is named in the result's ``failures``.
    transfer
        Whether a policy that was trained on another call rate, fleet or city may run. The results
        then add "(transferred)" to its name.
    workers, scheduler
        How many local processes to use, or else the address of a Dask scheduler.
    bound_sites
        Where the bounds may put ambulances: ``"bases"`` or ``"all"``. None skips the bounds. If
        only those of ``"all"`` are proved, ``"bases"`` computes them too, as ``proved_bounds``.
    out
        A folder for the results, which is locked meanwhile. Work is saved there as it finishes, so
        that the same call resumes a run that was cut short. The episodes of a policy that has
        changed since are played again, with a warning.
    restart
        Whether to discard such a run instead.
    progress_bar
        Whether to show progress on standard error.
    log_calls, log_moves
        Whether to write ``calls.csv``, with a row per call, and ``moves.csv``, with a row per trip
        to a base, to ``out``.

    Returns
    -------
    The results. Printing them gives the tables.

    Examples
    --------
    >>> comparison = compare("tiny", ["static", "dmexclp"], episodes=3, days=2, bound_sites=None)
    >>> comparison.episodes.groupby("policy")["calls"].sum().nunique()  # the same calls for both
    1
    """
    settings = check_settings(episodes, days, seed, objective, bound_sites, relocation_cost)
    wanted = {"calls": log_calls, "moves": log_moves}
    logs = tuple(name for name, flag in wanted.items() if _checks.flag(f"log_{name}", flag))
    if logs and out is None:
        raise InputError(f"log_{logs[0]} needs a folder to write to: give out")
    path = None if out is None else Path(out)
    with _interrupts.watch(), _progress.display(progress_bar):
        scenario = load_scenario(scenario)
        if logs:
            calls = scenario.calls_per_hour * 24 * settings["days"] * settings["episodes"]
            remedy = "use fewer episodes or days"
            _checks.size_limit("calls to log for each policy", calls, MAX_LISTED_CALLS, remedy)
        with folder.claimed(path, logs) if path else contextlib.nullcontext():
            comparison, journal = run_comparison(
                scenario, policies, settings, (workers, scheduler), path, restart, logs, transfer
            )
            journal.discard()
    return comparison


def check_settings(
    episodes: int,
    days: float,
    seed: int,
    objective: Objective,
    bound_sites: str | None,
    relocation_cost: float = 0.0,
) -> dict[str, Any]:
    """Return the settings that results depend on. A relocation cost of 0 is left out."""
    relocation_cost = _checks.number("relocation_cost", relocation_cost)
    _tabulate(objective)
    check_seed(seed)
    if bound_sites is not None:
        _checks.choice("bound sites", bound_sites, ("bases", "all"))
    return {
        "episodes": _checks.integer("episodes", episodes, 1, MAX_EPISODES),
        "days": _checks.number("days", days, high=MAX_DAYS, positive=True),
        "seed": int(seed),
        "objective": objective,
        "bound_sites": bound_sites,
    } | ({"relocation_cost": relocation_cost} if relocation_cost else {})


def run_comparison(
    scenario: Scenario,
    policies: Sequence[PolicyLike | NamedPolicy],
    settings: dict[str, Any],
    where: tuple[int, str | None],
    out: Path | None,
    restart: bool,
    logs: tuple[str, ...] = (),
    transfer: bool = False,
    write_results: bool = True,
) -> tuple[Comparison, Journal]:
    """Run what the journal lacks, and write the results to ``out``, which must be claimed.

    ``where`` gives the workers and the scheduler. Without ``write_results``, the folder holds only
    the journal.
    """
    check_workers(*where)
    evaluations, failures = _prepare(scenario, policies, settings, logs, transfer)
    objective = settings["objective"]
    recorded = settings | {"objective": objective if isinstance(objective, str) else "utility"}
    header = recorded | {
        "scenario": scenario.fingerprint,
        "policies": sorted(evaluations),
        "utility": [float(objective(minute)) for minute in range(30)] if callable(objective) else 0,
        "logs": logs,
        "packages": package_versions(),
    }
    journal = Journal(out and out / NAME, header, restart)
    series = Series(journal, evaluations, settings["episodes"])
    series.take_up(where)

    bound_jobs = _bound_jobs(scenario, settings, own_code() if out else "")
    jobs, keys = list(bound_jobs.values()), {}
    for name, evaluation in evaluations.items():
        run = evaluation.for_workers(*where).run
        own = [
            Job(name, series.key(name, part), functools.partial(run, part))
            for part in evaluation.split(settings["episodes"])
        ]
        keys[name] = [job.key for job in own]
        jobs += own
    try:
        failures |= _run(jobs, where, journal, series, evaluations)
    except KeyboardInterrupt as stop:
        series.note_stopped()
        if out and journal.results:
            stop.add_note(f"Finished work is kept in {out}, and the same command resumes it.")
        raise

    done = {name: keys[name] for name in evaluations if name not in failures}
    with _progress.stage("gathering the results"):
        parts = {name: [journal.results[key] for key in some] for name, some in done.items()}
        bounds = _finished_bounds(bound_jobs, journal)
        comparison = _gather(scenario, recorded, evaluations, parts, bounds, failures)
        if out and write_results:
            played = [key for some in done.values() for key in some]
            files = {folder.LOGS[log]: _log(journal, played, log) for log in logs if played}
            contents = comparison._files() | files
            folder.remove_logs(out)
            folder.write(out, contents)
    return comparison, journal


def _prepare(
    scenario: Scenario,
    policies: Sequence[PolicyLike | NamedPolicy],
    settings: dict[str, Any],
    logs: tuple[str, ...],
    transfer: bool,
) -> tuple[dict[str, Evaluation], dict[str, str]]:
    """Make the policies. A mistake in naming one is refused now, before any work can be lost."""
    listed = isinstance(policies, Sequence) and not isinstance(policies, str)
    entries: Sequence[Any] = policies if listed else [policies]
    days, seed = settings["days"], settings["seed"]
    cost = {name: settings.get(name, 0.0) for name in ("objective", "relocation_cost")}
    evaluations: dict[str, Evaluation] = {}
    failures: dict[str, str] = {}
    with _progress.stage("policies", len(entries)) as stage:
        for done, given in enumerate(entries):
            stage.update(done)
            try:
                with _interrupts.watch():
                    named = resolve_policy(given, scenario, transfer=transfer, **cost)
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                failures[str(getattr(given, "__name__", given))] = describe_failure(error)
                continue
            if (name := named.name) in evaluations:
                raise InputError(f"two policies are called {name!r}; give each its own name")
            evaluation = Evaluation(
                scenario, named, days, seed, with_details=True, logs=logs, **cost
            )
            evaluation.simulation.warn_of_overload()
            evaluations[name] = evaluation
    if not evaluations and not failures:
        raise InputError("policies must name at least one policy")
    return evaluations, failures


def _run(
    jobs: list[Job],
    where: tuple[int, str | None],
    journal: Journal,
    series: Series,
    evaluations: dict[str, Evaluation],
) -> dict[str, str]:
    """Run and record the jobs that the journal lacks; return the failures."""
    left = {job.key: job for job in jobs if job.key not in journal.results}

    def first_open() -> str:
        return next((job.group for job in left.values()), "done")

    with _progress.stage(first_open(), len(jobs), len(jobs) - len(left), keep=True) as stage:

        def finished(job: Job, result: dict[str, Any]) -> None:
            if job.group in evaluations:
                series.note_played(job.group)
            attachment = result.pop("logs", None)
            journal.record(job.key, result, attachment)
            settled([job.key])

        def settled(keys: list[str]) -> None:
            for key in keys:
                left.pop(key, None)
            stage.label = first_open()
            stage.update(len(jobs) - len(left))

        def failed(group: str) -> None:
            settled([job.key for job in jobs if job.group == group])

        return run_jobs(list(left.values()), *where, finished, failed)


def _bound_jobs(
    scenario: Scenario, settings: dict[str, Any], code: str
) -> dict[tuple[str, str], Job]:
    """Return a job for each bound and each choice of sites that the report needs."""
    asked, jobs = settings["bound_sites"], {}
    choices = [asked, sites_for_proof(scenario)] if asked == "bases" else [asked] * bool(asked)
    for sites in dict.fromkeys(choices):
        for name in _BOUNDS:
            label = f"{name} bound" if sites == asked else f"proved {name} bound"
            call = functools.partial(_bound, label, name, scenario, sites, settings)
            jobs[sites, name] = Job(label, f"bound {code} {sites} {name}", call)
    return jobs


def _bound(
    label: str, name: str, scenario: Scenario, sites: str, settings: dict[str, Any]
) -> dict[str, Any]:
    sizes = {key: settings[key] for key in ("seed", "episodes", "days")}
    try:
        with _progress.stage(label) as stage:
            bound = _BOUNDS[name](scenario, sites=sites, progress=stage.update, **sizes)
    except InputError as error:  # such as a size limit, which must cost nothing else
        return {"refused": str(error)}
    return dataclasses.asdict(bound) | {"values": bound.values.tolist()}


def _finished_bounds(
    jobs: dict[tuple[str, str], Job], journal: Journal
) -> dict[tuple[str, str], Bound]:
    bounds = {}
    for key, job in jobs.items():
        saved = journal.results.get(job.key, {})
        if "refused" in saved:
            warnings.warn(f"a bound is left out: {saved['refused']}", stacklevel=4)
        elif saved:
            bounds[key] = Bound(**saved | {"values": np.array(saved["values"], float)})
    return bounds


def _log(journal: Journal, keys: list[str], log: str) -> Iterator[bytes]:
    for position, key in enumerate(keys):
        header, rows = journal.attachment(key)[log]
        yield (header * (position == 0) + rows).encode()


def _gather(
    scenario: Scenario,
    settings: dict[str, Any],
    evaluations: dict[str, Evaluation],
    done: dict[str, list[dict[str, Any]]],
    bounds: dict[tuple[str, str], Bound],
    failures: dict[str, str],
) -> Comparison:
    frames, details, seconds = {}, {}, {}
    for name, parts in done.items():
        rows = np.array([row for part in parts for row in part["rows"]], float)
        frames[name] = episode_frame(evaluations[name], rows)
        logged = [part["details"] for part in parts if part["details"]]
        if logged:
            details[name] = {key: np.sum([one[key] for one in logged], axis=0) for key in logged[0]}
        # The median leaves out the jobs that had to compile or load something.
        rates = [part["seconds"] / part["decisions"] for part in parts if part["decisions"]]
        if rates:
            seconds[name] = float(np.median(rates))
    empty, asked = pd.DataFrame(columns=["policy", "episode"]), settings["bound_sites"]
    return Comparison(
        scenario=scenario,
        settings=settings,
        action_sets={name: evaluations[name].named.action_set for name in done},
        episodes=pd.concat(frames, names=["policy"]).reset_index() if frames else empty,
        bounds={name: bound for (sites, name), bound in bounds.items() if sites == asked},
        failures=failures,
        seconds_per_decision=seconds,
        _details=details,
        proved_bounds={name: bound for (_, name), bound in bounds.items() if bound.proved},
        _optimum_sets={name: evaluations[name].named.optimum_set for name in done},
    )

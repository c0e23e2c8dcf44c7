"""Maxwell et al., Figures 7 to 9: a trained policy against the cover bound in 18 cities."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ems_gym._workers import open_executor
from ems_gym.agents import train
from ems_gym.benchmarks import best_coverage, cover_bound, evaluate
from ems_gym.benchmarks._reproduce._section import Section, Settings
from ems_gym.benchmarks._statistics import estimate
from ems_gym.scenarios import load_scenario
from ems_gym.scenarios._builtin.artificial import HOMES

_FACTORS = {
    "peaks": {"1": "1", "2": "2", "5": "5"},
    "concentration": {"h": "high", "m": "moderate", "l": "light"},
    "bases": {"c": "clustered", "u": "uniform"},
}
_QUICK_CITIES = ("1hc", "2mu", "5lu")
# The cities' own, and one at which the fleet can cover nearly all demand, as in the paper.
_THRESHOLDS_MINUTES = (9, 15)


def run(settings: Settings) -> Iterator[Section]:
    """Yield the gap in each city, and its mean at each level of the three factors."""
    with open_executor(settings.workers) as executor:
        codes = _QUICK_CITIES if settings.quick else HOMES
        cities = pd.DataFrame(
            _city(code, minutes, settings, executor)
            for minutes in _THRESHOLDS_MINUTES
            for code in codes
        )
    by_threshold = list(cities.groupby("threshold"))
    figure = Figure(figsize=(9, 6), layout="constrained")
    for axes, (minutes, some) in zip(figure.subplots(2), by_threshold, strict=True):
        for name, marker in (("policy", "o"), ("bound", "_")):
            axes.errorbar(
                some["city"], some[f"{name} %"], some[f"{name} ±"], fmt=marker, label=name
            )
        axes.set(ylabel=f"calls over {minutes} minutes, %", ylim=(0, None))
        axes.legend()
    note = (
        "The policy only redeploys, as the paper's does. It is trained here by direct search, for "
        "each city. The paper shows its cities and late calls only in figures, and gives no "
        "threshold for them. It says that its fleet can cover all demand, and is busy 34% to 40% "
        "of the time; `uncovered` is what ours cannot reach. ± is half of a 95% interval."
    )
    yield Section("maxwell-gap", "Figures 7 and 8: late calls", cities, (note,), figure)

    effects = [
        {"threshold": minutes, "factor": factor, "level": level}
        | dict(some[["policy %", "bound %", "gap"]].mean())
        for minutes, rows in by_threshold
        for position, (factor, levels) in enumerate(_FACTORS.items())
        for letter, level in levels.items()
        if len(some := rows[rows["city"].str[position] == letter.upper()])
    ]
    note = (
        "In the paper, policy, bound and gap all rise with the number of peaks; the gap rises as "
        "demand is less concentrated; and clustering the bases changes the bound only moderately."
    )
    yield Section("maxwell-gap-effects", "Figure 9: main effects", pd.DataFrame(effects), (note,))


def _city(
    code: str, threshold_minutes: int, settings: Settings, executor: Executor | None
) -> dict[str, Any]:
    city = load_scenario(f"artificial-{code}").replace(threshold_minutes=threshold_minutes)
    generations, episodes = (1, 3) if settings.quick else (25, 100)
    search: dict[str, Any] = {"generations": generations, "population": 20, "minute_cost": 0}
    policy = train("search", city, executor=executor, validation_episodes=1, **search)
    runs = evaluate(city, policy, episodes, seed=settings.seed)
    late = estimate(100 * runs["late_fraction"])
    bound = cover_bound(city, settings.seed, episodes=episodes, action_set="redeploy")
    return {
        "threshold": threshold_minutes,
        "city": code.upper(),
        "policy %": late.mean,
        "policy ±": late.half_width,
        "bound %": 100 * bound.mean,
        "bound ±": 100 * bound.half_width,
        "gap": late.mean - 100 * bound.mean,
        "proved": bound.proved,
        "uncovered %": 100 * (1 - best_coverage(city)[-1]),
        "utilization %": 100 * runs["utilization"].mean(),
    }

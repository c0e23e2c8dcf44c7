"""Yoon, chapter 2: the cutoff priority queue, its hypercube models, and the best reserve."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ems_gym.baselines.queueing import (
    CutoffPlan,
    SpatialQueue,
    choose_reserve,
    cutoff_queue,
    exact_hypercube,
    plan_cutoff,
)
from ems_gym.baselines.queueing._policy import cutoff_queue_policy
from ems_gym.benchmarks._evaluate import replay, sample_calls
from ems_gym.benchmarks._reproduce._section import Section, Settings
from ems_gym.scenarios import Priority, Scenario, load_scenario
from ems_gym.scenarios._limits import MAX_MINUTES
from ems_gym.scenarios._operations import Operations

# Fitted to the tables: the dissertation gives neither.
_LOAD, _HIGH_SHARE = 1.687, 0.47
# The hypercube columns of Tables 2.2 to 2.5, by reserve.
_PAPER = {
    "high lost": (0.0212, 0.0100, 0.0050, 0.0026, 0.0016),
    "low lost": (0.0212, 0.0731, 0.1939, 0.4117, 0.7202),
    "busy": (0.3303, 0.3216, 0.3026, 0.2628, 0.2085),
    "high delayed": (0.0317, 0.0160, 0.0084, 0.0048),
    "low delayed": (0.0317, 0.1003, 0.2768, 0.6354),
}
_PAPER_RESERVES = {
    (5, 0.0): 4,
    (5, 0.1): 3,
    (5, 0.5): 0,
    (16, 0.0): 15,
    (16, 0.1): 11,
    (16, 0.5): 5,
}


def run(settings: Settings) -> Iterator[Section]:
    """Yield Tables 2.2 to 2.5, the models against the simulator, and Figures 2.3 to 2.8."""
    yield _steady_states()
    yield _accuracy(settings)
    yield from _reserves(settings)


def afternoon(ambulances: int = 5, scale: float = 1.0, **changes: Any) -> Scenario:
    """Return hanover-like at its rate from 12 to 18 h, with two priorities and like ambulances."""
    city = load_scenario("hanover-like")
    kept = ("travel", "demand", "bases", "hospitals", "turnout_minutes", "scene_minutes")
    fields: dict[str, Any] = {name: getattr(city, name) for name in (*kept, "handover_minutes")} | {
        "home_bases": np.arange(ambulances),
        "calls_per_hour": scale * _LOAD,
        "priorities": (Priority("high", _HIGH_SHARE), Priority("low", 1 - _HIGH_SHARE)),
        "transport_probability": 1.0,
        "returning": "instant",
        "overflow": "lose",
        "max_hold_minutes": MAX_MINUTES,
        "operations": Operations(travel_variation=0.3),
    }
    return Scenario(**fields | changes)


def simulate(
    city: Scenario, plan: CutoffPlan, days: float, seed: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the simulator's counterparts of a hypercube's ``mean_dispatch`` and ``busy``."""
    calls = sample_calls(city, days, seed)
    log = replay(city, cutoff_queue_policy(city, plan), calls, seed=seed)
    served, size = log[~log["lost"]], len(plan.home_bases)
    busy = np.bincount(served["ambulance"], served["free_minute"] - served["dispatch_minute"], size)
    prompt = served[served["dispatch_minute"] == served["ready_minute"]]
    lists = plan.preferences[prompt["priority"], prompt["location"]]
    ranks = (lists == plan.hypercube.sites[prompt["ambulance"], None]).argmax(axis=1)
    counts = np.bincount(prompt["priority"] * size + ranks, minlength=2 * size).reshape(2, size)
    return counts / np.bincount(log["priority"])[:, None], busy / (1440 * days)


def _steady_states() -> Section:
    rows = []
    for quantity, figures in _PAPER.items():
        for reserve, paper in enumerate(figures):
            loads = _LOAD * _HIGH_SHARE, _LOAD * (1 - _HIGH_SHARE)
            states = cutoff_queue(5, 5 - reserve, *loads, queued="delayed" in quantity)
            blocked = states[5 - reserve * quantity.startswith("low") :].sum()
            ours = states @ np.arange(6) / 5 if quantity == "busy" else blocked
            rows.append((quantity, reserve, paper, ours, ours - paper))
    table = pd.DataFrame(rows, columns=["probability", "reserve", "paper", "ours", "difference"])
    errors, delayed = table["difference"].abs(), table["probability"].str.contains("delayed")
    note = (
        f"Five servers, with a fitted offered load of {_LOAD} and a fitted high-priority share of "
        f"{_HIGH_SHARE}. The largest difference is {errors[~delayed].max():.4f} in the loss system "
        f"and {errors[delayed].max():.4f} in the queued one."
    )
    return Section("yoon-2-steady-states", "Tables 2.2 to 2.5: loss and delay", table, (note,))


def _accuracy(settings: Settings) -> Section:
    days = 500 if settings.quick else 10_000
    cases = [(5, "lose", 0), (5, "queue", 1)]
    if not settings.quick:
        cases += [(5, "queue", 0), (5, "queue", 2), (5, "queue", 3), (16, "lose", 0)]
    rows = []
    for size, overflow, reserve in sorted(cases):
        city = afternoon(size, 1.0 if size == 5 else 5.9, overflow=overflow)
        system = SpatialQueue.from_scenario(city, low_weight=0.0)
        plan = plan_cutoff(system, size, reserve, imbalance=0.02 if size == 5 else 0.15)
        dispatch, busy = simulate(city, plan, days * 5 / size, settings.seed)
        row = {"ambulances": size, "overflow": overflow, "reserve": reserve}
        exact = exact_hypercube(system, plan.preferences, size - reserve)
        for name, cube in (("approximate", plan.hypercube), ("exact", exact)):
            row[f"{name}_dispatch"] = np.abs(cube.mean_dispatch - dispatch).max()
            row[f"{name}_busy"] = np.abs(cube.busy - busy).max()
            row[f"{name}_mean_busy"] = abs(cube.busy.mean() - busy.mean())
        row["coverage_bias"] = plan.hypercube.coverage[0] - exact.coverage[0]
        rows.append(row)
    note = (
        "The largest difference from the simulator over all priorities and ranks (dispatch), over "
        "all ambulances (busy) and in their mean, on afternoons of hanover-like; and how far "
        "the approximation overstates high-priority coverage. The dissertation's tables have up to "
        "0.008 for dispatch with five ambulances, 0.025 with sixteen, and 0.007 for the mean."
    )
    title = "The hypercube models against the simulator"
    return Section("yoon-2-accuracy", title, pd.DataFrame(rows), (note,))


def _reserves(settings: Settings) -> Iterator[Section]:
    cases = [(5, False, 0.1), (5, False, 0.5)]
    if not settings.quick:
        cases = [(size, False, weight) for size, weight in _PAPER_RESERVES] + [(5, True, 0.0)]
    rows, choices = [], []
    for size, queued, weight in cases:
        city = afternoon(size, 1.0 if size == 5 else 5.9)
        system = SpatialQueue.from_scenario(city, low_weight=weight, queued=queued)
        imbalance = 0.02 if size == 5 and not settings.quick else 0.15
        plans = choose_reserve(system, size, imbalance=imbalance)
        case = {"ambulances": size, "queued": queued, "low_weight": weight}
        if not queued:
            choices.append(
                case | {"paper": _PAPER_RESERVES[size, weight], "ours": plans[0].reserve}
            )
        for plan in sorted(plans, key=lambda plan: plan.reserve):
            cube = plan.hypercube
            rows.append(
                case
                | {
                    "reserve": plan.reserve,
                    "weighted_coverage": cube.weighted_coverage,
                    "low_blocked": cube.blocked[1],
                    "imbalance": plan.imbalance,
                }
            )
    table = pd.DataFrame(rows)
    note = "The map is synthetic, so only the shapes of the curves compare with the dissertation's."
    title = "Figures 2.3 to 2.8: coverage against the reserve"
    yield Section("yoon-2-coverage", title, table, (note,), _figure(table))
    best = pd.DataFrame(choices).drop(columns="queued")
    yield Section("yoon-2-reserve", "The reserve with the most weighted coverage", best)


def _figure(table: pd.DataFrame) -> Any:
    from matplotlib.figure import Figure

    fleets = table.groupby("ambulances")
    figure = Figure(figsize=(5 * len(fleets), 3.5), layout="constrained")
    panels = figure.subplots(1, len(fleets), squeeze=False)[0]
    for axes, (size, rows) in zip(panels, fleets, strict=True):
        for (queued, weight), line in rows.groupby(["queued", "low_weight"]):
            label = f"{'queued' if queued else 'loss'}, low weight {weight:g}"
            axes.plot(line["reserve"], line["weighted_coverage"], marker="o", label=label)
        axes.set(title=f"{size} ambulances", xlabel="reserve", ylabel="weighted coverage")
        axes.locator_params(axis="x", integer=True)
        axes.legend()
    return figure

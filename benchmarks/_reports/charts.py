"""The report's charts."""

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ems_gym.benchmarks._reports.tables import shown_bounds
from ems_gym.benchmarks._runner.details import BINS, bin_minutes, map_cells
from ems_gym.scenarios import Scenario
from ems_gym.scenarios._map import map_positions

_MOST_MAPS = 12
_WIDTH_INCHES = 9.6
_GREY = "#566470"
_Details = dict[str, dict[str, Any]]


def draw_charts(
    summary: dict[str, Any], scenario: Scenario, details: _Details
) -> Iterator[tuple[str, str, Figure]]:
    """Yield the title, caption and figure of each chart."""
    if not summary["policies"]:
        return
    caption = "Means with 95% intervals. The dashed line is the lower bound, and the bar the gap."
    if any(len(shown_bounds(summary, name)) > 1 for name in summary["bounds"]):
        caption += " The dotted line is the bases-only bound, which is indicative."
    yield "Gaps to the bounds", caption, _gaps(summary)
    details = {name: counts for name, counts in details.items() if counts["responses"].any()}
    if not details:
        return
    calls = next(iter(details.values()))["responses"].sum()
    source = f"From the {calls:,} calls of the first episodes."
    yield "Response times", f"{source} Dotted lines are thresholds.", _responses(scenario, details)
    yield "Late calls by hour of the day", source, _hours(details)
    caption = f"{source} A dot's area shows its calls, and crosses are bases."
    yield "Late calls on the map", caption, _maps(scenario, details)


def _label(name: str) -> str:
    """Return a user's name as Matplotlib draws it plainly: no formula, hidden entry or control."""
    plain = "".join(letter if letter.isprintable() else " " for letter in name)
    return " " + (plain if len(plain) <= 32 else f"…{plain[-31:]}").replace("$", r"\$")


def _style(position: int) -> dict[str, Any]:
    return {"color": f"C{position % 10}", "linestyle": ("-", "--", "-.")[position // 10 % 3]}


def _tidy(axes: Axes, x_label: str, y_label: str = "") -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)


def _gaps(summary: dict[str, Any]) -> Figure:
    policies = summary["policies"]
    figure = Figure(figsize=(_WIDTH_INCHES, 1.1 + 0.3 * len(policies)), layout="constrained")
    panels = (
        ("cover", "late_fraction", 100, "late calls, %"),
        ("p_median", "mean_response_minutes", 1, "mean response, minutes"),
    )
    for axes, (name, metric, factor, label) in zip(
        figure.subplots(1, 2, sharey=True), panels, strict=True
    ):
        (bound, key), *others = shown_bounds(summary, name) or [({}, "")]
        floor = factor * (bound["mean"] or 0) if bound else 0
        for row, result in enumerate(policies.values()):
            mean, half_width = result["metrics"][metric].values()
            if mean is not None:
                colour = _style(row)["color"]
                axes.barh(row, factor * mean - floor, 0.6, floor, color=colour, alpha=0.3)
                axes.errorbar(
                    factor * mean, row, xerr=factor * (half_width or 0), fmt="o", c=colour
                )
        if bound:
            axes.axvline(floor, color=_GREY, linestyle="--")
            proved = all(result[key][name]["proved"] for result in policies.values())
            label += " (bound proved)" if proved else " (bound indicative: see the table)"
        for other, _ in others:
            axes.axvline(factor * (other["mean"] or 0), color=_GREY, linestyle=":")
        axes.set_yticks(range(len(policies)), map(_label, policies))
        axes.set(xlim=(0, None), ylim=(len(policies) - 0.5, -0.5))
        _tidy(axes, label)
    return figure


def _lines() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(_WIDTH_INCHES, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.grid(color="#e8ecef")
    return figure, axes


def _responses(scenario: Scenario, details: _Details) -> Figure:
    figure, axes = _lines()
    edges = np.arange(BINS + 1) * bin_minutes(scenario)
    for position, (name, counts) in enumerate(details.items()):
        shares = np.append(0, counts["responses"][:-1].cumsum()) / counts["responses"].sum()
        axes.plot(edges, 100 * shares, label=_label(name), **_style(position))
    for priority in scenario.priorities:
        axes.axvline(priority.threshold_minutes, color=_GREY, linestyle=":")
    axes.set(xlim=(0, edges[-1]), ylim=(0, 100))
    _tidy(axes, "minutes since receipt", "calls reached, %")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _late_percent(counts: dict[str, Any], by: str) -> Any:
    calls = counts[f"calls_by_{by}"]
    return np.where(calls > 0, 100 * counts[f"late_by_{by}"] / np.maximum(calls, 1), np.nan)


def _hours(details: _Details) -> Figure:
    figure, axes = _lines()
    for position, (name, counts) in enumerate(details.items()):
        late = _late_percent(counts, "hour")
        axes.plot(np.arange(24) + 0.5, late, marker=".", label=_label(name), **_style(position))
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, None))
    _tidy(axes, "hour of receipt", "late calls, %")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _maps(scenario: Scenario, details: _Details) -> Figure:
    shown, places = list(details.items())[:_MOST_MAPS], map_cells(scenario)[1]
    columns = min(len(shown), 2 if len(shown) == 4 else 3)
    rows, side_inches = -(-len(shown) // columns), min(4.0, (_WIDTH_INCHES - 1) / columns)
    figure = Figure(figsize=(_WIDTH_INCHES, rows * (side_inches + 0.1)), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    bases = map_positions(scenario)[scenario.bases]
    largest = min(400, (62 * side_inches) ** 2 / len(places))
    for axes in grid:
        axes.set_axis_off()
    for axes, (name, counts) in zip(grid, shown, strict=False):
        calls = counts["calls_by_cell"]
        used = calls > 0
        sizes = largest * np.clip(calls[used] / np.percentile(calls[used], 95), 0.08, 1)
        dots = axes.scatter(
            *places[used].T,
            s=sizes,
            c=_late_percent(counts, "cell")[used],
            cmap=matplotlib.colormaps["plasma_r"],
            clim=(0, 100),
            linewidths=0,
        )
        axes.scatter(*bases.T, marker="+", s=14, color="#1c2630", linewidths=0.8)
        axes.set_title(_label(name), fontsize=10)
        axes.set_aspect("equal", adjustable="datalim")
    figure.colorbar(dots, ax=grid.tolist(), label="late calls, %", shrink=min(0.9, 1.2 / rows))
    return figure

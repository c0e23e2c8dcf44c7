"""The picture of a learning curve."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ems_gym._outputs import save_figure


def plot_curve(
    path: Path, title: str, rows: list[dict[str, float]], curves: tuple[str, ...]
) -> None:
    """Plot some of the values that each step reported."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for name in curves:
        points = [(step, row[name]) for step, row in enumerate(rows, 1) if name in row]
        if points:
            axes.plot(*zip(*points, strict=True), marker=".", label=name.replace("_", " "))
    axes.set_title(title, parse_math=False)
    axes.set_xlabel("step")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    if axes.lines:
        axes.legend()
    save_figure(figure, path, dpi=120)

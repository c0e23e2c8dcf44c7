"""The render modes: each tier's vehicles, and the call at hand."""

import functools
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.envs._drawing import Drawing
from ems_gym.tiered._chain import NONE
from ems_gym.tiered._copies import Copies

_MOST_MARKS = 40
_INK, _PANEL, _FREE, _BUSY, _QUEUED = "#1f2933", "#dde2e7", "#009e73", "#d55e00", "#5b4b9e"


class TierDrawing(Drawing):
    """Draws the copies of a tiered environment."""

    def __init__(self, copies: Any, mode: str | None) -> None:
        super().__init__(copies, mode)
        self._tiers: Copies = copies

    def _draw(self, copy: int) -> Any:
        model, row = self._tiers.model, self._tiers.rows[copy]
        state, call = row["state"], row["call"]
        hour, minute = divmod(round(row["epoch"] * model.epoch_minutes), 60)
        title = (
            f"Day {hour // 24 + 1}, {hour % 24:02}:{minute:02}   "
            f"calls {row['calls']}   reward {row['total_reward']:.2f}"
        )
        tiers = list(
            zip(("ALS", "BLS"), (model.als, model.bls), model._dynamics.free[state], strict=True)
        )
        counts = zip(model.state_names, model.states[state], strict=True)
        lines = [f"{name.replace('_', ' ')}: {n}" for name, n in counts if n and "free" not in name]
        if call == NONE:
            lines.append("The episode has ended.")
        else:
            of_class, location = divmod(call, model.num_locations)
            place = f" at location {location}" if model.num_locations > 1 else ""
            signal = model._class_signals()[of_class]
            lines.append(f"Call of class {of_class}{place}, signal {signal:.2f}")
            rewards = model._chain.rewards[model._chain.level[state], :, call]
            for action in np.flatnonzero(self._tiers.masks[copy]):
                name = model.action_names[action]
                lines.append(f"  action {action}, {name}: reward {rewards[action]:.3f}")
        if self.mode != "ansi":
            return _picture(title, row["epoch"] / model.epochs, tiers, lines)
        bars = [f"{_label(*tier):<32}{_marks(*tier[1:])}" for tier in tiers]
        return "\n".join([title, *bars, *lines]) + "\n"


def _label(name: str, size: int, free: int) -> str:
    return f"{name}: {max(free, 0)} of {size} free" + (f", {-free} queued" if free < 0 else "")


def _marks(size: int, free: int) -> str:
    """Return a mark for each free vehicle, busy vehicle and queued call, or for several."""
    counts = np.array([max(free, 0), size - max(free, 0), max(-free, 0)])
    counts = np.ceil(counts * _MOST_MARKS / max(counts.sum(), _MOST_MARKS)).astype(int)
    return "".join(mark * count for mark, count in zip("o#*", counts, strict=True))


@functools.cache
def _font(size: int) -> Any:
    import matplotlib
    from PIL import ImageFont

    path = os.path.join(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    return ImageFont.truetype(path, size)


def _picture(
    title: str, progress: float, tiers: list[tuple[str, int, int]], lines: list[str]
) -> NDArray[np.uint8]:
    from PIL import Image, ImageDraw

    from ems_gym.envs._render.picture import HEIGHT, WIDTH

    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen, left, width = ImageDraw.Draw(image), 36, WIDTH - 72
    pen.text((left, 24), title, _INK, _font(24))
    pen.rectangle((left, 66, left + width, 74), _PANEL)
    pen.rectangle((left, 66, left + width * progress, 74), _INK)
    for tier, top in zip(tiers, (100, 200), strict=True):
        pen.text((left, top), _label(*tier), _INK, _font(20))
        marks = _marks(*tier[1:])
        step = min(width / max(len(marks), 1), 48)
        for place, mark in enumerate(marks):
            x, y = left + place * step, top + 36
            shape = pen.ellipse if mark == "o" else pen.rectangle
            shape(
                (x, y, x + 0.8 * step, y + 0.8 * step), {"o": _FREE, "#": _BUSY}.get(mark, _QUEUED)
            )
    pen.multiline_text((left, 304), "\n".join(lines), _INK, _font(20), spacing=10)
    return np.array(image)

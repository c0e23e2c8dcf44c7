"""A scene as pixels. What never changes is drawn once, and each frame is drawn over it."""

import math
import warnings
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from numpy.typing import NDArray

from ems_gym._kernel.fleet import OFF_DUTY
from ems_gym._kernel.roads import graph_of
from ems_gym.envs._render.land import demand_bands
from ems_gym.envs._render.layout import Places, fit, shown_places
from ems_gym.envs._render.scene import Scene, plain_name, stage_labels
from ems_gym.scenarios import RoadGraph, Scenario

# Sizes are pixels, which at 72 to the inch are also matplotlib's points.
WIDTH, HEIGHT = 896, 640
_DPI = 72
_MAP_WIDTH, _MAP_HEIGHT, _MARGIN, _FOOT = 672, 608, 40, 12
_LEFT, _RIGHT, _ROW = _MAP_WIDTH + 20, WIDTH - 20, 27

_INK, _GREY, _PANEL, _RED = "#1f2933", "#66727f", "#f3f5f7", "#d7191c"
_COAST, _ROAD = "#cfc8b4", "#a59f90"
_DEMAND = ("#f6f4ec", "#eee9d9", "#e4dcc3", "#d7cba8", "#c8b88c")
# By stage. From Okabe and Ito's palette for colour-blind readers; busy ones also differ in shape.
_COLOURS = ("#009e73", "#56b4e9", "#d55e00", "#e69f00", "#cc79a7", "#5b4b9e", "#66727f", "#c3c9d0")
_MARKERS = "ooDDDDDo"
_BASE = {"marker": "s", "ms": 9, "mfc": "white", "mec": _GREY, "mew": 1}
_HOSPITAL = {"marker": "P", "ms": 15, "mfc": _INK, "mec": "white", "mew": 1}
_CALL = {"marker": "*", "ms": 19, "mfc": _RED, "mec": "white", "mew": 0.8}
_ANSWERED = {"marker": "x", "ms": 7, "mec": "#d55e00", "mew": 2}
_FOCUS = {"marker": "o", "ms": 32, "mfc": "none", "mec": _INK, "mew": 1.5}


class PictureMap:
    """Draws a scenario's scenes as arrays of shape (HEIGHT, WIDTH, 3)."""

    def __init__(self, scenario: Scenario, positions: Places, title: str) -> None:
        self._labels = stage_labels(scenario)
        box = _MAP_WIDTH - 2 * _MARGIN, _MAP_HEIGHT - 2 * _MARGIN - _FOOT
        self._fit, pixels_per_km = fit(shown_places(scenario, positions), *box)
        with matplotlib.style.context("default"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            self._canvas: Any = FigureCanvasAgg(Figure((WIDTH / _DPI, HEIGHT / _DPI), _DPI))
            self._axes = self._canvas.figure.add_axes((0, 0, 1, 1))
            self._axes.set(xlim=(0, WIDTH), ylim=(0, HEIGHT), autoscale_on=False)
            self._axes.set_axis_off()
            self._add_city(scenario, self._pixels(positions))
            if scenario.travel.coordinates_km is None:
                self._text(20, 14, "Laid out from travel times", 11, color=_GREY)
            else:
                self._add_scale(pixels_per_km)
            self._add_panel(plain_name(title, 56))
            self._add_fleet()
            self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self._canvas.figure.bbox)

    def draw(self, scene: Scene) -> NDArray[np.uint8]:
        """Return a new frame."""
        places, targets = self._pixels(scene.ambulances), self._pixels(scene.targets)
        self._trails.set_segments([self._pixels(way) for way in scene.ways])
        self._trails.set_color([_COLOURS[stage] for stage in scene.stages])
        on_duty = scene.stages != OFF_DUTY
        places[on_duty] = _spread(places[on_duty])
        for stage, marks in self._ambulances.items():
            marks.set_data(*places[on_duty & (scene.stages == stage)].T)
            self._counts[stage].set_text(str((scene.stages == stage).sum()))
        self._answered.set_data(*targets[scene.responding].T)
        self._calls.set_data(*self._pixels(scene.waiting_calls).T)
        self._focus.set_data(*self._pixels(scene.focus).T)
        self._waiting.set_text(f"{len(scene.waiting_calls):,}")
        self._clock.set_text(scene.clock)
        self._score.set_text(scene.score)
        self._decision.set_text(f"Decision: {scene.decision}" if scene.decision else "")
        self._focus_key.set_visible(len(scene.focus) > 0)

        self._canvas.restore_region(self._background)
        for artist in self._changing:
            self._axes.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()

    def _pixels(self, places: Places) -> Places:
        return self._fit(places) + np.array([_MARGIN, _MARGIN + _FOOT])

    def _text(self, x: float, y: float, text: str, size: int = 14, **style: Any) -> Text:
        style.setdefault("color", _INK)
        return self._axes.text(
            x, y, text, size=size, va="center_baseline", parse_math=False, **style
        )

    def _marks(self, places: Any = (), **style: Any) -> Any:
        return self._axes.plot(*np.reshape(places, (-1, 2)).T, linestyle="", **style)[0]

    def _add_city(self, scenario: Scenario, pixels: Places) -> None:
        shares = scenario.demand_shares.sum(axis=0)
        x, y, land, bands = demand_bands(pixels, shares, _MAP_WIDTH, _MAP_HEIGHT, _MARGIN - 14)
        steps = len(_DEMAND)
        coast = self._axes.contourf(x, y, land, [0, np.inf], colors=_DEMAND[:1], antialiased=True)
        levels = [*np.arange(1, steps) / steps, np.inf]
        shades = self._axes.contourf(x, y, bands, levels, colors=_DEMAND[1:], antialiased=True)
        shades.set_clip_path(coast.get_paths()[0], self._axes.transData)
        self._axes.contour(x, y, land, [0], colors=_COAST, linewidths=1, zorder=1)
        if (graph := graph_of(scenario)) is not None:
            self._add_roads(graph)
        self._marks(pixels[scenario.bases], **_BASE)
        # A hospital stands beside its place, so that ambulances and bases there do not hide it.
        self._marks(pixels[scenario.hospitals] + (-12, 12), **_HOSPITAL)

    def _add_roads(self, graph: RoadGraph) -> None:
        """Draw the arcs that are on the map, and the quickest fifth of their length bolder."""
        nodes, ends = self._pixels(graph.nodes_km), np.column_stack([graph.tails, graph.heads])
        corners = self._pixels(np.array([[-np.inf] * 2, [np.inf] * 2]))
        shown = ((corners[0] < nodes) & (nodes < corners[1])).all(axis=1)[ends].all(axis=1)
        km = np.hypot(*(graph.nodes_km[graph.tails] - graph.nodes_km[graph.heads]).T)[shown]
        order = np.argsort(-km / graph.arc_minutes[1, shown].clip(1e-9), kind="stable")
        main = km[order].cumsum() <= km.sum() / 5
        for arcs, width in ((order[~main], 0.3), (order[main], 0.9)):
            pairs = np.unique(np.sort(ends[shown][arcs], axis=1), axis=0)
            # One line with gaps is drawn far sooner than a line for each arc.
            line = np.pad(nodes[pairs], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
            self._axes.plot(*line.reshape(-1, 2).T, color=_ROAD, linewidth=width, zorder=1)

    def _add_scale(self, pixels_per_km: float) -> None:
        most_km = 120 / pixels_per_km
        power = 10 ** math.floor(math.log10(most_km))
        km = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= most_km)
        end = 20 + km * pixels_per_km
        self._axes.plot([20, end], [12, 12], color=_GREY, marker="|", linewidth=1.2)
        self._text(end + 7, 12, f"{km:g} km", 11, color=_GREY)

    def _add_panel(self, title: str) -> None:
        self._text(20, HEIGHT - 28, title, 18, weight="bold")
        panel = Rectangle((_MAP_WIDTH, 0), WIDTH - _MAP_WIDTH, HEIGHT, color=_PANEL, zorder=-1)
        self._axes.add_patch(panel)
        self._clock = self._text(_LEFT, HEIGHT - 28, "", 18, weight="bold")
        self._score = self._text(_LEFT, HEIGHT - 56, "")
        self._y = HEIGHT - 72
        self._heading("AMBULANCES")
        self._counts = {}
        for stage, label in self._labels.items():
            self._key(label, _ambulance_style(stage))
            self._counts[stage] = self._text(_RIGHT, self._y, "", ha="right")
        self._heading("CALLS")
        self._key("Waiting", _CALL)
        self._waiting = self._text(_RIGHT, self._y, "", ha="right")
        self._key("Ambulance on its way", _ANSWERED)
        self._heading("CITY")
        self._key("Base", _BASE)
        self._key("Hospital", _HOSPITAL)
        self._y -= _ROW
        for step, colour in enumerate(_DEMAND):
            self._axes.add_patch(Rectangle((_LEFT + 4 * step, self._y - 7), 4, 14, color=colour))
        self._text(_LEFT + 30, self._y, "Demand, low to high")
        self._focus_key = self._marks((_LEFT + 10, 36), **_FOCUS | {"ms": 18})
        self._decision = self._text(_LEFT + 30, 36, "")

    def _heading(self, text: str) -> None:
        self._y -= _ROW + 16
        self._text(_LEFT, self._y, text, 11, color=_GREY, weight="bold")

    def _key(self, label: str, style: dict[str, Any]) -> None:
        self._y -= _ROW
        self._marks((_LEFT + 10, self._y), **style)
        self._text(_LEFT + 30, self._y, label)

    def _add_fleet(self) -> None:
        self._trails = LineCollection([], linewidths=1.6, linestyles=(0, (2, 1.5)))
        self._axes.add_collection(self._trails, autolim=False)
        self._ambulances = {stage: self._marks(**_ambulance_style(stage)) for stage in self._labels}
        self._answered, self._calls = self._marks(**_ANSWERED), self._marks(**_CALL)
        self._focus = self._marks(**_FOCUS)
        self._changing = [
            *(self._trails, self._answered, *self._ambulances.values(), self._calls, self._focus),
            *(*self._counts.values(), self._waiting, self._clock, self._score),
            *(self._decision, self._focus_key),
        ]
        for artist in self._changing:
            artist.set_animated(True)


def _ambulance_style(stage: int) -> dict[str, Any]:
    marker = _MARKERS[stage]
    size = 13 if marker == "o" else 10.5
    return {"marker": marker, "ms": size, "mfc": _COLOURS[stage], "mec": "white", "mew": 1}


def _spread(pixels: Places) -> Places:
    """Arrange the ambulances that share a place in a ring around it."""
    spread = pixels.copy()
    _, group, sizes = np.unique(pixels.round(), axis=0, return_inverse=True, return_counts=True)
    for crowd in np.flatnonzero(sizes > 1):
        turn = 2 * np.pi * np.arange(sizes[crowd]) / sizes[crowd]
        radius = min(3 + 1.3 * sizes[crowd], 24)
        spread[group.ravel() == crowd] += radius * np.column_stack([np.cos(turn), np.sin(turn)])
    return spread

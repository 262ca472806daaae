"""A step's scene, painted by matplotlib."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from adn_env.case import Case
from adn_env.core.compiled import Array
from adn_env.drawing import styles
from adn_env.drawing.layout import LEAST_BUS_SCALE, Layout, layout_of
from adn_env.drawing.legend import Key, legend_of
from adn_env.drawing.marks import Mark, crew_place_km, unit_place_km
from adn_env.drawing.places import MAP_SIZE_PX
from adn_env.drawing.scene import Scene, scene_of, sources_by_island
from adn_env.drawing.scene import clock_text as clock_text
from adn_env.sim.snapshot import Snapshot

FIGURE_SIZE_PX = np.array([960.0, 560.0])
MAP_CORNER_PX = np.array([4.0, 6.0])
DOTS_PER_INCH = 100
PT_PER_INCH = 72
TITLE_PX = 14.0
KEY_PX = 11.0
PLAIN_TEXT: dict[Any, Any] = {"text.parse_math": False}  # a name with dollars in it is still a name


def network_figure(case: Case, snapshot: Snapshot, layout: str = "auto") -> Figure:
    """What `draw` draws, as a figure of 9.6 by 5.6 inches. Its `savefig` writes PDF, SVG or PNG.

    Args:
        case: The case that was played.
        snapshot: One of its steps.
        layout: As for `draw`.
    """
    width_in, height_in = FIGURE_SIZE_PX / DOTS_PER_INCH
    figure = Figure(figsize=(width_in, height_in), dpi=DOTS_PER_INCH, facecolor=styles.PAPER)
    left, bottom = MAP_CORNER_PX / FIGURE_SIZE_PX
    width, height = MAP_SIZE_PX / FIGURE_SIZE_PX
    draw(figure.add_axes((left, bottom, width, height)), case, snapshot, layout)
    return figure


def render_rgb(case: Case, snapshot: Snapshot, layout: str = "auto") -> Array:
    """What `draw` draws, as 560 by 960 pixels of red, green and blue.

    Args:
        case: The case that was played.
        snapshot: One of its steps.
        layout: As for `draw`.
    """
    canvas = FigureCanvasAgg(network_figure(case, snapshot, layout))
    canvas.draw()
    rgba = np.array(canvas.buffer_rgba())
    return rgba[..., :3].copy()


def draw(axes: Axes, case: Case, snapshot: Snapshot, layout: str = "auto") -> None:
    """The network in one step, with its faults, units, crews and roads, and a legend to its right.

    Args:
        axes: Where to draw. On a map its coordinates are the case's km.
        case: The case that was played.
        snapshot: One of its steps.
        layout: `map` for the buses' own coordinates, `one-line` for a diagram, or `auto` for the map unless its buses
            overlap. A case with no coordinates always gets the diagram.
    """
    laid_out = layout_of(case, layout)
    scene = scene_of(case, laid_out, snapshot)
    with rc_context(PLAIN_TEXT):
        painter = _Painter(axes, laid_out)
        painter.paint_strokes(scene)
        painter.paint_buses(scene)
        painter.label_buses(case, scene.labelled)
        painter.paint_marks(scene.marks)
        painter.add_legend(legend_of(case, laid_out, snapshot))
        title = f"{case.name}   {scene.clock}   {scene.caption}"
        axes.set_title(title, fontsize=TITLE_PX * painter.pt_per_px, parse_math=False)  # it is older than the settings


class _Painter:
    """Paints on axes of any size. What it paints later lies on top."""

    def __init__(self, axes: Axes, layout: Layout) -> None:
        self.axes = axes
        self.layout = layout
        size_pt = np.array(axes.bbox.size) * PT_PER_INCH / axes.figure.dpi
        self.pt_per_px = float((size_pt / MAP_SIZE_PX).min())
        far_corner_km = layout.corner_km + MAP_SIZE_PX / layout.px_per_km
        axes.set_xlim(layout.corner_km[0], far_corner_km[0])
        axes.set_ylim(layout.corner_km[1], far_corner_km[1])
        axes.set_aspect("equal")
        axes.set_axis_off()

    def _pen_options(self, pen: styles.Pen, scale: float = 1.0) -> dict[str, Any]:
        width_px = pen.width_px * scale
        dashes = (0, [length_px / width_px for length_px in pen.dashes_px])  # matplotlib counts them in widths
        return {
            "color": pen.colour,
            "linewidth": width_px * self.pt_per_px,
            "linestyle": dashes if pen.dashes_px else "-",
        }

    def _paint_paths(self, name: str, paths_km: list[Array], pen: styles.Pen, scale: float = 1.0) -> None:
        options = self._pen_options(pen, scale)
        options["linestyle"] = [options["linestyle"]]
        cap = "butt" if pen.dashes_px else "round"
        self.axes.add_collection(LineCollection(paths_km, capstyle=cap, zorder=1, gid=name, **options), autolim=False)

    def paint_strokes(self, scene: Scene) -> None:
        paths_km = {name: [self.layout.paths_km[path] for path in paths] for name, paths in scene.strokes.items()}
        paths_km["on its way"] = [np.array([way.from_km, way.to_km]) for way in scene.ways]
        for name, pens in styles.STROKES.items():
            scale = self.layout.line_scale if name in styles.THINNED_STROKES else 1.0
            for pen in pens if paths_km.get(name) else ():
                self._paint_paths(name, paths_km[name], pen, scale)

    def _paint_symbols(self, placed: list[tuple[str, Array]], scale: float, name: str) -> None:
        km_per_px = scale / self.layout.px_per_km
        patches = [(patch, place_km) for symbol, place_km in placed for patch in styles.SYMBOLS[symbol]]
        polygons = PolyCollection(
            [place_km + km_per_px * np.array(patch.outline) for patch, place_km in patches],
            facecolors=[patch.fill for patch, _ in patches],
            edgecolors=[patch.edge for patch, _ in patches],
            linewidths=styles.EDGE_PX * self.pt_per_px,
            joinstyle="round",
            zorder=1,
            gid=name,
        )
        self.axes.add_collection(polygons, autolim=False)

    def paint_buses(self, scene: Scene) -> None:
        is_dense = self.layout.bus_scale < LEAST_BUS_SCALE
        placed = []
        for symbol, buses in scene.buses.items():
            if not (is_dense and symbol in styles.PLAIN_BUSES):
                placed += [(symbol, self.layout.buses_km[bus]) for bus in buses]
        self._paint_symbols(placed, max(self.layout.bus_scale, LEAST_BUS_SCALE), "buses")

    def _write(self, text: str, place_km: Array, font_px: float, colour: str, **options: Any) -> None:
        x_km, y_km = place_km
        size_pt = font_px * self.pt_per_px
        self.axes.text(x_km, y_km, text, size=size_pt, color=colour, ha="center", va="center_baseline", **options)

    def label_buses(self, case: Case, buses: list[int]) -> None:
        for bus in buses:
            offset_px = self.layout.label_offsets_px[bus]
            place_km = self.layout.buses_km[bus] + offset_px / self.layout.px_per_km
            self._write(case.buses[bus].id, place_km, styles.BUS_LABEL_PX, styles.FAINT_INK, zorder=1)

    def paint_marks(self, marks: list[Mark]) -> None:
        stands_km = [mark.place_km + mark.stand.offset_px / self.layout.px_per_km for mark in marks]
        stems_km = [np.array([mark.place_km, stand_km]) for mark, stand_km in zip(marks, stands_km, strict=True)]
        self._paint_paths("stems", stems_km, styles.Pen(styles.FAINT_INK, styles.STEM_PX))
        placed = [(mark.symbol, stand_km) for mark, stand_km in zip(marks, stands_km, strict=True)]
        self._paint_symbols(placed, scale=1.0, name="marks")
        backing = {"boxstyle": "square,pad=0.08", "facecolor": styles.PAPER, "edgecolor": "none", "alpha": 0.75}
        for mark, stand_km in zip(marks, stands_km, strict=True):
            if mark.label:
                place_km = stand_km + np.array([mark.stand.label_shift_px, 0.0]) / self.layout.px_per_km
                self._write(mark.label, place_km, styles.LABEL_PX, styles.INK, bbox=backing)

    def _handle(self, key: Key) -> tuple[Artist, ...]:
        parts: list[Artist] = []
        for pen in styles.STROKES[key.stroke] if key.stroke else ():
            parts.append(Line2D([], [], solid_capstyle="butt", **self._pen_options(pen)))
        for patch in styles.SYMBOLS[key.symbol] if key.symbol else ():
            outline_px = np.array([*patch.outline, patch.outline[0]])
            marker = Line2D([], [], linestyle="", marker=Path(outline_px), markerfacecolor=patch.fill)
            marker.set_markeredgecolor(patch.edge)
            marker.set_markeredgewidth(styles.EDGE_PX * self.pt_per_px)
            marker.set_markersize(2 * np.abs(outline_px).max() * self.pt_per_px)
            parts.append(marker)
        return tuple(parts)

    def add_legend(self, keys: list[Key]) -> None:
        row_px = min(22.0, MAP_SIZE_PX[1] / (len(keys) + 1))
        self.axes.legend(
            handles=[self._handle(key) for key in keys],
            labels=[key.label for key in keys],
            loc="center left",
            bbox_to_anchor=(1.0, 0.5),
            frameon=False,
            fontsize=KEY_PX * self.pt_per_px,
            labelspacing=row_px / KEY_PX - 1,
            handlelength=2.2,
            handletextpad=0.4,
            borderpad=0,
            borderaxespad=0,
        )


def bus_places_km(case: Case) -> dict[str, Array]:
    """Where `draw` puts each bus, by its id.

    Args:
        case: If it is drawn as a one-line diagram, these are places in that.
    """
    return dict(zip(case.positions("buses"), layout_of(case).buses_km.copy(), strict=True))


def moving_places_km(case: Case, snapshot: Snapshot) -> tuple[list[Array], list[Array]]:
    """Where `draw` puts each crew, and each unit. One that is under way is half way along.

    Args:
        case: The case that was played.
        snapshot: One of its steps.
    """
    layout = layout_of(case)
    crews_km = [crew_place_km(case, layout, snapshot, crew).copy() for crew in snapshot["crews"]]
    return crews_km, [unit_place_km(case, layout, unit) for unit in snapshot["units"]]


def island_colours(snapshot: Snapshot) -> dict[str | None, str]:
    """The colour that `draw` gives each value of a bus's `island`.

    Args:
        snapshot: One step.
    """
    return {island: styles.STROKES[source][0].colour for island, source in sources_by_island(snapshot).items()}

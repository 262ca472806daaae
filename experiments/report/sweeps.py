"""A plot for each swept setting: every policy's mean cost against it."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.episode import Row
from experiments.manifest import CaseEntry
from experiments.report.figures import HEIGHT_IN, WIDTH_IN, Colours, add_legend, short, styled
from experiments.report.tables import COST_UNIT

MAX_PANELS = 12
MAX_COLUMNS = 3
LOWER_PANEL_IN = 2.4  # the height of a row of panels, if there are several
DODGE_SHARE = 0.012  # of the axis, between one policy's intervals and the next one's
MOST_TICKS = 8
UNITS_BY_ENDING = {  # the longer endings first
    "travel_per_h": f"{COST_UNIT}/h",
    "per_switch_operation": COST_UNIT,
    "_per_km_h": "per km and hour",
    "_per_kw": f"{COST_UNIT}/kW",
    "_km_h": "km/h",
    "_per_h": "per hour",
    "_min": "min",
    "_h": "h",
    "_hour": "h",
    "_km": "km",
    "_mph": "mph",
    "_pu": "pu",
}


class Point(NamedTuple):
    """One value of a setting."""

    value: Any
    summary: Sequence[Row]  # from `summarise`


class Sweep(NamedTuple):
    """One setting of one case."""

    case: str
    setting: str
    panels: dict[str, list[Point]]  # by the values of the other settings, as text

    @property
    def caption(self) -> str:
        """For its figure."""
        caption = f"{self.case}: mean cost against {self.setting}, with 95% intervals."
        if len(self.panels) > MAX_PANELS:
            caption += f" These are the first {MAX_PANELS} of {len(self.panels)} combinations of the other settings."
        return caption


def sweeps_of(cases: Sequence[CaseEntry], summaries: Mapping[int, Sequence[Row]]) -> Iterator[Sweep]:
    """Each setting that takes several values while the others stay.

    Args:
        cases: Those of a run.
        summaries: By position in those, for each that has been played.
    """
    points: dict[tuple[str, str], dict[str, list[Point]]] = defaultdict(lambda: defaultdict(list))
    for position, summary in summaries.items():
        entry = cases[position]
        for setting, value in entry.point.items():
            others = "\n".join(f"{key} = {other}" for key, other in sorted(entry.point.items()) if key != setting)
            points[entry.name, setting][others].append(Point(value, summary))
    for (case, setting), by_others in points.items():
        panels = {others: own for others, own in by_others.items() if len(own) > 1}
        if panels:
            yield Sweep(case=case, setting=setting, panels=panels)


def axis_label(setting: str) -> str:
    """The name of a `setting`, and the unit that its ending stands for. Counts and shares have none."""
    unit = next((unit for ending, unit in UNITS_BY_ENDING.items() if setting.endswith(ending)), None)
    return f"{setting}, {unit}" if unit else setting


@styled
def sweep_figure(sweep: Sweep, colours: Colours) -> Figure:
    """A panel for each combination of the other settings.

    Args:
        sweep: What to draw.
        colours: From `colours_of`.
    """
    panels = list(sweep.panels.items())[:MAX_PANELS]
    n_columns = 2 if len(panels) == 4 else min(len(panels), MAX_COLUMNS)
    n_rows = math.ceil(len(panels) / n_columns)
    figure = Figure((WIDTH_IN, max(HEIGHT_IN, n_rows * LOWER_PANEL_IN)), layout="constrained")
    plots = figure.subplots(n_rows, n_columns, sharey=True, squeeze=False).ravel()
    drawn = {line["policy"] for _, points in panels for point in points for line in point.summary}
    colours = {policy: colour for policy, colour in colours.items() if policy in drawn}
    for axes, (others, points) in zip(plots, panels, strict=False):
        _draw_panel(axes, points, colours)
        axes.set_title(others, fontsize="small")
    for axes in plots[len(panels) :]:
        axes.remove()
    figure.supxlabel(axis_label(sweep.setting), fontsize="medium")
    figure.supylabel(f"mean cost, {COST_UNIT}", fontsize="medium")
    add_legend(figure, colours)
    return figure


def _draw_panel(axes: Axes, points: list[Point], colours: Colours) -> None:
    """Numbers go on a scale and are joined. Other values stand side by side."""
    are_numbers = all(type(point.value) in (int, float) and math.isfinite(point.value) for point in points)
    if are_numbers:
        points = sorted(points, key=lambda point: point.value)
    places = [point.value for point in points] if are_numbers else list(range(len(points)))
    if not are_numbers or len(points) <= MOST_TICKS:
        axes.set_xticks(places, [short(json.dumps(point.value, ensure_ascii=False).strip('"')) for point in points])
    for turn, (policy, colour) in enumerate(colours.items()):
        dodge = (turn - (len(colours) - 1) / 2) * DODGE_SHARE * (places[-1] - places[0])
        lines = {
            place + dodge: line
            for place, point in zip(places, points, strict=True)
            for line in point.summary
            if line["policy"] == policy
        }
        costs = [line["cost"] for line in lines.values()]
        axes.plot(list(lines), costs, "o-" if are_numbers else "o", color=colour, markersize=4, label=policy)
        for place, line in lines.items():
            axes.plot([place, place], [line["cost_low"], line["cost_high"]], color=colour, linewidth=1)

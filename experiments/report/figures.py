"""The report's figures."""

import io
import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, NamedTuple, ParamSpec

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from adn_env import Case, InputError
from adn_env.planning import PLAIN_TEXT, Array, Snapshot, tables
from experiments.episode import Row
from experiments.report.tables import COST_UNIT

STYLE: dict[Any, Any] = {
    **PLAIN_TEXT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "font.size": 9,
    "legend.frameon": False,
    "svg.hashsalt": "adn-env",  # so that the same figure gives the same file
    "pdf.fonttype": 42,  # TrueType, which journals ask for
}
UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}  # metadata, by kind of file
DPI = 130
WIDTH_IN = 7.0
HEIGHT_IN = 3.4
TIME_LABEL = "time since the damage, h"
FIGURE_KINDS = ("svg", "pdf", "png")
MAX_NAME_LENGTH = 32
MAX_BAR_LABEL_LENGTH = 12
LANE_CHARACTERS = 62  # of bars' labels, that fit along a lane
MAX_STORES = 6
ACTIVITIES = {
    "driving": "#e0a030",
    "repairing": "#1f6fb2",
    "connected": "#2a9d5c",
    "patrolling": "#7a2fc2",
    "clearing a tree": "#6b4a2b",
    "waiting": "#9aa0a8",  # at a closed road, or for a tree to be cleared
}
OTHER_WORK = {"patrol": "patrolling", "tree": "clearing a tree"}  # by kind of job; the rest are repairs
Replays = Mapping[str, Sequence[Snapshot]]  # by policy, without the snapshot of the reset
Colours = Mapping[str, Any]  # by policy
Arguments = ParamSpec("Arguments")


class _Activity(NamedTuple):
    """What a crew or a truck does in a step."""

    kind: str  # a key of `ACTIVITIES`
    place: str = ""  # the job or the bus


_Lane = list[_Activity | None]  # step by step; None is idle


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Make a function draw in the report's style, and leave matplotlib's settings as they were.

    Args:
        draw: Makes a figure.
    """

    @wraps(draw)
    def in_style(*arguments: Arguments.args, **options: Arguments.kwargs) -> Figure:
        with rc_context(STYLE):
            return draw(*arguments, **options)

    return in_style


def check_kind(kind: str | None) -> None:
    """Refuse a `kind` of file that figures cannot be written as."""
    if kind not in (None, *FIGURE_KINDS):
        raise InputError(f"figures: expected one of {', '.join(FIGURE_KINDS)}, got {kind!r}")


def encoded(figure: Figure, kind: str) -> bytes:
    """The content of a figure's file, with no date in it.

    Args:
        figure: What to encode.
        kind: `svg`, `pdf` or `png`.
    """
    content = io.BytesIO()
    with rc_context(STYLE):
        figure.savefig(content, format=kind, dpi=DPI, metadata=UNDATED.get(kind))
    return content.getvalue()


def colours_of(policies: Sequence[str]) -> Colours:
    """A colour for each policy. They repeat after ten.

    Args:
        policies: Their labels.
    """
    palette = colormaps["tab10"]
    return {policy: palette(position % palette.N) for position, policy in enumerate(policies)}


def new_axes(height: float = HEIGHT_IN, **labels: Any) -> tuple[Figure, Axes]:
    """A figure of the report's width, with one plot.

    Args:
        height: In inches.
        labels: Properties of the plot, such as `xlabel`.
    """
    figure = Figure((WIDTH_IN, height), layout="constrained")
    return figure, figure.add_subplot(**labels)


def short(name: str) -> str:
    """A name that fits a legend. A long one loses its middle, since paths tend to differ at their ends.

    Args:
        name: Of a policy or a unit.
    """
    if len(name) <= MAX_NAME_LENGTH:
        return name
    half = MAX_NAME_LENGTH // 2
    return f"{name[: half - 1]}…{name[-half:]}"


def add_legend(figure: Figure, colours: Colours) -> None:
    """Put a legend to the right of the plots.

    Args:
        figure: Takes it.
        colours: Its entries.
    """
    handles = [Patch(color=colour) for colour in colours.values()]
    labels = [f" {short(name)}" for name in colours]  # matplotlib hides a label that starts with an underscore
    figure.legend(handles, labels, loc="outside right upper")


@styled
def ranking(summary: Sequence[Row], colours: Colours) -> Figure:
    """A bar for each policy's mean cost, and the lower bound if there is one.

    Args:
        summary: From `summarise`, for one case.
        colours: From `colours_of`.
    """
    figure, axes = new_axes(height=0.9 + 0.32 * len(summary), xlabel=f"mean cost, {COST_UNIT}, with its 95% interval")
    for position, line in enumerate(summary):
        axes.barh(position, width=line["cost"], height=0.65, color=colours[line["policy"]])
        axes.plot([line["cost_low"], line["cost_high"]], [position, position], "k|-", linewidth=1)
    bounds = [line["lower_bound"] for line in summary if "lower_bound" in line]
    if bounds:
        axes.axvline(bounds[0], color="k", linestyle=":", label="lower bound")
        axes.legend()
    axes.set_yticks(range(len(summary)), [short(line["policy"]) for line in summary])
    axes.invert_yaxis()
    return figure


@styled
def restoration(case: Case, served: Mapping[str, Array], colours: Colours) -> Figure:
    """The mean share of demand served, over time.

    Args:
        case: The case played.
        served: For each policy, the share of demand, episode by step.
        colours: From `colours_of`.
    """
    is_mean = any(len(shares) > 1 for shares in served.values())
    figure, axes = new_axes(xlabel=TIME_LABEL, ylabel=f"{'mean ' if is_mean else ''}share of demand served, %")
    for policy, shares in served.items():
        mean_percent = 100 * shares.mean(axis=0)
        edges_h = np.arange(len(mean_percent) + 1) * case.settings.time.step_min / 60
        axes.stairs(mean_percent, edges_h, baseline=None, color=colours[policy], linewidth=1.6)
    add_legend(figure, {policy: colours[policy] for policy in served})
    return figure


@styled
def cost_against_time(summary: Sequence[Row], colours: Colours) -> Figure:
    """Each policy's mean cost, with its interval, against the time that it takes to decide.

    Args:
        summary: From `summarise`, for one case.
        colours: From `colours_of`.
    """
    figure, axes = new_axes(xlabel="decision time, ms a step", ylabel=f"mean cost, {COST_UNIT}", xscale="log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    timed = [line for line in summary if "decision_ms" in line]
    for line in timed:
        decision_ms = line["decision_ms"]
        colour = colours[line["policy"]]
        axes.plot([decision_ms, decision_ms], [line["cost_low"], line["cost_high"]], color=colour, linewidth=1)
        axes.plot(decision_ms, line["cost"], "o", color=colour)
    add_legend(figure, {line["policy"]: colours[line["policy"]] for line in timed})
    return figure


@styled
def timeline(case: Case, replays: Replays) -> Figure:
    """What each crew and truck does, over time.

    Args:
        case: The case played.
        replays: One episode for each policy.
    """
    lanes = {}
    for policy, snapshots in replays.items():
        for name, lane in _lanes(snapshots).items():
            lanes[f"{short(policy)}: {name}" if len(replays) > 1 else name] = lane
    figure, axes = new_axes(height=1.1 + 0.22 * len(lanes), xlabel=TIME_LABEL)
    for position, lane in enumerate(lanes.values()):
        _draw_lane(axes, position, lane, step_h=case.settings.time.step_min / 60)
    axes.set_yticks(range(len(lanes)), list(lanes))
    axes.set_ylim(bottom=len(lanes) - 0.4, top=-0.6)
    seen = {activity.kind for lane in lanes.values() for activity in lane if activity}
    add_legend(figure, {kind: colour for kind, colour in ACTIVITIES.items() if kind in seen})
    return figure


def _lanes(snapshots: Sequence[Snapshot]) -> dict[str, _Lane]:
    lanes: dict[str, _Lane] = defaultdict(list)
    before = snapshots[0]
    for now in snapshots:
        for earlier, crew in zip(before["crews"], now["crews"], strict=True):
            name = f"{crew['id']} "  # the space keeps it apart from a truck with the same id
            lanes[name].append(_crew_activity(earlier, crew))
        for unit in now["units"]:
            if unit["kind"] == "truck":
                lanes[unit["id"]].append(_truck_activity(unit))
        before = now
    return lanes


def _crew_activity(earlier: Row, crew: Row) -> _Activity | None:
    if crew["fault"] and crew["working"]:
        return _work_on(crew["fault"])
    if crew["fault"]:
        return _Activity(kind="driving" if crew["coming_from"] else "waiting")
    if earlier["fault"]:  # this step ended the job
        return _work_on(earlier["fault"])
    return None


def _work_on(job: str) -> _Activity:
    """A job's id is its kind, then its element."""
    kind, _, element = job.partition(" ")
    if kind in OTHER_WORK:
        return _Activity(kind=OTHER_WORK[kind], place=element)
    return _Activity(kind="repairing", place=job)


def _truck_activity(truck: Row) -> _Activity:
    if truck["available"]:
        return _Activity(kind="connected", place=f"bus {truck['bus']}")
    return _Activity(kind="driving")


def _draw_lane(axes: Axes, position: int, lane: _Lane, step_h: float) -> None:
    """A bar for each stretch of one activity. It has a label if that fits."""
    end = 0
    for activity, steps in itertools.groupby(lane):
        n_steps = len(list(steps))
        start = end
        end = start + n_steps
        if activity is None:
            continue
        axes.barh(
            position,
            width=n_steps * step_h,
            height=0.8,
            left=start * step_h,
            color=ACTIVITIES[activity.kind],
            edgecolor="white",
            linewidth=0.5,
        )
        label = activity.place.removeprefix("line ")[:MAX_BAR_LABEL_LENGTH]
        if len(label) > LANE_CHARACTERS * n_steps / len(lane):
            continue
        middle_h = (start + end) / 2 * step_h
        axes.text(middle_h, position, label, ha="center", va="center", color="white", size=7)


@styled
def state_of_charge(case: Case, replays: Replays, colours: Colours) -> Figure:
    """A plot for each of the first `MAX_STORES` stores and trucks.

    Args:
        case: The case played. It must have one.
        replays: One episode for each policy.
        colours: From `colours_of`.
    """
    stores = [(position, unit) for position, unit in enumerate(case.units) if isinstance(unit, tables.Storage)]
    stores = stores[:MAX_STORES]
    height_in = 0.7 + 1.2 * len(stores)
    figure = Figure((WIDTH_IN, height_in), layout="constrained")
    plots = figure.subplots(len(stores), sharex=True, squeeze=False).ravel()
    for axes, (position, store) in zip(plots, stores, strict=True):
        for policy, snapshots in replays.items():
            energy_kwh = np.array([snapshot["units"][position]["energy_kwh"] for snapshot in snapshots])
            axes.plot(_times_h(snapshots), 100 * energy_kwh / store.capacity_kwh, color=colours[policy])
        axes.set(ylabel=f"{short(store.id)}\ncharge, %", ylim=(0, 100))
    plots[-1].set_xlabel(TIME_LABEL)
    add_legend(figure, {policy: colours[policy] for policy in replays})
    return figure


@styled
def voltages(case: Case, replays: Replays, colours: Colours) -> Figure:
    """The lowest and highest voltage of the live buses over time, and the limits.

    Args:
        case: The case played.
        replays: One episode for each policy.
        colours: From `colours_of`.
    """
    figure, axes = new_axes(xlabel=TIME_LABEL, ylabel="lowest and highest live voltage, pu")
    for policy, snapshots in replays.items():
        live_pu = [[bus["v_pu"] for bus in snapshot["buses"] if bus["energized"]] for snapshot in snapshots]
        lowest_pu = [min(step_pu, default=np.nan) for step_pu in live_pu]
        highest_pu = [max(step_pu, default=np.nan) for step_pu in live_pu]
        axes.plot(_times_h(snapshots), lowest_pu, "-", color=colours[policy], linewidth=1.2)
        axes.plot(_times_h(snapshots), highest_pu, "--", color=colours[policy], linewidth=1.2)
    limits = case.settings.limits
    for limit_pu in (limits.v_min_pu, limits.v_max_pu):
        axes.axhline(limit_pu, color="k", linestyle=":", linewidth=1)
    add_legend(figure, {policy: colours[policy] for policy in replays})
    return figure


def _times_h(snapshots: Sequence[Snapshot]) -> list[float]:
    return [snapshot["time_min"] / 60 for snapshot in snapshots]

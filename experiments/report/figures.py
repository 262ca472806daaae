"""The report's figures."""

import io
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from adn_env import Case
from adn_env.planning import PLAIN_TEXT, Array
from experiments.episode import Row
from experiments.safety import Snapshot

STYLE: dict[Any, Any] = PLAIN_TEXT | {
    **{
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "grid.alpha": 0.25,
        "axes.axisbelow": True,
    },
    **{"font.size": 9, "legend.frameon": False, "svg.hashsalt": "adn-env", "pdf.fonttype": 42},
}
ACTIVITIES = {"driving": "#e0a030", "repairing": "#1f6fb2", "connected": "#2a9d5c"}
Replays = Mapping[str, Sequence[Snapshot]]  # by policy, without the snapshot of the reset
Colours = Mapping[str, Any]
Arguments = ParamSpec("Arguments")


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    @wraps(draw)
    def in_style(*arguments: Arguments.args, **options: Arguments.kwargs) -> Figure:
        with rc_context(STYLE):
            return draw(*arguments, **options)

    return in_style


def encoded(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with rc_context(STYLE):
        figure.savefig(
            content, format=kind, dpi=130, metadata={"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
        )
    return content.getvalue()


def colours_of(policies: Sequence[str]) -> Colours:
    return {policy: colormaps["tab10"](position % 10) for position, policy in enumerate(policies)}


def new_axes(height: float = 3.4, **labels: Any) -> tuple[Figure, Axes]:
    figure = Figure((7.0, height), layout="constrained")
    return figure, figure.add_subplot(**labels)


def short(name: str) -> str:
    return name if len(name) <= 32 else f"{name[:15]}…{name[-16:]}"


def add_legend(figure: Figure, colours: Colours) -> None:
    handles = [Patch(color=colour) for colour in colours.values()]
    figure.legend(handles, [f" {short(name)}" for name in colours], loc="outside right upper")


@styled
def ranking(summary: Sequence[Row], colours: Colours) -> Figure:
    figure, axes = new_axes(0.9 + 0.32 * len(summary), xlabel="mean cost, with its 95% interval")
    for position, line in enumerate(summary):
        axes.barh(position, line["cost"], 0.65, color=colours[line["policy"]])
        axes.plot([line["cost_low"], line["cost_high"]], [position] * 2, "k|-", lw=1)
    for bound in [line["lower_bound"] for line in summary if "lower_bound" in line][:1]:
        axes.axvline(bound, color="k", ls=":", label="lower bound")
        axes.legend()
    axes.set_yticks(range(len(summary)), [short(line["policy"]) for line in summary])
    axes.invert_yaxis()
    return figure


@styled
def restoration(case: Case, served: Mapping[str, Array], colours: Colours) -> Figure:
    """`served` is the share of demand, episode by step."""
    figure, axes = new_axes(xlabel="hours since the damage", ylabel="mean share of demand served, %")
    for policy, shares in served.items():
        edges_h = np.arange(shares.shape[1] + 1) * case.settings.time.step_min / 60
        axes.stairs(100 * shares.mean(axis=0), edges_h, baseline=None, color=colours[policy], lw=1.6)
    add_legend(figure, {policy: colours[policy] for policy in served})
    return figure


@styled
def cost_against_time(summary: Sequence[Row], colours: Colours) -> Figure:
    figure, axes = new_axes(xlabel="decision time, ms a step", ylabel="mean cost", xscale="log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    timed = [line for line in summary if "decision_ms" in line]
    for line in timed:
        axes.plot([line["decision_ms"]] * 2, [line["cost_low"], line["cost_high"]], color=colours[line["policy"]], lw=1)
        axes.plot(line["decision_ms"], line["cost"], "o", color=colours[line["policy"]])
    add_legend(figure, {line["policy"]: colours[line["policy"]] for line in timed})
    return figure


def _activities(snapshots: Sequence[Snapshot]) -> dict[str, list[tuple[str, str] | None]]:
    """For each crew and truck, what it does in each step, and where."""
    lanes: dict[str, list[tuple[str, str] | None]] = {}
    for before, snapshot in zip([snapshots[0], *snapshots], snapshots, strict=False):
        for earlier, crew in zip(before["crews"], snapshot["crews"], strict=True):
            fault = crew["fault"] or earlier["fault"]  # it has none once the step has ended its repair
            at_work = crew["working"] or not crew["fault"]
            lanes.setdefault(f"{crew['id']} ", []).append(
                fault and (("repairing", fault) if at_work else ("driving", ""))
            )
        for unit in (unit for unit in snapshot["units"] if unit["kind"] == "truck"):
            lanes.setdefault(unit["id"], []).append(
                ("connected", f"bus {unit['bus']}") if unit["available"] else ("driving", "")
            )
    return lanes


@styled
def timeline(case: Case, replays: Replays) -> Figure:
    lanes = {
        f"{short(policy)}: {name}": lane
        for policy, snapshots in replays.items()
        for name, lane in _activities(snapshots).items()
    }
    figure, axes = new_axes(1.1 + 0.22 * len(lanes), xlabel="hours since the damage")
    step_h = case.settings.time.step_min / 60
    for position, lane in enumerate(lanes.values()):
        starts = [step for step in range(len(lane)) if step == 0 or lane[step] != lane[step - 1]]
        for start, end in zip(starts, [*starts[1:], len(lane)], strict=True):
            if doing := lane[start]:
                axes.barh(
                    position,
                    (end - start) * step_h,
                    0.8,
                    start * step_h,
                    color=ACTIVITIES[doing[0]],
                    ec="white",
                    lw=0.5,
                )
                label = doing[1].removeprefix("line ")[:12] if end - start > 1 else ""
                axes.text((start + end) / 2 * step_h, position, label, ha="center", va="center", color="white", size=7)
    axes.set_yticks(range(len(lanes)), list(lanes))
    axes.set_ylim(len(lanes) - 0.4, -0.6)
    add_legend(figure, ACTIVITIES)
    return figure


@styled
def state_of_charge(case: Case, replays: Replays, colours: Colours) -> Figure:
    stores = [(position, unit) for position, unit in enumerate(case.units) if hasattr(unit, "capacity_kwh")][:6]
    figure = Figure((7.0, 0.7 + 1.2 * len(stores)), layout="constrained")
    for axes, (position, unit) in zip(
        figure.subplots(len(stores), sharex=True, squeeze=False)[:, 0], stores, strict=True
    ):
        for policy, snapshots in replays.items():
            percent = [100 * each["units"][position]["energy_kwh"] / unit.capacity_kwh for each in snapshots]
            axes.plot([each["time_min"] / 60 for each in snapshots], percent, color=colours[policy])
        axes.set(ylabel=f"{short(unit.id)}, %", ylim=(0, 100))
    axes.set_xlabel("hours since the damage")
    add_legend(figure, {policy: colours[policy] for policy in replays})
    return figure


@styled
def voltages(case: Case, replays: Replays, colours: Colours) -> Figure:
    figure, axes = new_axes(xlabel="hours since the damage", ylabel="lowest and highest live voltage, pu")
    for policy, snapshots in replays.items():
        live = [[bus["v_pu"] for bus in each["buses"] if bus["energized"]] or [np.nan] for each in snapshots]
        for extreme, style in ((min, "-"), (max, "--")):
            axes.plot(
                [each["time_min"] / 60 for each in snapshots],
                list(map(extreme, live)),
                style,
                color=colours[policy],
                lw=1.2,
            )
    for limit_pu in vars(case.settings.limits).values():
        axes.axhline(limit_pu, color="k", ls=":", lw=1)
    add_legend(figure, {policy: colours[policy] for policy in replays})
    return figure

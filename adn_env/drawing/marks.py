"""The faults, trees, units and crews of one step, each where it has room."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from adn_env.case import Case
from adn_env.core.compiled import Array
from adn_env.drawing import styles
from adn_env.drawing.layout import UNIT_DISTANCES_PX, Layout, bus_label_size_px
from adn_env.drawing.room import Box, Stand, stand_beside, text_size_px
from adn_env.sim.snapshot import Snapshot

Row = dict[str, Any]  # one element of a snapshot

IDLE_KW = 0.5  # a unit whose kW and kvar add up to no more is idle
MAX_NAMED_CREWS = 6  # more are not labelled, and like ones at one place share a mark
MAX_NAME_LENGTH = 12
BESIDE_JOB_PX = np.array([18.0, 28.0, 40.0])
ON_THE_SPOT_PX = np.array([0.0, 15.0, 28.0])
BESIDE_FAULT_PX = np.array([15.0, 27.0, 40.0])
LABEL_PAD_PX = 3.0
OVERLAP_PX = 1.5  # by which a mark's box may reach into a label's, since neither fills its own


class Mark(NamedTuple):
    """A symbol. If it stands off its place, a stem joins the two."""

    symbol: str
    place_km: Array
    stand: Stand
    label: str
    note: str  # its id and values, for one who points at it


class Way(NamedTuple):
    """From a crew or a truck to where it is bound."""

    from_km: Array
    to_km: Array


def _kind(job: Row) -> str:
    """A job's id is its kind, then its element."""
    return job["id"].partition(" ")[0]


def open_faults(snapshot: Snapshot) -> list[Row]:
    """The open jobs of `snapshot`, but for trees and patrols."""
    return [job for job in snapshot["faults"] if job["open"] and _kind(job) not in ("tree", "patrol")]


def unit_kind(unit: Row) -> str:
    """That by which the snapshot's row `unit` is drawn."""
    return unit["kind"] if unit["kind"] in styles.UNIT_OUTLINES else "other unit"


def job_place_km(case: Case, layout: Layout, job: Row) -> Array:
    """The middle of the line of a `job` of `case`, or else its bus, in `layout`. A patrol is at its first line."""
    kind, _, element = job["id"].partition(" ")
    if kind == "patrol":
        return layout.middle_km(case.sections[element][0])
    if kind in ("line", "tree"):
        return layout.middle_km(case.position("lines", element))
    return layout.buses_km[case.position("buses", job["bus"])]


def crew_place_km(case: Case, layout: Layout, snapshot: Snapshot, crew: Row) -> Array:
    """Where a `crew` of a `snapshot` of `case` is in `layout`: at the job that it works on, or else on the roads."""
    if crew["fault"] and crew["working"]:
        job = next(job for job in snapshot["faults"] if job["id"] == crew["fault"])
        return job_place_km(case, layout, job)
    return (layout.nodes_km[crew["road_node"]] + layout.nodes_km[crew["coming_from"] or crew["road_node"]]) / 2


def unit_place_km(case: Case, layout: Layout, unit: Row) -> Array:
    """Where a `unit` of a snapshot of `case` is in `layout`. A truck that is under way is half way along."""
    buses = [case.position("buses", bus) for bus in (unit["bus"], unit["bound_for"] or unit["bus"])]
    return layout.buses_km[buses].mean(axis=0)


def _fault_symbol(job: Row) -> str:
    """Its gauge is the work done, over that and the work expected to be left."""
    if not job["worked_min"] or job.get("left_min") is None:
        return "fault"
    share = job["worked_min"] / (job["worked_min"] + job["left_min"])
    return f"fault, {min(max(round(share * styles.GAUGE_STEPS), 1), styles.GAUGE_STEPS - 1)} done"


def _job_note(job: Row) -> str:
    left = "" if job.get("left_min") is None else f", about {job['left_min']:,.0f} to go"
    return f"{job['id']}: {job['worked_min']:,.0f} min worked{left}"


def _unit_symbol(unit: Row) -> str:
    kind = unit_kind(unit)
    if unit["reference"]:
        return kind if kind == "substation" else f"{kind}, holds an island"
    return kind if abs(unit["p_kw"]) + abs(unit["q_kvar"]) > IDLE_KW else f"{kind}, idle"


def _unit_note(unit: Row) -> str:
    note = (
        f"{unit['kind']} {unit['id']} at bus {unit['bus']}: {round(unit['p_kw']):,} kW, {round(unit['q_kvar']):,} kvar"
    )
    if unit["energy_kwh"] is not None:
        note += f", {unit['energy_kwh']:,.0f} kWh left"
    return note + (f"; bound for bus {unit['bound_for']}" if unit["bound_for"] else "")


def _crew_note(crew: Row) -> str:
    if not crew["fault"]:
        return f"{crew['id']}: no job"
    return f"{crew['id']}: {'at work on' if crew['working'] else 'bound for'} {crew['fault']}"


class Marks:
    """Those of one step.

    Args:
        case: The case that was played.
        layout: Its own.
        snapshot: One of its steps.

    Attributes:
        marks: From the bottom up.
        ways: Of the vehicles that are bound somewhere.
    """

    def __init__(self, case: Case, layout: Layout, snapshot: Snapshot) -> None:
        self._case = case
        self._layout = layout
        self._snapshot = snapshot
        self._room = layout.room.copy()
        self.marks: list[Mark] = []
        self.ways: list[Way] = []
        self._add_faults()
        self._add_trees()
        self._add_units()
        self._add_crews()

    def clear_labels(self) -> list[int]:
        """The buses whose label none of these marks covers."""
        added = self._room.beyond(self._layout.room)
        clear = []
        for bus, offset_px in self._layout.label_offsets_px.items():
            middle_px = self._layout.to_px(self._layout.buses_km[bus]) + offset_px
            if added.is_free(Box(middle_px, bus_label_size_px(self._case.buses[bus].id) - 2 * OVERLAP_PX)):
                clear.append(bus)
        return clear

    def _add(self, symbol: str, place_km: Array, distances_px: Array, note: str, label: str = "") -> None:
        label_width_px = text_size_px(label, styles.LABEL_PX)[0] + LABEL_PAD_PX if label else 0.0
        radius_px = styles.MARK_RADIUS_PX + 1
        stand = stand_beside(self._room, self._layout.to_px(place_km), radius_px, label_width_px, distances_px)
        self.marks.append(Mark(symbol=symbol, place_km=place_km, stand=stand, label=label, note=note))

    def _add_faults(self) -> None:
        """Each stands on its place, unless another does. So all can be counted."""
        taken_px = np.zeros((0, 2))
        crowded = []
        for job in open_faults(self._snapshot):
            place_km = job_place_km(self._case, self._layout, job)
            place_px = self._layout.to_px(place_km)
            if (np.hypot(*(taken_px - place_px).T) < 1.5 * styles.MARK_RADIUS_PX).any():
                crowded.append((job, place_km))
                continue
            taken_px = np.vstack([taken_px, place_px])
            radius_px = styles.GAUGE_RADIUS_PX if job["worked_min"] else styles.MARK_RADIUS_PX
            self._room.take(Box(place_px, np.full(2, 2 * radius_px)))
            stand = Stand(offset_px=np.zeros(2), label_shift_px=0.0)
            self.marks.append(Mark(_fault_symbol(job), place_km, stand, label="", note=_job_note(job)))
        for job, place_km in crowded:
            self._add(_fault_symbol(job), place_km, BESIDE_FAULT_PX, _job_note(job))

    def _add_trees(self) -> None:
        for job in self._snapshot["faults"]:
            if job["open"] and _kind(job) == "tree":
                self._add("tree", job_place_km(self._case, self._layout, job), BESIDE_FAULT_PX, _job_note(job))

    def _add_units(self) -> None:
        for position, (unit, status) in enumerate(zip(self._case.units, self._snapshot["units"], strict=True)):
            label = f"{status['energy_kwh'] / unit.capacity_kwh:.0%}" if hasattr(unit, "capacity_kwh") else ""
            place_km = unit_place_km(self._case, self._layout, status)
            if status["kind"] == "truck":
                self._add(_unit_symbol(status), place_km, UNIT_DISTANCES_PX + 2, _unit_note(status), label)
                if status["bound_for"]:
                    self.ways.append(
                        Way(place_km, self._layout.buses_km[self._case.position("buses", status["bound_for"])])
                    )
            elif position in self._layout.unit_stands:
                stand = self._layout.unit_stands[position]
                self.marks.append(Mark(_unit_symbol(status), place_km, stand, label, _unit_note(status)))

    def _add_crews(self) -> None:
        crews = self._snapshot["crews"]
        jobs = {job["id"]: job for job in self._snapshot["faults"]}
        are_named = len(crews) <= MAX_NAMED_CREWS
        groups = defaultdict(list)
        for crew in crews:
            place_km = crew_place_km(self._case, self._layout, self._snapshot, crew)
            is_working = bool(crew["fault"] and crew["working"])
            groups[crew["kind"], is_working, tuple(place_km), crew["id"] if are_named else ""].append(crew)
            if crew["fault"] and not is_working:
                self.ways.append(Way(place_km, job_place_km(self._case, self._layout, jobs[crew["fault"]])))

        for (kind, is_working, xy_km, name), group in groups.items():
            self._add(
                symbol=f"{kind} crew" if is_working else f"{kind} crew, not at work",
                place_km=np.array(xy_km),
                distances_px=BESIDE_JOB_PX if is_working else ON_THE_SPOT_PX,
                note="\n".join(map(_crew_note, group)),
                label=f"\N{MULTIPLICATION SIGN}{len(group)}" if len(group) > 1 else name[-MAX_NAME_LENGTH:],
            )

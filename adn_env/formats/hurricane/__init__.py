"""A hurricane laid over a case, with the figures of a built-in one."""

import math
from dataclasses import replace
from typing import Any

from adn_env.case import Case, load_case
from adn_env.case.settings import STEP_ROUNDING, STORM_SECTIONS
from adn_env.formats.defaults import reach_km
from adn_env.formats.hurricane.crews import mean_storm, with_sized_crews
from adn_env.formats.hurricane.patrols import with_sections
from adn_env.formats.hurricane.roads import with_busy_roads
from adn_env.formats.notes import some, unused_name
from adn_env.grid.network import build_lines
from adn_env.support.errors import CaseError

MODEL_CASE = "ieee33-hurricane"
DESCRIPTION = "An imported network after a synthetic hurricane: see ASSUMPTIONS.md."
RADIUS_DECIMALS = 1


def with_hurricane(case: Case, notes: list[str], doubts: list[str]) -> Case:
    """The case after a hurricane, in place of its own storm, with the crews and roads that it takes.

    Args:
        case: A validated case.
        notes: What is assumed is added to these.
        doubts: The notes that suggest a poor benchmark are added to these too.
    """
    if not build_lines(case)["exposed_km"].any():
        raise CaseError(
            f"{case.name}: no sound line has a length, so a hurricane can damage none; give the overhead lines a "
            "length_km in lines.csv"
        )
    model = load_case(MODEL_CASE)
    case = _with_evidence(case, model, notes)
    case = _with_settings(case, model, notes)
    case = with_busy_roads(case, model, notes)
    case = with_sections(case, notes, doubts)
    storm = mean_storm(case)
    notes.append(
        f"The mean storm has {storm.n_faults:.1f} faults, and blocks {storm.blocked_share:.0%} of the roads. "
        "Debris goes by each road's own length."
    )
    if storm.n_faults < 1:
        doubt = "The mean storm has less than one fault: raise storm.peak_wind_mph in case.toml for more."
        notes.append(doubt)
        doubts.append(doubt)
    return with_sized_crews(case, storm, notes)


def _with_evidence(case: Case, model: Case, notes: list[str]) -> Case:
    """The model's evidence, and as much of the case's own as its listed faults need."""
    needed = {name for fault in case.faults for name in (fault.evidence, fault.tree_evidence)}
    new_names = {}
    for name in case.evidence_names:
        if name in needed:
            is_taken = name in model.evidence_names
            new_names[name] = unused_name(name, model.evidence_names + case.evidence_names) if is_taken else name
    own = [row.model_copy(update={"name": new_names[row.name]}) for row in case.evidence if row.name in needed]
    faults = []
    for fault in case.faults:
        names = {column: new_names.get(getattr(fault, column)) for column in ("evidence", "tree_evidence")}
        faults.append(fault.model_copy(update=names))

    notes.append(f"Evidence on the time of repairs and of clearing trees is the synthetic one of {MODEL_CASE}.")
    if dropped := [name for name in case.evidence_names if name not in needed]:
        notes.append(f"The case's own evidence that no listed fault needs is left out: {some(dropped)}.")
    if renamed := [f"{old} to {new}" for old, new in new_names.items() if old != new]:
        notes.append(f"The case's own evidence is renamed where the hurricane's has its name: {some(renamed)}.")
    if faults:
        listed = some([f"{fault.kind} {fault.element}" for fault in faults])
        notes.append(f"The case's listed faults stay beside the hurricane's, and are known from the start: {listed}.")
    return replace(case, evidence=(*model.evidence, *own), faults=tuple(faults))


def _reach_km(case: Case) -> float:
    """From the centre of the buses to the farthest."""
    return reach_km([(bus.x_km, bus.y_km) for bus in case.buses])


def _with_settings(case: Case, model: Case, notes: list[str]) -> Case:
    """The model's storm, patrols, trees, debris and horizon.

    Tracks are spread over the whole network, so the wind field grows with it. Otherwise a wide network would have
    hurricane winds in one thin strip.
    """
    storm = model.settings.storm
    assert storm is not None
    growth = max(_reach_km(case) / _reach_km(model), 1.0)
    radius_km = round(growth * storm.radius_km, RADIUS_DECIMALS)
    step_min = case.settings.time.step_min
    horizon_min = step_min * math.ceil(model.settings.time.horizon_min / step_min - STEP_ROUNDING)
    overrides: dict[str, Any] = model.settings.model_dump(include={"storm", *STORM_SECTIONS})
    overrides["storm"] |= {"min_faults": 0, "max_faults": len(case.lines), "radius_km": radius_km}
    overrides["time.horizon_min"] = horizon_min
    overrides["description"] = DESCRIPTION

    low_mph, high_mph = storm.peak_wind_mph
    notes.append(
        f"Damage is the synthetic hurricane of {MODEL_CASE}, with its patrols, trees and debris. A peak wind of "
        f"{low_mph:g} to {high_mph:g} mph alone decides the number of faults. Episodes last {horizon_min / 60:g} hours."
    )
    if radius_km > storm.radius_km:
        notes.append(
            f"The network is {growth:.1f} times as wide as that of {MODEL_CASE}, so the strongest wind reaches "
            f"{radius_km:g} km from the track, and not {storm.radius_km:g}."
        )
    if not _reach_km(case):
        notes.append("All buses are at one place, so each line meets the peak wind and crews hardly drive.")
    return case.with_overrides(overrides)

"""Generators that regulate voltage: find the kvar at which they do so in the nominal flow."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adn_env.case import Case
from adn_env.core.compiled import Array
from adn_env.formats.draft import Draft, Row
from adn_env.formats.notes import some
from adn_env.formats.radial import joined_by_couplers
from adn_env.sim.nominal import nominal_flow
from adn_env.support.errors import CaseError

HELD_WITHIN_PU = 1e-8
MAX_NEWTON_STEPS = 40
PROBE_SHARE = 1e-4  # of the network's load: the change in kvar by which slopes are measured
LARGEST_STEP_PU = 0.05  # a larger error is closed in several steps, lest one pass the nose of the curve
LOAD_STEPS = (0.0, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0)
UNLIMITED_KVAR = (-math.inf, math.inf)


@dataclass
class _Plant:
    """The regulating generators on one busbar. Only the sum of their kvar matters to the flow."""

    bus_position: int
    v_pu: float
    units: list[Row] = field(default_factory=list)
    q_kvar: float = 0.0
    least_kvar: float = 0.0
    most_kvar: float = 0.0

    def shares_kvar(self) -> dict[str, float]:
        """Each unit's part, in proportion to its size."""
        sizes_kvar = np.array([unit["q_max_kvar"] for unit in self.units])
        weights = sizes_kvar if sizes_kvar.any() else np.ones(len(self.units))
        parts_kvar = self.q_kvar * weights / weights.sum()
        return {unit["id"]: float(part) for unit, part in zip(self.units, parts_kvar, strict=True)}


def hold_voltages(draft: Draft, case: Case) -> None:
    """Give the regulating generators, as their nominal output, the kvar that holds their voltages.

    One whose limits are enforced stops at them and lets its voltage go. Any other has its limit widened.

    Args:
        draft: The network, whose generators are changed.
        case: The same network as a case.
    """
    plants = _plants(draft, case)
    regulating = plants
    while regulating:
        _solve(draft, case, plants, regulating)
        within = [plant for plant in regulating if plant.least_kvar <= plant.q_kvar <= plant.most_kvar]
        if len(within) == len(regulating):
            break
        for plant in regulating:
            plant.q_kvar = min(max(plant.q_kvar, plant.least_kvar), plant.most_kvar)
        regulating = within
    for plant in plants:
        shares_kvar = plant.shares_kvar()
        for unit in plant.units:
            unit["nominal_q_kvar"] = shares_kvar[unit["id"]]
            draft.widen_to_output(unit)
    holding = _unit_ids(regulating)
    draft.note_about("Generators that regulate voltage have the kvar that does so as their nominal output", holding)
    draft.note_about(
        "Generators that reach their kvar limit, which the file enforces, do not hold their voltage",
        [name for name in _unit_ids(plants) if name not in holding],
    )


def _unit_ids(plants: list[_Plant]) -> list[str]:
    return [unit["id"] for plant in plants for unit in plant.units]


def _plants(draft: Draft, case: Case) -> list[_Plant]:
    """Those on live busbars that no substation holds."""
    busbars = joined_by_couplers(draft)
    held_by_grid = {busbars.find(substation.bus) for substation in case.substations}
    v_pu = nominal_flow(_scaled(case, 0.0)).v_pu
    plants: dict[Hashable, _Plant] = {}
    for unit in draft.tables["generators"]:
        busbar = busbars.find(unit["bus"])
        position = case.position("buses", unit["bus"])
        if unit["id"] not in draft.held_v_pu or busbar in held_by_grid or not v_pu[position]:
            continue
        plant = plants.setdefault(busbar, _Plant(position, draft.held_v_pu[unit["id"]]))
        plant.units.append(unit)
        if not math.isclose(plant.v_pu, draft.held_v_pu[unit["id"]]):
            names = some(_unit_ids([plant]))
            raise CaseError(f"{draft.source}: the generators {names} hold one busbar at different voltages")
        least_kvar, most_kvar = draft.held_range_kvar.get(unit["id"], UNLIMITED_KVAR)
        plant.q_kvar += unit["nominal_q_kvar"]
        plant.least_kvar += least_kvar
        plant.most_kvar += most_kvar
    return list(plants.values())


def _errors_pu(case: Case, plants: list[_Plant], regulating: list[_Plant]) -> Array:
    """By how much each regulated voltage is too high, with all plants at their present kvar."""
    changes = {name: {"nominal_q_kvar": q_kvar} for plant in plants for name, q_kvar in plant.shares_kvar().items()}
    generators = tuple(unit.model_copy(update=changes.get(unit.id)) for unit in case.generators)
    v_pu = nominal_flow(replace(case, generators=generators)).v_pu
    return np.array([v_pu[plant.bus_position] - plant.v_pu for plant in regulating])


def _scaled(case: Case, share: float) -> Case:
    """With every load and local unit at a share of its nominal power."""
    changed: dict[str, Any] = {}
    for table in ("loads", "generators", "renewables", "storage"):
        keys = ("p_kw", "q_kvar") if table == "loads" else ("nominal_p_kw", "nominal_q_kvar")
        changed[table] = tuple(
            row.model_copy(update={key: share * getattr(row, key) for key in keys}) for row in getattr(case, table)
        )
    return replace(case, **changed)


def _solve(draft: Draft, case: Case, plants: list[_Plant], regulating: list[_Plant]) -> None:
    """Set the kvar of the regulating plants."""
    probe_kvar = PROBE_SHARE * max(sum(load.p_kw for load in case.loads), 1.0)
    if _newton(case, plants, regulating, probe_kvar):
        return
    # A network may collapse without their support, so raise its load from nothing.
    for plant in regulating:
        plant.q_kvar = 0.0
    if not all(_newton(_scaled(case, share), plants, regulating, probe_kvar) for share in LOAD_STEPS):
        names = some(_unit_ids(regulating))
        raise CaseError(
            f"{draft.source}: the generators {names} cannot hold their voltages at nominal load; give them a fixed "
            "output, or if you opened lines, open others"
        )


def _newton(case: Case, plants: list[_Plant], regulating: list[_Plant], probe_kvar: float) -> bool:
    """Newton's method, from the plants' present kvar. False if it finds no answer."""
    try:
        for _ in range(MAX_NEWTON_STEPS):
            errors_pu = _errors_pu(case, plants, regulating)
            worst_pu = np.abs(errors_pu).max()
            if worst_pu < HELD_WITHIN_PU:
                return True
            slopes = np.empty((len(regulating), len(regulating)))
            for column, plant in enumerate(regulating):
                plant.q_kvar += probe_kvar
                slopes[:, column] = (_errors_pu(case, plants, regulating) - errors_pu) / probe_kvar
                plant.q_kvar -= probe_kvar
            steps_kvar = np.linalg.solve(slopes, -errors_pu) * min(1.0, LARGEST_STEP_PU / worst_pu)
            if not np.isfinite(steps_kvar).all():
                return False
            for plant, step_kvar in zip(regulating, steps_kvar.tolist(), strict=True):
                plant.q_kvar += step_kvar
    except (CaseError, np.linalg.LinAlgError):  # the voltage collapsed on the way, or does not answer to kvar
        return False
    return False

"""Wider voltage limits and ratings, for a case that breaks its own before any damage."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adn_env.case import Case, load_case
from adn_env.case.connections import PHASES
from adn_env.core.compiled import Array
from adn_env.sim.nominal import SLACK_PU, nominal_flow
from adn_env.sim.undamaged import operations_where_shed

OFFER = "To widen every such limit just enough, give `adn import` this case, or its file, and --widen-limits."
MOST_ROUNDS = 12  # wider voltage limits let regulators move, which changes the flows a little
RATING_MARGIN = 1.02
UNBALANCE_STEP = 1.15  # by which a substation's rating grows, until its fullest phase has room
VOLTAGE_MARGIN_PU = 0.002
VOLTAGE_STEPS_PER_PU = 200  # limits are rounded outwards to 0.005 pu
WIDEST_LIMITS_PU = {"v_min_pu": 0.5, "v_max_pu": 1.5}  # that a case may have
FAR_ABOVE = 1000.0  # ratings times this never bind, and still give a loading
_RATING_COLUMNS = {"lines": "rating_kva", "segments": "rating_a", "transformers": "rating_kva"}
_ADVICE_ON_A_LIMIT = re.compile(r"limits\.v_m(in|ax)_pu in case\.toml|rating_(kva|a) in \w+\.csv")


def with_offer_to_widen(warnings: Sequence[str]) -> tuple[str, ...]:
    """An undamaged case's `warnings`, in which the last about a limit offers --widen-limits."""
    about_limits = [warning for warning in warnings if _ADVICE_ON_A_LIMIT.search(warning)]
    return tuple(f"{warning} {OFFER}" if warning in about_limits[-1:] else warning for warning in warnings)


@dataclass
class _Needs:
    """The extremes of some flows in which all load is served."""

    v_min_pu: float
    v_max_pu: float
    loading: Array  # by line
    supply_kva: Array  # by substation
    is_shedding: bool = False


def with_wider_limits(case: Case, notes: list[str]) -> Case:
    """The case with the limits that let it serve all load, at nominal load and at every hour, before any damage.

    Args:
        case: A validated case.
        notes: Each change is added to these.
    """
    wider = case
    for round_number in range(MOST_ROUNDS):
        last = wider
        needs = _needs(last, with_no_load=round_number > 0)
        wider = _widened(last, needs)
        if wider is last and round_number > 0:
            wider = _with_room_for_unbalance(last, needs)
        if wider is last and (round_number > 0 or not needs.is_shedding):
            break
    notes += _changes(case, wider) or ["No limit had to be widened."]
    return wider


def _needs(case: Case, with_no_load: bool) -> _Needs:
    """The simulator starts from the empty network, so that counts too if load is shed once the rest has room."""
    flow = nominal_flow(case)
    needs = _Needs(flow.v_min_pu, flow.v_max_pu, flow.loading, supply_kva=np.zeros(len(case.substations)))
    for operation in operations_where_shed(case, _without_limits(case)):
        needs.is_shedding = True
        v_pu = operation.buses["v_pu"]
        supply = operation.units[: len(case.substations)]
        needs.v_min_pu = v_pu[v_pu > 0].min(initial=needs.v_min_pu)
        needs.v_max_pu = operation.buses["high_v_pu"].max(initial=needs.v_max_pu)
        needs.loading = np.maximum(needs.loading, FAR_ABOVE * operation.lines["loading"])
        needs.supply_kva = np.maximum(needs.supply_kva, np.hypot(supply["p_kw"], supply["q_kvar"]))
    if needs.is_shedding and with_no_load:
        empty = nominal_flow(replace(case, loads=(), demand_response=()))
        needs.v_max_pu = max(needs.v_max_pu, empty.v_max_pu)
        needs.loading = np.maximum(needs.loading, empty.loading)
    return needs


def _without_limits(case: Case) -> Case:
    limits = case.settings.limits.model_copy(update=WIDEST_LIMITS_PU)
    return replace(
        _with_ratings_times(case, np.full(len(case.lines), FAR_ABOVE)),
        settings=case.settings.model_copy(update={"limits": limits}),
        substations=tuple(unit.model_copy(update={"rating_kva": None}) for unit in case.substations),
    )


def _rounded_up(value: float) -> float:
    """To three digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{step * math.ceil(value / step):.3g}")


def _with_ratings_times(case: Case, factors: Array) -> Case:
    """The factors go by line, and those of 1 change nothing."""
    tables: dict[str, Any] = {}
    for table, column in _RATING_COLUMNS.items():
        rows = []
        for row in getattr(case, table):
            factor = factors[case.position("lines", row.id if table == "lines" else row.line)]
            rating = getattr(row, column)
            if rating and factor != 1:
                rating = FAR_ABOVE * rating if factor == FAR_ABOVE else _rounded_up(factor * rating)
                row = row.model_copy(update={column: rating})
            rows.append(row)
        tables[table] = tuple(rows)
    return replace(case, **tables)


def _widened(case: Case, needs: _Needs) -> Case:
    """The very same case if it needs nothing."""
    limits = case.settings.limits
    overrides = {}
    if needs.v_min_pu < limits.v_min_pu - SLACK_PU:
        steps = math.floor((needs.v_min_pu - VOLTAGE_MARGIN_PU) * VOLTAGE_STEPS_PER_PU)
        overrides["limits.v_min_pu"] = max(steps / VOLTAGE_STEPS_PER_PU, WIDEST_LIMITS_PU["v_min_pu"])
    if needs.v_max_pu > limits.v_max_pu + SLACK_PU:
        steps = math.ceil((needs.v_max_pu + VOLTAGE_MARGIN_PU) * VOLTAGE_STEPS_PER_PU)
        overrides["limits.v_max_pu"] = min(steps / VOLTAGE_STEPS_PER_PU, WIDEST_LIMITS_PU["v_max_pu"])
    substations = tuple(
        unit.model_copy(update={"rating_kva": _rounded_up(RATING_MARGIN * kva)})
        if kva > (unit.rating_kva or math.inf)
        else unit
        for unit, kva in zip(case.substations, needs.supply_kva.tolist(), strict=True)
    )
    if not overrides and substations == case.substations and needs.loading.max() <= 1:
        return case
    case = _with_ratings_times(case, np.where(needs.loading > 1, RATING_MARGIN * needs.loading, 1.0))
    return load_case(replace(case, substations=substations), overrides)


def _with_room_for_unbalance(case: Case, needs: _Needs) -> Case:
    """With phases a substation's rating holds the current of each, and one phase may carry all of its supply."""
    substations = tuple(
        unit.model_copy(update={"rating_kva": _rounded_up(UNBALANCE_STEP * unit.rating_kva)})
        if case.has_phases and unit.rating_kva and unit.rating_kva * needs.v_min_pu < len(PHASES) * kva
        else unit
        for unit, kva in zip(case.substations, needs.supply_kva.tolist(), strict=True)
    )
    return case if substations == case.substations else replace(case, substations=substations)


def _changes(case: Case, wider: Case) -> list[str]:
    """A note for the voltage limits and one for each table. They list every change."""
    notes = []
    old_limits = case.settings.limits.model_dump()
    for key, limit_pu in wider.settings.limits.model_dump().items():
        if limit_pu != old_limits[key]:
            notes.append(f"limits.{key} is widened from {old_limits[key]:g} to {limit_pu:g}.")
    for table, column in (_RATING_COLUMNS | {"substations": "rating_kva"}).items():
        raised = [
            f"{old.line if table == 'segments' else old.id} from {getattr(old, column):g} to {getattr(new, column):g}"
            for old, new in zip(getattr(case, table), getattr(wider, table), strict=True)
            if getattr(old, column) != getattr(new, column)
        ]
        if raised:
            notes.append(f"{column} in {table}.csv is raised: {'; '.join(raised)}.")
    return notes

"""Complete a Draft: what a network file lacks is assumed, and each assumption is noted."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from adn_env.case import Case, load_case
from adn_env.case.checks import check_case
from adn_env.case.importers.draft import Draft, some
from adn_env.case.importers.layout import add_lengths, add_places
from adn_env.case.importers.notes import Note, Topic
from adn_env.case.model import TABLES
from adn_env.case.settings import Limits, Settings
from adn_env.case.text import validated
from adn_env.errors import CaseError
from adn_env.sim.nominal import NominalFlow, nominal_flow

MODEL_CASE = "ieee33-storm"  # lends its settings, load classes, profiles, evidence and road classes
CLASS_CYCLE = ("residential", "commercial", "residential") * 3 + ("critical",)
RATING_MARGIN = 1.5
GRID_SIDE = 6  # road nodes


def complete(draft: Draft) -> Case:
    model = load_case(MODEL_CASE)
    add_lengths(draft)
    add_places(draft)
    _fill_devices(draft)
    _add_roads(draft)
    case = _as_case(draft, model)
    if draft.held_v_pu:
        _hold_voltages(draft, case)
        case = _as_case(draft, model)
    _add_ratings(draft, nominal_flow(case))
    return _as_case(draft, model)


def _fill_devices(draft: Draft) -> None:
    tables, note = draft.tables, draft.notes.append
    for load, load_class in zip(tables["loads"], itertools.cycle(CLASS_CYCLE), strict=False):
        load["load_class"] = load_class
    note("Load classes are assumed: in the file's order, of every ten loads one is critical and three are commercial.")
    note(f"Costs, forecast errors and repair evidence are the synthetic ones of {MODEL_CASE}.")
    note(Note(f"Daily profiles are the synthetic ones of {MODEL_CASE}.", Topic.PROFILES))
    for unit in tables["renewables"]:
        unit["profile"] = unit.get("kind", "pv")
    if tables["renewables"]:
        note("Static generators and negative loads are PV, unless their type or name says wind or a fuel.")
    for unit in tables["generators"] + tables["storage"]:
        unit |= {"grid_forming": unit["p_max_kw"] > 0, "q_max_kvar": unit["q_max_kvar"] or 0.5 * unit["p_max_kw"]}
        unit["cost_per_kwh"] = 0.02 if "capacity_kwh" in unit else 0.2
    for unit in tables["storage"]:
        unit["capacity_kwh"] = unit["capacity_kwh"] or 2 * unit["p_max_kw"] or 1.0
    if tables["generators"] or tables["storage"]:
        note(
            "Generators and storage can hold up an island. Where the file is silent, they give half their kW as "
            "kvar, and storage holds two hours and is half full."
        )
    limits = vars(Limits()) | draft.limits
    voltages = [1.0, *(row["v_pu"] for row in tables["substations"])]
    draft.limits = {"v_min_pu": min(limits["v_min_pu"], *voltages), "v_max_pu": max(limits["v_max_pu"], *voltages)}
    note(
        "Voltage limits are {v_min_pu:g} to {v_max_pu:g} pu at every bus: the widest in the file, or 0.9 to 1.1, "
        "stretched to hold the sources' own voltages.".format(**draft.limits)
    )


def _add_roads(draft: Draft) -> None:
    places = np.array([(bus["x_km"], bus["y_km"]) for bus in draft.tables["buses"]])
    xs, ys = (
        np.linspace(low, max(high, low + 0.1), GRID_SIDE).round(4).tolist()
        for low, high in zip(places.min(0), places.max(0), strict=True)
    )
    for (i, x_km), (j, y_km) in itertools.product(enumerate(xs), enumerate(ys)):
        draft.add("road_nodes", id=f"n{i}.{j}", x_km=x_km, y_km=y_km)
        for a, b in ((a, b) for a, b in ((i - 1, j), (i, j - 1)) if min(a, b) >= 0):
            ends = {"from_node": f"n{a}.{b}", "to_node": f"n{i}.{j}"}
            length_km = round(x_km - xs[a] + y_km - ys[b], 4)
            draft.add(
                "roads",
                id=f"r{len(draft.tables['roads']) + 1}",
                **ends,
                road_class="main",
                length_km=length_km,
                flow_veh_h=400.0,
            )
    home = next(bus for bus in draft.tables["buses"] if bus["id"] == draft.tables["substations"][0]["bus"])
    depot = nearest_node(draft.tables["road_nodes"], home["x_km"], home["y_km"])
    for number in (1, 2):
        draft.add("crews", id=f"crew-{number}", road_node=depot)
    draft.notes.append(Note(f"Roads are a synthetic {GRID_SIDE} by {GRID_SIDE} grid over the network.", Topic.ROADS))
    draft.notes.append("Two crews start near the first substation.")
    storm = "Damage is a synthetic storm of 4 to 10 faults, fewer on a small network, at a random hour."
    draft.notes.append(Note(storm, Topic.DAMAGE))


def nearest_node(nodes: list[dict[str, Any]], x_km: float, y_km: float) -> str:
    return str(min(nodes, key=lambda node: math.hypot(node["x_km"] - x_km, node["y_km"] - y_km))["id"])


def _as_case(draft: Draft, model: Case) -> Case:
    tables: dict[str, Any] = {
        name: tuple(validated(TABLES[name], row, f"{draft.source}: {name} {row['id']}") for row in rows)
        for name, rows in draft.tables.items()
    }
    settings = model.settings.model_dump() | {"name": draft.name, "limits": draft.limits}
    settings["description"] = "An imported network. All that its file lacks is assumed: see ASSUMPTIONS.md."
    settings["traffic"]["profile"] = "commercial"
    most = max(min(10, sum(line["length_km"] > 0 for line in draft.tables["lines"]) // 3), 1)
    settings["storm"] |= {"min_faults": min(4, most), "max_faults": most}
    lent = {name: getattr(model, name) for name in ("load_classes", "road_classes", "evidence", "profiles")}
    case = Case(validated(Settings, settings, draft.source), **tables, **lent)
    check_case(
        case,
        lambda table, at, _: f"{draft.source}: {table} {'' if at is None else draft.tables[table][at]['id']}".strip(),
    )
    return case


def _hold_voltages(draft: Draft, case: Case) -> None:
    """Find the kvar at which the regulating generators hold their voltages in the nominal flow."""
    from scipy.optimize import least_squares

    live, rows = nominal_flow(case).v_pu > 0, {row["id"]: row for row in draft.tables["generators"]}
    held = {name: case.position("buses", rows[name]["bus"]) for name in draft.held_v_pu}
    held = {
        name: bus
        for name, bus in held.items()
        if live[bus] and rows[name]["bus"] not in {row.bus for row in case.substations}
    }

    def errors_pu(q_mvar: Any) -> Any:
        changes = {name: {"nominal_q_kvar": 1000 * float(q)} for name, q in zip(held, q_mvar, strict=True)}
        trial = replace(
            case, generators=tuple(unit.model_copy(update=changes.get(unit.id)) for unit in case.generators)
        )
        try:
            return nominal_flow(trial).v_pu[list(held.values())] - [draft.held_v_pu[name] for name in held]
        except CaseError:
            return np.ones(len(held))

    if not held:
        return
    found = least_squares(errors_pu, np.full(len(held), 1e-3), diff_step=1e-3, x_scale="jac", gtol=1e-14, max_nfev=40)
    if np.abs(found.fun).max() > 1e-6:
        raise CaseError(
            f"{draft.source}: the generators {some(held)} cannot hold their voltages; give them a fixed output"
        )
    for name, q_mvar in zip(held, found.x.tolist(), strict=True):
        rows[name] |= {"nominal_q_kvar": 1000 * q_mvar, "q_max_kvar": max(rows[name]["q_max_kvar"], 1000 * abs(q_mvar))}
    draft.notes.append(
        f"Generators that regulate voltage have the kvar that does so as their nominal output: {some(held)}."
    )


def _add_ratings(draft: Draft, flow: NominalFlow) -> None:
    base_kv = {bus["id"]: bus["base_kv"] for bus in draft.tables["buses"]}
    heaviest_kva: dict[float, float] = {}
    for line, s_kva in zip(draft.tables["lines"], flow.s_kva.tolist(), strict=True):
        for kv in (base_kv[line["from_bus"]], base_kv[line["to_bus"]]):
            heaviest_kva[kv] = max(heaviest_kva.get(kv, 0.0), s_kva)
    unrated = [
        line for line in draft.tables["lines"] if not line.get("rating_kva") and (line["r_ohm"] or line["x_ohm"])
    ]
    for line in unrated:
        line["rating_kva"] = math.ceil(RATING_MARGIN * heaviest_kva[base_kv[line["to_bus"]]]) or None
    if unrated:
        draft.notes.append(
            f"{len(unrated)} unrated lines get {RATING_MARGIN} times the heaviest nominal flow at their voltage."
        )

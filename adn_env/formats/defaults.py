"""Complete a Draft: what a network file lacks is assumed, and each assumption is noted."""

import itertools
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from adn_env.case import Case, load_case
from adn_env.case.checks import check_case
from adn_env.case.connections import CONDUCTORS, GROUND, Leg
from adn_env.case.model import TABLES
from adn_env.case.settings import Limits, Settings
from adn_env.case.text import validated
from adn_env.formats.draft import Draft, Row
from adn_env.formats.layout import add_lengths, add_places
from adn_env.formats.notes import Note, Topic
from adn_env.formats.radial import has_impedance
from adn_env.formats.regulation import hold_voltages
from adn_env.sim.nominal import NominalFlow, nominal_flow
from adn_env.support.errors import CaseError

MODEL_CASE = "ieee33-storm"  # lends its settings, load classes, profiles, evidence and road classes
CLASS_CYCLE = ("residential", "commercial", "residential") * 3 + ("critical",)
RATING_MARGIN = 1.5
AGREED_PU = 1e-5  # the import's voltages count as those of the file's own tool within this
DOUBTFUL_PU = 1e-3  # and with phases, a gap above this is a warning
DEAD_PU = 0.1  # a wire below this has only an induced voltage

KVAR_PER_KW = 0.5
GENERATOR_COST_PER_KWH = 0.2
STORAGE_COST_PER_KWH = 0.02
STORAGE_HOURS = 2
TOKEN_CAPACITY_KWH = 1.0  # for a store with no size at all, since a capacity must be above 0

GRID_SIDE = 6  # road nodes
LONGEST_GRID_SIDE = 14  # over a wide feeder with phases
BLOCK_KM = 2.0  # between that one's junctions, if it can be
HIGHWAY_CLASS = "express"  # of the roads of a grid that has grown
LEAST_GRID_KM = 0.1
KM_DECIMALS = 4
ROAD_CLASS = "main"
ROAD_FLOW_VEH_H = 400.0
N_CREWS = 2

LEAST_FAULTS = 4
MOST_FAULTS = 10
LINES_PER_FAULT = 3  # a small network gets fewer faults


def complete(draft: Draft) -> Case:
    """The case that a radial draft makes. What is assumed on the way is added to its notes.

    Args:
        draft: The network, which is filled in.
    """
    model = load_case(MODEL_CASE)
    add_lengths(draft)
    add_places(draft)
    for line in draft.tables["lines"]:
        if line["id"] in draft.sheltered:
            line["length_km"] = 0.0
    _fill_loads(draft)
    _fill_renewables(draft)
    _fill_island_formers(draft)
    _fill_voltage_limits(draft)
    _add_roads(draft)
    _add_crews(draft)
    storm = f"Damage is a synthetic storm of {LEAST_FAULTS} to {MOST_FAULTS} faults, fewer on a small network"
    draft.notes.append(Note(f"{storm}, at a random hour.", Topic.DAMAGE))
    case = _as_case(draft, model)
    if draft.held_v_pu:
        hold_voltages(draft, case)
        case = _as_case(draft, model)
    flow = _first_flow(draft, case)
    _add_ratings(draft, flow)
    _compare_voltages(draft, case, flow)
    _compare_legs(draft, case, flow)
    if draft.widened:
        draft.notes.append(f"Limits are widened: {'; '.join(draft.widened)}.")
    return case if draft.has_phases else _as_case(draft, model)  # with phases, the parts had their ratings


def _first_flow(draft: Draft, case: Case) -> NominalFlow:
    """Where it collapses, the file's own tool may still have an answer, which tells where the trouble is."""
    try:
        return nominal_flow(case)
    except CaseError as error:
        live = [(v_pu, bus) for bus, legs in draft.solved_legs_pu.items() for v_pu in legs.values() if v_pu > DEAD_PU]
        if not live:
            raise
        lowest_pu, bus = min(live)
        raise CaseError(f"{draft.source}: {error}. The file's own flow has bus {bus} at {lowest_pu:.3f} pu") from None


def _fill_loads(draft: Draft) -> None:
    """With phases, one customer is often a load on each leg, so the loads of a bus share a class."""
    customer = "bus" if draft.has_phases else "id"
    customers = dict.fromkeys(load[customer] for load in draft.tables["loads"])
    classes = dict(zip(customers, itertools.cycle(CLASS_CYCLE), strict=False))
    for load in draft.tables["loads"]:
        load["load_class"] = classes[load[customer]]
    counted = "buses with load" if draft.has_phases else "loads"
    draft.notes += [
        f"Load classes are assumed: in the file's order, of every ten {counted} one is critical and three are "
        "commercial.",
        Note(f"Costs, forecast errors and repair evidence are the synthetic ones of {MODEL_CASE}.", Topic.EVIDENCE),
        Note(f"Daily profiles are the synthetic ones of {MODEL_CASE}.", Topic.PROFILES),
    ]


def _fill_renewables(draft: Draft) -> None:
    for unit in draft.tables["renewables"]:
        unit["profile"] = unit.get("kind", "pv")
        if unit.get("q_max_kvar") is None:
            unit["q_max_kvar"] = abs(unit["nominal_q_kvar"])
    if draft.tables["renewables"] and not draft.has_phases:
        draft.notes.append(
            "Static generators and negative loads are PV, unless their type or name says wind or a fuel."
        )


def _fill_island_formers(draft: Draft) -> None:
    for unit in draft.tables["generators"]:
        unit["cost_per_kwh"] = GENERATOR_COST_PER_KWH
    for unit in draft.tables["storage"]:
        unit["cost_per_kwh"] = STORAGE_COST_PER_KWH
        unit["capacity_kwh"] = unit["capacity_kwh"] or STORAGE_HOURS * unit["p_max_kw"] or TOKEN_CAPACITY_KWH
    formers = draft.tables["generators"] + draft.tables["storage"]
    for unit in formers:
        unit["grid_forming"] = unit["p_max_kw"] > 0 and unit.get("grid_forming", True)
        usual_kvar = KVAR_PER_KW * unit["p_max_kw"]
        if unit.get("q_max_kvar") is None:
            unit["q_max_kvar"] = max(usual_kvar, abs(unit["nominal_q_kvar"]))
        elif not unit["q_max_kvar"]:  # it could not hold a voltage
            draft.widen(unit, "q_max_kvar", usual_kvar)
    if formers and draft.has_phases:
        draft.notes.append(
            "Generators and storage can hold up an island, unless a note names them. Where the file is silent, they "
            "give half their kW as kvar."
        )
    elif formers:
        draft.notes.append(
            "Generators and storage can hold up an island. Where the file is silent, they give half their kW as "
            "kvar, and storage holds two hours and is half full."
        )
    draft.note_about(
        "Units that the file gives neither a size nor an output have 0 kW",
        [unit["id"] for unit in formers + draft.tables["renewables"] if not unit["p_max_kw"]],
    )


def _fill_voltage_limits(draft: Draft) -> None:
    given = vars(Limits()) | draft.limits
    origin = "the widest in the file" if draft.limits else "the file gives none"
    if len(draft.limits) == 1:
        origin = f"the file gives only {next(iter(draft.limits))}"
    island_v_pu = 1.0
    sources_pu = [island_v_pu] + [substation["v_pu"] for substation in draft.tables["substations"]]
    draft.limits = {
        "v_min_pu": min(given["v_min_pu"], *sources_pu),
        "v_max_pu": max(given["v_max_pu"], *sources_pu),
    }
    for key, limit_pu in draft.limits.items():
        if limit_pu != given[key]:
            draft.widened.append(f"{key} from {given[key]:g} to {limit_pu:g}, a source's own voltage")
    low_pu = draft.limits["v_min_pu"]
    high_pu = draft.limits["v_max_pu"]
    draft.notes.append(f"Voltage limits are {low_pu:g} to {high_pu:g} pu at every bus ({origin}).")


def _grid_lines_km(places_km: list[float], can_grow: bool) -> list[float]:
    """Where the roads cross one axis."""
    low_km = min(places_km)
    high_km = max(*places_km, low_km + LEAST_GRID_KM)
    n_lines = GRID_SIDE
    if can_grow:
        n_lines = min(max(math.ceil((high_km - low_km) / BLOCK_KM) + 1, GRID_SIDE), LONGEST_GRID_SIDE)
    return list(np.linspace(low_km, high_km, n_lines).round(KM_DECIMALS).tolist())


class RoadGrid(NamedTuple):
    """Rows of road_nodes.csv and of roads.csv, and in words how many junctions there are each way."""

    nodes: list[Row]
    roads: list[Row]
    size: str


def road_grid(buses: list[Row], flow_veh_h: float) -> RoadGrid:
    """A grid of two-way roads over a network. That over a wide feeder with phases has more roads, and faster ones.

    Args:
        buses: Its rows of buses, with their places.
        flow_veh_h: The traffic on each road.
    """
    can_grow = any(bus.get("phases") for bus in buses)
    xs_km = _grid_lines_km([bus["x_km"] for bus in buses], can_grow)
    ys_km = _grid_lines_km([bus["y_km"] for bus in buses], can_grow)
    road_class = HIGHWAY_CLASS if max(len(xs_km), len(ys_km)) > GRID_SIDE else ROAD_CLASS
    nodes: dict[tuple[int, int], Row] = {}
    roads: list[Row] = []
    for column, row in itertools.product(range(len(xs_km)), range(len(ys_km))):
        node: Row = {"id": f"n{column}.{row}", "x_km": xs_km[column], "y_km": ys_km[row]}
        nodes[column, row] = node
        for neighbour in ((column - 1, row), (column, row - 1)):
            if neighbour in nodes:
                roads.append(_road(f"r{len(roads) + 1}", nodes[neighbour], node, road_class, flow_veh_h))
    return RoadGrid(nodes=list(nodes.values()), roads=roads, size=f"{len(xs_km)} by {len(ys_km)}")


def _road(name: str, start: Row, end: Row, road_class: str, flow_veh_h: float) -> Row:
    length_km = end["x_km"] - start["x_km"] + end["y_km"] - start["y_km"]
    return {
        "id": name,
        "from_node": start["id"],
        "to_node": end["id"],
        "road_class": road_class,
        "length_km": round(length_km, KM_DECIMALS),
        "flow_veh_h": flow_veh_h,
    }


def _add_roads(draft: Draft) -> None:
    grid = road_grid(draft.tables["buses"], ROAD_FLOW_VEH_H)
    draft.tables["road_nodes"] = grid.nodes
    draft.tables["roads"] = grid.roads
    draft.notes.append(Note(f"Roads are a synthetic {grid.size} grid over the network.", Topic.ROADS))


def _add_crews(draft: Draft) -> None:
    first_substation = draft.tables["substations"][0]
    home = next(bus for bus in draft.tables["buses"] if bus["id"] == first_substation["bus"])
    depot = nearest_node(draft.tables["road_nodes"], home["x_km"], home["y_km"])
    for number in range(1, N_CREWS + 1):
        draft.add("crews", id=f"crew-{number}", road_node=depot)
    draft.notes.append(Note("Two crews start near the first substation.", Topic.CREWS))


def nearest_node(nodes: list[dict[str, Any]], x_km: float, y_km: float) -> str:
    """The id of the road node that is nearest to a place.

    Args:
        nodes: Rows of road nodes.
        x_km: The place's first coordinate.
        y_km: Its second.
    """
    nearest = min(nodes, key=lambda node: math.hypot(node["x_km"] - x_km, node["y_km"] - y_km))
    return str(nearest["id"])


def reach_km(places_km: list[tuple[float, float]]) -> float:
    """From the centre of some `places_km` to the farthest."""
    centre_km = np.mean(places_km, axis=0).tolist()
    return max(math.dist(place_km, centre_km) for place_km in places_km)


def _row_name(row: Row) -> str:
    """Its id, or else that of what it is a part of."""
    return str(next(row[column] for column in ("id", "line", "transformer", "name", "bus") if column in row))


def _settings(draft: Draft, model: Case) -> Settings:
    n_exposed = sum(line["length_km"] > 0 for line in draft.tables["lines"])
    most_faults = max(min(MOST_FAULTS, n_exposed // LINES_PER_FAULT), 1)
    settings = model.settings.model_dump()
    settings["name"] = draft.name
    settings["description"] = "An imported network. All that its file lacks is assumed: see ASSUMPTIONS.md."
    settings["limits"] = draft.limits
    settings["traffic"]["profile"] = "commercial"
    settings["storm"]["min_faults"] = min(LEAST_FAULTS, most_faults)
    settings["storm"]["max_faults"] = most_faults
    if draft.has_phases:  # such feeders can be tens of km wide, and the model's wind would cross one in a thin strip
        places_km = [(bus["x_km"], bus["y_km"]) for bus in draft.tables["buses"]]
        growth = reach_km(places_km) / reach_km([(bus.x_km, bus.y_km) for bus in model.buses])
        settings["storm"]["radius_km"] = round(max(growth, 1.0) * settings["storm"]["radius_km"], 1)
    return validated(Settings, settings, draft.source)


def _as_case(draft: Draft, model: Case) -> Case:
    def locate(table: str, position: int | None, _column: str) -> str:
        if position is None:
            return f"{draft.source}: {table}"
        return f"{draft.source}: {table} {_row_name(draft.tables[table][position])}"

    tables: dict[str, Any] = {}
    for table, rows in draft.tables.items():
        tables[table] = tuple(
            validated(TABLES[table], row, f"{draft.source}: {table} {_row_name(row)}") for row in rows
        )
    case = Case(
        _settings(draft, model),
        load_classes=model.load_classes,
        road_classes=model.road_classes,
        evidence=model.evidence,
        profiles=model.profiles,
        **tables,
    )
    check_case(case, locate)
    return case


def _add_ratings(draft: Draft, flow: NominalFlow) -> None:
    base_kv = draft.base_kv()
    heaviest_kva = defaultdict[float, float](float)  # by base voltage
    for line, s_kva in zip(draft.tables["lines"], flow.s_kva.tolist(), strict=True):
        for end in ("from_bus", "to_bus"):
            level_kv = base_kv[line[end]]
            heaviest_kva[level_kv] = max(heaviest_kva[level_kv], s_kva)
    unrated = [line for line in draft.tables["lines"] if has_impedance(line) and not line.get("rating_kva")]
    for line in unrated:
        level_kv = base_kv[line["to_bus"]]
        line["rating_kva"] = math.ceil(RATING_MARGIN * heaviest_kva[level_kv]) or None
    if unrated:
        draft.notes.append(
            f"{len(unrated)} unrated lines get {RATING_MARGIN} times the heaviest nominal flow at their voltage."
        )


def _compare_voltages(draft: Draft, case: Case, flow: NominalFlow) -> None:
    """Say so if the file's own tool finds another flow, whatever the cause."""
    own_pu = {bus: flow.v_pu[case.position("buses", bus)] for bus in draft.solved_v_pu}
    gaps_pu = {bus: abs(own_pu[bus] - solved_pu) for bus, solved_pu in draft.solved_v_pu.items()}
    if max(gaps_pu.values(), default=0.0) > AGREED_PU:
        bus = max(gaps_pu, key=gaps_pu.__getitem__)
        draft.notes.append(
            f"The nominal flow differs from the file's own power flow, most at bus {bus}: "
            f"{own_pu[bus]:.5f} pu here and {draft.solved_v_pu[bus]:.5f} pu there."
        )


def _compare_legs(draft: Draft, case: Case, flow: NominalFlow) -> None:
    """The same with phases, for each live leg that a bus is judged by."""
    worst_gap_pu = AGREED_PU
    note = ""
    for bus, solved_legs_pu in draft.solved_legs_pu.items():
        phasors_pu = dict(zip(CONDUCTORS, flow.phase_v_pu[case.position("buses", bus)].tolist(), strict=True))
        for leg, solved_pu in solved_legs_pu.items():
            own_pu = _leg_pu(leg, phasors_pu)
            if own_pu is not None and abs(own_pu - solved_pu) > worst_gap_pu:
                worst_gap_pu = abs(own_pu - solved_pu)
                note = (
                    f"The nominal flow differs from the file's own power flow, most at bus {bus}, from {leg.plus} to "
                    f"{leg.minus}: {own_pu:.5f} pu here and {solved_pu:.5f} pu there."
                )
    if worst_gap_pu > DOUBTFUL_PU:
        draft.doubt(note)
    elif note:
        draft.notes.append(note)


def _leg_pu(leg: Leg, phasors_pu: dict[str, complex]) -> float | None:
    """None if one of its phases is dead."""
    if not all(phasors_pu[end] for end in leg if end != GROUND):
        return None
    return abs(phasors_pu[leg.plus] - phasors_pu.get(leg.minus, 0j)) / leg.nominal_pu

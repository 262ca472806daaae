"""Synthetic feeders of any size, for benchmarks and for training on many."""

from collections import defaultdict

import numpy as np

from adn_env.case import Case
from adn_env.formats.defaults import complete
from adn_env.formats.draft import Draft
from adn_env.support.errors import InputError
from adn_env.uncertainty.seeds import checked_seed

SUBSTATION_BUS = 0
SUBSTATION_V_PU = 1.03
V_MIN_PU = 0.93
V_MAX_PU = 1.07
BASE_KV = 12.66  # as in the IEEE 33-bus feeder
BUSES_PER_BRANCH = 33  # likewise
TIES_PER_BRANCH = 3
PARENT_CHOICES = 4  # a bus hangs on one of the last few, so that a branch is long and has short laterals
RESISTANCE_RANGE_OHM = (0.2, 0.8)
X_OVER_R = 0.7
LOAD_RANGE_KW = (40, 180)
Q_OVER_P = 0.5
SOURCE_KW = 300
STORAGE_KWH = 900

# What varies between random feeders.
LEAST_BUSES = 20
MOST_BUSES = 200
FEWEST_BUSES = 8  # that can be asked for
BRANCH_BUSES = (15, 40)
MOST_TIES_PER_BRANCH = 3
MOST_SOURCES_PER_BRANCH = 2  # of each kind
SOURCE_RANGE_KW = (100, 400)
STORAGE_RANGE_H = (2, 4)
DROP_RANGE_PU = (0.04, 0.08)  # to the furthest bus at nominal load, of the 0.1 that the limits allow
MOST_MANUAL_SHARE = 0.4  # of the lines
MOST_UNSWITCHED_SHARE = 0.4
DEVICE_CHANCE = 0.4  # that a branch has a capacitor or a contract, and that the feeder has a truck
CAPACITOR_KVAR = 300
CONTRACT_KW = 40
CONTRACT_COST_PER_KWH = 0.3
N_STATIONS = 3
TRUCK_INSTALL_MIN = 15


def synthetic_feeder(n_buses: int, seed: int = 0) -> Case:
    """Random branches of about 33 buses on one substation, each with ties, storage, a generator and PV.

    So load, devices and loops all grow with size. Damage, roads and crews are the importer's defaults.

    Args:
        n_buses: With the substation's.
        seed: The same seed gives the same feeder.
    """
    rng = np.random.default_rng(seed)
    draft = _substation_alone(f"synthetic{n_buses}")
    n_branches = max(round(n_buses / BUSES_PER_BRANCH), 1)
    for branch in np.array_split(np.arange(1, n_buses), n_branches):
        buses = branch.tolist()
        _add_tree(draft, rng, buses)
        _add_ties(draft, rng, buses, TIES_PER_BRANCH)
        _add_source(draft, rng, buses, "storage", capacity_kwh=STORAGE_KWH)
        _add_source(draft, rng, buses, "generators")
        _add_source(draft, rng, buses, "renewables")
    return complete(draft)


def random_feeder(seed: int, n_buses: int | None = None) -> Case:
    """A synthetic feeder whose size, ties, switches and devices all vary with its seed.

    It may have manual switches, lines with none, generators, storage, PV, wind, capacitors, demand response and a
    truck. Damage, roads and crews are the importer's defaults.

    Args:
        seed: The same seed gives the same feeder.
        n_buses: With the substation's. By default 20 to 200, with each doubling as likely as the next.
    """
    rng = np.random.default_rng(checked_seed(seed))
    drawn_buses = round(LEAST_BUSES * (MOST_BUSES / LEAST_BUSES) ** rng.random())
    if n_buses is None:
        n_buses = drawn_buses
    elif not isinstance(n_buses, int | np.integer) or n_buses < FEWEST_BUSES:
        raise InputError(f"n_buses: expected a whole number from {FEWEST_BUSES}, got {n_buses!r}")
    draft = _substation_alone(f"random{n_buses}-{seed}")
    n_branches = max(round(n_buses / rng.uniform(*BRANCH_BUSES)), 1)
    known_buses: list[int] = []
    for branch in np.array_split(np.arange(1, n_buses), n_branches):
        buses = branch.tolist()
        _add_tree(draft, rng, buses)
        known_buses += buses
        _add_ties(draft, rng, known_buses, int(rng.integers(1, MOST_TIES_PER_BRANCH + 1)))
        _add_random_devices(draft, rng, buses)
    _vary_switches(draft, rng)
    _scale_impedances(draft, float(rng.uniform(*DROP_RANGE_PU)))
    if rng.random() < DEVICE_CHANCE:
        _add_truck(draft, rng, known_buses)
    return complete(draft)


def _substation_alone(name: str) -> Draft:
    draft = Draft("synthetic feeder", name)
    draft.add("buses", id=str(SUBSTATION_BUS), base_kv=BASE_KV)
    draft.add("substations", id="grid", bus=str(SUBSTATION_BUS), v_pu=SUBSTATION_V_PU)
    draft.limits = {"v_min_pu": V_MIN_PU, "v_max_pu": V_MAX_PU}
    return draft


def _add_random_devices(draft: Draft, rng: np.random.Generator, buses: list[int]) -> None:
    for table in ("storage", "generators", "renewables"):
        for number in range(rng.integers(MOST_SOURCES_PER_BRANCH + 1)):
            bus = str(rng.choice(buses))
            p_max_kw = float(rng.uniform(*SOURCE_RANGE_KW))
            row = draft.add_source(table, f"{table}-{buses[0]}-{number}", bus=bus, p_kw=0, q_kvar=0, p_max_kw=p_max_kw)
            if table == "storage":
                row["capacity_kwh"] = p_max_kw * float(rng.uniform(*STORAGE_RANGE_H))
            elif table == "renewables":
                row["kind"] = str(rng.choice(["pv", "wind"]))
    if rng.random() < DEVICE_CHANCE:
        bus = str(rng.choice(buses))
        draft.add("shunts", id=f"capacitor-{bus}", bus=bus, q_kvar=CAPACITOR_KVAR, switchable=True)
    if rng.random() < DEVICE_CHANCE:
        load = str(rng.choice(buses))
        draft.add(
            "demand_response", id=f"contract-{load}", load=load, p_kw=CONTRACT_KW, cost_per_kwh=CONTRACT_COST_PER_KWH
        )


def _vary_switches(draft: Draft, rng: np.random.Generator) -> None:
    """Ties and the heads of the branches stay remote."""
    manual_share = rng.uniform(0, MOST_MANUAL_SHARE)
    unswitched_share = rng.uniform(0, MOST_UNSWITCHED_SHARE)
    shares = [manual_share, unswitched_share, 1 - manual_share - unswitched_share]
    for line in draft.tables["lines"]:
        if not line.get("normally_open") and line["from_bus"] != str(SUBSTATION_BUS):
            line["switch"] = str(rng.choice(["manual", "none", "remote"], p=shares))


def _scale_impedances(draft: Draft, drop_pu: float) -> None:
    """Make `drop_pu` the largest voltage drop, which without losses is the sum of (r P + x Q) / V^2 along the way."""
    tree = [line for line in draft.tables["lines"] if not line.get("normally_open")]  # parents first
    beyond_kw = defaultdict[str, float](float, {load["bus"]: load["p_kw"] for load in draft.tables["loads"]})
    for line in reversed(tree):
        beyond_kw[line["from_bus"]] += beyond_kw[line["to_bus"]]
    drops_pu = {str(SUBSTATION_BUS): 0.0}
    for line in tree:
        drop_per_mw = (line["r_ohm"] + Q_OVER_P * line["x_ohm"]) / BASE_KV**2
        drops_pu[line["to_bus"]] = drops_pu[line["from_bus"]] + drop_per_mw * beyond_kw[line["to_bus"]] / 1000
    factor = drop_pu / max(drops_pu.values())
    for line in draft.tables["lines"]:
        line["r_ohm"] *= factor
        line["x_ohm"] *= factor


def _add_truck(draft: Draft, rng: np.random.Generator, buses: list[int]) -> None:
    stations = [str(bus) for bus in rng.choice(buses, N_STATIONS, replace=False)]
    for bus in stations:
        draft.add("stations", bus=bus)
    draft.add(
        "trucks",
        id="truck",
        bus=stations[0],
        p_max_kw=SOURCE_KW,
        q_max_kvar=Q_OVER_P * SOURCE_KW,
        capacity_kwh=STORAGE_KWH,
        grid_forming=True,
        install_min=TRUCK_INSTALL_MIN,
    )


def _add_tree(draft: Draft, rng: np.random.Generator, buses: list[int]) -> None:
    head = buses[0]
    for bus in buses:
        draft.add("buses", id=str(bus), base_kv=BASE_KV)
        p_kw = float(rng.uniform(*LOAD_RANGE_KW))
        draft.add_demand(str(bus), bus=str(bus), p_kw=p_kw, q_kvar=Q_OVER_P * p_kw)
        earliest_parent = max(head, bus - PARENT_CHOICES)
        parent = SUBSTATION_BUS if bus == head else int(rng.integers(earliest_parent, bus))
        _add_line(draft, rng, parent, bus)


def _add_ties(draft: Draft, rng: np.random.Generator, buses: list[int], n_ties: int) -> None:
    for _ in range(n_ties):
        from_bus, to_bus = rng.choice(buses, 2, replace=False).tolist()
        _add_line(draft, rng, from_bus, to_bus, normally_open=True)


def _add_line(draft: Draft, rng: np.random.Generator, from_bus: int, to_bus: int, **columns: bool) -> None:
    r_ohm = float(rng.uniform(*RESISTANCE_RANGE_OHM))
    draft.add(
        "lines",
        id=str(len(draft.tables["lines"]) + 1),
        from_bus=str(from_bus),
        to_bus=str(to_bus),
        r_ohm=r_ohm,
        x_ohm=X_OVER_R * r_ohm,
        **columns,
    )


def _add_source(draft: Draft, rng: np.random.Generator, buses: list[int], table: str, **columns: float) -> None:
    name = f"{table}-{buses[0]}"
    draft.add_source(table, name, bus=str(rng.choice(buses)), p_kw=0, q_kvar=0, p_max_kw=SOURCE_KW, **columns)

"""Synthetic feeders of any size, for benchmarks."""

import numpy as np

from adn_env import Case
from adn_env.planning import Draft, complete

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


def synthetic_feeder(n_buses: int, seed: int = 0) -> Case:
    """Random branches of about 33 buses on one substation, each with ties, storage, a generator and PV.

    So load, devices and loops all grow with size. Damage, roads and crews are the importer's defaults.

    Args:
        n_buses: With the substation's.
        seed: The same seed gives the same feeder.
    """
    rng = np.random.default_rng(seed)
    draft = Draft("synthetic feeder", f"synthetic{n_buses}")
    draft.add("buses", id=str(SUBSTATION_BUS), base_kv=BASE_KV)
    draft.add("substations", id="grid", bus=str(SUBSTATION_BUS), v_pu=SUBSTATION_V_PU)
    draft.limits = {"v_min_pu": V_MIN_PU, "v_max_pu": V_MAX_PU}

    n_branches = max(round(n_buses / BUSES_PER_BRANCH), 1)
    for branch in np.array_split(np.arange(1, n_buses), n_branches):
        buses = branch.tolist()
        _add_tree(draft, rng, buses)
        _add_ties(draft, rng, buses)
        _add_source(draft, rng, buses, "storage", capacity_kwh=STORAGE_KWH)
        _add_source(draft, rng, buses, "generators")
        _add_source(draft, rng, buses, "renewables")
    return complete(draft)


def _add_tree(draft: Draft, rng: np.random.Generator, buses: list[int]) -> None:
    head = buses[0]
    for bus in buses:
        draft.add("buses", id=str(bus), base_kv=BASE_KV)
        p_kw = float(rng.uniform(*LOAD_RANGE_KW))
        draft.add_demand(str(bus), bus=str(bus), p_kw=p_kw, q_kvar=Q_OVER_P * p_kw)
        earliest_parent = max(head, bus - PARENT_CHOICES)
        parent = SUBSTATION_BUS if bus == head else int(rng.integers(earliest_parent, bus))
        _add_line(draft, rng, parent, bus)


def _add_ties(draft: Draft, rng: np.random.Generator, buses: list[int]) -> None:
    for _ in range(TIES_PER_BRANCH):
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

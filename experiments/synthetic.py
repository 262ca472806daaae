"""Synthetic feeders of any size, for benchmarks."""

import numpy as np

from adn_env import Case
from adn_env.planning import Draft, complete

BUSES_PER_BRANCH = 33


def synthetic_feeder(n_buses: int, seed: int = 0) -> Case:
    """Random branches of about 33 buses on one substation, each with ties, storage, a generator and PV. So
    load, devices and loops all grow with size; damage, roads and crews are the importer's defaults."""
    rng, draft = np.random.default_rng(seed), Draft("synthetic feeder", f"synthetic{n_buses}")
    draft.add("buses", id="0", base_kv=12.66)
    draft.add("substations", id="grid", bus="0", v_pu=1.03)
    draft.limits = {"v_min_pu": 0.93, "v_max_pu": 1.07}

    def join(start: int, end: int, **more: bool) -> None:
        ohm = float(rng.uniform(0.2, 0.8))
        draft.add(
            "lines",
            id=str(len(draft.tables["lines"]) + 1),
            from_bus=str(start),
            to_bus=str(end),
            r_ohm=ohm,
            x_ohm=0.7 * ohm,
            **more,
        )

    for branch in np.array_split(np.arange(1, n_buses), max(round(n_buses / BUSES_PER_BRANCH), 1)):
        for bus in branch.tolist():
            draft.add("buses", id=str(bus), base_kv=12.66)
            p_kw = float(rng.uniform(40, 180))
            draft.add_demand(str(bus), str(bus), p_kw, 0.5 * p_kw)
            join(0 if bus == branch[0] else int(rng.integers(max(branch[0], bus - 4), bus)), bus)
        for _ in range(3):
            join(*rng.choice(branch, 2, replace=False).tolist(), normally_open=True)
        for table, more in (("storage", {"capacity_kwh": 900}), ("generators", {}), ("renewables", {})):
            draft.add_source(table, f"{table}-{branch[0]}", str(rng.choice(branch)), 0, 0, p_max_kw=300, **more)
    return complete(draft)

"""Tiny cases, and ways to play them."""

import subprocess
import sys

import numpy as np

from adn_env import Case, Simulation, load_case
from adn_env.case.model import TABLES
from adn_env.case.settings import Settings


def line(start, end, ohm=0.01, **more):
    return {"id": f"{start}-{end}", "from_bus": start, "to_bus": end, "r_ohm": ohm, "x_ohm": ohm, **more}


def load(bus, p_kw, load_class="ordinary", **more):
    return {"id": bus, "bus": bus, "p_kw": p_kw, "load_class": load_class, **more}


def store(name, bus, kwh, **more):
    sizes = {"p_max_kw": 200, "q_max_kvar": 100, "capacity_kwh": kwh, "charge_efficiency": 1, "discharge_efficiency": 1}
    return {"id": name, "bus": bus, "grid_forming": True, **sizes, **more}


def tiny(lines, steps=4, settings=(), **tables):
    """10 kV, hour-long steps, a substation at bus 0, free switching. Lost load costs 1 a kWh, or 10 if critical."""
    buses = sorted({end for row in lines for end in (row["from_bus"], row["to_bus"])})
    tables = {
        "buses": [{"id": bus, "base_kv": 10, "x_km": bus, "y_km": bus % 2} for bus in buses],
        "lines": lines,
        "substations": [{"id": "grid", "bus": 0}],
        "load_classes": [
            {"id": "ordinary", "cost_per_kwh": 1},
            {"id": "critical", "cost_per_kwh": 10, "critical": True},
        ],
        **tables,
    }
    rows = {name: tuple(TABLES[name].model_validate(row) for row in table) for name, table in tables.items()}
    usual = {"time.step_min": 60, "time.horizon_min": 60 * steps, "costs.per_switch_operation": 0, "traffic.error": 0}
    return load_case(Case(Settings(name="tiny"), **rows), usual | dict(settings))


def with_crews(n_buses, repairs_min, n_crews=1):
    """Tables for a road along the buses, 10 minutes from one to the next, and repairs of known length."""
    return {
        "road_nodes": [{"id": bus, "x_km": bus, "y_km": bus % 2} for bus in range(n_buses)],
        "road_classes": [{"id": "street", "speed_km_h": 6, "capacity_veh_h": 100}],
        "roads": [
            {"id": bus, "from_node": bus - 1, "to_node": bus, "road_class": "street", "length_km": 1}
            for bus in range(1, n_buses)
        ],
        "crews": [{"id": f"crew-{number}", "road_node": 0} for number in range(n_crews)],
        "faults": [{"element": name, "evidence": name} for name in repairs_min],
        "evidence": [
            {"name": name, "assessor": "a", "low_min": minutes, "high_min": minutes, "mass": 1}
            for name, minutes in repairs_min.items()
        ],
    }


def cost_of(case, policy, seed=0):
    simulation, cost = Simulation(case, seed), 0.0
    while not simulation.done:
        cost += simulation.step(policy(simulation.view()))["cost"]
    assert getattr(policy, "fallbacks", 0) == 0
    return cost


def by_id(snapshot, table):
    return {row["id"]: row for row in snapshot[table]}


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one, other)


ADN = (sys.executable, "-m", "experiments")


def adn(*arguments, code=0, cwd=None):
    done = subprocess.run([*ADN, *map(str, arguments)], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done

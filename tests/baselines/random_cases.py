"""Small seeded cases with every trait that the simulator knows, and many ways to play them."""

import itertools

import numpy as np

from adn_env import Simulation
from adn_env.core import records as r
from tests.helpers import line, load, store, tiny, with_crews


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def between(self, low, high):
        return float(self.rng.uniform(low, high))

    def below(self, count):
        return int(self.rng.integers(count))

    def chance(self, share):
        return bool(self.rng.random() < share)

    def one_of(self, *options):
        return options[self.below(len(options))]

    def some_of(self, share, **fields):
        return {name: value for name, value in fields.items() if self.chance(share)}


def random_line(dice, start, end, **fields):
    return line(
        start,
        end,
        r_ohm=dice.one_of(0, dice.between(0.1, 3), dice.between(3, 25)),
        x_ohm=dice.one_of(0, dice.between(0.1, 3), dice.between(3, 30), dice.between(-30, 0)),
        **fields,
        **dice.some_of(
            0.25,
            g_us=dice.between(-100, 200),
            b_us=dice.between(-300, 800),
            ratio=dice.between(0.93, 1.07),
            rating_kva=dice.between(100, 900),
        ),
    )


def random_load(dice, bus):
    return load(
        bus,
        0 if dice.chance(0.1) else dice.between(50, 700),
        dice.one_of("ordinary", "ordinary", "critical"),
        **dice.some_of(0.5, q_kvar=dice.between(-200, 300)),
        **dice.some_of(
            0.25,
            all_or_nothing=True,
            p_impedance_share=dice.between(0, 0.6),
            p_current_share=dice.between(0, 0.4),
            q_impedance_share=dice.between(0, 0.6),
            q_current_share=dice.between(0, 0.4),
        ),
    )


def random_source(dice, name, n_buses, **fields):
    return {
        "id": name,
        "bus": dice.below(n_buses),
        "p_max_kw": dice.between(50, 500),
        "q_max_kvar": dice.between(10, 300),
        "grid_forming": dice.chance(0.5),
        **dice.some_of(0.4, rating_kva=dice.between(50, 400), cost_per_kwh=dice.between(0, 0.8), **fields),
    }


def random_devices(dice, n_buses):
    stations = sorted({0, 1 + dice.below(n_buses - 1)})
    generator = random_source(
        dice,
        "generator",
        n_buses,
        min_power_factor=0.9,
        ramp_kw_per_min=dice.between(1, 4),
        startup_min=60,
        fuel_kwh=dice.between(0, 600),
    )
    battery = random_source(
        dice,
        "battery",
        n_buses,
        soc_initial=0.5,
        soc_min=0.2,
        max_throughput_kwh=300,
        max_mode_changes=1,
    )
    shunt = {
        "id": "shunt",
        "bus": dice.below(n_buses),
        "q_kvar": dice.between(-150, 300),
        **dice.some_of(0.5, p_kw=dice.between(-40, 40), switchable=True),
    }
    tables = dice.some_of(
        0.3,
        generators=[generator],
        renewables=[random_source(dice, "pv", n_buses, min_power_factor=0.95)],
        storage=[battery | {"capacity_kwh": dice.between(50, 900)}],
        trucks=[store("truck", 0, dice.between(100, 600))],
        svcs=[{"id": "svc", "bus": dice.below(n_buses), "q_max_kvar": 200, "q_min_kvar": -100}],
        shunts=[shunt],
    )
    return tables | {"stations": [{"bus": bus} for bus in stations]}


def random_contracts(dice, n_buses):
    """Up to three on one load, which together are often larger than it."""
    bus = 1 + dice.below(n_buses - 1)
    return [
        {
            "id": f"contract-{number}",
            "load": bus,
            "p_kw": dice.between(50, 500),
            "cost_per_kwh": dice.between(0, 0.6),
            **dice.some_of(0.2, min_duration_min=120, max_duration_min=120, max_calls=1),
        }
        for number in range(dice.below(4))
    ]


def random_damage(dice, lines, n_buses):
    damaged = [row["id"] for row in lines if dice.chance(0.3)]
    tables = with_crews(n_buses, {name: dice.between(5, 130) for name in damaged}, 1 + dice.below(2))
    tables["roads"] = [road | {"flow_veh_h": dice.between(0, 200)} for road in tables["roads"]]
    for kind, element in (("substation", "grid"), ("bus", dice.below(n_buses))):
        if dice.chance(0.15):
            repair = dice.some_of(0.7, repaired_at_min=dice.between(30, 150))
            tables["faults"].append({"kind": kind, "element": element, **repair})
    return tables


def random_case(seed):
    dice = Dice(seed)
    n_buses = 2 + dice.below(4)
    lines = [
        random_line(dice, dice.below(bus), bus, switch=dice.one_of("remote", "remote", "manual", "none"))
        for bus in range(1, n_buses)
    ]
    for row in lines:
        if dice.chance(0.3):
            row["from_bus"], row["to_bus"] = row["to_bus"], row["from_bus"]
    substations = [
        {
            "id": "grid",
            "bus": 0,
            **dice.some_of(
                0.4,
                v_pu=dice.between(0.97, 1.04),
                rating_kva=dice.between(100, 900),
                max_export_kw=dice.between(0, 50),
                cost_per_kwh=dice.between(0, 0.4),
            ),
        }
    ]
    if n_buses > 2 and dice.chance(0.5):
        lines.append(random_line(dice, n_buses - 1, 0, id="tie", normally_open=True))
    elif dice.chance(0.3):
        lines[-1] |= {"switch": "remote", "normally_open": True}
        substations.append({"id": "other", "bus": n_buses - 1, "rating_kva": dice.between(100, 500)})
    settings = {
        "limits.v_min_pu": dice.one_of(0.5, 0.8, 0.9, 0.95),
        "limits.v_max_pu": dice.one_of(1.05, 1.1, 1.3),
        "forecast.load_error": dice.one_of(0, 0.15),
        "forecast.renewable_error": dice.one_of(0, 0.3),
        "cold_load.peak_factor": dice.one_of(1, 1, 1.5),
        "costs.per_switch_operation": dice.one_of(0, 2),
        "costs.drop_per_kw": dice.one_of(0, 0.1),
        "costs.unrepaired_share": 1e-6,  # the bound leaves this cost out, so it would only hide a fault
        "switching.manual_min": dice.one_of(10, 60),
        "traffic.error": dice.one_of(0, 0.4),
    }
    return tiny(
        lines,
        1 + dice.below(4),
        settings,
        loads=[random_load(dice, bus) for bus in range(1, n_buses)],
        substations=substations,
        demand_response=random_contracts(dice, n_buses),
        **random_devices(dice, n_buses),
        **random_damage(dice, lines, n_buses),
    )


def weak_case(seed):
    """One step on a ring with a fault beside it, whose long lines make the voltage limits bind."""
    dice = Dice(seed)
    lines = [
        random_line(dice, 0, 1),
        random_line(dice, 2, 1, switch=dice.one_of("remote", "none")),
        random_line(dice, 0, 3),
        random_line(dice, 3, 2, normally_open=True),
    ]
    for row in lines:
        row |= {"r_ohm": dice.between(2, 20), "x_ohm": abs(row["x_ohm"])}
    return tiny(
        [*lines, line(0, 4)],
        1,
        {"limits.v_min_pu": dice.between(0.93, 0.98)},
        loads=[random_load(dice, bus) for bus in range(1, 4)],
        substations=[{"id": "grid", "bus": 0, "v_pu": dice.between(0.99, 1.04)}],
        generators=[random_source(dice, "generator", 4) | {"v_pu": dice.between(0.99, 1.04)}],
        faults=[{"element": "0-4"}],
    )


def every_command(view):
    """Every setting of the switches, shunts and contracts, with the dispatch left free."""
    free = view.command()._replace(p_kw=np.full(len(view.world.units), np.nan))
    for switches, shunts, responses in itertools.product(
        itertools.product((-1.0, 1.0), repeat=len(view.world.lines)),
        itertools.product((-1, 1), repeat=len(view.world.shunts)),
        itertools.product((False, True), repeat=len(view.world.responses)),
    ):
        yield free._replace(
            switches=np.array(switches),
            shunts=np.array(shunts, free.shunts.dtype),
            responses=np.array(responses, bool),
        )


def cheapest_command(simulation, commands):
    """Each is tried on one twin that is put back every time, which is much quicker than a copy for each."""
    twin = simulation.copy()

    def cost_of_step(command):
        for tried, present in zip(twin.state, simulation.state, strict=True):
            tried[:] = present
        return twin.step(command)["cost"]

    return min(commands, key=cost_of_step)


def cheapest_step(case):
    """The least that any command costs in the first step."""
    view = Simulation(case).view()
    return min(view.simulate(command)[1]["cost"] for command in every_command(view))


def searched_cost(case, seed, play_seed):
    """A play that tries every command in each step and takes the cheapest, with random orders for all else."""
    rng = np.random.default_rng(play_seed)
    simulation = Simulation(case, seed)
    n_units = len(simulation.world.units)
    cost = 0.0
    while not simulation.done:
        orders = {
            "crews": rng.integers(r.WAIT, len(simulation.state.faults), len(case.crews)),
            "stations": rng.integers(r.NONE, len(case.stations), n_units),
            "reference": rng.random(n_units) < 0.5,
            "energy_value_per_kwh": rng.choice([0, 0, 0.5, 2]) * np.isfinite(simulation.world.units["capacity_kwh"]),
        }
        kept = {name: order for name, order in orders.items() if rng.random() < 0.4}
        commands = [command._replace(**kept) for command in every_command(simulation.view())]
        cost += simulation.step(cheapest_command(simulation, commands))["cost"]
    return cost

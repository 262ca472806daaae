"""Good topologies for one step, for a span of steps, and for a set of open faults."""

from collections.abc import Iterable

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array, isolate_faults, new_workspace
from adn_env.planning import records as r
from baselines.search.forest import FOREST_COLUMNS
from baselines.search.kernels import Bench, improve_topology, running_cost

SEARCH_EFFORT = 400_000  # trials times buses in one descent, so that large feeders still get an answer
LEAST_GAIN_H = 1e-3  # an operation must be worth this long an outage of all load at the lowest cost
SPARE_VALUE = 1e-3  # of the dearest load's cost: enough to make storage charge from power that is free


def new_bench(world: r.World) -> Bench:
    """A bench whose command leaves every unit to the dispatch."""
    command, n_lines = r.hold_command(world), len(world.lines)
    command.p_kw[:] = np.nan
    command.energy_value_per_kwh[is_storage(world)] = SPARE_VALUE * world.rules[0].top_cost_per_kwh
    forest, moves = (np.zeros((len(world.buses), FOREST_COLUMNS), np.int64), np.zeros((20 * n_lines, 2), np.int64))
    scratch = r.empty_operation(world), new_workspace(world), forest, moves
    return Bench(command, *scratch, world.lines["switch_min"].copy(), np.zeros(n_lines, bool))


def is_storage(world: r.World) -> Array:
    return (world.units["kind"] == r.STORAGE) | (world.units["kind"] == r.TRUCK)


def as_wishes(closed: Array) -> Array:
    return np.where(closed, 1.0, -1.0)


def edited(table: Array, **fields: object) -> Array:
    """A copy of a record array with some fields replaced."""
    table = table.copy()
    for name, values in fields.items():
        table[name] = values
    return table


def delay_steps(world: r.World, before: Array, after: Array) -> int:
    """How many steps after it is ordered a change of topology takes effect."""
    return int(world.lines["switch_min"][before != after].sum() / world.rules[0].step_min + 1e-9)


class TopologySearch:
    """Branch exchange for one case."""

    def __init__(self, world: r.World) -> None:
        self.bench, self.max_trials = new_bench(world), max(SEARCH_EFFORT // len(world.buses), 50)
        self.now = world._replace(lines=edited(world.lines, switch_min=0))
        # Over a span, free switches would cut off whole branches only to save their losses.
        least = (
            LEAST_GAIN_H
            * world.rules[0].load_kw
            * world.loads["cost_per_kwh"].min(initial=world.rules[0].top_cost_per_kwh)
        )
        rules = edited(world.rules, switch_cost=max(world.rules[0].switch_cost, least))
        self.steady = self.now._replace(rules=rules, units=edited(world.units, ramp_kw=np.inf))

    def best(self, state: r.State, span_steps: int = 1) -> Array:
        """The topology to keep for a span. A span of more than a step looks past generators' ramps."""
        closed, world = state.lines["closed"].copy(), self.now if span_steps == 1 else self.steady
        if not state.clock[0].switching:
            improve_topology(world, state, self.bench, closed, float(span_steps), self.max_trials, 2)
        return closed

    def cost_as_is(self, state: r.State) -> float:
        """What a step costs with the switches left alone, and no stored energy spent."""
        self.bench.command.switches[:] = as_wishes(state.lines["closed"])
        running_cost(self.now, state, self.bench)
        spent_kw = self.bench.operation.units["p_kw"][is_storage(self.now)].clip(0).sum()
        return float(self.bench.operation.report[0].cost + spent_kw)

    def set_open_faults(self, state: r.State, slots: Iterable[int]) -> None:
        state.faults["open"] = False
        state.faults["open"][list(slots)] = True
        isolate_faults(self.now, state, self.bench.work.sets)


def typical_state(view: View, forecast: Forecast, steps: slice, ration_h: float) -> r.State:
    """The present state with the mean load and sun of some coming steps, generators started, and stored
    energy and fuel spread over `ration_h` hours."""
    state, units = r.copied(view.state), view.world.units
    state.loads["demand_kw"] = forecast.demand_kw[steps].mean(axis=0)
    ration_h = min(ration_h, view.case.settings.time.horizon_min / 60)
    usable_kwh = np.where(units["capacity_kwh"] > 0, state.units["energy_kwh"] - units["min_kwh"], np.inf)
    state.units["available_kw"] = np.minimum(forecast.available_kw[steps].mean(axis=0), usable_kwh / ration_h)
    state.units["wait_steps"] = state.clock["switching"] = 0
    return state


class OutageCosts:
    """What a typical step costs with a given set of faults still open, as a bit for each slot.

    With `thorough`, at the best topology that branch exchange finds; without, with all that can be closed.
    """

    def __init__(self, view: View, forecast: Forecast, ration_h: float, thorough: bool) -> None:
        self.search = search = TopologySearch(view.world)
        self.world = search.steady._replace(rules=edited(view.world.rules, switch_cost=0))
        self.state = typical_state(view, forecast, slice(None), ration_h)
        self.state.loads["share"] = self.state.lines["operations"] = 0
        search.bench.switch_min[:] = search.bench.command.energy_value_per_kwh[:] = 0
        self.max_trials = search.max_trials // 8 if thorough else 1
        self.known: dict[int, tuple[float, Array]] = {}

    def __call__(self, open_bits: int) -> float:
        if open_bits not in self.known:
            n_slots, state = len(self.state.faults), self.state
            near = (open_bits ^ (1 << slot) for slot in range(n_slots)) if self.max_trials > 1 else ()
            start = next((self.known[bits][1] for bits in near if bits in self.known), None)
            closed = (self.world.lines["normally_closed"] if start is None else start).copy()
            state.lines["closed"] = closed
            self.search.set_open_faults(state, (slot for slot in range(n_slots) if open_bits >> slot & 1))
            cost = improve_topology(self.world, state, self.search.bench, closed, 1.0, self.max_trials, 1)
            self.known[open_bits] = cost, closed
        return self.known[open_bits][0]

    def topology(self, open_bits: int) -> Array:
        self(open_bits)
        return self.known[open_bits][1]


def open_bits(view: View) -> int:
    return sum(1 << slot for slot in np.flatnonzero(view.state.faults["open"]).tolist())

"""Good topologies for one step, for a span of steps, and for a set of open faults.

A topology is an array that says for each line whether it is closed. A set of faults is an int with a bit for each
slot, which is quick to change and to look up.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from adn_env import Forecast, InputError, View
from adn_env.planning import (
    CLOSE,
    FED,
    FOREST_COLUMNS,
    OPEN,
    UNLIMITED,
    Array,
    isolate_faults,
    new_feeds,
    new_workspace,
    span_forest,
)
from adn_env.planning import records as r
from baselines.search.bench import Bench, running_cost
from baselines.search.kernels import improve_topology
from baselines.search.moves import MOVE
from baselines.search.score import ROUNDING_STEPS
from baselines.search.screen import UNSCREENED, new_screen
from baselines.search.zone_screen import new_zone_screen

SEARCH_EFFORT = 400_000  # trials times buses in one descent, so that large feeders still get an answer
MIN_TRIALS = 50  # in one descent, however large the feeder
LARGE_BUSES = 100  # from this size on, moves are screened by default, and projected feeder by feeder
VAST_BUSES = 2000
DEFAULT_SHORTLIST = 3
SCREENED_TRIALS_PER_LINE = 8  # in one descent, at least: far more than it needs, since few of its trials fail
OUTAGE_TRIALS_DIVISOR = 8  # a descent for an outage cost gets this many times fewer, since there are many of them
MOVES_PER_LINE = 20  # the room in a list of moves; any beyond it are not tried
LEAST_GAIN_H = 1e-3  # an operation must be worth this long an outage of all load at the lowest cost
SPARE_VALUE = 1e-3  # of the dearest load's cost: enough to make storage charge from power that is free
COST_TOLERANCE = 1e-6  # costs that differ by less are equal
ALL_STEPS = slice(None)  # of a forecast
NO_PLAN_YET = -1  # in place of the faults that a plan was made for; it equals no set of them


def new_bench(world: r.World, shortlist: int | None = None) -> Bench:
    """A bench whose command leaves every unit to the dispatch.

    Args:
        world: The case.
        shortlist: As for `TopologySearch`.
    """
    is_large = len(world.buses) >= LARGE_BUSES
    if shortlist is None:
        shortlist = DEFAULT_SHORTLIST if is_large else UNSCREENED
    if shortlist < 0:
        raise InputError(f"shortlist: expected 0 or more, got {shortlist}")
    n_moves = MOVES_PER_LINE * len(world.lines)
    command = r.hold_command(world)
    command.p_kw[:] = np.nan
    command.energy_value_per_kwh[:] = spare_values_per_kwh(world)
    return Bench(
        command=command,
        operation=r.empty_operation(world),
        work=new_workspace(world),
        forest=np.zeros((len(world.buses), FOREST_COLUMNS), np.int64),
        moves=np.zeros(n_moves, MOVE),
        switch_min=world.lines["switch_min"].copy(),
        trial=np.zeros(len(world.lines), bool),
        preferred=np.zeros(len(world.lines), bool),
        screen=new_screen(world, n_moves, int(shortlist)),
        feeds=new_feeds(world, is_wanted=is_large and shortlist != UNSCREENED),
        zones=new_zone_screen(world, n_moves, int(shortlist)) if r.has_phases(world) else None,
    )


def is_vast(world: r.World) -> bool:
    """Whether fewer things are tried on `world`, since it is large and has phases, and so is always projected whole."""
    return r.has_phases(world) and len(world.buses) >= VAST_BUSES


def is_storage(world: r.World) -> Array:
    """By unit of `world`: whether it is a store, fixed or on a truck."""
    kind = world.units["kind"]
    return (kind == r.STORAGE) | (kind == r.TRUCK)


def spare_values_per_kwh(world: r.World) -> Array:
    """By unit of `world`: the least value of a stored kWh, at which a store still charges from power that is free."""
    return np.where(is_storage(world), SPARE_VALUE * world.rules[0].top_cost_per_kwh, 0.0)


def can_run_out(world: r.World) -> Array:
    """By unit of `world`: whether it is a store, or a generator with limited fuel."""
    capacity_kwh = world.units["capacity_kwh"]
    return (capacity_kwh > 0) & np.isfinite(capacity_kwh)


def as_wishes(closed: Array) -> Array:
    """The entries of a Command that ask for the lines, or shunts, in `closed` to be on and for the others to be off."""
    return np.where(closed, CLOSE, OPEN)


def edited(table: Array, **fields: object) -> Array:
    """A copy of a record array with some fields replaced.

    Args:
        table: Such as `world.lines`.
        **fields: For each field to replace, one value or a value for each row.
    """
    table = table.copy()
    for name, values in fields.items():
        table[name] = values
    return table


def delay_steps(world: r.World, before: Array, after: Array) -> int:
    """How many steps after it is ordered a change of topology takes effect.

    Args:
        world: Gives the operating times, which add up.
        before: The topology in force.
        after: The one ordered.
    """
    switching_min = world.lines["switch_min"][before != after].sum()
    return int(switching_min / world.rules[0].step_min + ROUNDING_STEPS)


def switched_to(state: r.State, closed: Array) -> r.State:
    """A copy of `state` with the topology `closed` in force, and its operations counted."""
    state = r.copied(state)
    operated = closed != state.lines["closed"]
    state.lines["operations"][operated] += 1
    state.lines["closed"] = closed
    return state


def can_close(world: r.World, state: r.State) -> Array:
    """By line of `world`: whether it is open in `state`, and its switch can be operated."""
    lines = state.lines
    has_operations = lines["operations"] < world.lines["max_operations"]
    return world.lines["switchable"] & has_operations & ~lines["closed"] & ~lines["blocked"]


def with_locked_lines(state: r.State, locked: Array) -> r.State:
    """A copy of `state` in which the lines marked in `locked` have no operations left."""
    state = r.copied(state)
    state.lines["operations"][locked] = UNLIMITED
    return state


def reached_buses(world: r.World, state: r.State, forest: Array, sources: Array) -> Array:
    """By bus: whether some of the units could feed it, with every line closed that no fault blocks.

    Args:
        world: The case.
        state: With its faults isolated.
        forest: Scratch space, as in a Bench.
        sources: The units. Those that have failed do not count.
    """
    working = state.units[sources][~state.units["failed"][sources]]
    forest[:, FED] = 0
    forest[working["bus"], FED] = 1
    span_forest(world.buses, world.links, ~state.lines["blocked"], forest)
    return (forest[:, FED] == 1) & ~state.buses["dead"]


class Reach(NamedTuple):
    """What any grid-forming unit could feed."""

    lines: Array  # by line: whether it is sound and could be live
    key: bytes  # equal for two states in which the same could be fed


def reach_of(world: r.World, state: r.State, forest: Array) -> Reach:
    """The Reach in `state` of `world`. `forest` is scratch space, as in a Bench."""
    buses = reached_buses(world, state, forest, world.formers)
    lines = buses[world.lines["from_bus"]] & ~state.lines["blocked"]
    return Reach(lines=lines, key=np.packbits(np.concatenate([buses, lines, state.units["failed"]])).tobytes())


def open_bits(view: View) -> int:
    """The set of faults that are open in `view`."""
    open_slots = np.flatnonzero(view.state.faults["open"]).tolist()
    return sum(1 << slot for slot in open_slots)


def typical_state(view: View, forecast: Forecast, steps: slice, ration_h: float) -> r.State:
    """A state that stands for some coming steps: mean load and sun, generators started, and no switching under way.

        available power = min(mean forecast, (energy - least energy) / ration_h)

    Args:
        view: Gives the rest of the state.
        forecast: From the present step on.
        steps: The rows of the forecast to take the mean of.
        ration_h: Stored energy and fuel are spread over this long, or over an episode if that is shorter.
    """
    state = r.copied(view.state)
    state.loads["demand_kw"] = forecast.demand_kw[steps].mean(axis=0)

    units = view.world.units
    episode_h = view.case.settings.time.horizon_min / 60
    usable_kwh = np.where(units["capacity_kwh"] > 0, state.units["energy_kwh"] - units["min_kwh"], np.inf)
    rationed_kw = usable_kwh / min(ration_h, episode_h)
    state.units["available_kw"] = np.minimum(forecast.available_kw[steps].mean(axis=0), rationed_kw)

    state.units["wait_steps"] = 0
    state.clock["switching"] = False
    return state


class TopologySearch:
    """Branch exchange for one case.

    Args:
        world: The case.
        shortlist: With 0, every move is tried on the projection. Otherwise moves are tried in the order of a quick
            estimate, only if it promises a gain, and until this many have failed in a feeder. By default it is
            0 on networks of fewer than `LARGE_BUSES` buses, and `DEFAULT_SHORTLIST` on the others.

    Attributes:
        bench: Shared by all searches, so a change to its command holds for those that follow.
        max_trials: In one descent.
        now: The world for one step. Its switches act at once; the score adds the wait for them.
        steady: The world for a span. It has no ramps either, and no operation in it is free.
    """

    def __init__(self, world: r.World, shortlist: int | None = None) -> None:
        self.bench = new_bench(world, shortlist)
        self.max_trials = max(SEARCH_EFFORT // len(world.buses), MIN_TRIALS)
        if self.bench.screen.shortlist != UNSCREENED:
            n_lines = world.lines["switchable"].sum() if r.has_phases(world) else len(world.lines)
            self.max_trials = max(self.max_trials, SCREENED_TRIALS_PER_LINE * int(n_lines))
        self.now = world._replace(lines=edited(world.lines, switch_min=0))

        # Over a span, free switches would cut off whole branches only to save their losses.
        rules = world.rules[0]
        lowest_cost_per_kwh = world.loads["cost_per_kwh"].min(initial=rules.top_cost_per_kwh)
        least_switch_cost = LEAST_GAIN_H * rules.load_kw * lowest_cost_per_kwh
        self.steady = self.now._replace(
            rules=edited(world.rules, switch_cost=max(rules.switch_cost, least_switch_cost)),
            units=edited(world.units, ramp_kw=np.inf),
        )

    def best(self, state: r.State, span_steps: int = 1) -> Array:
        """The topology to keep for a span. While switching is under way, that is the present one.

        Args:
            state: A step that stands for those of the span.
            span_steps: Its length. A span of more than a step looks past generators' ramps.
        """
        closed = state.lines["closed"].copy()
        if state.clock[0].switching or self._has_no_move(state):
            return closed
        world = self.now if span_steps == 1 else self.steady
        score = improve_topology(
            world=world,
            state=state,
            bench=self.bench,
            best=closed,
            span_steps=float(span_steps),
            max_trials=self.max_trials,
            starts=2,
        )
        if is_vast(world) and self._can_undo_a_transfer(state, closed):  # its few trials may not find the way back
            normal = world.lines["normally_closed"].copy()
            if improve_topology(world, state, self.bench, normal, float(span_steps), 1, 1) < score:
                return normal
        return closed

    def _can_undo_a_transfer(self, state: r.State, closed: Array) -> bool:
        """Whether the topology `closed` uses a tie that could be opened, while a normal line could be closed."""
        lines = self.now.lines
        can_open = closed & (state.lines["operations"] < lines["max_operations"])
        could_close = ~closed & can_close(self.now, state)
        return bool((can_open & ~lines["normally_closed"]).any() and (could_close & lines["normally_closed"]).any())

    def _has_no_move(self, state: r.State) -> bool:
        """Whether the screen would pass no move: no line can close, and an opening could only leave buses dark."""
        if self.bench.screen.shortlist == UNSCREENED or len(self.now.formers) > 1:
            return False
        return not can_close(self.now, state).any()

    def cost_as_is(self, state: r.State) -> float:
        """What the step `state` costs with the switches left alone, plus 1 for each kW drawn from storage.

        So it is 0 only if the network can go on like this for good.
        """
        self.bench.command.switches[:] = as_wishes(state.lines["closed"])
        running_cost(self.now, state, self.bench)
        operation = self.bench.operation
        discharge_kw = operation.units["p_kw"][is_storage(self.now)].clip(0).sum()
        return float(operation.report[0].cost + discharge_kw)

    def set_open_faults(self, state: r.State, slots: Iterable[int]) -> None:
        """Change `state` so that just the faults in `slots` are open, and let protection isolate them."""
        state.faults["open"] = False
        state.faults["open"][list(slots)] = True
        isolate_faults(self.now, state, self.bench.work.sets)


class Outage(NamedTuple):
    """The best that was found for one set of open faults."""

    cost: float  # of a typical step
    closed: Array  # its topology


class OutageCosts:
    """What a typical step costs with a given set of faults still open. Switching and stored energy are free in it.

    Args:
        view: The present step.
        forecast: Its mean is the typical step.
        ration_h: Stored energy and fuel are spread over this long.
        thorough: Whether to seek the best topology by branch exchange, or just to close all that can be closed.
        shortlist: For that branch exchange, as for `TopologySearch`.

    Attributes:
        known: The sets of faults that have been worked out.
    """

    def __init__(
        self, view: View, forecast: Forecast, ration_h: float, thorough: bool, shortlist: int | None = None
    ) -> None:
        self.search = TopologySearch(view.world, shortlist)
        self.search.bench.switch_min[:] = 0
        self.search.bench.command.energy_value_per_kwh[:] = 0
        self.world = self.search.steady._replace(rules=edited(view.world.rules, switch_cost=0))

        self.state = typical_state(view, forecast, ALL_STEPS, ration_h)
        self.state.loads["share"] = 0  # so that no load counts as dropped
        self.state.lines["operations"] = 0

        self.thorough = thorough
        self.max_trials = self.search.max_trials // OUTAGE_TRIALS_DIVISOR if thorough else 1
        self.known: dict[int, Outage] = {}
        self._by_reach: dict[bytes, Outage] = {}  # with phases, where a projection is dear

    def __call__(self, open_bits: int) -> float:
        """The cost of a step with the faults `open_bits` open."""
        if open_bits not in self.known:
            self.known[open_bits] = self._work_out(open_bits)
        return self.known[open_bits].cost

    def topology(self, open_bits: int) -> Array:
        """The topology that has that cost with the faults `open_bits` open."""
        self(open_bits)
        return self.known[open_bits].closed

    def _work_out(self, open_bits: int) -> Outage:
        closed = self._starting_topology(open_bits).copy()
        self.state.lines["closed"] = closed
        open_slots = [slot for slot in range(len(self.state.faults)) if open_bits & (1 << slot)]
        self.search.set_open_faults(self.state, open_slots)
        if not r.has_phases(self.world):
            return self._searched(closed)

        # Faults that nothing can reach make no difference, and nor does a second one in a zone.
        reach = reach_of(self.world, self.state, self.search.bench.forest)
        if reach.key not in self._by_reach:
            self._by_reach[reach.key] = self._searched(closed)
        alike = self._by_reach[reach.key]
        return Outage(cost=alike.cost, closed=np.where(reach.lines, alike.closed, self.state.lines["closed"]))

    def _searched(self, closed: Array) -> Outage:
        cost = improve_topology(
            world=self.world,
            state=self.state,
            bench=self.search.bench,
            best=closed,
            span_steps=1.0,
            max_trials=self.max_trials,
            starts=1,
        )
        return Outage(cost=cost, closed=closed)

    def _starting_topology(self, open_bits: int) -> Array:
        """A descent is short if it starts from the result for one fault more or one fewer."""
        if self.thorough:
            for slot in range(len(self.state.faults)):
                similar_bits = open_bits ^ (1 << slot)
                if similar_bits in self.known:
                    return self.known[similar_bits].closed
        return self.world.lines["normally_closed"]

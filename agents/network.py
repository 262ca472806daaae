"""A network whose weights are shared by all buses, lines and devices, so that they fit any feeder."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from adn_env import FEATURES, Case
from adn_env.core.compiled import Array
from adn_env.envs.actions import DEAD_ZONE
from adn_env.envs.env import Coding
from agents.choices import Choice, Configuration, Options, Orders
from agents.crew_head import CrewHead
from agents.features import N_BUS_FEATURES, N_FLOWS, N_LINE_FEATURES, N_WHOLE_FEATURES, FeatureMaker, Inputs
from agents.layers import Head, LayerNorm, Linear, Module, Values, joined, library_of, like, relu, rows_of, sums_by_row

ENERGY_LEVELS = 8
LOG_WEIGHT_RANGE = 9.0  # keeps the loops' determinant well inside double precision
AT_REST = 5.0  # the first logit of leaving a shunt, a demand response or a truck alone
_FAULT = {name: column for column, name in enumerate(FEATURES["faults"])}


class Graph(NamedTuple):
    """Values run element by observation by feature, so that gathering an element moves one block."""

    tails: Values  # of each line in both directions
    heads: Values
    arcs: Values
    regions: Values  # by bus and observation, flat
    region_sizes: Values


def _flat(values: Values) -> Values:
    return values.reshape(-1, values.shape[-1])


class Layer(Module):
    """A bus hears from its neighbours, through gates that their lines set, and from its whole region."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.gate = LayerNorm(width), Linear(N_LINE_FEATURES + N_FLOWS, width)
        self.own, self.sent, self.out = (Linear(width, width) for _ in range(3))
        self.shared = Linear(width, width, bias=False)

    def forward(self, buses: Values, graph: Graph) -> Values:
        normed = self.norm(buses)
        messages = rows_of(self.sent(normed), graph.tails) * self.gate(graph.arcs)
        means = sums_by_row(_flat(normed), graph.regions, len(graph.region_sizes)) / graph.region_sizes
        heard = rows_of(self.shared(means), graph.regions).reshape(buses.shape) + self.own(normed)
        return buses + self.out(relu(heard + sums_by_row(messages, graph.heads, len(buses))))


class GraphNetwork(Module):
    """Observations to a summary for the critic, and a Choice for each slice of the action that it sets.

    Power, reactive power and loads are left to the dispatch, which it steers by the value of stored energy.
    """

    def __init__(self, case: Case, width: int, layers: int) -> None:
        super().__init__()
        self.coding = coding = Coding(case)
        self.features, world = FeatureMaker(case, coding), coding.world
        starts, ends = world.lines["from_bus"], world.lines["to_bus"]
        self.tails, self.heads = np.r_[starts, ends], np.r_[ends, starts]
        self.places = {
            "shunts": world.shunts["bus"].copy(),
            "demand_response": world.loads["bus"][world.responses["load"]],
        }
        pushes = (np.arange(ENERGY_LEVELS, dtype=np.float32)[:, None] + 0.5) / ENERGY_LEVELS
        self.tables: dict[str, Array] = {
            "energy_value": DEAD_ZONE + (1 - DEAD_ZONE) * pushes,
            "shunts": np.array([[0], [1], [-1]], np.float32),
            "demand_response": np.array([[0], [1]], np.float32),
            "trucks": np.eye(len(world.stations) + 1, len(world.stations), -1, np.float32),
        }
        n_unit = len(FEATURES["units"]) - 1
        self.bus_in, self.unit_in = Linear(N_BUS_FEATURES, width), Head(n_unit, width, width)
        self.clock_in, self.norm = Linear(N_WHOLE_FEATURES, width), LayerNorm(width)
        self.layers = nn.ModuleList(Layer(width) for _ in range(layers))
        self.whole = Linear(width + N_WHOLE_FEATURES, width)
        self.value = Head(width, width, 1)
        self.line_end, self.line_own = Linear(width, width), Linear(N_LINE_FEATURES + N_FLOWS, width)
        self.switch, self.switch_direct = Linear(width, 1), Linear(N_LINE_FEATURES, 1, bias=False)
        nn.init.zeros_(self.switch_direct.weight)
        self.crew = CrewHead(width)
        self.store = Head(2 * width + n_unit + N_BUS_FEATURES, width, ENERGY_LEVELS)
        self.truck = Head(2 * width + n_unit + N_BUS_FEATURES, width, 1, -AT_REST)
        self.devices = nn.ModuleDict(
            {name: Head(width + len(FEATURES[name]), width, len(self.tables[name]), AT_REST) for name in self.places}
        )

    def _table(self, observations: Array, name: str) -> Array:
        """Observation by element by feature."""
        part = observations[:, self.coding.observation_slices[name]]
        return part.reshape(len(part), part.shape[1] // len(FEATURES[name]), len(FEATURES[name]))

    def _rows(self, bus_features: Array) -> Array:
        """From buses as an observation gives them to rows of flat bus by observation values."""
        buses = (bus_features * len(self.coding.world.buses) - 0.5).astype(int)
        return buses * len(buses) + np.arange(len(buses))[:, None]

    def forward(self, given: Values) -> tuple[Values, dict[str, Choice]]:
        observations, library = np.asarray(given), library_of(given)
        inputs, units = self.features(observations), self._table(observations, "units")
        unit_rows, arcs = (
            self._rows(units[..., 0]),
            np.concatenate([joined(inputs.lines, sign * inputs.flows) for sign in (1, -1)]),
        )
        roots = (inputs.regions * len(observations) + np.arange(len(observations))).ravel()
        sizes = np.bincount(roots)
        regions, sizes = np.cumsum(sizes > 0)[roots] - 1, sizes[sizes > 0, None].astype(np.float32)
        graph = Graph(*(like(given, array) for array in (self.tails, self.heads, arcs, regions, sizes)))
        measured, clock, own = (like(given, array) for array in (inputs.buses, inputs.whole, units[..., 1:]))
        buses = self.bus_in(measured) + self.clock_in(clock)
        buses = buses + sums_by_row(_flat(self.unit_in(own)), like(given, unit_rows.ravel()), len(roots)).reshape(
            buses.shape
        )
        for layer in self.layers:
            buses = layer(buses, graph)
        buses = self.norm(buses)
        whole = relu(self.whole(joined(buses.sum(0) / len(buses), clock)))
        # A line is seen from both its ends, so it does not matter which of them the case names first.
        seen = relu(self.line_own(graph.arcs) + rows_of(self.line_end(buses), graph.tails))
        lines = seen.reshape(2, *inputs.lines.shape[:2], -1).sum(0)
        scores = (self.switch(lines) + 4 * self.switch_direct(like(given, inputs.lines)))[..., 0].T
        log_weights = LOG_WEIGHT_RANGE * library.tanh(scores * (2 / LOG_WEIGHT_RANGE))
        choices: dict[str, Choice] = {"switches": Configuration(log_weights, inputs.loops, inputs.operable)}
        if orders := self._orders(observations, inputs, buses, lines, whole):
            choices["crews"] = orders
        own = joined(_flat(buses)[unit_rows], own, _flat(measured)[unit_rows])
        return whole, choices | self._devices(observations, buses, own, whole)

    def _orders(
        self, observations: Array, inputs: Inputs, buses: Values, lines: Values, whole: Values
    ) -> Orders | None:
        faults = self._table(observations, "faults")
        crews = self._table(observations, "crews").reshape(
            len(faults), len(self.coding.world.depots), faults.shape[1], 2
        )
        waiting = faults[..., _FAULT["repairable"]] > faults[..., _FAULT["claimed"]]
        allowed = ~crews[..., 0].any(2, keepdims=True) & waiting[:, None]
        rows = np.flatnonzero(allowed.any((1, 2)))
        if not len(rows):
            return None
        one, other = (_flat(buses)[self._rows(faults[..., _FAULT[end]])[rows]] for end in ("bus", "other_bus"))
        line = inputs.fault_lines[rows]
        own_line = lines[line, rows[:, None]] * like(whole, line[..., None] >= 0)
        known = inputs.savings, 3 * faults[..., _FAULT["time_left"]], crews[..., 1], waiting
        seen = joined((one + other) / 2, own_line, whole[rows][:, None])
        scores, shifts = self.crew(seen, *(like(whole, array[rows]) for array in known))
        return Orders(rows, scores, shifts, allowed[rows], len(faults))

    def _devices(self, observations: Array, buses: Values, units: Values, whole: Values) -> dict[str, Choice]:
        logits, chosen, library = {}, self.coding.units, library_of(whole)
        if len(chosen.energy_value):
            logits["energy_value"] = 3 * self.store(joined(units[:, chosen.energy_value], whole[:, None]))
        for name, places in self.places.items():
            if len(places):
                own = like(whole, self._table(observations, name))
                logits[name] = self.devices[name](joined(buses[places].swapaxes(0, 1), own))
        if len(chosen.trucks):
            trucks, stations = units[:, chosen.trucks][:, :, None], buses[self.coding.world.stations].swapaxes(0, 1)
            trucks = library.broadcast_to(trucks, (*trucks.shape[:2], stations.shape[1], trucks.shape[3]))
            going = self.truck(joined(trucks, stations[:, None]))[..., 0]
            logits["trucks"] = joined(library.zeros_like(going[..., :1]), going)
        return {name: Options(scores, self.tables[name]) for name, scores in logits.items()}

    def draw(self, choices: dict[str, Choice], size: int, deterministic: bool) -> Array:
        actions = np.zeros((size, *self.coding.action_shape), np.float32)
        for name, choice in choices.items():
            actions[:, self.coding.action_slices[name]] = choice.draw(deterministic)
        return actions

    def act(self, observations: Values, deterministic: bool = True) -> Array:
        return self.draw(self(observations)[1], len(observations), deterministic)

    def log_prob_and_entropy(self, choices: dict[str, Choice], actions: Tensor) -> tuple[Tensor, Tensor]:
        slices = self.coding.action_slices
        parts = [torch.stack(choice.log_prob_and_entropy(actions[:, slices[name]])) for name, choice in choices.items()]
        log_prob, entropy = torch.stack(parts).sum(0)
        return log_prob, entropy

"""A network whose weights are shared by all buses, lines and devices, so that they fit any feeder."""

import copy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from adn_env import FEATURES, Case, InputError
from adn_env.planning import DEAD_ZONE, Array, Coding
from adn_env.planning import features as observed
from adn_env.planning import records as r
from agents.choices import Choice, Configuration, Options, Orders
from agents.crew_head import CrewHead
from agents.features import FeatureMaker
from agents.inputs import N_BUS_FEATURES, N_LINE_FEATURES, N_WHOLE_FEATURES, Inputs
from agents.layers import (
    Head,
    LayerNorm,
    Linear,
    Module,
    Values,
    flat,
    joined,
    library_of,
    like,
    relu,
    rows_of,
    sums_by_row,
)
from agents.message_passing import N_ARC_FEATURES, Graph, Layer, graph_of

ENERGY_LEVELS = 8  # the values that stored energy can be given
LOG_WEIGHT_RANGE = 9.0  # keeps the loops' determinant well inside double precision
AT_REST = 5.0  # the untrained logit of leaving a shunt, a demand response or a truck alone
# Gains let small weights give decided choices. Stored weights depend on them.
SWITCH_GAIN = 2.0
DIRECT_SWITCH_GAIN = 4.0  # on the part of a line's score that is linear in its inputs
STORE_GAIN = 3.0

# The place of each feature in a row of each of the observation's tables.
_COLUMN = {table: {name: column for column, name in enumerate(names)} for table, names in FEATURES.items()}
_UNIT_BUS = _COLUMN["units"]["bus"]
_UNIT_FEATURES = slice(_UNIT_BUS + 1, None)  # the bus comes first; it says where a unit is, and is no feature
_N_UNIT_FEATURES = len(FEATURES["units"][_UNIT_FEATURES])


class Embedding(NamedTuple):
    """What the network makes of a batch of observations, for its heads to choose from."""

    buses: Values  # bus by observation by feature
    lines: Values  # line by observation by feature
    whole: Values  # observation by feature


def refuse_mixed_work(case: Case) -> None:
    """Raise an InputError for a case whose jobs or crews the graph network cannot tell apart.

    Args:
        case: The case that it is to play or to learn.
    """
    if case.mixed_work:
        raise InputError(
            f"the graph network cannot play {case.name}, which has {', '.join(case.mixed_work)}: it takes each job for "
            "a known fault that any crew can repair. Use a planner, or train an MLP with --network mlp"
        )


def _option_tables(n_stations: int) -> dict[str, Array]:
    """For each slice of the action that is chosen from a list: option by entry, for one element."""
    levels = np.arange(ENERGY_LEVELS, dtype=np.float32)[:, None]
    middles = (levels + 0.5) / ENERGY_LEVELS  # of equal parts of the range from 0 to 1
    return {
        "energy_value": DEAD_ZONE + (1 - DEAD_ZONE) * middles,
        "shunts": np.array([[0], [1], [-1]], np.float32),  # keep, on, off
        "demand_response": np.array([[0], [1]], np.float32),  # leave, call
        "trucks": np.eye(n_stations + 1, n_stations, k=-1, dtype=np.float32),  # stay, then go to each station
    }


class GraphNetwork(Module):
    """Observations to a summary for the critic, and a Choice for each slice of the action that it sets.

    Power, reactive power and loads are left to the dispatch, which it steers by the value of stored energy.

    Args:
        case: The case that it will play. No weight's shape depends on it.
        width: The number of hidden features of each element.
        layers: The rounds of message passing.
    """

    def __init__(self, case: Case, width: int, layers: int) -> None:
        super().__init__()
        self._set_case(case)

        # Stored agents depend on the layers' names, and seeded runs and stored optimisers on their order.
        self._add_body(width, layers)
        self._add_heads(width)

    def on_case(self, case: Case) -> "GraphNetwork":
        """A network for another `case` that shares this one's weights, and so learns with it."""
        twin = copy.copy(self)
        twin._set_case(case)
        return twin

    def _set_case(self, case: Case) -> None:
        refuse_mixed_work(case)
        self.coding = Coding(case)
        self.features = FeatureMaker(case, self.coding)
        world = self.coding.world
        self.tails = np.concatenate([world.lines["from_bus"], world.lines["to_bus"]])
        self.heads = np.concatenate([world.lines["to_bus"], world.lines["from_bus"]])
        self.places = {  # the bus of each device that is not a unit
            "shunts": world.shunts["bus"].copy(),
            "demand_response": world.loads["bus"][world.responses["load"]],
        }
        self.tables = _option_tables(len(world.stations))

    def _add_body(self, width: int, layers: int) -> None:
        self.bus_in = Linear(N_BUS_FEATURES, width)
        self.unit_in = Head(_N_UNIT_FEATURES, width, width)
        self.clock_in = Linear(N_WHOLE_FEATURES, width)
        self.norm = LayerNorm(width)
        self.layers = nn.ModuleList(Layer(width) for _ in range(layers))
        self.whole = Linear(width + N_WHOLE_FEATURES, width)

    def _add_heads(self, width: int) -> None:
        self.value = Head(width, width, 1)  # the critic
        self.line_end = Linear(width, width)
        self.line_own = Linear(N_ARC_FEATURES, width)
        self.switch = Linear(width, 1)
        self.switch_direct = Linear(N_LINE_FEATURES, 1, bias=False)
        nn.init.zeros_(self.switch_direct.weight)
        self.crew = CrewHead(width)
        unit_width = width + _N_UNIT_FEATURES + N_BUS_FEATURES  # its bus's embedding, its own and its bus's inputs
        self.store = Head(unit_width + width, width, ENERGY_LEVELS)  # with the summary
        self.truck = Head(unit_width + width, width, 1, first_bias=-AT_REST)  # with a station's bus
        self.devices = nn.ModuleDict()
        for name in self.places:
            n_options = len(self.tables[name])
            self.devices[name] = Head(width + len(FEATURES[name]), width, n_options, first_bias=AT_REST)

    def _table(self, observations: Array, name: str) -> Array:
        """One of the observations' tables, as observation by element by feature."""
        entries = observations[:, self.coding.observation_slices[name]]
        n_observations, n_entries = entries.shape
        n_features = len(FEATURES[name])
        return entries.reshape(n_observations, n_entries // n_features, n_features)

    def _rows(self, observed_buses: Array) -> Array:
        """Observation by element: from its bus, given as (position + 1) / number of buses, to that bus's row."""
        buses = (observed_buses * len(self.coding.world.buses) - 0.5).astype(int)
        n_observations = len(buses)
        return buses * n_observations + np.arange(n_observations)[:, None]

    def forward(self, given: Values) -> tuple[Values, dict[str, Choice]]:
        """The summary, as observation by feature, and the choices by the name of their slice.

        Args:
            given: Observation by entry. The results are arrays or tensors, as this is.
        """
        observations = np.asarray(given)
        inputs = self.features(observations)
        graph = graph_of(inputs, self.tails, self.heads, given)
        units = self._table(observations, "units")
        unit_rows = self._rows(units[..., _UNIT_BUS])  # observation by unit
        unit_inputs = like(given, units[..., _UNIT_FEATURES])  # observation by unit by feature
        embedding = self._embed(inputs, graph, unit_inputs, unit_rows)

        choices: dict[str, Choice] = {"switches": self._configuration(inputs, embedding.lines)}
        orders = self._orders(observations, inputs, embedding)
        if orders is not None:
            choices["crews"] = orders
        unit_features = joined(
            flat(embedding.buses)[unit_rows],
            unit_inputs,
            like(given, flat(inputs.buses)[unit_rows]),
        )
        for name, logits in self._device_logits(observations, unit_features, embedding).items():
            choices[name] = Options(logits=logits, table=self.tables[name])
        return embedding.whole, choices

    def _embed(self, inputs: Inputs, graph: Graph, unit_inputs: Values, unit_rows: Array) -> Embedding:
        """Each bus starts from its own inputs, the whole feeder's and its units', and then hears from the others."""
        whole_inputs = like(unit_inputs, inputs.whole)
        buses = self.bus_in(like(unit_inputs, inputs.buses)) + self.clock_in(whole_inputs)
        units = flat(self.unit_in(unit_inputs))
        units_by_row = sums_by_row(units, like(unit_inputs, unit_rows.ravel()), len(graph.regions))
        buses = buses + units_by_row.reshape(buses.shape)
        for layer in self.layers:
            buses = layer(buses, graph)
        buses = self.norm(buses)

        mean_bus = buses.sum(0) / len(buses)
        whole = relu(self.whole(joined(mean_bus, whole_inputs)))
        # A line is seen from both its ends, so it does not matter which of them the case names first.
        arcs = relu(self.line_own(graph.arcs) + rows_of(self.line_end(buses), graph.tails))
        n_lines, n_observations, _ = inputs.lines.shape
        lines = arcs.reshape(2, n_lines, n_observations, -1).sum(0)
        return Embedding(buses=buses, lines=lines, whole=whole)

    def _configuration(self, inputs: Inputs, lines: Values) -> Configuration:
        """A line's log weight is SWITCH_GAIN times its score, bent by tanh to stay within LOG_WEIGHT_RANGE."""
        scores = self.switch(lines) + DIRECT_SWITCH_GAIN * self.switch_direct(like(lines, inputs.lines))
        scores = scores[..., 0].T  # observation by line
        log_weights = LOG_WEIGHT_RANGE * library_of(lines).tanh(scores * (SWITCH_GAIN / LOG_WEIGHT_RANGE))
        return Configuration(log_weights=log_weights, loops=inputs.loops, operable=inputs.operable)

    def _orders(self, observations: Array, inputs: Inputs, embedding: Embedding) -> Orders | None:
        """None if no observation has both a free crew and a waiting fault."""
        faults = self._table(observations, "faults")
        n_observations, n_slots, _ = faults.shape
        n_crews = len(self.coding.world.depots)
        crews = self._table(observations, "crews").reshape(n_observations, n_crews, n_slots, len(FEATURES["crews"]))
        of_fault = _COLUMN["faults"]
        of_crew = _COLUMN["crews"]
        waiting = faults[..., of_fault["repairable"]] > faults[..., of_fault["claimed"]]  # observation by slot
        is_busy = crews[..., of_crew["target"]].any(2, keepdims=True)  # observation by crew by 1
        allowed = ~is_busy & waiting[:, None]  # observation by crew by slot
        deciding = np.flatnonzero(allowed.any((1, 2)))
        if len(deciding) == 0:
            return None

        whole = embedding.whole
        time_left = faults[deciding, :, of_fault["time_left"]]
        work = (observed.LONG_MIN / observed.AHEAD_MIN) * time_left  # in the unit of travel
        logits, shifts = self.crew.forward(
            places=self._fault_places(faults, inputs.fault_lines, deciding, embedding),
            savings=like(whole, inputs.savings[deciding]),
            work=like(whole, work),
            travel=like(whole, crews[..., of_crew["travel"]][deciding]),
            waiting=like(whole, waiting[deciding]),
        )
        return Orders(
            deciding=deciding,
            logits=logits,
            shifts=shifts,
            allowed=allowed[deciding],
            size=n_observations,
        )

    def _fault_places(self, faults: Array, fault_lines: Array, deciding: Array, embedding: Embedding) -> Values:
        """Deciding observation by slot by feature: the mean of a fault's two buses, its line, and the summary."""
        bus_rows = self._rows(faults[..., _COLUMN["faults"]["bus"]])
        other_rows = self._rows(faults[..., _COLUMN["faults"]["other_bus"]])
        bus = flat(embedding.buses)[bus_rows[deciding]]
        other_bus = flat(embedding.buses)[other_rows[deciding]]
        lines = fault_lines[deciding]
        has_line = like(bus, lines[..., None] != r.NONE)
        line = embedding.lines[lines, deciding[:, None]] * has_line
        return joined((bus + other_bus) / 2, line, embedding.whole[deciding][:, None])

    def _device_logits(self, observations: Array, units: Values, embedding: Embedding) -> dict[str, Values]:
        """Observation by element by option, for each slice that the case has. `units` is observation by unit first."""
        logits = {}
        stores = self.coding.units.energy_value
        if len(stores):
            store_features = joined(units[:, stores], embedding.whole[:, None])
            logits["energy_value"] = STORE_GAIN * self.store(store_features)
        for name, places in self.places.items():
            if len(places):
                buses = embedding.buses[places].swapaxes(0, 1)  # observation by device by feature
                own_inputs = like(units, self._table(observations, name))
                logits[name] = self.devices[name](joined(buses, own_inputs))
        trucks = self.coding.units.trucks
        if len(trucks):
            logits["trucks"] = self._truck_logits(units[:, trucks], embedding.buses)
        return logits

    def _truck_logits(self, trucks: Values, buses: Values) -> Values:
        """From observation by truck by feature: the logit of staying, which is 0, and that of each station."""
        library = library_of(trucks)
        n_observations, n_trucks, n_features = trucks.shape
        trucks = trucks[:, :, None]
        stations = buses[self.coding.world.stations].swapaxes(0, 1)  # observation by station by feature
        n_stations = stations.shape[1]
        trucks = library.broadcast_to(trucks, (n_observations, n_trucks, n_stations, n_features))
        going = self.truck(joined(trucks, stations[:, None]))[..., 0]  # observation by truck by station
        staying = library.zeros_like(going[..., :1])
        return joined(staying, going)

    def draw(self, choices: dict[str, Choice], size: int, deterministic: bool) -> Array:
        """Actions, as observation by entry. The slices that have no Choice stay 0.

        Args:
            choices: From `forward`.
            size: The number of observations.
            deterministic: Take the likeliest of each choice, and draw no random numbers.
        """
        actions = np.zeros((size, *self.coding.action_shape), np.float32)
        for name, choice in choices.items():
            actions[:, self.coding.action_slices[name]] = choice.draw(deterministic)
        return actions

    def act(self, observations: Values, deterministic: bool = True) -> Array:
        """Actions, as observation by entry.

        Args:
            observations: Observation by entry.
            deterministic: Take the likeliest of each choice.
        """
        _, choices = self(observations)
        return self.draw(choices, len(observations), deterministic)

    def log_prob_and_entropy(self, choices: dict[str, Choice], actions: Tensor) -> tuple[Tensor, Tensor]:
        """Each by observation: the sums over the choices, which are independent.

        Args:
            choices: From `forward`, on tensors.
            actions: Observation by entry.
        """
        parts = []
        for name, choice in choices.items():
            entries = actions[:, self.coding.action_slices[name]]
            parts.append(torch.stack(choice.log_prob_and_entropy(entries)))
        log_prob, entropy = torch.stack(parts).sum(0)
        return log_prob, entropy

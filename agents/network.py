"""A network whose weights are shared by all buses, lines and devices, so that they fit any feeder."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from adn_env import FEATURES, Case
from adn_env.actions import DEAD_ZONE
from adn_env.env import Coding
from agents.choices import Choice, Configuration, Options, Orders
from agents.crew_head import CrewHead, head
from agents.features import N_BUS_FEATURES, N_FLOWS, N_LINE_FEATURES, N_WHOLE_FEATURES, FeatureMaker, Inputs

ENERGY_LEVELS = 8
LOG_WEIGHT_RANGE = 9.0  # keeps the loops' determinant well inside double precision
AT_REST = 5.0  # the first logit of leaving a shunt, a demand response or a truck alone
_FAULT = {name: column for column, name in enumerate(FEATURES["faults"])}


class Graph(NamedTuple):
    """Tensors run element by observation by feature, so that gathering an element moves one block."""

    tails: Tensor  # of each line in both directions
    heads: Tensor
    arcs: Tensor
    regions: Tensor  # by bus and observation, flat
    region_sizes: Tensor


class Layer(nn.Module):
    """A bus hears from its neighbours, through gates that their lines set, and from its whole region."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.gate = nn.LayerNorm(width), nn.Linear(N_LINE_FEATURES + N_FLOWS, width)
        self.own, self.sent, self.out = (nn.Linear(width, width) for _ in range(3))
        self.shared = nn.Linear(width, width, bias=False)

    def forward(self, buses: Tensor, graph: Graph) -> Tensor:
        normed = self.norm(buses)
        messages = self.sent(normed).index_select(0, graph.tails) * self.gate(graph.arcs)
        flat = normed.flatten(0, 1)
        means = flat.new_zeros(len(graph.region_sizes), flat.shape[1]).index_add_(0, graph.regions, flat)
        heard = self.shared(means / graph.region_sizes).index_select(0, graph.regions).view_as(buses)
        return buses + self.out(heard.add_(self.own(normed)).index_add_(0, graph.heads, messages).relu_())


class GraphNetwork(nn.Module):
    """Observations to a value and a Choice for each slice of the action that it sets.

    Power, reactive power and loads are left to the dispatch, which it steers by the value of stored energy.
    """

    def __init__(self, case: Case, width: int, layers: int) -> None:
        super().__init__()
        self.coding = coding = Coding(case)
        self.features, world = FeatureMaker(case, coding), coding.world
        self.starts, self.ends = (torch.tensor(world.lines[end].tolist()) for end in ("from_bus", "to_bus"))
        self.tails, self.heads = torch.cat([self.starts, self.ends]), torch.cat([self.ends, self.starts])
        self.places = {
            name: torch.tensor(buses.tolist(), dtype=torch.long)
            for name, buses in (
                ("shunts", world.shunts["bus"]),
                ("demand_response", world.loads["bus"][world.responses["load"]]),
                ("stations", world.stations),
                ("stores", coding.units.energy_value),
                ("trucks", coding.units.trucks),
            )
        }
        pushes = (torch.arange(ENERGY_LEVELS)[:, None] + 0.5) / ENERGY_LEVELS
        self.tables = {
            "energy_value": DEAD_ZONE + (1 - DEAD_ZONE) * pushes,
            "shunts": torch.tensor([[0.0], [1.0], [-1.0]]),
            "demand_response": torch.tensor([[0.0], [1.0]]),
            "trucks": torch.eye(len(world.stations) + 1)[:, 1:],
        }
        n_unit, n_clock = len(FEATURES["units"]) - 1, N_WHOLE_FEATURES
        self.bus_in, self.unit_in = nn.Linear(N_BUS_FEATURES, width), head(n_unit, width, width)
        self.clock_in, self.norm = nn.Linear(n_clock, width), nn.LayerNorm(width)
        self.layers = nn.ModuleList(Layer(width) for _ in range(layers))
        self.whole = nn.Sequential(nn.Linear(width + n_clock, width), nn.ReLU())
        self.value = head(width, width, 1)
        self.line_end, self.line_own = nn.Linear(width, width), nn.Linear(N_LINE_FEATURES + N_FLOWS, width)
        self.switch, self.switch_direct = nn.Linear(width, 1), nn.Linear(N_LINE_FEATURES, 1, bias=False)
        nn.init.zeros_(self.switch_direct.weight)
        self.crew = CrewHead(width)
        self.store = head(2 * width + n_unit + N_BUS_FEATURES, width, ENERGY_LEVELS)
        self.truck = head(2 * width + n_unit + N_BUS_FEATURES, width, 1, -AT_REST)
        self.devices = nn.ModuleDict(
            {
                name: head(width + len(FEATURES[name]), width, len(self.tables[name]), AT_REST)
                for name in ("shunts", "demand_response")
            }
        )

    def _table(self, observations: Tensor, name: str) -> Tensor:
        """Observation by element by feature."""
        part = observations[:, self.coding.observation_slices[name]]
        return part.reshape(len(part), part.shape[1] // len(FEATURES[name]), len(FEATURES[name]))

    def _rows(self, bus_features: Tensor) -> Tensor:
        """From buses as an observation gives them to rows of a flat bus by observation tensor."""
        buses = (bus_features * len(self.coding.world.buses) - 0.5).long()
        return buses * len(buses) + torch.arange(len(buses))[:, None]

    def forward(self, observations: Tensor) -> tuple[Tensor, dict[str, Choice]]:
        inputs = self.features(observations.numpy())
        lines, flows = torch.from_numpy(inputs.lines), torch.from_numpy(inputs.flows)
        arcs = torch.cat([torch.cat([lines, flows], 2), torch.cat([lines, -flows], 2)])
        roots = inputs.regions * len(observations) + np.arange(len(observations))
        _, regions, sizes = np.unique(roots.ravel(), return_inverse=True, return_counts=True)
        graph = Graph(self.tails, self.heads, arcs, torch.from_numpy(regions), torch.from_numpy(sizes)[:, None])
        clock, units = torch.from_numpy(inputs.whole), self._table(observations, "units")
        unit_rows, units = self._rows(units[..., 0]), units[..., 1:]
        measured = torch.from_numpy(inputs.buses)
        buses = self.bus_in(measured) + self.clock_in(clock)
        buses = buses.flatten(0, 1).index_add(0, unit_rows.flatten(), self.unit_in(units).flatten(0, 1)).view_as(buses)
        for layer in self.layers:
            buses = layer(buses, graph)
        buses = self.norm(buses)
        whole = self.whole(torch.cat([buses.mean(0), clock], 1))
        # A line is seen from both its ends, so it does not matter which of them the case names first.
        seen = self.line_own(arcs).add_(self.line_end(buses).index_select(0, self.tails)).relu_()
        seen = seen.view(2, *lines.shape[:2], -1).sum(0)
        scores = (self.switch(seen) + 4 * self.switch_direct(lines))[..., 0].T
        log_weights = LOG_WEIGHT_RANGE * torch.tanh(scores * (2 / LOG_WEIGHT_RANGE))
        choices: dict[str, Choice] = {"switches": Configuration(log_weights, inputs.loops, inputs.operable)}
        if orders := self._orders(observations, inputs, buses, seen, whole):
            choices["crews"] = orders
        own = torch.cat([buses.flatten(0, 1)[unit_rows], units, measured.flatten(0, 1)[unit_rows]], 2)
        return self.value(whole)[:, 0], choices | self._devices(observations, buses, own, whole)

    def _orders(
        self, observations: Tensor, inputs: Inputs, buses: Tensor, lines: Tensor, whole: Tensor
    ) -> Orders | None:
        faults = self._table(observations, "faults")
        shape = len(faults), len(self.coding.world.depots), faults.shape[1], 2
        target, travel = self._table(observations, "crews").reshape(shape).unbind(3)
        waiting = faults[..., _FAULT["repairable"]] > faults[..., _FAULT["claimed"]]
        allowed = (target.sum(2, keepdim=True) == 0) & waiting[:, None]
        rows = allowed.flatten(1).any(1).nonzero()[:, 0]
        if not len(rows):
            return None
        one, other = (buses.flatten(0, 1)[self._rows(faults[..., _FAULT[end]])[rows]] for end in ("bus", "other_bus"))
        line, savings = torch.from_numpy(inputs.fault_lines)[rows], torch.from_numpy(inputs.savings)[rows]
        own_line = lines[line, rows[:, None]] * (line >= 0)[..., None]
        seen = torch.cat([(one + other) / 2, own_line, whole[rows, None].expand_as(own_line)], 2)
        scores, shifts = self.crew(seen, savings, 3 * faults[rows, :, _FAULT["time_left"]], travel[rows], waiting[rows])
        return Orders(rows, scores, shifts, allowed[rows], len(faults))

    def _devices(self, observations: Tensor, buses: Tensor, units: Tensor, whole: Tensor) -> dict[str, Choice]:
        logits = {}
        if len(self.places["stores"]):
            stores = units[:, self.places["stores"]]
            logits["energy_value"] = 3 * self.store(
                torch.cat([stores, whole[:, None].expand(-1, stores.shape[1], -1)], 2)
            )
        for name, device in self.devices.items():
            if len(self.places[name]):
                logits[name] = device(
                    torch.cat([buses[self.places[name]].transpose(0, 1), self._table(observations, name)], 2)
                )
        if len(self.places["trucks"]):
            trucks, stations = (units[:, self.places["trucks"], None], buses[self.places["stations"]].transpose(0, 1))
            pairs = (
                trucks.expand(-1, -1, stations.shape[1], -1),
                stations[:, None].expand(-1, trucks.shape[1], -1, -1),
            )
            logits["trucks"] = nn.functional.pad(self.truck(torch.cat(pairs, 3))[..., 0], (1, 0))
        return {name: Options(scores, self.tables[name]) for name, scores in logits.items()}

    def draw(self, choices: dict[str, Choice], size: int, deterministic: bool) -> Tensor:
        actions = torch.zeros(size, *self.coding.action_shape)
        for name, choice in choices.items():
            actions[:, self.coding.action_slices[name]] = choice.draw(deterministic)
        return actions

    def log_prob_and_entropy(self, choices: dict[str, Choice], actions: Tensor) -> tuple[Tensor, Tensor]:
        slices = self.coding.action_slices
        parts = [torch.stack(choice.log_prob_and_entropy(actions[:, slices[name]])) for name, choice in choices.items()]
        log_prob, entropy = torch.stack(parts).sum(0)
        return log_prob, entropy

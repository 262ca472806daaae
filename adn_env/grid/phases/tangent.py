"""The linear three-phase model for a planner: the tangent to an island's AC flow, with its regulators at work.

`linear.py` holds the loads' voltages and the taps, which suits an LP that is corrected in every round. A plan keeps its
rows, so here both follow the dispatch. With u the voltage across a leg, m = |u| and S(m) its power,

    Y dv = - sum over the legs of di - sum over the regulators of (dY / dtap) v dtap
    di = conj(dS / u) + alpha du + beta conj(du)
    alpha = conj(S') / 2m,      beta = (alpha u - conj(S / u)) / conj(u)

Every limit is Re(c . dv) for some c. As Y is symmetric, its slopes for all the devices follow from one vector w:

    Y w = c - sum over the legs of (alpha z + conj(beta z)),      with z the w across the leg

A regulator that can move keeps what it senses as it is, which gives dtap. Its steps and its band are left out.
"""

from typing import NamedTuple

import numpy as np

from adn_env.core.compiled import Array, Record, kernel, record
from adn_env.core.records import NONE
from adn_env.core.records.phases import GROUND, HIGHEST_LEG, LOWEST_LEG
from adn_env.grid.limits import HIGH_VOLTAGE, LINE_RATING
from adn_env.grid.phases import controls, factors, tracing
from adn_env.grid.phases.island import PhaseIsland
from adn_env.grid.phases.loads import drawn_kva
from adn_env.grid.phases.wires import is_fed, leg_voltage, rank, size, wire_of

NUDGE_PU = 1e-6  # of a load's voltage, to find S'
SETTLED_SHARE = 1e-3  # w is found once an iteration moves no z by this share of the largest
MAX_ITERATIONS = 30
LEAST_SINGULAR_SHARE = 1e-4  # regulators that sense the same voltage count as one

# Beside each DRAW.
_LEG_RESPONSE = record(
    factor=complex,  # what its voltage multiplies its kW by, plus j times the same for its kvar
    alpha=complex,
    beta=complex,
    z=complex,
)


class Slopes(NamedTuple):
    """What each device adds to the excess of some limits. Each array has a row for each limit."""

    loads: Array  # for each kW that it takes at 1 pu, plus j times that for each kvar
    units: Array  # the same for what it injects; 0 for the reference
    shunts: Array  # for being switched on
    can_run_back: Array  # one for each limit: it is a high voltage that a regulator would lower


class _Measure(NamedTuple):
    """Re(by_wire . dv + port_weight di), with di the change of current at one port."""

    by_wire: Array
    port: int = NONE
    port_weight: complex = 0j


class _Held(NamedTuple):
    """A regulator whose tap follows the dispatch."""

    sensed: _Measure  # what it keeps as it is
    site: Record  # the SITE that it feeds
    current_per_tap: Array  # (dY / dtap) v, by that site's port


@kernel
def _respond(loads: Array, models: Array, n_units: int, draws: Array, responses: Array) -> None:
    """Work out each leg's factor, alpha and beta."""
    for index in range(len(draws)):
        draw = draws[index]
        response = responses[index]
        v_pu = size(draw.v) / draw.base_pu
        response.factor = 1 + 1j
        kva_per_pu = 0j
        if draw.owner >= n_units:
            load = loads[draw.owner - n_units]
            model = models[draw.owner - n_units]
            response.factor = drawn_kva(load, model, 1 + 1j, v_pu)
            nudged_kva = drawn_kva(load, model, draw.asked_kva, v_pu + NUDGE_PU)
            kva_per_pu = (nudged_kva - drawn_kva(load, model, draw.asked_kva, v_pu)) / NUDGE_PU
        if draw.asked_kva != 0:
            response.alpha = kva_per_pu.conjugate() / (2 * draw.base_pu * size(draw.v))
            response.beta = (response.alpha * draw.v - (draw.drawn_kva / draw.v).conjugate()) / draw.v.conjugate()


@kernel
def _find_weights(multipliers: Array, pivots: Array, draws: Array, responses: Array, c: Array, w: Array) -> None:
    """Iterate on the equation for `w`, from z = 0. It settles as fast as the flow does."""
    for response in responses:
        response.z = 0
    for _ in range(MAX_ITERATIONS):
        for wire in range(len(w)):
            w[wire] = c[wire]
        for index in range(len(draws)):
            response = responses[index]
            echo = response.alpha * response.z + (response.beta * response.z).conjugate()
            w[draws[index].plus] -= echo
            w[draws[index].minus] += echo
        factors.solve(multipliers, pivots, w)

        moved = 0.0
        largest = 0.0
        for index in range(len(draws)):
            z = w[draws[index].plus] - w[draws[index].minus]
            moved = max(moved, size(z - responses[index].z))
            largest = max(largest, size(z))
            responses[index].z = z
        if moved <= SETTLED_SHARE * largest:
            return


class Tangent:
    """The linear model of an island.

    Args:
        island: With its flow solved.
    """

    def __init__(self, island: PhaseIsland) -> None:
        self.island = island
        self.world = world = island.world
        self.phases = phases = island.work.phases
        self.v = phases.v[: phases.island[0].n_wires]
        self.draws = phases.draws[: phases.island[0].n_draws]
        self.responses = np.zeros(len(self.draws), _LEG_RESPONSE)
        _respond(world.loads, world.circuit.loads, len(world.units), self.draws, self.responses)

        self.node_of_bus = np.full(len(world.buses), NONE)
        self.node_of_bus[island.buses] = np.arange(len(island.buses))
        regulators = (self._held(index) for index in range(len(world.circuit.regulators)))
        self.held = [regulator for regulator in regulators if regulator is not None]

    def slopes(self, limits: Array) -> Slopes:
        """Those of some of the island's `limits`."""
        measures = [*map(self._measure, limits), *(regulator.sensed for regulator in self.held)]
        weights = np.array([self._weights(measure) for measure in measures])
        per_tap = np.array([self._per_tap(measure, w) for measure, w in zip(measures, weights, strict=True)])
        own_weights, sensed_weights = np.vsplit(weights, [len(limits)])
        own_per_tap, sensed_per_tap = np.vsplit(per_tap, [len(limits)])

        # The taps undo any change in what is sensed, and each limit then takes this share of that change.
        per_sensed = own_per_tap @ np.linalg.pinv(sensed_per_tap, LEAST_SINGULAR_SHARE)
        weights = own_weights - per_sensed @ sensed_weights
        units, loads = np.hsplit(self._per_kva_taken(weights), [len(self.world.units)])
        can_run_back = [limit.kind == HIGH_VOLTAGE and self._is_regulated(limit.bus) for limit in limits]
        return Slopes(loads=loads, units=-units, shunts=self._per_shunt(weights), can_run_back=np.array(can_run_back))

    # What is measured.

    def _measure(self, limit: Record) -> _Measure:
        """The excess of a limit. A change in a phasor adds its part along that phasor to its size."""
        along = limit.phasor.conjugate() / abs(limit.phasor)
        if limit.kind == LINE_RATING:
            port_weight = along / self.phases.ports[limit.element].rating
            return _Measure(by_wire=np.zeros_like(self.v), port=limit.element, port_weight=port_weight)
        gauge = self.phases.gauges[limit.element]
        sign = 1 if limit.kind == HIGH_VOLTAGE else -1
        return _Measure(by_wire=self._across(gauge.plus, gauge.minus, sign * along / gauge.base_pu))

    def _across(self, plus: int, minus: int, weight: complex) -> Array:
        by_wire = np.zeros_like(self.v)
        by_wire[plus] += weight
        by_wire[minus] -= weight
        return by_wire

    def _size_of(self, site: Record, leg: Record, phasor: complex) -> _Measure:
        """The size of a `phasor` that follows the voltage across a leg."""
        along = phasor.conjugate() / abs(phasor)
        return _Measure(by_wire=self._across(wire_of(site, leg.plus), wire_of(site, leg.minus), along))

    # Regulators.

    def _regulated_node(self, regulator: Record) -> int:
        """That of its bus, or NONE if it is in another island, or fed from behind, or cannot sense its voltage."""
        node = self.node_of_bus[regulator.bus]
        sensed_node = self.node_of_bus[regulator.sensed_bus]
        if NONE in (node, sensed_node) or not is_fed(self.phases.sites[sensed_node], regulator.conductors):
            return NONE
        return controls.regulated_node(regulator, self.island.work)

    def _held(self, index: int) -> _Held | None:
        """The regulator at `index`, or None if it is locked or its tap is at an end."""
        regulator = self.world.circuit.regulators[index]
        node = self._regulated_node(regulator)
        tap = self.phases.taps[index]
        if node == NONE or not (controls.can_move(regulator, tap, 1) and controls.can_move(regulator, tap, -1)):
            return None
        site = self.phases.sites[node]
        return _Held(
            sensed=self._sensed(regulator, site), site=site, current_per_tap=self._current_per_tap(index, node)
        )

    def _sensed(self, regulator: Record, site: Record) -> _Measure:
        """Its compensated voltage. One that rests below its band is at its ceiling, and keeps its highest leg so."""
        legs = self.world.circuit.legs[regulator.first_leg : regulator.end_leg]
        sensed_site = self.phases.sites[self.node_of_bus[regulator.sensed_bus]]
        sizes = np.abs([leg_voltage(sensed_site, leg, self.v) for leg in legs])
        extreme_legs = {HIGHEST_LEG: sizes.argmax(), LOWEST_LEG: sizes.argmin()}
        leg = legs[extreme_legs.get(regulator.sensed_leg, regulator.sensed_leg)]

        sensed = leg_voltage(sensed_site, leg, self.v)
        port = NONE
        if regulator.compensator_pu != 0 and leg.plus != GROUND:
            port = site.own_port + rank(site.live, leg.plus)
            sensed += regulator.compensator_pu * self.phases.ports[port].current
        if abs(sensed) < regulator.target_pu - regulator.band_pu / 2:
            highest = max(legs, key=lambda own: abs(leg_voltage(site, own, self.v)))
            return self._size_of(site, highest, leg_voltage(site, highest, self.v))
        port_weight = regulator.compensator_pu * sensed.conjugate() / abs(sensed)
        return self._size_of(sensed_site, leg, sensed)._replace(port=port, port_weight=port_weight)

    def _current_per_tap(self, index: int, node: int) -> Array:
        """(dY / dtap) v. An admittance goes with a power of the tap, which shows when the tap is doubled."""
        circuit = self.world.circuit
        regulator = circuit.regulators[index]
        site = self.phases.sites[node]
        line_parts = circuit.lines[regulator.line]
        taps = self.phases.taps.copy()
        taps[index].ratio *= 2
        doubled = np.empty(site.end_entry, self.phases.entries.dtype)
        tracing.write_entries(
            circuit.parts[line_parts.first_part : line_parts.end_part],
            circuit.entries,
            taps,
            bool(self.world.lines[regulator.line].to_bus == regulator.bus),
            self.phases.sites[self.island.work.nodes[node].parent],
            site,
            doubled,
        )
        y = self._entries(site)["y"]
        powers = np.log2(np.abs(doubled["y"][site.first_entry :] / y)).round()
        y_per_tap = powers * y / self.phases.taps[index].ratio
        return self._matrix(site, y_per_tap) @ self.v[self._wires(site)]

    def _is_regulated(self, bus: int) -> bool:
        """Whether a regulator that is fed from the front lies on the way to `bus`."""
        regulators = self.world.circuit.regulators
        regulated = set(regulators[["bus", "line"]].tolist())
        nodes = self.island.work.nodes
        node = self.node_of_bus[bus]
        while node > 0:
            if (nodes[node].bus, nodes[node].line) in regulated:
                return True
            node = nodes[node].parent
        return False

    # The lines.

    def _entries(self, site: Record) -> Array:
        return self.phases.entries[site.first_entry : site.end_entry]

    def _wires(self, site: Record) -> Array:
        """Those of the ports of a site's line."""
        return self.phases.ports["wire"][site.first_port : site.end_port]

    def _matrix(self, site: Record, y: Array) -> Array:
        """A + A^T between the ports of a site's line, with `y` in its entries."""
        entries = self._entries(site)
        n_ports = site.end_port - site.first_port
        half = np.zeros((n_ports, n_ports), complex)
        np.add.at(half, (entries["row"] - site.first_port, entries["column"] - site.first_port), y)
        return half + half.T

    # Slopes.

    def _weights(self, measure: _Measure) -> Array:
        """w, with the taps held."""
        c = measure.by_wire.copy()
        if measure.port != NONE:
            site = self.phases.sites[int(self.island.node_of_port(measure.port))]
            row = self._matrix(site, self._entries(site)["y"])[measure.port - site.first_port]
            c[self._wires(site)] += measure.port_weight * row
        multipliers = self.phases.multipliers[: self.phases.island[0].n_multipliers]
        w = np.empty_like(c)
        _find_weights(multipliers, self.phases.inverse_pivots, self.draws, self.responses, c, w)
        return w

    def _per_tap(self, measure: _Measure, w: Array) -> Array:
        """What each held regulator's tap adds to a measure, whose weights are `w`."""
        slopes = np.zeros(len(self.held))
        for index, (_, site, current_per_tap) in enumerate(self.held):
            slope = -w[self._wires(site)] @ current_per_tap
            if site.first_port <= measure.port < site.end_port:
                slope += measure.port_weight * current_per_tap[measure.port - site.first_port]
            slopes[index] = slope.real
        return slopes

    def _per_kva_taken(self, weights: Array) -> Array:
        """Limit by unit and then load: -Re(z di), summed over its legs."""
        draws = self.draws
        per_kva = (weights[:, draws["minus"]] - weights[:, draws["plus"]]) * draws["part"] / draws["v"].conjugate()
        factor = self.responses["factor"]
        by_leg = per_kva.real * factor.real + 1j * per_kva.imag * factor.imag
        by_device = np.zeros((len(weights), len(self.world.units) + len(self.world.loads)), complex)
        for own, of_legs in zip(by_device, by_leg, strict=True):
            np.add.at(own, draws["owner"], of_legs)
        return by_device

    def _per_shunt(self, weights: Array) -> Array:
        """Limit by shunt: the same, with di = y u."""
        circuit = self.world.circuit
        slopes = np.zeros((len(weights), len(self.world.shunts)))
        for index, (shunt, connection) in enumerate(zip(self.world.shunts, circuit.shunts, strict=True)):
            node = self.node_of_bus[shunt.bus]
            site = self.phases.sites[node]
            if node == NONE or not is_fed(site, connection.conductors):
                continue
            legs = circuit.legs[connection.first_leg : connection.end_leg]
            for leg in legs:
                current = factors.shunt_admittance(shunt, leg, len(legs)) * leg_voltage(site, leg, self.v)
                z = weights[:, wire_of(site, leg.plus)] - weights[:, wire_of(site, leg.minus)]
                slopes[:, index] -= (z * current).real
        return slopes

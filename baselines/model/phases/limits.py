"""Rows for the limits that a solution breaks in the AC flow of its own islands.

With x the loads' draws, the units' P and Q and the shunts, and x0 their values in that flow, a limit on one phase's
voltage or current becomes its tangent there:

    excess at x0 + slopes . (x - x0) <= M changes

A device that lacks a phase gets  |x| <= M changes.  `changes` counts the switches, the reference and the trucks that
differ from those of the island, so a row holds just while the island is laid out as it was. M is the most that the
left side can be.

Where the simulator has a last resort, so has the model, and it always has a plan. A high voltage behind a regulator may
be passed at a low price, since the regulator would run back. A row that does not hold with every device off may be
eased until it does, at a price above any outage, since the island would be given up.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, PhaseIsland, Tangent, begin_projection
from adn_env.planning import records as r
from baselines.model.core import Model, Period, is_chosen, is_fixed, value
from baselines.model.parts import Site, Term
from baselines.model.phases.surveys import N_SECTORS, Surveys
from baselines.model.phases.zoning import Zoning
from baselines.search.topology import as_wishes

BROKEN = 5e-4  # the least excess that gets a row, in pu or as a share of a rating
MAX_ROWS = 12  # for one island in one round
NEGLIGIBLE = 1e-6  # a term that can add less than this to an excess is taken at its present value
IDLE = 1e-6  # a device is off within this share of its size
N_BISECTIONS = 5  # on the way from a collapse to a flow that breaks a limit

# Prices that only steer, as multiples of the cost of an outage of all load.
RUN_BACK_PRICE = 1e-3  # for each pu
GIVING_UP_PRICE = 10.0


class _Devices(NamedTuple):
    """Something for each x of a period."""

    draws: Array  # by group of loads
    p: Array  # by unit
    q: Array  # by unit
    shunts: Array

    def joined(self) -> Array:
        """All in one array."""
        return np.concatenate(self)


class PhaseLimits:
    """Checks a solved model against the AC flow, and adds rows to it.

    Args:
        model: Built over the zones.
        zoning: How those stand for the network.
        surveys: Each flow starts from the taps and the shunts of its period's.

    Attributes:
        v_pu: Period by bus of the case, its lowest voltage in the latest check.
        on_grid: Period by bus, whether a substation fed it.
    """

    def __init__(self, model: Model, zoning: Zoning, surveys: Surveys) -> None:
        self.model = model
        self.zoning = zoning
        self.surveys = surveys
        self.v_pu = np.zeros((len(model.periods), len(surveys.world.buses)))
        self.on_grid = np.zeros(self.v_pu.shape, bool)
        self._checks = [_PeriodCheck(self, period) for period in model.periods]

    def layout_terms(self) -> list[Term]:
        """The numbers and binaries that lay the islands out: switches, references and trucks' places."""
        terms = {}
        for period in self.model.periods:
            trucks = [sites for unit, sites in zip(self.model.units, period.sites, strict=True) if unit.kind == r.TRUCK]
            places = [parked for sites in trucks for parked in sites.values()]
            for term in (*period.closed, *period.references.values(), *places):
                terms[id(term)] = term
        return list(terms.values())

    def proposals(self) -> Iterator[list[tuple[Term, bool]]]:
        """For each of the Frame's proposals, each switch that is free and whether it is closed."""
        for timeline in self.model.frame.proposals:
            pairs: list[tuple[Term, bool]] = []
            for period in self.model.periods:
                pairs += zip(period.closed, timeline[period.start].tolist(), strict=False)  # stations' lines come last
            free = [(term, closed) for term, closed in pairs if not is_fixed(term)]
            if free:
                yield free

    def add_broken(self) -> bool:
        """Add rows for the worst limits that the model's solution breaks, and return whether there are any."""
        return sum(check.add_broken() for check in self._checks) > 0


class _PeriodCheck:
    """The flows and the rows of one period."""

    def __init__(self, limits: PhaseLimits, period: Period) -> None:
        self.limits = limits
        self.period = period
        self.model = model = limits.model
        self.zoning = limits.zoning
        self.world = limits.surveys.world
        self.operation = limits.surveys.operation
        self.block = model.block("limits")
        self.run_back_pu = self.block.var(0.0, None)
        self.given_up = self.block.var()
        last_resorts = RUN_BACK_PRICE * self.run_back_pu + GIVING_UP_PRICE * self.given_up
        model.penalties.append(model.rules.outage_cost_per_h * period.hours * last_resorts)

        p = [give - take for give, take in zip(period.give, period.take, strict=True)]
        self.terms: list[Term] = [*period.draw, *p, *period.q, *period.shunts]  # x, in the order of _Devices
        self.is_variable = np.array([not is_fixed(term) for term in self.terms])

        demand_kw = limits.surveys.demand_kw(period.index)
        nominal_kw = self.world.loads["p_kw"]
        group_draws = _ratio(self.zoning.by_group(demand_kw), self.zoning.by_group(nominal_kw))
        # By load: its own draw over that of its group.
        self.parts = _ratio(_ratio(demand_kw, nominal_kw), group_draws[self.zoning.group_of_load])
        units = self.world.units
        self.sizes = _Devices(
            draws=group_draws * (1 + model.rules.cold_extra),
            p=np.maximum(units["p_max_kw"], -units["p_min_kw"]) / model.base_kva,
            q=np.maximum(units["q_max_kvar"], -units["q_min_kvar"]) / model.base_kva,
            shunts=np.ones(len(period.shunts)),
        ).joined()  # the most that each x can be

        self.x = np.zeros(len(self.terms))  # in the solution
        self.checked: list[object] = []  # the solution that was checked last, if it broke nothing

    def add_broken(self) -> int:
        """Check each island of the solution, and return the number of rows added."""
        period = self.period
        self.x = np.array([value(term) for term in self.terms])
        closed = np.array([is_chosen(term) for term in period.closed], bool)
        references = [site for site, reference in period.references.items() if is_chosen(reference)]
        unit_buses = self._unit_buses()
        solution: list[object] = [self.x.round(6).tobytes(), closed.tobytes(), references, unit_buses.tobytes()]
        if solution == self.checked:
            return 0

        surveys = self.limits.surveys
        state = surveys.state_with(
            self.zoning.nodes.whole_topology(closed), unit_buses, surveys.by_period[period.index]
        )
        command = r.hold_command(self.world)
        command.shunts[:] = as_wishes(self._split(self.x).shunts > 0.5)
        begin_projection(self.world, state, command, self.operation, surveys.work)
        self.limits.v_pu[period.index] = 0.0
        self.limits.on_grid[period.index] = False
        n_rows = sum(self._check_island(command, site) for site in references if unit_buses[site.unit] != r.NONE)
        self.checked = [] if n_rows else solution
        return n_rows

    def _split(self, joined: Array) -> _Devices:
        n_units = len(self.world.units)
        return _Devices(*np.split(joined, np.cumsum([len(self.period.draw), n_units, n_units])))

    def _unit_buses(self) -> Array:
        """By unit, the case's bus at which it is ready in the solution, or NONE."""
        buses = np.full(len(self.world.units), r.NONE)
        bus_of_station = {int(self.zoning.nodes.of_bus[bus]): bus for bus in self.world.stations}
        own_buses = self.world.units["bus"]
        for index, sites in enumerate(self.period.sites):
            for node, ready in sites.items():
                if is_chosen(ready):
                    buses[index] = bus_of_station[node] if self.model.units[index].kind == r.TRUCK else own_buses[index]
        return buses

    # One island.

    def _check_island(self, command: r.Command, reference: Site) -> int:
        was_available = self.operation.units["available"].copy()
        island = self._traced(command, reference)
        is_inside = np.zeros(len(self.world.buses), bool)
        is_inside[island.buses] = True
        self.limits.on_grid[self.period.index, island.buses] = self.model.units[reference.unit].kind == r.SUBSTATION

        n_rows = self._shut_out(island, reference, self._lacking(is_inside, was_available))
        if self._solve(island, share=1.0):
            self.limits.v_pu[self.period.index, island.buses] = island.lowest_v_pu()
            return n_rows + self._add_tangents(island, reference, share=1.0)
        return n_rows + self._back_off(command, reference, is_inside)

    def _traced(self, command: r.Command, reference: Site) -> PhaseIsland:
        return PhaseIsland(self.world, command, self.operation, self.limits.surveys.work, reference.unit)

    def _solve(self, island: PhaseIsland, share: float) -> bool:
        """The flow with this `share` of the solution's loads and set-points. False if it collapses."""
        x = self._split(share * self.x)
        self.operation.loads["share"] = 1.0
        self.operation.loads["draw"] = x.draws[self.zoning.group_of_load] * self.parts
        self.operation.units["p_kw"] = x.p * self.model.base_kva
        self.operation.units["q_kvar"] = x.q * self.model.base_kva
        return island.solve()

    def _lacking(self, is_inside: Array, was_available: Array) -> Array:
        """By x, whether its device is in the island that was just traced, but lacks a phase."""
        loads = self.operation.loads["lacks_phase"] & is_inside[self.world.loads["bus"]]
        units = was_available & ~self.operation.units["available"]
        shunts = np.zeros(len(self.world.shunts), bool)
        return _Devices(draws=self.zoning.by_group(loads) > 0, p=units, q=units, shunts=shunts).joined()

    def _shut_out(self, island: PhaseIsland, reference: Site, is_lacking: Array) -> int:
        """If the solution uses any device that lacks a phase, add rows for them all."""
        is_lacking = is_lacking & self.is_variable
        if not (np.abs(self.x) > IDLE * self.sizes)[is_lacking].any():
            return 0
        changes = self._changes(island, reference)
        if (np.abs(self.x) <= (value(changes) + IDLE) * self.sizes)[is_lacking].all():
            return 0
        for index in np.flatnonzero(is_lacking).tolist():
            most = float(self.sizes[index]) * changes
            self.block.require(self.terms[index] <= most)
            if index >= len(self.period.draw):  # a unit can also take power
                self.block.require(-self.terms[index] <= most)
        return int(is_lacking.sum())

    def _back_off(self, command: r.Command, reference: Site, is_inside: Array) -> int:
        """The flow collapses, so look for a part of the dispatch at which it holds and breaks a limit."""
        holds = 0.0
        collapses = 1.0
        for _ in range(N_BISECTIONS):
            share = (holds + collapses) / 2
            island = self._traced(command, reference)
            if not self._solve(island, share):
                collapses = share
            elif n_rows := self._add_tangents(island, reference, share):
                return n_rows
            else:
                holds = share

        # No limit warns of this collapse, so the island's load is held to what did not collapse.
        slopes = np.zeros(len(self.terms))
        loads = self.world.loads
        kva = np.hypot(loads["p_kw"], loads["q_kvar"]) * self.parts * is_inside[loads["bus"]]
        self._split(slopes).draws[:] = self.zoning.by_group(kva) / self.model.base_kva
        return self._add_row(
            slopes, holds * float(slopes @ self.x), self._changes(island, reference), can_run_back=False
        )

    def _add_tangents(self, island: PhaseIsland, reference: Site, share: float) -> int:
        """Rows for the worst limits of a flow, which is of this `share` of the solution."""
        broken = self._worst(island.limits(BROKEN))
        if not len(broken):
            return 0
        found = Tangent(island).slopes(broken)
        changes = self._changes(island, reference)
        x0 = share * self.x
        self._split(x0).shunts[:] = self.operation.shunts_on
        loads = self.world.loads
        n_rows = 0
        for index, limit in enumerate(broken):
            per_draw = found.loads[index].real * loads["p_kw"] + found.loads[index].imag * loads["q_kvar"]
            slopes = _Devices(
                draws=self.zoning.by_group(per_draw * self.parts),
                p=found.units[index].real * self.model.base_kva,
                q=found.units[index].imag * self.model.base_kva,
                shunts=found.shunts[index] * self.world.shunts["switchable"],  # the others take no orders
            ).joined()
            n_rows += self._add_row(slopes, slopes @ x0 - limit.excess, changes, found.can_run_back[index])
        return n_rows

    def _worst(self, broken: Array) -> Array:
        """Neighbours break together, and one row mends them all. So each zone has one for each kind and phase."""
        broken = broken[np.argsort(-broken["excess"], kind="stable")]
        sectors = np.round(np.angle(broken["phasor"]) / np.pi * N_SECTORS / 2) % (N_SECTORS / 2)
        places = np.column_stack([self.zoning.nodes.of_bus[broken["bus"]], broken["kind"], sectors])
        _, firsts = np.unique(places, axis=0, return_index=True)
        return broken[np.sort(firsts)[:MAX_ROWS]]

    def _add_row(self, slopes: Array, bound: float, changes: Term, can_run_back: bool) -> int:
        """slopes . x <= bound + M changes, unless the solution keeps to that. Returns the number of rows added."""
        reaches = np.abs(slopes) * np.where(slopes == 0, 0.0, self.sizes)
        is_kept = self.is_variable & (reaches > NEGLIGIBLE)
        bound = float(bound - slopes[~is_kept] @ self.x[~is_kept])
        allowed = bound + float(max(reaches[is_kept].sum() - bound, 0.0)) * changes
        if can_run_back:
            allowed = allowed + self.run_back_pu
        elif bound < 0:
            allowed = allowed - bound * self.given_up
        if not is_kept.any() or slopes[is_kept] @ self.x[is_kept] <= value(allowed) + BROKEN / 2:
            return 0
        pairs = zip(slopes[is_kept].tolist(), np.flatnonzero(is_kept).tolist(), strict=True)
        self.block.require(sum(slope * self.terms[index] for slope, index in pairs) <= allowed)
        return 1

    def _changes(self, island: PhaseIsland, reference: Site) -> Term:
        """How many of the choices that lay `island` out differ from the solution's."""
        period = self.period
        nodes = set(np.unique(self.zoning.nodes.of_bus[island.buses]).tolist())
        choices = [period.references[reference]]
        for line, closed in zip(self.model.lines, period.closed, strict=True):
            if line.from_bus in nodes or line.to_bus in nodes:
                choices.append(closed)
        for unit, sites in zip(self.model.units, period.sites, strict=True):
            if unit.kind == r.TRUCK:
                choices += [parked for node, parked in sites.items() if node in nodes]
        return sum(1 - choice if is_chosen(choice) else choice for choice in choices if not is_fixed(choice))


def _ratio(numerator: Array, denominator: Array) -> Array:
    """It is 1 where the denominator is 0, as the draw of a load with no kW is."""
    return np.divide(numerator, denominator, out=np.ones(len(numerator)), where=denominator != 0)

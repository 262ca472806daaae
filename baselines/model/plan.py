"""A solved Model as arrays, and the Commands that carry it out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adn_env import Command, View
from adn_env.planning import Array, Groups
from adn_env.planning import records as r
from baselines.model.backends import Outcome
from baselines.model.core import Model, is_chosen, value
from baselines.model.exactness import AcGap
from baselines.model.parts import Term
from baselines.model.phases.limits import PhaseLimits
from baselines.search.topology import as_wishes, delay_steps, spare_values_per_kwh

NUDGE = 0.03  # moves a stored kWh's value off the plan's point of indifference, the way that the plan goes
IDLE_KW = 1e-3  # an output within this of 0 is the solver's noise
WHOLE_SHARE_NOISE = 1e-5  # likewise for a served share near 0 or 1


@dataclass
class Plan:
    """Arrays have a row for each period. Period k runs from step `edges[k]` of the episode to `edges[k + 1]`."""

    edges: Array  # one more than there are periods
    closed: Array  # by line
    p_kw: Array  # by unit: its output, negative while it charges
    q_kvar: Array  # by unit
    reference: Array  # by unit: whether it holds its island's voltage
    load_share: Array  # by load: the part that is served
    shunts_on: Array  # by shunt
    responses: Array  # by demand response contract: whether it is called
    stations: Array  # by unit: where a truck leaves for as the period starts, or NONE
    v_pu: Array  # by bus: 0 if it is dark
    energy_value_per_kwh: Array  # by unit: what one more stored kWh would save; 0 until the planner prices it
    off_grid: Array  # by unit: in an island that storage holds up
    cost: float  # the planner's own prediction
    unserved_cost: Array  # the part of it for load not served, in each step of a period
    switching_min: float  # that all its operations take
    loss_kwh: float  # in all lines and periods; 0 in a lossless model
    n_binaries: int  # in the model that was solved
    status: str  # how the solver ended
    gap: float  # between the plan and the solver's bound, within the model that was solved
    ac_gap: AcGap | None = None  # its distance from the AC flow, if the planner measured that
    fixed: tuple[str, ...] = ()  # in words, the decisions that the solver was handed
    left_to_dispatch: Array | None = None  # by load, with phases: a substation feeds it, so the dispatch sheds it

    @classmethod
    def of(cls, model: Model, outcome: Outcome, n_binaries: int = 0) -> Self:
        """Read a solution.

        Args:
            model: A solved model.
            outcome: Gives the status and the gap.
            n_binaries: How many the model had before any were fixed.
        """
        periods = model.periods
        give = _values(period.give for period in periods)
        take = _values(period.take for period in periods)
        v_sq = _values(period.v_sq for period in periods)
        share = _values(period.share for period in periods).clip(0, 1)
        is_whole = np.abs(share - share.round()) < WHOLE_SHARE_NOISE
        unserved = (1 - share) * _values(period.demand for period in periods)
        step_cost = model.frame.view.world.loads["cost_per_kwh"] * model.base_kva * model.rules.step_h
        plan = cls(
            edges=np.array(model.frame.edges) + model.frame.view.step,
            closed=topologies(model),
            p_kw=(give - take) * model.base_kva,
            q_kvar=_values(period.q for period in periods) * model.base_kva,
            reference=_references(model),
            load_share=np.where(is_whole, share.round(), share),
            shunts_on=_choices(period.shunts for period in periods),
            responses=_choices(period.responses for period in periods),
            stations=_stations(model),
            v_pu=np.sqrt(v_sq.clip(0)),
            energy_value_per_kwh=np.zeros(give.shape),
            off_grid=_off_grid(model),
            cost=sum(map(value, model.costs)),
            unserved_cost=unserved @ step_cost,
            switching_min=sum(map(value, model.switching_min)),
            loss_kwh=sum(map(value, model.losses_kwh)),
            n_binaries=n_binaries,
            status=outcome.status,
            gap=outcome.gap,
            fixed=model.fixed_decisions(),
        )
        return plan if model.phases is None else plan._for_whole_network(model.phases)

    def _for_whole_network(self, phases: PhaseLimits) -> Self:
        """A plan over zones, with the case's own lines, loads and buses."""
        return replace(
            self,
            closed=phases.zoning.nodes.whole_topology(self.closed),
            load_share=self.load_share[:, phases.zoning.group_of_load],
            v_pu=phases.v_pu.copy(),
            left_to_dispatch=phases.on_grid[:, phases.zoning.frame.view.world.loads["bus"]],
        )

    def period_of(self, step: int) -> int:
        """The period that holds `step` of the episode, or the last if the plan has ended."""
        n_begun = int(np.searchsorted(self.edges, step, side="right"))
        return min(n_begun, len(self.closed)) - 1

    def by_set_points(self, view: View, renewables_too: bool = False) -> Command:
        """The plan as it stands. References take up the difference between forecast and fact.

        Args:
            view: The present step.
            renewables_too: Whether PV and wind are also held to the plan, and not left to the dispatch.
        """
        period = self.period_of(view.step)
        command = self._without_set_points(view, period)
        kinds = [r.GENERATOR, r.STORAGE, r.TRUCK]
        if renewables_too:
            kinds += [r.PV, r.WIND]
        held = np.isin(view.world.units["kind"], kinds) & ~self.reference[period]
        command.p_kw[held] = self.p_kw[period, held]
        return command

    def by_prices(self, view: View) -> Command:
        """The plan's loads, with stored energy at the value that the plan puts on it.

        The dispatch then meets losses and forecast errors in the way that the plan would have.

        Args:
            view: The present step.
        """
        period = self.period_of(view.step)
        command = self._without_set_points(view, period)
        p_kw = self.p_kw[period]
        charging = p_kw < -IDLE_KW
        values = self.energy_value_per_kwh[period] * np.where(charging, 1 + NUDGE, 1 - NUDGE)
        command.energy_value_per_kwh[:] = np.maximum(command.energy_value_per_kwh, values)

        # At the margin a generator and storage cost the same, so prices alone would not share the load out.
        held = (view.world.units["kind"] == r.GENERATOR) & self.off_grid[period] & (p_kw > IDLE_KW)
        command.p_kw[held] = p_kw[held]

        # Later periods may have breakers at fractions.
        mostly_served = view.world.loads["all_or_nothing"] & (command.load_share > 0.5)
        command.load_share[mostly_served] = 1.0

        # The dispatch knows each load and each tap, where the plan knows groups and bands. But it only rounds breakers.
        if self.left_to_dispatch is not None:
            command.load_share[self.left_to_dispatch[period] & ~view.world.loads["all_or_nothing"]] = 1.0
        return command

    def _without_set_points(self, view: View, period: int) -> Command:
        """The plan's switches, references, loads, calls, shunts and trips, with every unit left to the dispatch."""
        command = r.hold_command(view.world)
        command.switches[:] = self._switches(view)
        command.reference[:] = self.reference[period]
        command.load_share[:] = self.load_share[period]
        command.responses[:] = self.responses[period]
        command.shunts[:] = as_wishes(self.shunts_on[period])
        command.p_kw[:] = np.nan
        command.energy_value_per_kwh[:] = spare_values_per_kwh(view.world)
        if view.step == self.edges[period]:
            command.stations[:] = self.stations[period]
        return command

    def _switches(self, view: View) -> Array:
        """Order the next change early enough to take effect on time, once all its lines can be operated."""
        if view.state.clock[0].switching:
            return np.zeros(len(view.world.lines))
        present = view.state.lines["closed"]
        for period in range(self.period_of(view.step), len(self.closed)):
            planned = np.where(view.world.lines["switchable"], self.closed[period], present)
            blocked = planned & ~present & view.state.lines["blocked"]
            possible = planned & ~blocked
            changes = (possible != present).any()
            lead_steps = self.edges[period] - view.step
            if lead_steps <= 0:  # due already, so do what can be done
                if changes:
                    return as_wishes(possible)
            elif blocked.any():  # wait for the repair
                break
            elif changes:
                is_due = lead_steps <= delay_steps(view.world, present, planned)
                return as_wishes(planned if is_due else present)
        return as_wishes(present)


def topologies(model: Model) -> Array:
    """Period by line: whether it is closed in the solution of `model`."""
    return _choices(period.closed for period in model.periods)


def _values(table: Iterable[list[Term]]) -> Array:
    return np.array([[value(term) for term in row] for row in table], float)


def _choices(table: Iterable[list[Term]]) -> Array:
    return np.array([[is_chosen(term) for term in row] for row in table], bool)


def _references(model: Model) -> Array:
    """`Plan.reference`."""
    is_reference = np.zeros((len(model.periods), len(model.units)), bool)
    for period in model.periods:
        for site, reference in period.references.items():
            if is_chosen(reference):
                is_reference[period.index, site.unit] = True
    return is_reference


def _stations(model: Model) -> Array:
    """`Plan.stations`."""
    stations = np.full((len(model.periods), len(model.units)), r.NONE)
    for period in model.periods:
        for departure, made in period.departures.items():
            if is_chosen(made):
                stations[period.index, departure.unit] = departure.station
    return stations


def _off_grid(model: Model) -> Array:
    """`Plan.off_grid`. A truck counts where it is connected."""
    off_grid = np.zeros((len(model.periods), len(model.units)), bool)
    for period in model.periods:
        islands = Groups()
        for line, carrying in zip(model.lines, period.carrying, strict=True):
            if is_chosen(carrying):
                islands.join(line.from_bus, line.to_bus)
        on_storage = {
            islands.find(site.bus)
            for site, reference in period.references.items()
            if is_chosen(reference) and model.units[site.unit].kind in (r.STORAGE, r.TRUCK)
        }
        for index, unit in enumerate(model.units):
            buses = [unit.bus]
            if unit.kind == r.TRUCK:
                buses = [bus for bus, connected in period.sites[index].items() if is_chosen(connected)]
            off_grid[period.index, index] = any(islands.find(bus) in on_storage for bus in buses)
    return off_grid

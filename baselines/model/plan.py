"""A solved Model as arrays, and the Commands that carry it out."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from adn_env import Command, View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.model.backends import Outcome
from baselines.model.core import Model, Term, value
from baselines.model.exactness import AcGap
from baselines.search.topology import SPARE_VALUE, as_wishes, delay_steps, is_storage

NUDGE = 0.03  # moves a stored kWh's value off the plan's point of indifference, the way that the plan goes


@dataclass
class Plan:
    """Arrays have a row for each period. Period k runs from step `edges[k]` of the episode to `edges[k + 1]`."""

    edges: Array
    closed: Array
    p_kw: Array
    q_kvar: Array
    reference: Array
    load_share: Array
    shunts_on: Array
    responses: Array
    stations: Array  # where each truck leaves for as the period starts, or NONE
    v_pu: Array
    energy_value_per_kwh: Array
    off_grid: Array  # by unit: in an island that storage holds up
    cost: float  # the planner's own prediction
    unserved_cost: Array  # the part of it for load not served, in each step of a period
    switching_min: float
    loss_kwh: float
    n_binaries: int
    status: str
    gap: float  # between the plan and the solver's bound, within the model that was solved
    ac_gap: AcGap | None = None

    @classmethod
    def of(cls, model: Model, outcome: Outcome, n_binaries: int = 0) -> Self:
        def table(name: str) -> Array:
            terms: list[list[Term]] = [getattr(period, name) for period in model.periods]
            return np.array([[value(term) for term in row] for row in terms], float)

        shape, closed = (len(model.periods), len(model.units)), table("closed") > 0.5
        reference, stations, off_grid = np.zeros(shape, bool), np.full(shape, r.NONE), np.zeros(shape, bool)
        for period in model.periods:
            root = {}
            for (unit, bus), on in period.references.items():
                if value(on) > 0.5:
                    reference[period.index, unit], root[bus] = True, model.units[unit].kind
            for bus, _, parent in period.tree:
                root[bus] = root[parent]
            off_grid[period.index] = [root.get(unit.bus) in (r.STORAGE, r.TRUCK) for unit in model.units]
            for (unit, station), leaving in period.departures.items():
                if value(leaving) > 0.5:
                    stations[period.index, unit] = station
        share = table("share").clip(0, 1)
        step_cost = model.frame.view.world.loads["cost_per_kwh"] * model.base_kva * model.rules.step_h
        return cls(
            edges=np.array(model.frame.edges) + model.frame.view.step,
            closed=closed,
            p_kw=(table("give") - table("take")) * model.base_kva,
            q_kvar=table("q") * model.base_kva,
            reference=reference,
            load_share=np.where(np.abs(share - share.round()) < 1e-5, share.round(), share),
            shunts_on=table("shunts") > 0.5,
            responses=table("responses") > 0.5,
            stations=stations,
            v_pu=np.sqrt(table("v_sq").clip(0)),
            energy_value_per_kwh=np.zeros(shape),
            off_grid=off_grid,
            cost=sum(map(value, model.costs)),
            unserved_cost=(1 - share) * table("demand") @ step_cost,
            switching_min=sum(map(value, model.switching_min)),
            loss_kwh=sum(map(value, model.losses_kwh)),
            n_binaries=n_binaries,
            status=outcome.status,
            gap=outcome.gap,
        )

    def period_of(self, step: int) -> int:
        return min(int(np.searchsorted(self.edges, step, side="right")), len(self.closed)) - 1

    def _switches(self, view: View) -> Array:
        """Order the next change early enough to take effect on time, once all its lines can be operated."""
        now, lines = view.state.lines["closed"], view.world.lines
        if view.state.clock[0].switching:
            return np.zeros(len(lines))
        for period in range(self.period_of(view.step), len(self.closed)):
            closed, lead_steps = (
                np.where(lines["switchable"], self.closed[period], now),
                self.edges[period] - view.step,
            )
            blocked = closed & ~now & view.state.lines["blocked"]
            if (closed & ~blocked != now).any() or (lead_steps > 0 and blocked.any()):
                due = lead_steps <= 0 or (lead_steps <= delay_steps(view.world, now, closed) and not blocked.any())
                return as_wishes(closed & ~blocked if due else now)
        return as_wishes(now)

    def _discrete(self, view: View) -> tuple[Command, int]:
        command, period = r.hold_command(view.world), self.period_of(view.step)
        command.switches[:], command.reference[:] = self._switches(view), self.reference[period]
        command.load_share[:], command.responses[:] = self.load_share[period], self.responses[period]
        command.shunts[:] = as_wishes(self.shunts_on[period])
        command.p_kw[:] = np.nan
        command.energy_value_per_kwh[is_storage(view.world)] = SPARE_VALUE * view.world.rules[0].top_cost_per_kwh
        if view.step == self.edges[period]:
            command.stations[:] = self.stations[period]
        return command, period

    def by_set_points(self, view: View, renewables_too: bool = False) -> Command:
        """The plan as it stands. References take up the difference between forecast and fact."""
        command, period = self._discrete(view)
        kinds = (r.GENERATOR, r.STORAGE, r.TRUCK, *((r.PV, r.WIND) if renewables_too else ()))
        held = np.isin(view.world.units["kind"], kinds) & ~self.reference[period]
        command.p_kw[held] = self.p_kw[period, held]
        return command

    def by_prices(self, view: View) -> Command:
        """The plan's loads, with stored energy at the value that the plan puts on it. The dispatch then meets
        losses and forecast errors in the way that the plan would have."""
        command, period = self._discrete(view)
        p_kw, units = self.p_kw[period], view.world.units
        values = self.energy_value_per_kwh[period] * np.where(p_kw < -1e-3, 1 + NUDGE, 1 - NUDGE)
        command.energy_value_per_kwh[:] = np.maximum(command.energy_value_per_kwh, values)
        # At the margin a generator and storage cost the same, so prices alone would not share the load out.
        held = (units["kind"] == r.GENERATOR) & self.off_grid[period] & (p_kw > 1e-3)
        command.p_kw[held] = p_kw[held]
        command.load_share[view.world.loads["all_or_nothing"] & (command.load_share > 0.5)] = 1.0
        return command

"""The simulator's own dispatch of a Frame's topologies, before its model is built.

A survey shows which loads the network's limits tell apart, and where the regulators and capacitors come to rest.
"""

from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, new_workspace, project
from adn_env.planning import records as r
from baselines.model.frame import FREE, Frame
from baselines.search.damage import FaultsByElement
from baselines.search.topology import as_wishes, edited

LIKELY = 0.5  # the wish for a FREE line with no proposal: it is closed unless that makes a loop
N_SECTORS = 6  # of half a turn. Each phase, and each pair of phases, has its own


class Survey(NamedTuple):
    """One projection."""

    share: Array  # by load: the part that is served
    sector: Array  # by load: where the voltage of its first leg points, or NONE if the load is not fed
    taps: Array  # by regulator
    shunts_on: Array  # by shunt


class Surveys:
    """One for the first period, and one for each topology in the period of its highest demand.

    Args:
        frame: Of a case with phases.
        faults: What its faults put out of use.

    Attributes:
        world: The case without its ramps, since the step before a period is not known.
        made: All the surveys.
        by_period: That of each period's first topology.
    """

    def __init__(self, frame: Frame, faults: FaultsByElement) -> None:
        self.frame = frame
        self.faults = faults
        self.world = frame.view.world._replace(units=edited(frame.view.world.units, ramp_kw=np.inf))
        self.operation = r.empty_operation(self.world)
        self.work = new_workspace(self.world)
        self.made: list[Survey] = []
        self.by_period: list[Survey] = []

        periods = range(len(frame.closed))
        wishes = [self._wishes(period) for period in periods]
        heaviest_first = sorted(periods, key=lambda period: (period > 0, -self.demand_kw(period).sum()))
        surveyed_in: dict[tuple[bytes, bool], int] = {}  # by topology, and whether it is the first period's
        for period in heaviest_first:
            for topology in wishes[period]:
                surveyed_in.setdefault((topology.tobytes(), period == 0), period)

        latest: dict[tuple[bytes, bool], Survey] = {}
        for period in periods:
            for topology in wishes[period]:
                key = (topology.tobytes(), period == 0)
                if key not in latest:
                    latest[key] = self._survey(surveyed_in[key], topology)
                    self.made.append(latest[key])
            self.by_period.append(latest[wishes[period][0].tobytes(), period == 0])

    def demand_kw(self, period: int) -> Array:
        """By load, what the network must carry in `period`."""
        demand_kw = self.frame.forecast.demand_kw[self.frame.edges[period] : self.frame.edges[period + 1]]
        return demand_kw.max(axis=0) if self.frame.at_peak else demand_kw.mean(axis=0)

    def state_with(self, closed: Array, unit_buses: Array, controls: Survey | None) -> r.State:
        """A step in which nothing is damaged or being switched, and only some units are ready.

        Args:
            closed: By line.
            unit_buses: By unit, where it is ready, or NONE.
            controls: Gives the taps and the shunts to start from. With None they are the present ones.
        """
        state = r.copied(self.frame.view.state)
        state.clock["switching"] = False
        state.buses["dead"] = False
        state.lines[:] = np.zeros(1, r.LINE_STATE)
        state.lines["closed"] = closed
        is_ready = unit_buses != r.NONE
        state.units["failed"] = ~is_ready
        state.units["wait_steps"] = 0
        state.units["bus"][is_ready] = unit_buses[is_ready]
        if controls is not None:
            state.taps[:] = controls.taps
            state.shunts_on[:] = controls.shunts_on
        return state

    def _is_out(self, slots_by_element: dict[int, list[int]], n_elements: int, period: int) -> Array:
        """By element, whether one of its faults is still open as `period` starts."""
        is_open = np.asarray(self.frame.repaired_steps) > self.frame.edges[period]
        open_slots = set(np.flatnonzero(is_open).tolist())
        is_out = np.zeros(n_elements, bool)
        is_out[[element for element, slots in slots_by_element.items() if open_slots.intersection(slots)]] = True
        return is_out

    def _wishes(self, period: int) -> list[Array]:
        """The topologies to survey for `period`, as a Command's switches."""
        frame = self.frame
        given = np.asarray(frame.closed[period])
        proposed = [as_wishes(timeline[frame.edges[period]]) for timeline in frame.proposals]
        free_wishes = proposed or [np.full(len(given), LIKELY)]
        is_blocked = self._is_out(self.faults.blocking, len(given), period)
        topologies = []
        for free_wish in free_wishes:
            wishes = np.where(given == FREE, free_wish, as_wishes(given == 1))
            topologies.append(np.where(is_blocked, as_wishes(~is_blocked), wishes))
        return topologies

    def _survey(self, period: int, wishes: Array) -> Survey:
        """With trucks where they are now, and stored energy for free."""
        frame = self.frame
        world = self.world
        unit_buses = frame.view.state.units["bus"]
        is_out = self._is_out(self.faults.failed, len(world.units), period)
        is_out |= self._is_out(self.faults.dead, len(world.buses), period)[unit_buses]
        is_out |= frame.view.state.units["wait_steps"] > frame.edges[period]
        state = self.state_with(
            closed=(wishes > 0) | ~world.lines["switchable"],
            unit_buses=np.where(is_out, r.NONE, unit_buses),
            controls=self.made[-1] if self.made else None,
        )
        state.loads["demand_kw"] = self.demand_kw(period)
        state.units["available_kw"] = frame.forecast.available_kw[frame.edges[period]]
        if period > 0:
            state.loads["share"] = 0  # what will be served by then is unknown, so no load counts as dropped

        command = r.hold_command(world)
        command.switches[:] = wishes
        command.p_kw[:] = np.nan
        at_once = world._replace(lines=edited(world.lines, switch_min=0))
        project(at_once, state, command, self.operation, self.work)
        return Survey(
            share=self.operation.loads["share"].copy(),
            sector=self._sectors(),
            taps=self.operation.taps.copy(),
            shunts_on=self.operation.shunts_on.copy(),
        )

    def _sectors(self) -> Array:
        """`Survey.sector`. The two halves of a split-phase service share that of the phase which feeds them."""
        circuit = self.world.circuit
        buses = self.world.loads["bus"]
        legs = circuit.legs[circuit.loads["first_leg"]]
        v = np.pad(self.operation.phases["v"], ((0, 0), (0, 1)))  # the ground comes after the conductors
        across = v[buses, legs["plus"]] - v[buses, legs["minus"]]
        sectors = np.round(np.angle(across) / np.pi * N_SECTORS).astype(int) % N_SECTORS
        is_fed = self.operation.buses["energized"][buses] & ~self.operation.loads["lacks_phase"]
        return np.where(is_fed, sectors, r.NONE)

"""What the blocks share. A quantity that the Frame fixes is a plain number, so it costs no variable or row."""

from collections import defaultdict
from collections.abc import Iterable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from adn_env import InputError
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.model.frame import Frame
from baselines.model.parts import Arcs, Cone, Departure, Injections, Power, Reach, Site, Term, TreeRow, Trip
from baselines.search.topology import LARGE_BUSES

if TYPE_CHECKING:
    from baselines.model.phases.limits import PhaseLimits

Row = Any  # a record of the World or the State, as `rows` gives it
MINUTES_PER_HOUR = 60
BUSES_PER_BASE = 10  # the base power is the load of this many mean buses, which keeps the flows near 1
LEAST_BASE_KVA = 1.0  # for cases with next to no load
_NUMBERS = (int, float)


def is_fixed(term: Term) -> bool:
    """Whether `term` is a plain number."""
    return isinstance(term, _NUMBERS)


def is_zero(term: Term) -> bool:
    """Whether `term` is the plain number 0. On an expression, `== 0` would make a row."""
    return isinstance(term, _NUMBERS) and term == 0


def value(term: Term) -> float:
    """The value of `term` in the solution. A variable that no row holds counts as 0."""
    if is_fixed(term):
        return float(term)
    return pyo.value(term, exception=False) or 0.0


def is_chosen(term: Term) -> bool:
    """Whether `term`, a choice between 0 and 1, is nearer to 1 in the solution."""
    return value(term) > 0.5


def rows(table: Array) -> list[Row]:
    """The records of `table` in Python numbers, with which Pyomo builds expressions several times as fast."""
    names = table.dtype.names or ()
    return [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in table.tolist()]


class Block:
    """One family of variables and constraints.

    Args:
        parent: The Pyomo model to add it to.
        name: Its name there.
    """

    def __init__(self, parent: Any, name: str) -> None:
        self.pyomo = pyo.Block()  # holds the variables as `x` and the constraints as `rows`
        parent.add_component(name, self.pyomo)
        # Both are numbered from 1, as a VarList and a ConstraintList would be. Those spend long on their index sets.
        self.pyomo.x = pyo.Var(pyo.Any, dense=False)
        self.pyomo.rows = pyo.Constraint(pyo.Any)
        self._n_variables = 0
        self._n_rows = 0

    def _new_variable(self) -> Term:
        self._n_variables += 1
        return self.pyomo.x[self._n_variables]

    def var(self, low: float | None = 0.0, high: float | None = 1.0) -> Term:
        """A continuous variable, or a plain number if its bounds meet.

        Args:
            low: Its lower bound, or None for none.
            high: Its upper bound, or None for none.
        """
        if low == high and low is not None:
            return low
        variable = self._new_variable()
        variable.lower = low
        variable.upper = high
        return variable

    def binary(self) -> Term:
        """A variable that is 0 or 1."""
        variable = self._new_variable()
        variable.domain = pyo.Binary
        return variable

    def choice(self, whole: bool) -> Term:
        """A binary, or its relaxation.

        Args:
            whole: False where a rough answer will do, so that any fraction is allowed.
        """
        return self.binary() if whole else self.var()

    def require(self, relation: Any) -> Any:
        """Add a row, and return it.

        Args:
            relation: A comparison of terms. One between plain numbers is the Frame's own business, and adds no row.
        """
        if isinstance(relation, bool):
            return None
        self._n_rows += 1
        self.pyomo.rows[self._n_rows] = relation
        return self.pyomo.rows[self._n_rows]

    def switched(self, low: float, high: float, on: Term) -> Term:
        """A term y with  low * on <= y <= high * on.

        Args:
            low: Its least value while on.
            high: Its greatest value while on.
            on: From 0 to 1.
        """
        if is_fixed(on):
            return self.var(low * on, high * on)
        if low == high:
            return low * on
        variable = self.var(min(low, 0.0), max(high, 0.0))
        if high != 0:
            self.require(variable <= high * on)
        if low != 0:
            self.require(variable >= low * on)
        return variable

    def product(self, factor: Term, low: float, high: float, on: Term, whole: Term = 1) -> Term:
        """A term y that equals factor * on wherever `on` is 0 or 1.

            low * on <= y <= high * on
            low * (whole - on) <= factor - y <= high * (whole - on)

        Args:
            factor: Between low * whole and high * whole.
            low: See `factor`.
            high: See `factor`.
            on: From 0 to `whole`.
            whole: 1, or the choice by which `factor` is itself switched.
        """
        if is_fixed(on) or is_fixed(factor):
            return factor * on
        if on is whole:
            return factor
        part = self.switched(low, high, on)
        self.require(factor - part >= low * (whole - on))
        self.require(factor - part <= high * (whole - on))
        return part

    def all_of(self, terms: Iterable[Term]) -> Term:
        """A term y that is 1 if all n terms are 1, and otherwise 0:  y <= each term,  y >= their sum - n + 1.

        Args:
            terms: Each 0 or 1.
        """
        distinct = {}
        for term in terms:
            if is_zero(term):
                return 0
            if not is_fixed(term):
                distinct[id(term)] = term
        unknown = list(distinct.values())
        if not unknown:
            return 1
        if len(unknown) == 1:
            return unknown[0]
        every = self.var()
        for term in unknown:
            self.require(every <= term)
        self.require(every >= sum(unknown) - len(unknown) + 1)
        return every

    def excess(self, *terms: Term) -> Term:
        """A term y with  y >= 0  and  y >= each term. A cost or a limit on it makes it the greatest of them.

        Args:
            terms: One or more.
        """
        if all(map(is_fixed, terms)):
            return max(0, *terms)
        variable = self.var(0.0, None)
        for term in terms:
            self.require(variable >= term)
        return variable


class Period:
    """One period's data, and the terms that the blocks leave for each other.

    Args:
        frame: Gives the period's edges and the forecast.
        index: Its place among the Frame's periods.
        base_kva: The base of per-unit powers.
    """

    def __init__(self, frame: Frame, index: int, base_kva: float) -> None:
        self.index = index  # among `Model.periods`
        self.start = frame.edges[index]  # its first step, counted from now
        self.end = frame.edges[index + 1]  # the step after its last
        self.n_steps = self.end - self.start  # its length
        self.hours = self.n_steps * float(frame.view.world.rules[0].step_h)  # likewise
        self.whole = self.start < frame.whole_until  # whether breakers, shunts, calls and modes must be 0 or 1

        demand = frame.forecast.demand_kw[self.start : self.end] / base_kva
        available = frame.forecast.available_kw[self.start : self.end] / base_kva
        self.demand = demand.mean(axis=0).tolist()  # by load: what an outage is charged on
        self.design_demand = self.demand  # by load: what the network must carry
        self.available = available.mean(axis=0).tolist()  # by unit: the most that it can give
        if frame.at_peak:
            self.design_demand = demand.max(axis=0).tolist()
            self.available = available.min(axis=0).tolist()

        # From the blocks for crews, switching, trucks and start-up.
        self.sound: list[Term] = []  # by fault slot: whether the fault is gone
        self.closed: list[Term] = []  # by line
        self.sites: list[dict[int, Term]] = []  # by unit: the buses where it may be ready, and whether it is
        self.departures: dict[Departure, Term] = {}  # whether each is made

        # From radiality.
        self.live: list[Term] = []  # by bus
        self.arcs: list[Arcs] = []  # by line
        self.carrying: list[Term] = []  # by line: closed and live
        self.references: dict[Site, Term] = {}  # whether the unit holds its island's voltage there
        self.tree: list[TreeRow] = []  # the fixed islands, parents first
        self.radiality_key: list[object] = []  # periods with equal keys share their islands

        # From the loads and units.
        self.is_firm: list[bool] = []  # by load: whether it is served without asking the solver
        self.share: list[Term] = []  # by load: the part that is served
        self.draw: list[Term] = []  # by load: what it takes, over its nominal size
        self.responses: list[Term] = []  # by demand response contract: whether it is called
        self.shunts: list[Term] = []  # by shunt: whether it is on
        self.give: list[Term] = []  # by unit: active power out
        self.take: list[Term] = []  # by unit: active power in, to charge or for export
        self.q: list[Term] = []  # by unit: reactive power out
        self.energy: dict[int, Term] = {}  # by unit: stored energy or fuel at the period's end
        self.energy_rows: dict[int, Any] = {}  # by unit: the row of that balance, whose dual is its price
        self.p_in: dict[int, list[Term]] = defaultdict(list)  # by bus: the terms of its active balance
        self.q_in: dict[int, list[Term]] = defaultdict(list)  # by bus: those of its reactive balance
        self.reach = np.zeros((len(frame.view.world.buses), len(Reach._fields)))  # a bus's row is its devices' Reach

        # From the flow model.
        self.v_sq: list[Term] = []  # by bus: squared voltage, or 0 if dark
        self.injections: list[Injections] = []  # by bus: its balance without the lines
        self.flows: dict[int, Power] = {}  # by line that may carry any: what from_bus sends into it
        self.merged_lines: set[int] = set()  # those in zones, which have no entry in `flows`
        self.flow_reach: dict[int, Reach] = {}  # by the same lines

    def inject(self, bus: int, p: Term, q: Term, reach: Reach | None = None) -> None:
        """Add to a bus's balance.

        Args:
            bus: The bus.
            p: Active power into it.
            q: Reactive power into it.
            reach: The range of these, if they can add to the flow in a line.
        """
        self.p_in[bus].append(p)
        self.q_in[bus].append(q)
        if reach is not None:
            self.reach[bus] += reach


class Model:
    """A Frame as a Pyomo model. Powers are in per unit of `base_kva`, costs in the case's own money.

    Args:
        frame: What to model. The Model starts empty, and `build` adds the blocks.
    """

    def __init__(self, frame: Frame) -> None:
        world = frame.view.world
        state = frame.view.state
        if r.has_phases(world):
            raise InputError(f"{frame.view.case.name} has phases, so its Model must come from `build`")
        self.frame = frame
        self.pyomo = pyo.ConcreteModel()  # what a solver is given
        self.blocks: dict[str, Block] = {}  # by name, in the order of their first use

        # The tables of the World and the State.
        self.rules = rows(world.rules)[0]
        self.lines = rows(world.lines)
        self.loads = rows(world.loads)
        self.units = rows(world.units)
        self.line_states = rows(state.lines)
        self.load_states = rows(state.loads)
        self.unit_states = rows(state.units)
        self.faults = rows(state.faults)
        self.n_buses = len(world.buses)

        # A large network is planned over firm loads and zones, which have no losses and leave no margin for errors.
        is_plain = frame.flow == "linear" and not (frame.error_radius or frame.relaxed or frame.all_live)
        self.has_zones = is_plain and self.n_buses >= LARGE_BUSES

        self.base_kva = max(self.rules.load_kw / max(self.n_buses / BUSES_PER_BASE, 1), LEAST_BASE_KVA)
        self.periods = [Period(frame, index, self.base_kva) for index in range(len(frame.edges) - 1)]

        # The terms from which a planner sums its objectives.
        self.costs: list[Term] = []  # what the simulator will charge
        self.penalties: list[Term] = []  # what only steers the plan
        self.switching_min: list[Term] = []  # by period: the time that its operations take
        self.losses_kwh: list[Term] = []  # of each line in each period

        self.cones: list[Cone] = []  # of each line in each period, unless the flow is lossless
        self.trips: dict[Trip, Term] = {}  # if the model routes the crews: whether each is made
        self.phases: PhaseLimits | None = None  # if the case has phases. `frame` is then that of its zones

    def block(self, name: str) -> Block:
        """The block called `name`, which is made on first use."""
        if name not in self.blocks:
            self.blocks[name] = Block(self.pyomo, name)
        return self.blocks[name]

    def fixed_decisions(self) -> tuple[str, ...]:
        """`Frame.fixed_decisions`, and the firm loads."""
        fixed = self.frame.fixed_decisions()
        if any(any(period.is_firm) for period in self.periods):
            return (*fixed, "the loads that are far from any limit")
        if self.phases is not None and self.phases.zoning.merges_loads:
            return (*fixed, "that like loads in a zone are served alike")
        return fixed

    def pairs(self) -> Iterable[tuple[Period | None, Period]]:
        """Each period, after the one before it. Before the first comes None."""
        return zip([None, *self.periods], self.periods, strict=False)

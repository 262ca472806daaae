"""What the blocks share. A quantity that the Frame fixes is a plain number, so it costs no variable or row."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adn_env.planning import FACETS, Array
from baselines.model.frame import Frame

Term = Any  # a number or a Pyomo expression
PLAN_FACETS = FACETS // 2  # its corners are corners of the simulator's polygon, so it lies inside that


def is_fixed(term: Term) -> bool:
    return isinstance(term, int | float)


def is_zero(term: Term) -> bool:
    return is_fixed(term) and term == 0


def value(term: Term) -> float:
    """A term's value in the solution. A variable that no row holds counts as 0."""
    return float(term) if is_fixed(term) else pyo.value(term, exception=False) or 0.0


def rows(table: Array) -> list[Any]:
    """Records as objects of Python numbers, with which Pyomo builds expressions several times as fast."""
    return [SimpleNamespace(**dict(zip(table.dtype.names or (), row, strict=True))) for row in table.tolist()]


class Block:
    """One family of variables and constraints."""

    def __init__(self, parent: Any, name: str) -> None:
        self.pyomo = pyo.Block()
        parent.add_component(name, self.pyomo)
        self.pyomo.x, self.pyomo.rows = pyo.VarList(), pyo.ConstraintList()

    def var(self, low: float | None = 0.0, high: float | None = 1.0) -> Term:
        if low == high and low is not None:
            return low
        variable = self.pyomo.x.add()
        variable.lower, variable.upper = low, high
        return variable

    def binary(self) -> Term:
        variable = self.pyomo.x.add()
        variable.domain = pyo.Binary
        return variable

    def choice(self, whole: bool) -> Term:
        """A binary, or where a rough answer will do, its relaxation."""
        return self.binary() if whole else self.var()

    def require(self, *relations: Any) -> Any:
        """Add rows, and return the last. Relations between numbers are the Frame's own business."""
        row = None
        for relation in relations:
            if not isinstance(relation, bool):
                row = self.pyomo.rows.add(relation)
        return row

    def switched(self, low: float, high: float, on: Term) -> Term:
        """A variable between `low` and `high` times `on`."""
        if is_fixed(on) or low == high:
            return self.var(low * on, high * on) if is_fixed(on) else low * on
        variable = self.var(min(low, 0.0), max(high, 0.0))
        self.require(high == 0 or variable <= high * on, low == 0 or variable >= low * on)
        return variable

    def product(self, factor: Term, low: float, high: float, on: Term, whole: Term = 1) -> Term:
        """`factor` times `on`: exact if `on` is 0 or 1, and `factor` is between `low` and `high` times `whole`."""
        if is_fixed(on) or is_fixed(factor):
            return factor * on
        if on is whole:
            return factor
        part = self.switched(low, high, on)
        self.require(factor - part >= low * (whole - on), factor - part <= high * (whole - on))
        return part

    def all_of(self, terms: Iterable[Term]) -> Term:
        """1 if every term is 1, otherwise 0."""
        terms = list(terms)
        if any(map(is_zero, terms)):
            return 0
        unknown = list({id(term): term for term in terms if not is_fixed(term)}.values())
        if len(unknown) <= 1:
            return unknown[0] if unknown else 1
        every = self.var()
        self.require(*(every <= term for term in unknown), every >= sum(unknown) - len(unknown) + 1)
        return every

    def excess(self, *terms: Term) -> Term:
        """At least 0 and at least each term."""
        if all(map(is_fixed, terms)):
            return max(0, *terms)
        variable = self.var(0.0, None)
        self.require(*(variable >= term for term in terms))
        return variable


_ANGLES = (np.arange(PLAN_FACETS) + 0.5) * 2 * np.pi / PLAN_FACETS
_NORMALS = list(zip(np.cos(_ANGLES).tolist(), np.sin(_ANGLES).tolist(), strict=True))
Reach = tuple[float, float, float, float]  # least and greatest P, least and greatest Q


class Period:
    """One period's data, and the terms that the blocks leave for each other."""

    def __init__(self, frame: Frame, index: int, base_kva: float) -> None:
        self.index, self.start, self.end = index, frame.edges[index], frame.edges[index + 1]
        self.n_steps, self.whole = self.end - self.start, self.start < frame.whole_until
        self.hours = self.n_steps * float(frame.view.world.rules[0].step_h)
        demand, available = (series[self.start : self.end] / base_kva for series in frame.forecast[:2])
        self.demand = demand.mean(axis=0).tolist()
        self.design_demand = demand.max(axis=0).tolist() if frame.at_peak else self.demand
        self.available = (available.min(axis=0) if frame.at_peak else available.mean(axis=0)).tolist()
        self.sound: list[Term] = []  # by fault slot
        self.closed: list[Term] = []  # by line
        self.sites: list[dict[int, Term]] = []  # by unit: the buses where it may be ready, and whether it is
        self.departures: dict[tuple[int, int], Term] = {}  # by truck and the station it leaves for
        self.live: list[Term] = []  # by bus
        self.arcs: list[tuple[Term, Term]] = []  # by line: from_bus feeds to_bus, or the other way round
        self.carrying: list[Term] = []  # by line: closed and live
        self.references: dict[tuple[int, int], Term] = {}  # by unit and bus
        self.tree: list[tuple[int, int, int]] = []  # fixed islands: bus, line and parent, parents first
        self.radiality_key: list[object] = []  # periods with equal keys share their islands
        self.v_sq: list[Term] = []
        self.share: list[Term] = []
        self.draw: list[Term] = []  # by load: over its nominal size
        self.responses: list[Term] = []
        self.shunts: list[Term] = []
        self.give: list[Term] = []  # by unit
        self.take: list[Term] = []
        self.q: list[Term] = []
        self.energy: dict[int, Term] = {}  # by unit, at the period's end
        self.energy_rows: dict[int, Any] = {}
        self.p_in: dict[int, list[Term]] = defaultdict(list)  # by bus
        self.q_in: dict[int, list[Term]] = defaultdict(list)
        self.injections: list[tuple[list[Term], list[Term]]] = []  # by bus: P and Q of its devices alone
        self.reach = np.zeros((len(frame.view.world.buses), 4))  # by bus: the Reach of its injections
        self.flow_reach: dict[int, Reach] = {}
        self.flows: dict[int, tuple[Term, Term]] = {}  # by line, into its impedance from from_bus

    def inject(self, bus: int, p: Term, q: Term, reach: Reach = (0, 0, 0, 0)) -> None:
        self.p_in[bus].append(p)
        self.q_in[bus].append(q)
        self.reach[bus] += reach


class Model:
    """A Frame as a Pyomo model. Powers are in per unit of `base_kva`, costs in the case's own money."""

    def __init__(self, frame: Frame) -> None:
        world, state = frame.view.world, frame.view.state
        self.frame, self.pyomo, self.rules = frame, pyo.ConcreteModel(), rows(world.rules)[0]
        self.base_kva = max(self.rules.load_kw / max(len(world.buses) / 10, 1), 1.0)
        self.lines, self.loads, self.units = rows(world.lines), rows(world.loads), rows(world.units)
        self.line_states, self.load_states, self.unit_states = (rows(state.lines), rows(state.loads), rows(state.units))
        self.faults, self.n_buses = rows(state.faults), len(world.buses)
        self.periods = [Period(frame, index, self.base_kva) for index in range(len(frame.edges) - 1)]
        self.costs: list[Term] = []  # what the simulator will charge
        self.penalties: list[Term] = []  # what only steers the plan
        self.switching_min: list[Term] = []
        self.losses_kwh: list[Term] = []
        self.cones: list[tuple[Term, Term, Term, Term, float]] = []  # P, Q, squared current and voltage, r
        self.trips: dict[tuple[int, int, int], Term] = {}  # crews: row of the matrices, fault slot, step
        self.blocks: dict[str, Block] = {}

    def block(self, name: str) -> Block:
        if name not in self.blocks:
            self.blocks[name] = Block(self.pyomo, name)
        return self.blocks[name]

    def pairs(self) -> Iterable[tuple[Period | None, Period]]:
        """Each period, after the one before it."""
        return zip(itertools.chain([None], self.periods), self.periods, strict=False)

    def limit_apparent_power(
        self, p: Term, q: Term, rating_kva: float, reach: Reach, spare: Term = 0, most_spare: float = 0.0
    ) -> None:
        """Keep P and Q inside a rating's polygon, by those of its sides that `reach` can get to."""
        radius = rating_kva / self.base_kva
        if not self.frame.relaxed:
            radius *= float(np.cos(np.pi / PLAN_FACETS)) * (1 - 1e-4)
        for cos, sin in _NORMALS if radius < np.inf else ():
            furthest = cos * reach[1 if cos > 0 else 0] + sin * reach[3 if sin > 0 else 2]
            if furthest + most_spare > radius:
                self.block("ratings").require(cos * p + sin * q + spare <= radius)

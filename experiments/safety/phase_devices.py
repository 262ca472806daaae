"""What the loads, shunts and units of a case with phases take from each node, and what a reference must hold."""

import math
from collections.abc import Iterator

import numpy as np

from adn_env import Case
from adn_env.planning import Array, Snapshot, tables
from experiments.safety.common import (
    KILO,
    TOLERANCE_KW,
    TOLERANCE_PU,
    Status,
    column,
    failing,
    injection_kva,
    relief_kw,
)
from experiments.safety.currents import Phasors
from experiments.safety.wiring import GROUND, WIDTH, Legs, device_legs, node_of, terminal_ratings_a

LEG_TO_LEG_RAD = -2 * math.pi / 3


def placed_unit(unit: tables.Unit, status: Status) -> tables.Unit:
    """The `unit` at the bus that its row of a snapshot, `status`, gives. A truck's differs from the case's."""
    return unit if unit.bus == status["bus"] else unit.model_copy(update={"bus": status["bus"]})


class LoadModels:
    """How each leg of each load of a `case` follows its voltage."""

    def __init__(self, case: Case) -> None:
        self.legs = device_legs(case, case.loads)
        self._columns = {
            name: np.array([getattr(load, name) for load in case.loads], float)[self.legs.owner]
            for name in tables.Load.model_fields
            if name.startswith(("p_", "q_", "model_", "impedance_"))
        }

    def nominal_kva(self, v_pu: Array) -> Array:
        """What each leg takes at its voltage `v_pu`, if its load is served its nominal power."""
        p_kw = self._columns["p_kw"] * self._factor("p", v_pu)
        q_kvar = self._columns["q_kvar"] * self._factor("q", v_pu)
        return self.legs.part * (p_kw + 1j * q_kvar)

    def _factor(self, power: str, v_pu: Array) -> Array:
        """z v^2 + i v + (1 - z - i) v^e within the model's range, and OpenDSS's impedances outside it."""
        z = self._columns[f"{power}_impedance_share"]
        i = self._columns[f"{power}_current_share"]
        low_pu = self._columns["impedance_below_pu"]
        min_pu = self._columns["model_min_pu"]
        max_pu = self._columns["model_max_pu"]  # NaN if it has none

        def modelled(at_pu: Array, exponent: Array | float = 0.0) -> Array:
            return z * at_pu**2 + i * at_pu + (1 - z - i) * at_pu**exponent

        with np.errstate(all="ignore"):  # of the ranges that a leg is not in
            slope = (modelled(min_pu) / min_pu - low_pu) / (min_pu - low_pu)
            return np.select(
                [v_pu > max_pu, v_pu <= low_pu, v_pu <= min_pu],
                [modelled(max_pu) * (v_pu / max_pu) ** 2, v_pu**2, v_pu * (low_pu + slope * (v_pu - low_pu))],
                default=modelled(v_pu, self._columns[f"{power}_exponent"]),
            )


class DeviceCurrents:
    """What the devices take in one step, but for the references.

    Args:
        case: The case played.
        loads: Its LoadModels.
        phasors: The step's.
        now: The step.

    Attributes:
        taken_a: By node.
        gross_a: By node, the sum of the sizes of those currents.
        taken_kva: By bus.
        problems: What is wrong with the devices themselves.
    """

    def __init__(self, case: Case, loads: LoadModels, phasors: Phasors, now: Snapshot) -> None:
        self._case = case
        self._phasors = phasors
        self.taken_a = np.zeros(len(phasors.v), complex)
        self.gross_a = np.zeros(len(phasors.v))
        self.taken_kva = np.zeros(len(case.buses), complex)
        self.problems = [*self._add_loads(loads, now), *self._add_shunts(now), *self._add_units(now)]

    def _across_v(self, legs: Legs) -> Array:
        return self._phasors.v[legs.plus] - self._phasors.v[legs.minus]

    def _has_its_phases(self, legs: Legs) -> Array:
        """By device."""
        is_live = self._phasors.is_live[legs.plus] & self._phasors.is_live[legs.minus]
        return np.bincount(legs.owner, ~is_live) == 0

    def _take(self, legs: Legs, taken_kva: Array) -> None:
        """I = conj(S / V) leaves each leg's `plus` and comes back at its `minus`."""
        across_v = self._across_v(legs)
        current_a = np.conj(KILO * taken_kva / np.where(across_v == 0, np.inf, across_v))
        for nodes, sign in ((legs.plus, 1), (legs.minus, -1)):
            np.add.at(self.taken_a, nodes, sign * current_a)
            np.add.at(self.gross_a, nodes, abs(current_a))
        np.add.at(self.taken_kva, legs.plus // WIDTH, taken_kva)

    def _add_loads(self, models: LoadModels, now: Snapshot) -> Iterator[str]:
        loads = self._case.loads
        legs = models.legs
        shares = column(now["loads"], "share")
        is_split = np.array([load.all_or_nothing for load in loads], bool) & (shares != 0) & (shares != 1)
        for position in failing((shares >= 0) & (shares <= self._has_its_phases(legs)) & ~is_split):
            yield f"load {loads[position].id} is served at a share of {shares[position]}"

        draws = column(now["loads"], "draw")
        yield from self._draw_problems(draws, now)
        taken_kva = (shares * draws)[legs.owner] * models.nominal_kva(abs(self._across_v(legs)) / legs.base_v)
        self._take(legs, taken_kva)
        modelled_kw = np.bincount(legs.owner, taken_kva.real)
        drawn_kw = column(now["loads"], "drawn_kw")
        for position in failing(abs(drawn_kw - modelled_kw) <= TOLERANCE_KW + TOLERANCE_PU * modelled_kw):
            yield f"load {loads[position].id} draws {drawn_kw[position]} kW for {modelled_kw[position]} kW served"

    def _draw_problems(self, draws: Array, now: Snapshot) -> Iterator[str]:
        """A load asks for its demand less any relief, and for more only by cold-load pickup."""
        loads = self._case.loads
        relieved_kw = relief_kw(self._case, now)
        warm = np.array(
            [
                max(status["demand_kw"] - relieved_kw[load.id], 0) / load.p_kw if load.p_kw else 1.0
                for load, status in zip(loads, now["loads"], strict=True)
            ]
        )
        coldest = warm * self._case.settings.cold_load.peak_factor
        for position in failing((draws >= warm - TOLERANCE_PU) & (draws <= coldest + TOLERANCE_PU)):
            yield f"load {loads[position].id} asks for {draws[position]} of its nominal power, not {warm[position]}"

    def _add_shunts(self, now: Snapshot) -> Iterator[str]:
        shunts = self._case.shunts
        controlled = {control.shunt for control in self._case.capacitor_controls}
        for shunt, status in zip(shunts, now["shunts"], strict=True):
            if not (status["on"] or shunt.switchable or shunt.id in controlled):
                yield f"shunt {shunt.id} has no switch and is off"
        legs = device_legs(self._case, shunts)
        is_on = column(now["shunts"], "on") * self._has_its_phases(legs)
        nominal_kva = is_on * np.array([complex(shunt.p_kw, -shunt.q_kvar) for shunt in shunts])
        self._take(legs, nominal_kva[legs.owner] * legs.part * (abs(self._across_v(legs)) / legs.base_v) ** 2)

    def _add_units(self, now: Snapshot) -> Iterator[str]:
        statuses = now["units"]
        legs = device_legs(self._case, map(placed_unit, self._case.units, statuses))
        given_kva = np.array([0 if status["reference"] else injection_kva(status) for status in statuses], complex)
        for position in failing(self._has_its_phases(legs) | (given_kva == 0)):
            yield f"{statuses[position]['id']} exchanges power without all its phases"
        self._take(legs, -given_kva[legs.owner] * legs.part)


def rated_phases_a(case: Case, unit: tables.Unit) -> dict[int, float]:
    """By node, the most current of the reference `unit` of `case`."""
    legs = device_legs(case, [unit])
    leg_a = (getattr(unit, "rating_kva", None) or math.inf) * KILO * legs.part[0] / legs.base_v[0]
    ratings_a = terminal_ratings_a(case.connection_of(unit), leg_a)
    return {node_of(case, unit.bus, phase): rating_a for phase, rating_a in ratings_a.items()}


class Reference:
    """A unit that holds an island's voltage. It gives whatever the rest of its bus takes, as far as its legs can.

    Args:
        case: The case played.
        unit: The unit, at its present bus.
        taken_a: By node, what the lines and the other devices take.

    Attributes:
        nodes: Those that it touches, without the ground.
        given_a: The current into each of them.
    """

    def __init__(self, case: Case, unit: tables.Unit, taken_a: Array) -> None:
        self._case = case
        self._unit = unit
        self._legs = device_legs(case, [unit])
        touched = np.union1d(self._legs.plus, self._legs.minus)
        self.nodes = touched[touched % WIDTH != GROUND]
        incidence = (self.nodes[:, None] == self._legs.plus).astype(float) - (self.nodes[:, None] == self._legs.minus)
        self._leg_a = np.linalg.pinv(incidence) @ taken_a[self.nodes]  # so none circulates in a delta
        self.given_a = incidence @ self._leg_a

    def problems(self, status: Status, v: Array, doubt_a: Array) -> Iterator[str]:
        """What is wrong with its voltages, its output and its currents.

        Args:
            status: Its row of the step.
            v: By node.
            doubt_a: By node, by how much a current may be off.
        """
        name = self._unit.id
        legs = self._legs
        across_v = v[legs.plus] - v[legs.minus]
        held_v = getattr(self._unit, "v_pu", 1.0) * legs.base_v * np.exp(1j * LEG_TO_LEG_RAD * np.arange(len(across_v)))
        if not np.all(abs(across_v + self._drop_v() - held_v) <= TOLERANCE_PU * legs.base_v):
            yield f"{name} does not hold its voltage"

        missing_kva = (across_v * np.conj(self._leg_a)).sum() / KILO - injection_kva(status)
        if not abs(missing_kva) <= (abs(v) * doubt_a)[self.nodes].sum() / KILO:
            yield f"the island of {name} is out of balance by {missing_kva} kVA"

        given_a = dict(zip(self.nodes.tolist(), abs(self.given_a), strict=True))
        ratings_a = rated_phases_a(self._case, self._unit)
        if not all(given_a[node] <= most_a * (1 + TOLERANCE_PU) + doubt_a[node] for node, most_a in ratings_a.items()):
            yield f"a phase of {name} is overloaded"

    def _drop_v(self) -> Array:
        """Z1 I + (Z0 - Z1) I0 on each leg, where I0 is a third of the sum of the currents."""
        unit = self._unit
        if not isinstance(unit, tables.Substation):
            return np.zeros(len(self._leg_a))
        z1_ohm = complex(unit.r1_ohm, unit.x1_ohm)
        r0_ohm = unit.r1_ohm if unit.r0_ohm is None else unit.r0_ohm
        x0_ohm = unit.x1_ohm if unit.x0_ohm is None else unit.x0_ohm
        return z1_ohm * self._leg_a + (complex(r0_ohm, x0_ohm) - z1_ohm) * self._leg_a.sum() / 3

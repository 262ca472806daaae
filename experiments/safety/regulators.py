"""Each tap is on a step of its range, moves only while its regulator is fed from the front, and has come to rest."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adn_env import Case
from adn_env.planning import Array, Snapshot, connections, phase_tables
from experiments.safety.common import KILO, TOLERANCE_PU
from experiments.safety.currents import Phasors
from experiments.safety.islands import NOT_FED, Islands
from experiments.safety.wiring import Legs, legs_at, terminal_of

TOLERANCE_TAP = 1e-8
LARGEST_STEP = 1.15  # what one step may do to the voltage, over what it does at the rated voltage
# A regulator that runs back moves by whole steps, and then keeps a step's room below where it was sent.
RUN_BACK_STEPS = 2 * LARGEST_STEP
LEG_NUMBERS = {"first": 0, "second": 1, "third": 2}
UP = 1
STAY = 0
DOWN = -1


class Flow(NamedTuple):
    """What the regulators can see of a step."""

    islands: Islands
    phasors: Phasors
    into_lines_a: Array  # by terminal
    high_v_pu: Array  # by bus


class RegulatorCheck:
    """One regulator.

    Args:
        case: The case played.
        regulator: Its row.
    """

    def __init__(self, case: Case, regulator: phase_tables.Regulator) -> None:
        self._case = case
        self._regulator = regulator
        windings = case.windings_of(regulator.transformer)
        self._winding = windings[regulator.winding - 1]
        self._tapped = windings[(regulator.tapped_winding or regulator.winding) - 1]
        self._line = case.transformers[case.position("transformers", regulator.transformer)].line
        sensed_bus = regulator.sensed_bus or self._winding.bus
        self._bus = case.position("buses", self._winding.bus)
        self._sensed_bus = case.position("buses", sensed_bus)
        self._own_legs = legs_at(case, [(self._winding.bus, self._winding.connection, None)])
        self._sensed_legs = legs_at(case, [(sensed_bus, self._winding.connection, None)])
        self._step_v = LARGEST_STEP * regulator.tap_step * self._winding.leg_kv * KILO

    def problems(self, before: Snapshot, now: Snapshot, flow: Flow) -> Iterator[str]:
        """What is wrong with its tap.

        Args:
            before: The step before.
            now: The step to check.
            flow: That step's.
        """
        regulator = self._regulator
        position = self._case.position("regulators", regulator.id)
        tap = now["regulators"][position]["tap"]
        if not regulator.min_tap - TOLERANCE_TAP <= tap <= regulator.max_tap + TOLERANCE_TAP:
            yield f"regulator {regulator.id} is outside its range, at {tap}"
        elif not self._is_on_a_step(tap):
            yield f"regulator {regulator.id} is between two steps, at {tap}"
        if not self._can_act(flow):
            if tap != before["regulators"][position]["tap"]:
                yield f"regulator {regulator.id} moved while it was dark or fed from behind"
        elif not self._is_at_rest(tap, flow):
            yield f"regulator {regulator.id} is not at rest"

    def _is_on_a_step(self, tap: float) -> bool:
        """Steps count from where it started, or from an end of its range once it has met that."""
        regulator = self._regulator
        origins = (self._tapped.tap, regulator.min_tap, regulator.max_tap)
        return any(abs(math.remainder(tap - origin, regulator.tap_step)) <= TOLERANCE_TAP for origin in origins)

    def _can_act(self, flow: Flow) -> bool:
        islands = flow.islands
        line = self._case.position("lines", self._line)
        ends = (self._case.lines[line].from_bus, self._case.lines[line].to_bus)
        if islands.fed_end[line] == NOT_FED or ends[islands.fed_end[line]] == self._winding.bus:
            return False
        nodes = [self._own_legs.plus, self._own_legs.minus, self._sensed_legs.plus, self._sensed_legs.minus]
        is_live = flow.phasors.is_live[np.concatenate(nodes)].all()
        return bool(is_live and islands.label[self._bus] == islands.label[self._sensed_bus])

    def _has_steps_left(self, tap: float, way: int) -> bool:
        """Whether it can move its voltage UP or DOWN. A tap on the other side of the transformer works backwards."""
        raises_tap = (way == UP) == (self._tapped.bus == self._winding.bus)
        room = self._regulator.max_tap - tap if raises_tap else tap - self._regulator.min_tap
        return room > TOLERANCE_TAP

    def _is_at_rest(self, tap: float, flow: Flow) -> bool:
        """If a step may change which leg it senses, and those disagree, it has no place to rest and may be anywhere."""
        ways = {self._wanted_way(leg, flow) for leg in self._candidate_legs(flow)}
        return ways not in ({UP}, {DOWN}) or not self._has_steps_left(tap, ways.pop())

    def _wanted_way(self, leg: int, flow: Flow) -> int:
        """UP, DOWN or STAY, by one leg."""
        regulator = self._regulator
        slack_v = TOLERANCE_PU * self._own_legs.base_v[leg]
        shortfall_v = regulator.target_volts * regulator.pt_ratio - self._sensed_v(leg, flow)
        # No tap may fit a band that is narrower than a step.
        allowed_v = max(regulator.band_volts * regulator.pt_ratio, self._step_v) / 2 + slack_v
        own_v = abs(_across_v(self._own_legs, flow))
        room_v = (regulator.limit_volts or math.inf) * regulator.pt_ratio - own_v[leg]
        if not (shortfall_v >= -allowed_v and room_v >= -slack_v):
            return DOWN
        if shortfall_v <= allowed_v or room_v <= self._step_v + slack_v or self._is_held_down(flow):
            return STAY
        return UP

    def _is_held_down(self, flow: Flow) -> bool:
        """Whether a voltage at it or behind it is too near the case's limit for it to rise."""
        highest_pu = flow.high_v_pu[flow.islands.behind(self._bus)].max()
        step_pu = self._step_v / self._own_legs.base_v[0]
        return bool(highest_pu + RUN_BACK_STEPS * step_pu >= self._case.settings.limits.v_max_pu)

    def _candidate_legs(self, flow: Flow) -> list[int]:
        """The leg that it senses, or all that are within a step of being the highest or lowest."""
        if self._regulator.leg in LEG_NUMBERS:
            return [LEG_NUMBERS[self._regulator.leg]]
        sizes_v = abs(_across_v(self._sensed_legs, flow))
        extreme_v = sizes_v.max() if self._regulator.leg == "highest" else sizes_v.min()
        return np.flatnonzero(abs(sizes_v - extreme_v) <= self._step_v).tolist()

    def _sensed_v(self, leg: int, flow: Flow) -> float:
        """|V - Z I|, with I out of its winding and Z the line drop compensator, both as the primary sees them."""
        regulator = self._regulator
        sensed_v = _across_v(self._sensed_legs, flow)[leg]
        conductor = connections.legs_of(self._winding.connection)[leg].plus
        if regulator.sensed_bus is None and conductor != connections.GROUND:
            out_a = -flow.into_lines_a[terminal_of(self._case, self._line, self._winding.bus, conductor)]
            z_ohm = complex(regulator.r_volts, regulator.x_volts) * regulator.pt_ratio / regulator.ct_primary_a
            sensed_v -= z_ohm * out_a
        return float(abs(sensed_v))


def _across_v(legs: Legs, flow: Flow) -> Array:
    return flow.phasors.v[legs.plus] - flow.phasors.v[legs.minus]

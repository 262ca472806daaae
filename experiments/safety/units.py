"""Each unit keeps its limits, within a step and over the episode.

The functions that end in `_limits` yield the names of the limits that are broken.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from adn_env import Case
from adn_env.planning import Snapshot, tables
from experiments.safety.common import TOLERANCE_KW, TOLERANCE_PU, Status, buses_by_id, exceeds

IDLE_KW = 2 * TOLERANCE_KW  # up to this, a store is neither charging nor discharging


@dataclass
class _History:
    """What one unit has done so far."""

    live_min: float = 0.0  # for how long a generator has been able to start up
    used_kwh: float = 0.0  # a generator's output, or a store's throughput
    last_moving_kw: float = 0.0  # a store's power when it was last not idle
    n_mode_changes: int = 0  # between charging and discharging
    n_trips: int = 0  # of a truck


class _Step(NamedTuple):
    """One unit in one step."""

    now: Status  # its row
    earlier: Status  # its row in the step before
    bus: Status  # the row of the bus that it is at
    length_min: float

    @property
    def p_kw(self) -> float:
        return self.now["p_kw"]

    @property
    def q_kvar(self) -> float:
        return self.now["q_kvar"]

    @property
    def s_kva(self) -> float:
        return math.hypot(self.p_kw, self.q_kvar)

    @property
    def output_kwh(self) -> float:
        return self.p_kw * (self.length_min / 60)

    @property
    def is_active(self) -> bool:
        """Whether it exchanges power or holds an island's voltage."""
        return abs(self.p_kw) + abs(self.q_kvar) > TOLERANCE_KW or self.now["reference"]


class UnitCheck:
    """Follows the units through one episode.

    Args:
        case: The case played.
        first: The snapshot after the reset. A generator whose bus is live in it is already running.
    """

    def __init__(self, case: Case, first: Snapshot) -> None:
        self._case = case
        self._histories = {unit.id: _History() for unit in case.units}
        buses = buses_by_id(first)
        for generator in case.generators:
            if buses[generator.bus]["energized"]:
                self._histories[generator.id].live_min = math.inf

    def problems(self, before: Snapshot, now: Snapshot) -> Iterator[str]:
        """What is wrong with a step's units.

        Args:
            before: The step before.
            now: The step to check.
        """
        buses = buses_by_id(now)
        step_min = self._case.settings.time.step_min
        for unit, status, earlier in zip(self._case.units, now["units"], before["units"], strict=True):
            step = _Step(now=status, earlier=earlier, bus=buses[status["bus"]], length_min=step_min)
            for limit in _unit_limits(unit, step, self._histories[unit.id]):
                yield f"{unit.id} breaks its {limit} limit"


def _unit_limits(unit: tables.Unit, step: _Step, history: _History) -> Iterator[str]:
    if exceeds(step.s_kva, getattr(unit, "rating_kva", None)):
        yield "rating"
    if step.now["reference"] and not getattr(unit, "grid_forming", True):
        yield "grid forming"
    if isinstance(unit, tables.Substation):
        yield from _substation_limits(unit, step)
    if isinstance(unit, tables.Svc):
        yield from _svc_limits(unit, step)
    if isinstance(unit, tables.LocalSource):
        yield from _source_limits(unit, step)
    if isinstance(unit, tables.Generator | tables.Renewable):
        yield from _producer_limits(unit, step)
    if isinstance(unit, tables.Generator):
        yield from _generator_limits(unit, step, history)
    if isinstance(unit, tables.Storage):  # a truck is one too
        yield from _energy_limits(unit, step)
        yield from _wear_limits(unit, step, history)
    if isinstance(unit, tables.Truck):
        yield from _truck_limits(unit, step, history)


def _substation_limits(unit: tables.Substation, step: _Step) -> Iterator[str]:
    if exceeds(-step.p_kw, unit.max_export_kw):
        yield "export"
    if step.is_active and not step.now["reference"]:
        yield "parallel operation"


def _svc_limits(unit: tables.Svc, step: _Step) -> Iterator[str]:
    has_real_power = exceeds(abs(step.p_kw), 0)
    if has_real_power or exceeds(step.q_kvar, unit.q_max_kvar) or exceeds(unit.q_min_kvar, step.q_kvar):
        yield "range"


def _source_limits(unit: tables.LocalSource, step: _Step) -> Iterator[str]:
    if exceeds(abs(step.p_kw), unit.p_max_kw) or exceeds(abs(step.q_kvar), unit.q_max_kvar):
        yield "range"


def _producer_limits(unit: tables.Generator | tables.Renewable, step: _Step) -> Iterator[str]:
    """0 <= P <= P_available, and P >= min_power_factor |S|."""
    if exceeds(-step.p_kw, 0) or exceeds(step.p_kw, step.now["p_available_kw"]):
        yield "availability"
    if unit.min_power_factor and exceeds(unit.min_power_factor * step.s_kva, step.p_kw):
        yield "power factor"


def _generator_limits(unit: tables.Generator, step: _Step, history: _History) -> Iterator[str]:
    change_kw = step.p_kw - step.earlier["p_kw"]
    is_forced_down = change_kw < 0 and _has_tripped(step)
    if unit.ramp_kw_per_min and not is_forced_down and exceeds(abs(change_kw), unit.ramp_kw_per_min * step.length_min):
        yield "ramp"

    if step.is_active and history.live_min < unit.startup_min:
        yield "start-up"
    can_black_start = unit.grid_forming and not step.bus["dead"]
    if step.bus["energized"] or can_black_start:
        history.live_min += step.length_min
    else:
        history.live_min = 0.0

    history.used_kwh += step.output_kwh
    if exceeds(history.used_kwh, unit.fuel_kwh):
        yield "fuel"


def _has_tripped(step: _Step) -> bool:
    """Whether a generator had cause to drop faster than its ramp."""
    fuel_kwh = step.now["energy_kwh"]
    is_empty = fuel_kwh is not None and fuel_kwh < TOLERANCE_KW
    was_corrected = step.now["corrected"] is not None
    return was_corrected or is_empty or not step.bus["energized"] or not step.now["available"]


def _energy_limits(unit: tables.Storage, step: _Step) -> Iterator[str]:
    """E' = E - eta_charge P dt while charging (P < 0), and E' = E - P dt / eta_discharge otherwise."""
    stored_per_kwh = unit.charge_efficiency if step.p_kw < 0 else 1 / unit.discharge_efficiency
    gain_kwh = -step.output_kwh * stored_per_kwh
    change_kwh = step.now["energy_kwh"] - step.earlier["energy_kwh"]
    if exceeds(abs(change_kwh - gain_kwh), 0):
        yield "energy balance"
    soc = step.now["energy_kwh"] / unit.capacity_kwh
    if not unit.soc_min - TOLERANCE_PU <= soc <= unit.soc_max + TOLERANCE_PU:
        yield "charge"


def _wear_limits(unit: tables.Storage, step: _Step, history: _History) -> Iterator[str]:
    history.used_kwh += abs(step.output_kwh)
    if exceeds(history.used_kwh, unit.max_throughput_kwh):
        yield "throughput"

    if abs(step.p_kw) > IDLE_KW:
        has_changed_sign = history.last_moving_kw * step.p_kw < 0
        if has_changed_sign:
            history.n_mode_changes += 1
        history.last_moving_kw = step.p_kw
    if exceeds(history.n_mode_changes, unit.max_mode_changes):
        yield "mode changes"


def _truck_limits(unit: tables.Truck, step: _Step, history: _History) -> Iterator[str]:
    """In the step that a truck leaves, `bus` is where it was. From the next on, it is where it is bound for."""
    is_on_road = step.now["bound_for"] is not None
    if is_on_road and step.now["bound_for"] != step.now["bus"]:
        history.n_trips += 1
    if exceeds(history.n_trips, unit.max_trips):
        yield "trips"
    if is_on_road and step.is_active:
        yield "standstill"
    expected_bus = step.earlier["bound_for"] or step.earlier["bus"]
    if step.now["bus"] != expected_bus:
        yield "position"

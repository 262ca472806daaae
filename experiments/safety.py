"""An independent check of an episode. It reads the case and the snapshots, and shares no code with the
simulator: its power flow is in volts, amperes and complex numbers."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from adn_env import Case, Simulation
from adn_env.planning import DEAD_ZONE, Coding, tables

Snapshot = dict[str, Any]
KW = 5e-3  # tolerances
PU = 1e-6


def _above(value: float, limit: float | None, tolerance: float = KW) -> bool:
    return limit is not None and not value <= limit + tolerance


class SafetyCheck:
    """Give it the snapshot after a reset, then each step's to `violations`."""

    def __init__(self, case: Case, first: Snapshot) -> None:
        self.case, self.before = case, first
        self.step_min = case.settings.time.step_min
        self.counts: dict[tuple[str, str], float] = defaultdict(float)
        self.steady_min = 0.0  # since the switches last moved
        for unit, bus in ((unit, first["buses"][case.position("buses", unit.bus)]) for unit in case.generators):
            self.counts["live_min", unit.id] = math.inf if bus["energized"] else 0.0

    def violations(self, now: Snapshot) -> list[str]:
        checks = self._switches, self._network, self._injections, self._units, self._responses
        found = [f"step {now['step']}: {problem}" for check in checks for problem in check(now)]
        self.before = now
        return found

    def _switches(self, now: Snapshot) -> Iterator[str]:
        switching, buses = self.case.settings.switching, {bus["id"]: bus for bus in now["buses"]}
        faulty = {fault["id"] for fault in self.before["faults"] if fault["open"]}
        needed_min = 0.0
        for line, state, earlier in zip(self.case.lines, now["lines"], self.before["lines"], strict=True):
            damaged = f"line {line.id}" in faulty
            if damaged and state["closed"]:
                yield f"faulty line {line.id} is closed"
            if line.switch == "none":
                if damaged and (buses[line.from_bus]["energized"] or buses[line.to_bus]["energized"]):
                    yield f"the zone of faulty line {line.id} is live"
                if not damaged and not state["closed"]:
                    yield f"line {line.id} has no switch and is open"
            elif state["closed"] != earlier["closed"]:
                needed_min += switching.manual_min if line.switch == "manual" else switching.remote_min
                self.counts["operations", line.id] += 1
                limit = switching.max_operations if line.max_operations is None else line.max_operations
                if _above(self.counts["operations", line.id], limit):
                    yield f"switch {line.id} passed its operation limit"
        self.steady_min += self.step_min
        if needed_min >= self.steady_min:
            yield f"{needed_min} min of switching were done in {self.steady_min}"
        if [line["closed"] for line in now["lines"]] != [line["closed"] for line in self.before["lines"]]:
            self.steady_min = 0.0 if needed_min else self.steady_min
        yield from (
            f"faulty bus {name} is live" for name, bus in buses.items() if f"bus {name}" in faulty and bus["energized"]
        )
        yield from (
            f"faulty {unit['id']} supplies"
            for unit in now["units"]
            if f"substation {unit['id']}" in faulty and unit["reference"]
        )

    def _network(self, now: Snapshot) -> Iterator[str]:
        buses, links = {bus["id"]: bus for bus in now["buses"]}, defaultdict(list)
        for line, state in zip(self.case.lines, now["lines"], strict=True):
            if state["closed"]:
                links[line.from_bus].append((line, line.to_bus))
                links[line.to_bus].append((line, line.from_bus))
        seen: set[str] = set()
        for root in sorted(buses, key=lambda name: not buses[name]["reference"]):
            if root in seen:
                continue
            seen.add(root)
            tree: list[tuple[str, Any, str]] = [(root, None, root)]
            for name, inward, _ in tree:
                for line, other in links[name]:
                    if line is not inward and other in seen:
                        yield f"line {line.id} closes a loop"
                        return
                    if line is not inward:
                        seen.add(other)
                        tree.append((other, line, name))
            if any(buses[name]["reference"] for name, _, _ in tree[1:]):
                yield f"the island of bus {root} has two references"
            if any(buses[name]["energized"] != buses[root]["reference"] for name, _, _ in tree):
                yield f"the island of bus {root} is not live exactly where it has a reference"
            elif buses[root]["reference"]:
                yield from self._flow(tree, buses)

    def _flow(self, tree: list[tuple[str, Any, str]], buses: dict[str, Any]) -> Iterator[str]:
        """From the leaves in: each line's far end gives the near end's voltage, and the root must balance."""
        limits = self.case.settings.limits
        taken_kva = {name: -complex(buses[name]["p_kw"], buses[name]["q_kvar"]) for name, _, _ in tree}
        for name, line, parent in reversed(tree):
            if not limits.v_min_pu - PU <= buses[name]["v_pu"] <= limits.v_max_pu + PU:
                yield f"bus {name} is at {buses[name]['v_pu']} pu"
            if line is None:
                if not abs(taken_kva[name]) <= KW:
                    yield f"the island of bus {name} is out of balance by {taken_kva[name]} kVA"
                continue
            base_v = self.case.buses[self.case.position("buses", line.to_bus)].base_kv * 1000
            far_v, near_v = (
                buses[end]["v_pu"] * base_v / (line.ratio if end == line.from_bus else 1) for end in (name, parent)
            )
            half_s = complex(line.g_us, line.b_us) / 2e6
            current_a = (taken_kva[name] * 1000 / far_v).conjugate() + half_s * far_v
            phasor_v = far_v + complex(line.r_ohm, line.x_ohm) * current_a
            sent_kva = phasor_v * (current_a + half_s * phasor_v).conjugate() / 1000
            if not abs(abs(phasor_v) - near_v) <= PU * base_v:
                yield f"the voltages across line {line.id} do not fit its flow"
            if _above(max(abs(sent_kva), abs(taken_kva[name])), line.rating_kva):
                yield f"line {line.id} is overloaded"
            taken_kva[parent] += sent_kva

    def _injections(self, now: Snapshot) -> Iterator[str]:
        buses, net_kva = {bus["id"]: bus for bus in now["buses"]}, defaultdict[str, complex](complex)
        relief_kw = Counter[str]()
        for response, state in zip(self.case.demand_response, now["demand_response"], strict=True):
            relief_kw[response.load] += state["active"] * response.p_kw
        for load, state in zip(self.case.loads, now["loads"], strict=True):
            share, v_pu = state["share"], buses[load.bus]["v_pu"]
            if not 0 <= share <= buses[load.bus]["energized"] or (load.all_or_nothing and share not in (0, 1)):
                yield f"load {load.id} is served at a share of {share}"
            p_zip = 1 + load.p_impedance_share * (v_pu**2 - 1) + load.p_current_share * (v_pu - 1)
            q_zip = 1 + load.q_impedance_share * (v_pu**2 - 1) + load.q_current_share * (v_pu - 1)
            warm_kw = share * max(state["demand_kw"] - relief_kw[load.id], 0) * p_zip
            if not warm_kw - KW <= state["drawn_kw"] <= warm_kw * self.case.settings.cold_load.peak_factor + KW:
                yield f"load {load.id} draws {state['drawn_kw']} kW for {warm_kw} kW served"
            size = state["drawn_kw"] / (p_zip * load.p_kw) if load.p_kw and share else share
            net_kva[load.bus] -= complex(state["drawn_kw"], size * load.q_kvar * q_zip)
        for shunt, state in zip(self.case.shunts, now["shunts"], strict=True):
            net_kva[shunt.bus] += state["on"] * complex(-shunt.p_kw, shunt.q_kvar) * buses[shunt.bus]["v_pu"] ** 2
        for unit in now["units"]:
            net_kva[unit["bus"]] += complex(unit["p_kw"], unit["q_kvar"])
        for name, bus in buses.items():
            injected_kva = complex(bus["p_kw"], bus["q_kvar"])
            if not abs(net_kva[name] - injected_kva) <= KW or (injected_kva and not bus["energized"]):
                yield f"the devices at bus {name} do not add up to its injection"

    def _units(self, now: Snapshot) -> Iterator[str]:
        buses, step_h, counts = {bus["id"]: bus for bus in now["buses"]}, self.step_min / 60, self.counts
        for unit, state, earlier in zip(self.case.units, now["units"], self.before["units"], strict=True):
            p_kw, q_kvar, bus = state["p_kw"], state["q_kvar"], buses[state["bus"]]
            active, broken = abs(p_kw) + abs(q_kvar) > KW or state["reference"], {}
            broken["rating"] = _above(math.hypot(p_kw, q_kvar), getattr(unit, "rating_kva", None))
            broken["grid forming"] = state["reference"] and not getattr(unit, "grid_forming", True)
            if isinstance(unit, tables.Substation):
                broken["export"] = _above(-p_kw, unit.max_export_kw)
                broken["parallel operation"] = active and not state["reference"]
            elif isinstance(unit, tables.Svc):
                broken["range"] = (
                    _above(abs(p_kw), 0) or _above(q_kvar, unit.q_max_kvar) or _above(unit.q_min_kvar, q_kvar)
                )
            else:
                broken["range"] = _above(abs(p_kw), unit.p_max_kw) or _above(abs(q_kvar), unit.q_max_kvar)
            if isinstance(unit, tables.Generator | tables.Renewable):
                broken["availability"] = _above(-p_kw, 0) or _above(p_kw, state["p_available_kw"])
                if unit.min_power_factor:
                    broken["power factor"] = _above(unit.min_power_factor * math.hypot(p_kw, q_kvar), p_kw)
            if isinstance(unit, tables.Generator):
                change_kw = p_kw - earlier["p_kw"]
                tripped = state["corrected"] is not None or not bus["energized"] or not state["available"]
                if unit.ramp_kw_per_min and not (
                    change_kw < 0 and (tripped or (state["energy_kwh"] is not None and state["energy_kwh"] < KW))
                ):
                    broken["ramp"] = _above(abs(change_kw), unit.ramp_kw_per_min * self.step_min)
                broken["start-up"] = active and counts["live_min", unit.id] < unit.startup_min
                starting = bus["energized"] or (unit.grid_forming and not bus["dead"])
                counts["live_min", unit.id] = (counts["live_min", unit.id] + self.step_min) if starting else 0.0
                counts["used_kwh", unit.id] += p_kw * step_h
                broken["fuel"] = _above(counts["used_kwh", unit.id], unit.fuel_kwh)
            if isinstance(unit, tables.Storage):
                gain_kwh = -p_kw * step_h * (unit.charge_efficiency if p_kw < 0 else 1 / unit.discharge_efficiency)
                broken["energy balance"] = _above(abs(state["energy_kwh"] - earlier["energy_kwh"] - gain_kwh), 0)
                broken["charge"] = not unit.soc_min - PU <= state["energy_kwh"] / unit.capacity_kwh <= unit.soc_max + PU
                counts["used_kwh", unit.id] += abs(p_kw) * step_h
                broken["throughput"] = _above(counts["used_kwh", unit.id], unit.max_throughput_kwh)
                if abs(p_kw) > 2 * KW:
                    counts["mode changes", unit.id] += counts["mode", unit.id] * p_kw < 0
                    counts["mode", unit.id] = p_kw
                broken["mode changes"] = _above(counts["mode changes", unit.id], unit.max_mode_changes)
            if isinstance(unit, tables.Truck):
                counts["trips", unit.id] += state["bound_for"] not in (None, state["bus"])
                broken["trips"] = _above(counts["trips", unit.id], unit.max_trips)
                broken["standstill"] = active and state["bound_for"] is not None
                broken["position"] = state["bus"] != (earlier["bound_for"] or earlier["bus"])
            yield from (f"{unit.id} breaks its {limit} limit" for limit, is_broken in broken.items() if is_broken)

    def _responses(self, now: Snapshot) -> Iterator[str]:
        for response, state in zip(self.case.demand_response, now["demand_response"], strict=True):
            lasted_min = self.counts["active_min", response.id]
            self.counts["calls", response.id] += state["active"] and not lasted_min
            self.counts["active_min", response.id] = lasted_min + self.step_min if state["active"] else 0.0
            could_go_on = not _above(lasted_min + self.step_min, response.max_duration_min)
            if state["active"] and not (
                could_go_on and not _above(self.counts["calls", response.id], response.max_calls)
            ):
                yield f"{response.id} is called too long or too often"
            if not state["active"] and could_go_on and 0 < lasted_min < response.min_duration_min:
                yield f"{response.id} ends too soon"


def stress_action(rng: np.random.Generator, coding: Coding, style: int) -> np.ndarray:
    """Uniform, at the corners, all one way, or wild on a network that is mostly left in one piece."""
    action = rng.uniform(-1, 1, coding.action_shape)
    if style == 1:
        action = np.sign(action)
    elif style == 2:
        action[:] = rng.choice([-1, 1])
    elif style >= 3:
        calm = ("switches", "loads", "crews") if style == 3 else tuple(coding.action_slices)
        for part in (coding.action_slices[name] for name in calm):
            action[part] *= np.where(rng.random(part.stop - part.start) < 0.1, 1, DEAD_ZONE)
    return action


def stress(case: Case, n_steps: int, first_seed: int = 0) -> Iterator[list[str]]:
    """Play random and extreme actions, and yield each step's violations."""
    coding, simulation, rng = Coding(case), Simulation(case), np.random.default_rng(first_seed)
    per_episode = case.settings.time.n_steps
    for step in range(n_steps):
        seed = first_seed + step // per_episode
        if step % per_episode == 0:
            simulation.reset(seed)
            check = SafetyCheck(case, simulation.snapshot())
        simulation.step(coding.command(simulation.state, stress_action(rng, coding, seed % 5)))
        yield [f"seed {seed}, {problem}" for problem in check.violations(simulation.snapshot())]

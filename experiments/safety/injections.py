"""Loads draw what they are served, and the devices at each bus add up to its injection."""

from collections import defaultdict
from collections.abc import Iterator

from adn_env import Case
from adn_env.planning import Snapshot, tables
from experiments.safety.common import TOLERANCE_KW, Status, buses_by_id, injection_kva, relief_kw


def injection_problems(case: Case, now: Snapshot) -> Iterator[str]:
    """What is wrong with a step's loads and bus injections.

    Args:
        case: The case played.
        now: The step to check.
    """
    buses = buses_by_id(now)
    relieved_kw = relief_kw(case, now)
    for load, status in zip(case.loads, now["loads"], strict=True):
        yield from _load_problems(case, load, status, buses[load.bus], relieved_kw[load.id])

    devices_kva = _devices_kva(case, now, buses)
    cold_kvar = _unseen_cold_kvar(case, now, buses)
    for name, bus in buses.items():
        injected_kva = injection_kva(bus)
        missing_kva = devices_kva[name] - injected_kva
        least_kvar = sum(min(kvar, 0) for kvar in cold_kvar[name])
        most_kvar = sum(max(kvar, 0) for kvar in cold_kvar[name])
        explained_kvar = min(max(missing_kva.imag, least_kvar), most_kvar)
        adds_up = abs(missing_kva - complex(0, explained_kvar)) <= TOLERANCE_KW
        injects_while_dark = injected_kva != 0 and not bus["energized"]
        if not adds_up or injects_while_dark:
            yield f"the devices at bus {name} do not add up to its injection"


def _zip_factor(impedance_share: float, current_share: float, v_pu: float) -> float:
    """A ZIP load's power over that at 1 pu: z V^2 + i V + (1 - z - i)."""
    return 1 + impedance_share * (v_pu**2 - 1) + current_share * (v_pu - 1)


def _load_problems(case: Case, load: tables.Load, status: Status, bus: Status, relieved_kw: float) -> Iterator[str]:
    share = status["share"]
    largest_share = 1 if bus["energized"] else 0
    is_wrongly_split = load.all_or_nothing and share not in (0, 1)
    if not 0 <= share <= largest_share or is_wrongly_split:
        yield f"load {load.id} is served at a share of {share}"

    p_factor = _zip_factor(load.p_impedance_share, load.p_current_share, bus["v_pu"])
    warm_kw = share * max(status["demand_kw"] - relieved_kw, 0) * p_factor
    coldest_kw = warm_kw * case.settings.cold_load.peak_factor
    if not warm_kw - TOLERANCE_KW <= status["drawn_kw"] <= coldest_kw + TOLERANCE_KW:
        yield f"load {load.id} draws {status['drawn_kw']} kW for {warm_kw} kW served"


def _drawn_kva(load: tables.Load, status: Status, v_pu: float) -> complex:
    """A snapshot gives only P. At 1 pu, Q is the same multiple of its nominal value as P is."""
    if load.p_kw and status["share"]:
        p_factor = _zip_factor(load.p_impedance_share, load.p_current_share, v_pu)
        multiple = status["drawn_kw"] / (p_factor * load.p_kw)
    else:
        multiple = status["share"]
    q_factor = _zip_factor(load.q_impedance_share, load.q_current_share, v_pu)
    return complex(status["drawn_kw"], multiple * load.q_kvar * q_factor)


def _unseen_cold_kvar(case: Case, now: Snapshot, buses: dict[str, Status]) -> dict[str, list[float]]:
    """By bus, the most that cold load adds to each load with no kW, whose coldness a snapshot does not show."""
    cold_kvar: dict[str, list[float]] = defaultdict(list)
    for load, status in zip(case.loads, now["loads"], strict=True):
        if not load.p_kw:
            warm_kvar = _drawn_kva(load, status, buses[load.bus]["v_pu"]).imag
            cold_kvar[load.bus].append(warm_kvar * (case.settings.cold_load.peak_factor - 1))
    return cold_kvar


def _devices_kva(case: Case, now: Snapshot, buses: dict[str, Status]) -> dict[str, complex]:
    """The net injection of each bus's loads, shunts and units. A shunt's power goes with V^2."""
    net_kva: dict[str, complex] = defaultdict(complex)
    for load, status in zip(case.loads, now["loads"], strict=True):
        net_kva[load.bus] -= _drawn_kva(load, status, buses[load.bus]["v_pu"])
    for shunt, status in zip(case.shunts, now["shunts"], strict=True):
        if status["on"]:
            net_kva[shunt.bus] += complex(-shunt.p_kw, shunt.q_kvar) * buses[shunt.bus]["v_pu"] ** 2
    for unit in now["units"]:
        net_kva[unit["bus"]] += injection_kva(unit)
    return net_kva

"""Demand response: a contract that lowers one load while it is called, within limits on duration and calls."""

from adn_env.case import Case, tables
from adn_env.core.compiled import UNLIMITED, Array, Record, kernel, table_of
from adn_env.core.records import RESPONSE
from adn_env.devices.common import ROUNDING, Fields, count_limit, size_limit, steps_to_cover


def build(case: Case) -> Array:
    """`world.responses` for `case`."""
    return table_of(RESPONSE, (_fields(contract, case) for contract in case.demand_response))


def _fields(contract: tables.DemandResponse, case: Case) -> Fields:
    step_min = case.settings.time.step_min
    max_steps = int(min(size_limit(contract.max_duration_min) / step_min + ROUNDING, UNLIMITED))
    return {
        "load": case.position("loads", contract.load),
        "p_kw": contract.p_kw,
        "cost_per_kwh": contract.cost_per_kwh,
        "min_steps": min(steps_to_cover(contract.min_duration_min, step_min), max_steps),
        "max_steps": max_steps,
        "max_calls": count_limit(contract.max_calls),
    }


@kernel
def reset(states: Array) -> None:
    """Set the contracts' `states` to never called."""
    for now in states:
        now.active_steps = 0
        now.calls = 0


@kernel
def is_active(contract: Record, now: Record, called: bool) -> bool:
    """Whether the RESPONSE `contract`, in the RESPONSE_STATE `now`, acts in a step in which it is `called` or not."""
    if now.active_steps >= contract.max_steps:
        return False
    if now.active_steps > 0:
        return called or now.active_steps < contract.min_steps
    return called and now.calls < contract.max_calls


@kernel
def prepare(contracts: Array, states: Array, called: Array, active: Array, load_results: Array) -> None:
    """Decide which contracts are active. In the table's order, each relieves what those before it left of its load.

    Args:
        contracts: Each one's RESPONSE.
        states: Each one's RESPONSE_STATE.
        called: Whether the command calls each.
        active: Set to whether each is active in this step.
        load_results: Each load's LOAD_RESULT, whose `drawn_kw` is lowered and `response_cost_per_h` raised.
    """
    for index in range(len(contracts)):
        contract = contracts[index]
        active[index] = is_active(contract, states[index], called[index])
        if active[index]:
            load = load_results[contract.load]
            relief_kw = min(contract.p_kw, load.drawn_kw)
            load.drawn_kw -= relief_kw
            load.response_cost_per_h += relief_kw * contract.cost_per_kwh


@kernel
def advance(states: Array, active: Array) -> None:
    """Move the contracts' `states` on by a step in which these were `active`."""
    for index in range(len(states)):
        now = states[index]
        if not active[index]:
            now.active_steps = 0
            continue
        if now.active_steps == 0:
            now.calls += 1
        now.active_steps += 1

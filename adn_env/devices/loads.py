"""Loads and their cold-load pickup. How they follow the voltage is in `grid/powerflow.py`."""

from adn_env.case import Case, tables
from adn_env.case.step_means import profile_column
from adn_env.core.compiled import Array, Record, kernel, table_of
from adn_env.core.records import LOAD
from adn_env.devices.common import Fields


def build(case: Case) -> Array:
    """`world.loads` for `case`, not yet chained by bus."""
    return table_of(LOAD, (_fields(load, case) for load in case.loads))


def _fields(load: tables.Load, case: Case) -> Fields:
    load_class = case.load_classes[case.position("load_classes", load.load_class)]
    return {
        "bus": case.position("buses", load.bus),
        "p_kw": load.p_kw,
        "q_kvar": load.q_kvar,
        "cost_per_kwh": load_class.cost_per_kwh,
        "critical": load_class.critical,
        "profile": profile_column(case, load.profile or load_class.profile),
        "all_or_nothing": load.all_or_nothing,
        "p_impedance_share": load.p_impedance_share,
        "p_current_share": load.p_current_share,
        "q_impedance_share": load.q_impedance_share,
        "q_current_share": load.q_current_share,
    }


@kernel
def reset(states: Array) -> None:
    """Set the loads' `states` to warm, and not yet served."""
    for now in states:
        now.share = 0.0
        now.cold = 0.0


@kernel
def prepare(states: Array, results: Array) -> None:
    """Start the loads' `results` from the demand in their `states`. `drawn_kw` is what demand response lowers."""
    for index in range(len(states)):
        result = results[index]
        result.demand_kw = states[index].demand_kw
        result.drawn_kw = states[index].demand_kw
        result.share = 0.0
        result.response_cost_per_h = 0.0
        result.lacks_phase = False


@kernel
def settle_draw(rules: Record, loads: Array, states: Array, results: Array) -> None:
    """Find what each load would take if fully served, and leave it dark for the projection to serve.

        draw = (demand - relief) / nominal * (1 + cold_extra * cold)

    Args:
        rules: The RULES.
        loads: Each one's LOAD.
        states: Each one's LOAD_STATE.
        results: Each one's LOAD_RESULT, whose `drawn_kw` comes as its demand less the relief.
    """
    for index in range(len(loads)):
        nominal_kw = loads[index].p_kw
        result = results[index]
        warm_draw = result.drawn_kw / nominal_kw if nominal_kw > 0 else 1.0
        result.draw = warm_draw * (1 + rules.cold_extra * states[index].cold)
        result.drawn_kw = 0.0


@kernel
def cold_after(cold: float, share: float, build: float, decay: float) -> float:
    """Cold-load pickup a step later. It fades in the part served, and grows towards 1 in the rest.

        cold' = share * cold * decay + (1 - share) * (1 - (1 - cold) * build)

    Args:
        cold: Now, from 0 to 1.
        share: Of the load that is served in the step.
        build: The rules' `cold_build`.
        decay: The rules' `cold_decay`.
    """
    return share * cold * decay + (1 - share) * (1 - (1 - cold) * build)


@kernel
def advance(rules: Record, states: Array, results: Array) -> None:
    """Move the loads' `states` on by the step that had these `results`, under `rules`."""
    for index in range(len(states)):
        now = states[index]
        now.cold = cold_after(now.cold, results[index].share, rules.cold_build, rules.cold_decay)

"""Shunts: constant admittances, some with a switch. The projection trips those that it cannot hold."""

from adn_env.case import Case, tables
from adn_env.core.compiled import Array, kernel, table_of
from adn_env.core.records import SHUNT
from adn_env.devices.common import Fields

KEEP = 0  # in `Command.shunts`; above it is on, and below it off


def build(case: Case) -> Array:
    """`world.shunts` for `case`, not yet chained by bus."""
    shunts = table_of(SHUNT, (_fields(shunt, case) for shunt in case.shunts))
    for control in case.capacitor_controls:
        shunt = shunts[case.position("shunts", control.shunt)]
        shunt.has_control = True
        shunt.starts_off = not control.starts_on
    return shunts


def _fields(shunt: tables.Shunt, case: Case) -> Fields:
    return {
        "bus": case.position("buses", shunt.bus),
        "p_kw": shunt.p_kw,
        "q_kvar": shunt.q_kvar,
        "switchable": shunt.switchable,
    }


@kernel
def reset(shunts: Array, is_on: Array) -> None:
    """Set `is_on` to how each of the `shunts` starts."""
    for index in range(len(shunts)):
        is_on[index] = not shunts[index].starts_off


@kernel
def prepare(shunts: Array, was_on: Array, orders: Array, is_on: Array) -> None:
    """Obey the orders to the shunts that have a switch.

    Args:
        shunts: Each one's SHUNT.
        was_on: Whether each was on in the last step.
        orders: The command's.
        is_on: Set to whether each is on in this step.
    """
    for index in range(len(shunts)):
        if orders[index] != KEEP and shunts[index].switchable:
            is_on[index] = orders[index] > KEEP
        else:
            is_on[index] = was_on[index]

"""How a load's power follows the voltage across each of its legs, in a case with phases.

Within its model's range, with z and i its impedance and current shares and e its exponent:

    P(v) / P(1) = z v^2 + i v + (1 - z - i) v^e

Outside that range it behaves as OpenDSS has it, with e taken as 0. Above, it is the impedance that it had at the top.
Below, its current falls in a straight line to that of its nominal impedance, which it is from there on.
"""

from adn_env.core.compiled import Record, kernel
from adn_env.grid.powerflow import zip_polynomial


@kernel
def drawn_kva(load: Record, model: Record, asked_kva: complex, v_pu: float) -> complex:
    """What one leg takes.

    Args:
        load: A row of `World.loads`.
        model: Its LOAD_MODEL.
        asked_kva: What the leg would take at 1 pu.
        v_pu: The voltage across it, on the load's own base.
    """
    p_factor = _factor(model, load.p_impedance_share, load.p_current_share, model.p_exponent, v_pu)
    q_factor = _factor(model, load.q_impedance_share, load.q_current_share, model.q_exponent, v_pu)
    return complex(asked_kva.real * p_factor, asked_kva.imag * q_factor)


@kernel
def _factor(model: Record, impedance_share: float, current_share: float, exponent: float, v_pu: float) -> float:
    if v_pu > model.max_pu:
        return zip_polynomial(impedance_share, current_share, model.max_pu) * (v_pu / model.max_pu) ** 2
    if v_pu <= model.impedance_below_pu:
        return v_pu**2
    if v_pu <= model.min_pu:
        low_current = model.impedance_below_pu
        high_current = zip_polynomial(impedance_share, current_share, model.min_pu) / model.min_pu
        way_up = (v_pu - model.impedance_below_pu) / (model.min_pu - model.impedance_below_pu)
        return v_pu * (low_current + way_up * (high_current - low_current))
    factor = zip_polynomial(impedance_share, current_share, v_pu)
    if exponent != 0:
        factor += (1 - impedance_share - current_share) * (v_pu**exponent - 1)
    return factor

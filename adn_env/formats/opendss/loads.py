"""Loads, in OpenDSS's eight models."""

import math
import statistics

from adn_env.case.tables import SHARE_ROUNDING
from adn_env.formats.draft import Row
from adn_env.formats.opendss.conductors import as_text
from adn_env.formats.opendss.devices import Wiring, rated_leg_kv, wiring_of
from adn_env.formats.opendss.feeder import Feeder, rounded
from adn_env.formats.opendss.records import Element
from adn_env.formats.opendss.shunts import KVA_PER_S_KV2

IMPEDANCE = "2"
EXPONENTIAL = "4"
FIXED_KVAR_MODELS = ("6", "7")  # no multiplier scales their kvar
ZIP = "8"
_CELLS_BY_MODEL: dict[str, Row] = {
    "1": {},
    IMPEDANCE: {"p_impedance_share": 1.0, "q_impedance_share": 1.0},
    "3": {"q_exponent": 2.0},
    "5": {"p_current_share": 1.0, "q_current_share": 1.0},
    "6": {},
    "7": {"q_impedance_share": 1.0},
}
NEAR_ONE_PU = 1e-4  # an exponent cannot be fitted this near to 1 pu


def add_loads(feeder: Feeder) -> None:
    """Add the `feeder`'s loads. One whose kW are negative is a renewable source."""
    for element in feeder.circuit.of_kind("load"):
        wiring = wiring_of(feeder, element)
        power_kva = len(wiring.legs) * _leg_kva(element)
        if not power_kva:
            continue
        bus = element.buses[0]
        connection = as_text(wiring.legs)
        if power_kva.real < 0:
            feeder.remark("Negative loads are PV", element)
            name = feeder.new_id("units", element)
            feeder.draft.add_source("renewables", name, bus, -power_kva.real, -power_kva.imag, connection=connection)
            continue
        load = feeder.draft.add(
            "loads",
            id=feeder.new_id("loads", element),
            bus=bus,
            connection=connection,
            leg_kv=rounded(wiring.leg_kv),
            p_kw=rounded(power_kva.real),
            q_kvar=rounded(power_kva.imag),
        )
        _add_model(feeder, element, wiring, load)


def _leg_kva(element: Element) -> complex:
    """What a leg takes at 1 pu. Its admittance has every multiplier and allocation in it."""
    kv = rated_leg_kv(element)
    first_row_s = element.y_s[0, 1:]
    leg_s = -complex(first_row_s[abs(first_row_s).argmax()])
    power_kva = leg_s.conjugate() * KVA_PER_S_KV2 * kv**2
    if element.values["model"] in FIXED_KVAR_MODELS:
        return complex(power_kva.real, element.values.number("kvar") / element.n_phases)
    return power_kva


def _add_model(feeder: Feeder, element: Element, wiring: Wiring, load: Row) -> None:
    values = element.values
    is_all_admittance = feeder.circuit.options.get("loadmodel", "").startswith("a")
    model = IMPEDANCE if is_all_admittance else values["model"]
    if model == EXPONENTIAL:
        load["p_exponent"] = values.number("cvrwatts")
        load["q_exponent"] = values.number("cvrvars")
    elif model == ZIP:
        _add_zip(feeder, element, wiring, load)
    elif model in _CELLS_BY_MODEL:
        load |= _CELLS_BY_MODEL[model]
    else:
        raise element.refusal(f"has Model={model}, and only 1 to 8 can be modelled")
    if model != IMPEDANCE:
        load["impedance_below_pu"] = max(values.number("vlowpu"), 0.0)
        load["model_min_pu"] = max(values.number("vminpu"), load["impedance_below_pu"])
        load["model_max_pu"] = max(values.number("vmaxpu"), load["model_min_pu"])


def _add_zip(feeder: Feeder, element: Element, wiring: Wiring, load: Row) -> None:
    """A case's shares lie between 0 and 1. Measured ones often do not, and become an exponent."""
    coefficients = element.values.numbers("zipv")
    solved_pu = statistics.mean(feeder.solved_kv(load["bus"], leg) for leg in wiring.legs) / wiring.leg_kv
    for prefix, size, own in (("p", "p_kw", coefficients[:3]), ("q", "q_kvar", coefficients[3:6])):
        total = sum(own)
        load[size] = rounded(total * load[size])
        if not total:
            continue
        impedance, current, power = (coefficient / total for coefficient in own)
        if min(impedance, current, power) >= -SHARE_ROUNDING:
            load[f"{prefix}_impedance_share"] = rounded(max(impedance, 0.0))
            load[f"{prefix}_current_share"] = rounded(max(current, 0.0))
            continue
        feeder.remark("ZIP shares below 0 become the exponent that gives the same power in OpenDSS's solution", element)
        factor = impedance * solved_pu**2 + current * solved_pu + power
        can_fit = solved_pu > 0 and factor > 0 and abs(solved_pu - 1) > NEAR_ONE_PU
        load[f"{prefix}_exponent"] = rounded(math.log(factor, solved_pu) if can_fit else 2 * impedance + current)

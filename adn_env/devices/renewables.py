"""PV and wind. What the weather makes available is drawn in `uncertainty/forecasts.py`, and may be curtailed."""

from adn_env.case import Case, tables
from adn_env.case.step_means import profile_column
from adn_env.core.records import PV, WIND
from adn_env.devices.common import Fields, local_source_fields, max_q_per_p


def fields(renewable: tables.Renewable, case: Case) -> Fields:
    """The fields of UNIT for a row of renewables.csv in `case`."""
    return {
        **local_source_fields(renewable),
        "kind": PV if renewable.kind == "pv" else WIND,
        "profile": profile_column(case, renewable.profile),
        "max_q_per_p": max_q_per_p(renewable.min_power_factor),
    }

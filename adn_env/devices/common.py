"""What the kinds share in turning a case's rows into records."""

import math
from typing import Any

from adn_env.case import tables
from adn_env.core.compiled import UNLIMITED

Fields = dict[str, Any]  # some of a record's fields, by name
ROUNDING = 1e-9  # keeps a time that is a whole number of steps from being rounded to the next


def size_limit(value: float | None) -> float:
    """The limit that a table's `value` sets, where an empty cell means none."""
    return math.inf if value is None else value


def count_limit(value: int | None) -> int:
    """The same for a `value` that is a count."""
    return UNLIMITED if value is None else value


def steps_to_cover(time_min: float, step_min: float) -> int:
    """The fewest steps of `step_min` that last `time_min`."""
    return math.ceil(time_min / step_min - ROUNDING)


def max_q_per_p(min_power_factor: float | None) -> float:
    """The most kvar for each kW at `min_power_factor`: |Q| <= P tan(acos(pf))."""
    return math.inf if min_power_factor is None else math.tan(math.acos(min_power_factor))


def local_source_fields(source: tables.LocalSource) -> Fields:
    """The fields of UNIT that `source` has in common with all generators, renewables and storage."""
    return {
        "p_max_kw": source.p_max_kw,
        "q_min_kvar": -source.q_max_kvar,
        "q_max_kvar": source.q_max_kvar,
        "rating_kva": size_limit(source.rating_kva),
        "cost_per_kwh": source.cost_per_kwh,
        "grid_forming": source.grid_forming,
        "v_pu": source.v_pu,
    }

"""A user's own profiles and list of faults, laid over a case."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from adn_env.case import Case, tables
from adn_env.case.checks import check_case
from adn_env.case.importers.draft import some
from adn_env.case.profiles import read_profiles
from adn_env.case.rows import read_table
from adn_env.case.sheets import column_key
from adn_env.errors import CaseError

LARGEST_FACTOR = 2.0  # a column that goes higher is taken to be in kW or the like
GROUPS = {"load": "load", "loads": "load", "demand": "load", "pv": "pv", "solar": "pv", "wind": "wind"}


def with_profiles(case: Case, path: Path, notes: list[str]) -> Case:
    """A column drives the load or renewable of its name, or else a load class, or all `load`, `pv` or `wind`."""
    given = read_profiles(path)
    if not given.factors:
        raise CaseError(f"{path}: expected a column of times and at least one of values")
    keys = {
        GROUPS.get(key := column_key(name).removesuffix("_kw").removesuffix("_mw").removesuffix("_pu"), key): name
        for name in given.factors
    }
    used = set[str]()

    def driven(row: Any, *names: str) -> Any:
        column = next((keys[key] for key in map(column_key, names) if key in keys), None)
        used.update(keys[key] for key in map(column_key, names) if key in keys)
        return row if column is None else row.model_copy(update={"profile": column})

    loads = tuple(driven(load, load.id, load.load_class, "load") for load in case.loads)
    renewables = tuple(driven(unit, unit.id, unit.kind) for unit in case.renewables)
    unused = [name for name in given.factors if name not in used]
    if unknown := [name for name in unused if name not in (keys.get("pv"), keys.get("wind"))]:
        raise CaseError(
            f"{path}, column {unknown[0]}: name it load, pv, wind, or after one load class, load or renewable"
        )
    if unused:
        notes.append(f"The case has no unit for the profiles {some(unused)} to drive.")
    factors = {
        name: tuple(np.interp(np.mod(given.hours, 24), case.profiles.hours, values, period=24).round(6).tolist())
        for name, values in case.profiles.factors.items()
    }
    for name, values in given.factors.items():
        peak = max(values) if max(values) > LARGEST_FACTOR or column_key(name).endswith(("_kw", "_mw")) else 1.0
        factors[name] = tuple(value / (peak or 1.0) for value in values)
        notes.append(
            f"Profile {name} is " + ("taken as factors." if peak == 1 else f"divided by its peak of {peak:g}.")
        )
    step_h = case.settings.time.step_min / 60
    first_h = float(np.ceil(given.hours[0] / step_h) * step_h)
    last_h = max(first_h, float((given.hours[-1] - case.settings.time.horizon_min / 60) // step_h * step_h))
    notes.append(
        f"Episodes start {first_h:g} to {last_h:g} hours after the profiles' first midnight. A step takes their mean."
    )
    times: dict[str, Any] = {"time.start_hour": first_h, "time.latest_start_hour": last_h}
    # Measured sun and wind already hold the weather.
    times |= {f"weather.{name}": (1, 1) for key, name in (("pv", "sun"), ("wind", "wind")) if key in keys}
    profiles = tables.Profiles(hours=given.hours, factors=factors)
    return replace(case.with_overrides(times), loads=loads, renewables=renewables, profiles=profiles)


def with_faults(case: Case, path: Path, notes: list[str]) -> Case:
    """These faults, in the form of faults.csv, in place of the case's own damage."""
    sheet, faults = read_table(path, tables.Fault)
    bare = [fault for fault in faults if fault.evidence is None and fault.repaired_at_min is None]
    if bare and case.evidence:
        default = {"evidence": case.evidence_names[0]}
        faults = tuple(fault.model_copy(update=default) if fault in bare else fault for fault in faults)
        notes.append(
            f"Crews repair {some([fault.element for fault in bare])} on the evidence {case.evidence_names[0]!r}."
        )
    case = replace(case.with_overrides({"storm": None}), faults=faults)
    check_case(case, lambda _, position, column: str(path) if position is None else sheet.place(position, column))
    return case

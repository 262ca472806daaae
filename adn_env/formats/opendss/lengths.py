"""How long the lines are, and which of them a storm can reach."""

import math
import statistics

import numpy as np

from adn_env.core.compiled import Array
from adn_env.formats.layout import OHM_PER_KM
from adn_env.formats.opendss.feeder import Feeder, rounded
from adn_env.formats.opendss.records import Element

KM_PER_UNIT = {"km": 1.0, "kft": 0.3048, "mi": 1.609344, "m": 1e-3, "ft": 0.3048e-3}
_KM_PER_SMALL_UNIT = {"in": 2.54e-5, "cm": 1e-5, "mm": 1e-6}
_SPELLINGS = {unit[:2]: unit for unit in KM_PER_UNIT | _KM_PER_SMALL_UNIT} | {"me": "m"}  # by two letters
SHORTEST_SPAN_KM = 0.002  # a primary line that is shorter is a jumper
HIGHEST_SERVICE_KV = 1.0
LEAST_CABLE_US_PER_KM = 15.0  # a bare wire has about 3, and a shielded cable 30 or more
US_PER_S = 1e6


def pi_section(element: Element) -> tuple[Array, Array]:
    """The series impedance in ohms of a series `element`, and its admittance to the ground in siemens."""
    size = len(element.y_s) // 2
    series_s = -element.y_s[:size, size:]
    try:
        return np.linalg.inv(series_s), 2 * (element.y_s[:size, :size] - series_s)
    except np.linalg.LinAlgError:
        raise element.refusal("has an impedance matrix with no inverse") from None


def _is_switch(line: Element) -> bool:
    return line.values.flag("switch")


def _km_per_unit(line: Element) -> float | None:
    is_in_metres = line.values["geometry"] or line.values["spacing"]
    unit = _SPELLINGS.get(line.values["units"][:2], "m" if is_in_metres else "")
    return (KM_PER_UNIT | _KM_PER_SMALL_UNIT).get(unit)


def _usual_km(line: Element) -> float:
    """The length at which a usual line has its impedance: the mean self impedance less the mean mutual one."""
    z_ohm = pi_section(line)[0]
    size = len(z_ohm)
    mutual_ohm = (z_ohm.sum() - z_ohm.trace()) / max(size * (size - 1), 1)
    return float(abs(z_ohm.trace() / size - mutual_ohm)) / OHM_PER_KM


def lengths_km(feeder: Feeder) -> dict[str, float]:
    """By label, the length of each Line of the `feeder` that is no switch."""
    lines = [line for line in feeder.circuit.of_kind("line") if line.label in feeder.line_of and not _is_switch(line)]
    found_km = {}
    unitless = []
    for line in lines:
        if km_per_unit := _km_per_unit(line):
            found_km[line.label] = km_per_unit * line.values.number("length")
        elif line.values["linecode"] and "length" in line.given:
            unitless.append(line)
        else:
            found_km[line.label] = float(f"{_usual_km(line):.3g}")
            feeder.remark(f"With no unit or code, these get the length of their impedance at {OHM_PER_KM} ohm/km", line)
    if unitless:
        implied_km = statistics.median(_usual_km(line) / line.values.number("length") for line in unitless)
        unit = min(KM_PER_UNIT, key=lambda unit: abs(math.log(KM_PER_UNIT[unit] / implied_km)))
        for line in unitless:
            found_km[line.label] = KM_PER_UNIT[unit] * line.values.number("length")
            feeder.remark(f"Lengths with no unit are taken as {unit}, which fits their impedances best", line)
    return {label: rounded(length_km) for label, length_km in found_km.items()}


def _is_primary(feeder: Feeder, line: Element) -> bool:
    return feeder.base_kv[line.buses[0]] > HIGHEST_SERVICE_KV


def _is_span(feeder: Feeder, line: Element, length_km: float) -> bool:
    """Low-voltage feeders are often drawn in pieces of a metre."""
    return length_km >= SHORTEST_SPAN_KM if _is_primary(feeder, line) else length_km > 0


def _is_cable(line: Element, length_km: float) -> bool:
    charging_us = US_PER_S * pi_section(line)[1].imag.diagonal().max()
    return line.values["linetype"].startswith("ug") or charging_us > LEAST_CABLE_US_PER_KM * length_km


def add_exposure(feeder: Feeder, length_km: dict[str, float]) -> None:
    """Give the lines their lengths, and mark those that a storm cannot reach.

    Args:
        feeder: The feeder.
        length_km: As `lengths_km` gives them.
    """
    draft = feeder.draft
    spans = [line for line in feeder.circuit.of_kind("line") if _is_span(feeder, line, length_km.get(line.label, 0))]
    primary = [line for line in spans if _is_primary(feeder, line)]
    overhead = [line for line in primary or spans if not _is_cable(line, length_km[line.label])]
    exposed = overhead or primary or spans
    for span in spans:
        line = feeder.line_of[span.label]
        line["length_km"] = max(line["length_km"], length_km[span.label])
    exposed_ids = {feeder.line_of[span.label]["id"] for span in exposed}
    draft.sheltered = {line["id"] for line in draft.tables["lines"]} - exposed_ids

    exposed_km = sum(line["length_km"] for line in draft.tables["lines"] if line["id"] in exposed_ids)
    draft.notes.append(
        f"A storm can reach {exposed_km:.4g} km of line. Transformers, switches, "
        f"{len(primary or spans) - len(exposed)} cables and {len(spans) - len(primary or spans)} low-voltage "
        "services get a length_km of 0."
    )
    if spans and not primary:
        draft.notes.append("All lines are at low voltage, so they are exposed to the storm all the same.")
    if spans and not overhead:
        draft.notes.append("All lines are cables, so they are exposed to the storm as if they were overhead.")
    if not spans:
        draft.doubt("No line has a length, so no storm can damage one: give some a length_km in lines.csv.")

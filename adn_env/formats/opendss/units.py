"""Substations, generators, PV and storage. Sizes are their ratings, and nominal outputs those that OpenDSS finds."""

import math

import numpy as np

from adn_env.case.connections import PHASES, Leg
from adn_env.formats.draft import Row
from adn_env.formats.opendss.conductors import as_text, leg_kv
from adn_env.formats.opendss.devices import Wiring, wiring_of
from adn_env.formats.opendss.feeder import Feeder, rounded
from adn_env.formats.opendss.records import UNIT_KINDS, Element

RATED_POWER_FACTOR = 0.8  # of a generator set
PERCENT = 100
SYMMETRY_SHARE = 1e-9
KV_TOLERANCE = 0.15  # a unit's own kV is believed if it is this near to its solved voltage
FULL_OUTPUT_SHARE = 1e-6  # a solved output this near to a unit's size is that size
POWER_DECIMALS = 6  # in kW, below which a solved output is round-off


def add_substations(feeder: Feeder) -> None:
    """Add a substation for each of the `feeder`'s voltage sources."""
    fed_buses = set()
    for source in feeder.circuit.of_kind("vsource"):
        bus = source.buses[0]
        n_phases = source.n_phases
        if n_phases not in (1, len(PHASES)) or source.values["sequence"] != "positive":
            raise source.refusal("cannot be modelled: a source needs one phase, or three in the positive sequence")
        if bus in fed_buses:
            raise source.refusal(f"is a second source at bus {bus}, which cannot be modelled; make them one")
        fed_buses.add(bus)
        z_ohm = np.linalg.inv(source.y_s[:n_phases, :n_phases])
        if abs(z_ohm - z_ohm.T).max() > SYMMETRY_SHARE * abs(z_ohm).max():
            raise source.refusal("has a Z2 that differs from its Z1, which cannot be modelled")
        mutual_ohm = z_ohm[0, 1] if n_phases > 1 else 0j
        z1_ohm = z_ohm[0, 0] - mutual_ohm
        z0_ohm = z_ohm[0, 0] + 2 * mutual_ohm

        legs = [Leg(*ends) for ends in zip(*map(feeder.conductors.of_terminal, source.terminals), strict=True)]
        held_kv = source.values.number("pu") * leg_kv(source.values.number("basekv"), n_phases, "wye")
        feeder.draft.add(
            "substations",
            id=feeder.new_id("units", source),
            bus=bus,
            connection=as_text(legs),
            v_pu=rounded(held_kv * math.sqrt(3) / legs[0].nominal_pu / feeder.base_kv[bus]),
            r1_ohm=rounded(max(z1_ohm.real, 0.0)),
            x1_ohm=rounded(z1_ohm.imag),
            r0_ohm=rounded(max(z0_ohm.real, 0.0)),
            x0_ohm=rounded(z0_ohm.imag),
        )


def add_units(feeder: Feeder) -> None:
    """Add the `feeder`'s generators, PV systems and storage."""
    for element in feeder.circuit.of_kind(*UNIT_KINDS):
        wiring = wiring_of(feeder, element)
        if not wiring.legs:
            continue
        bus = element.buses[0]
        p_kw = round(-element.drawn_kva.real, POWER_DECIMALS) + 0.0
        q_kvar = round(-element.drawn_kva.imag, POWER_DECIMALS) + 0.0
        cells: Row = {"connection": as_text(wiring.legs)}
        if element.kind == "pvsystem":
            table = "renewables"
            cells |= _pv_cells(element)
        elif element.kind == "storage":
            table = "storage"
            cells |= _storage_cells(element) | _forming_cells(feeder, element, wiring)
        else:
            table = "generators"
            cells |= _generator_cells(feeder, element) | _forming_cells(feeder, element, wiring)
        if p_kw < 0 and table != "storage":  # only storage can draw power in an episode
            feeder.remark("Units that draw power have a load of that size beside them", element)
            name = feeder.new_id("loads", element)
            feeder.draft.add("loads", id=name, bus=bus, connection=cells["connection"], p_kw=-p_kw)
            p_kw = 0.0
        if math.isclose(p_kw, cells["p_max_kw"], rel_tol=FULL_OUTPUT_SHARE):
            p_kw = cells["p_max_kw"]
        name = feeder.new_id("units", element)
        unit = feeder.draft.add(table, id=name, bus=bus, nominal_p_kw=p_kw, nominal_q_kvar=q_kvar, **cells)
        # An inverter passes its ratings only above its Vmaxpu, where OpenDSS makes it an impedance.
        if table == "generators":
            feeder.draft.widen_to_output(unit)


def _given_kvar(element: Element) -> float | None:
    """OpenDSS's default is all of the kVA."""
    return element.values.number("kvarmax") if "kvarmax" in element.given else None


def _pv_cells(element: Element) -> Row:
    values = element.values
    panels_kw = values.number("pmpp") * values.number("%pmpp") / PERCENT
    return {
        "p_max_kw": rounded(min(panels_kw, values.number("kva"))),
        "q_max_kvar": _given_kvar(element),
        "rating_kva": values.number("kva") or None,
    }


def _storage_cells(element: Element) -> Row:
    values = element.values
    stored = min(max(values.number("%stored") / PERCENT, 0.0), 1.0)
    return {
        "p_max_kw": min(values.number("kwrated"), values.number("kva")),
        "q_max_kvar": _given_kvar(element),
        "rating_kva": values.number("kva") or None,
        "capacity_kwh": values.number("kwhrated"),
        "soc_initial": rounded(stored),
        "soc_min": rounded(min(values.number("%reserve") / PERCENT, stored)),
        "charge_efficiency": rounded(values.number("%effcharge") / PERCENT),
        "discharge_efficiency": rounded(values.number("%effdischarge") / PERCENT),
    }


def _generator_cells(feeder: Feeder, element: Element) -> Row:
    """Its kW is only its present output, and 0 if it is on standby."""
    values = element.values
    cells: Row = {"p_max_kw": max(values.number("kw"), 0.0)}
    if element.given & {"kva", "mva"}:
        rating_kva = values.number("kva")
        cells["rating_kva"] = rating_kva or None
        cells["p_max_kw"] = rounded(max(cells["p_max_kw"], RATED_POWER_FACTOR * rating_kva))
        cells["q_max_kvar"] = rounded(rating_kva * math.sqrt(1 - RATED_POWER_FACTOR**2))
        feeder.remark(
            f"Generators can give {RATED_POWER_FACTOR} of their kVA as kW, or their kW if it is more", element
        )
    if limits_kvar := [abs(values.number(name)) for name in ("maxkvar", "minkvar") if name in element.given]:
        cells["q_max_kvar"] = max(limits_kvar)
    if values.flag("usefuel"):
        usable_percent = max(values.number("%fuel") - values.number("%reserve"), 0.0)
        cells["fuel_kwh"] = rounded(values.number("fuelkwh") * usable_percent / PERCENT)
    return cells


def _forming_cells(feeder: Feeder, element: Element, wiring: Wiring) -> Row:
    bus = element.buses[0]
    if len(wiring.legs) == 2:
        feeder.remark("Units with two legs cannot hold up an island", element)
        return {"grid_forming": False}
    if not feeder.levels.can_hold_island(bus, wiring.legs):
        feeder.remark("These cannot hold up an island, as they give its line-to-ground loads no way back", element)
        return {"grid_forming": False}
    # A leg between the halves of a split-phase service has twice their voltage, which the bus's base does not tell.
    leg = wiring.legs[0]
    fits = abs(feeder.solved_kv(bus, leg) / wiring.leg_kv - 1) < KV_TOLERANCE
    return {"leg_kv": rounded(wiring.leg_kv)} if fits and len(wiring.legs) == 1 and leg.nominal_pu > 1 else {}

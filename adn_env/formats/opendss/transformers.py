"""Transformers and their windings. One that joins three buses meets at a star bus."""

from typing import NamedTuple

import numpy as np

from adn_env.case.connections import GROUND, PHASES
from adn_env.formats.draft import Row
from adn_env.formats.notes import unused_name
from adn_env.formats.opendss.conductors import as_text, leg_kv
from adn_env.formats.opendss.feeder import Feeder, rounded
from adn_env.formats.opendss.lines import new_line
from adn_env.formats.opendss.records import TRANSFORMER_KINDS, Element

MOST_WINDINGS = 3


class Placed(NamedTuple):
    """Where one of OpenDSS's windings is in the case: its transformer's id, its number there, and its row."""

    transformer: str
    number: int
    row: Row


class _Star(NamedTuple):
    """The bus at which the transformers between three buses meet, and by each of those its line to it."""

    bus: Row
    lines: dict[str, Row]


def add_transformers(feeder: Feeder) -> dict[str, list[Placed]]:
    """Add the `feeder`'s transformers, and return by label where their windings are."""
    placed = {}
    stars: dict[frozenset[str], _Star] = {}
    for element in feeder.circuit.of_kind(*TRANSFORMER_KINDS):
        _check(feeder, element)
        if len(element.buses) == MOST_WINDINGS:
            ends = frozenset(element.buses)
            stars[ends] = stars.get(ends) or _new_star(feeder, element)
            placed[element.label] = _add_arms(feeder, element, stars[ends])
        elif element.label in feeder.line_of:
            placed[element.label] = _add_whole(feeder, element)
    return placed


def _check(feeder: Feeder, element: Element) -> None:
    if len(element.windings) > MOST_WINDINGS:
        raise element.refusal(f"has {len(element.windings)} windings, and at most three can be modelled")
    if not element.is_branch:
        raise element.refusal("has all its windings at one bus, which cannot be modelled")
    if element.kind != "autotrans":
        return
    if len(element.windings) > 2:
        raise element.refusal("has a tertiary winding, which cannot be modelled; use a Transformer")
    common_legs = feeder.conductors.winding_legs(element, 1)
    if any(winding.number("tap") != 1 for winding in element.windings) or common_legs[0].minus != GROUND:
        raise element.refusal("is off its neutral tap or ungrounded, which cannot be modelled; use a Transformer")
    feeder.remark("Autotransformers are grounded wyes with the same impedances between their terminals", element)


def _arms_percent(element: Element) -> list[float]:
    """The star equivalent of the reactances between the windings."""
    pairs = element.values.numbers("xscarray")
    if len(pairs) == 1:
        return [pairs[0] / 2] * 2
    high_low, high_tertiary, low_tertiary = pairs
    half_sum = sum(pairs) / 2
    return [half_sum - low_tertiary, half_sum - high_tertiary, half_sum - high_low]


def _winding_rows(feeder: Feeder, element: Element) -> list[Row]:
    rows = []
    for position, x_percent in enumerate(_arms_percent(element)):
        winding = element.windings[position]
        rows.append(
            {
                "bus": element.terminals[position].bus,
                "connection": as_text(feeder.conductors.winding_legs(element, position)),
                "leg_kv": rounded(leg_kv(winding.number("kv"), element.n_phases, winding["conn"])),
                "r_percent": winding.number("%r"),
                "x_percent": rounded(x_percent),
                "tap": rounded(winding.number("tap")),
            }
        )
    return rows


def _transformer_row(element: Element, name: str, line: Row) -> Row:
    return {
        "id": name,
        "line": line["id"],
        "kva": element.windings[0].number("kva"),
        "rating_kva": rounded(element.values.number("normhkva")) or None,
        "no_load_loss_percent": element.values.number("%noloadloss"),
        "magnetizing_percent": element.values.number("%imag"),
        "ground_ppm": rounded(element.values.number("ppm_antifloat")),
    }


def _add_whole(feeder: Feeder, element: Element) -> list[Placed]:
    name = feeder.new_id("transformers", element)
    feeder.draft.add("transformers", **_transformer_row(element, name, feeder.line_of[element.label]))
    rows = [feeder.draft.add("windings", transformer=name, **row) for row in _winding_rows(feeder, element)]
    return [Placed(name, number, row) for number, row in enumerate(rows, 1)]


def _new_star(feeder: Feeder, element: Element) -> _Star:
    name = unused_name(f"{element.name}-star", feeder.base_kv)
    feeder.base_kv[name] = feeder.base_kv[element.buses[0]]
    bus = feeder.draft.add("buses", id=name, base_kv=feeder.base_kv[name], phases="", line_to_line=False)
    lines = {}
    for number, terminal in enumerate(element.terminals, 1):
        ends = (terminal.bus, name) if number == 1 else (name, terminal.bus)
        line_id = feeder.new_id("lines", element, suffix=f"-{number}")
        lines[terminal.bus] = new_line(feeder, line_id, *ends, is_open=any(terminal.is_open))
    return _Star(bus, lines)


def _add_arms(feeder: Feeder, element: Element, star: _Star) -> list[Placed]:
    """A transformer for each winding. Each core has a phase of the star bus as its star point."""
    feeder.remark("Transformers between three buses are three, which meet at a bus named ID-star", element)
    phases = PHASES[len(star.bus["phases"]) :][: element.n_phases]
    if len(phases) < element.n_phases:
        raise element.refusal("is in parallel with another between the same three buses, which cannot be modelled")
    star.bus["phases"] += phases
    feeder.line_of[element.label] = star.lines[element.buses[0]]

    placed = []
    for number, own in enumerate(_winding_rows(feeder, element), 1):
        own["r_percent"] /= 2
        own["x_percent"] /= 2
        inner = own | {
            "bus": star.bus["id"],
            "connection": " ".join(phases),
            "leg_kv": rounded(star.bus["base_kv"] / np.sqrt(3)),
            "tap": 1.0,
        }
        name = feeder.new_id("transformers", element, suffix=f"-{number}")
        arm = feeder.draft.add("transformers", **_transformer_row(element, name, star.lines[own["bus"]]))
        if arm["rating_kva"]:
            arm["rating_kva"] = rounded(arm["rating_kva"] * element.windings[number - 1].number("kva") / arm["kva"])
        if number != 2:  # OpenDSS has the core's own current at the second winding
            arm["no_load_loss_percent"] = arm["magnetizing_percent"] = 0.0
        own["transformer"] = inner["transformer"] = name
        feeder.draft.tables["windings"] += [own, inner] if number == 1 else [inner, own]
        placed.append(Placed(name, number=1 if number == 1 else 2, row=own))
    return placed

"""Scenes as plain data for JSON, with each element's id and values. Points are in pixels, with y downwards."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adn_env.case import Case
from adn_env.core.compiled import Array
from adn_env.drawing import styles
from adn_env.drawing.layout import LEAST_BUS_SCALE, LEAST_LINE_SCALE, Layout, layout_of
from adn_env.drawing.legend import legend_of
from adn_env.drawing.marks import Mark
from adn_env.drawing.places import MAP_SIZE_PX
from adn_env.drawing.scene import scene_of
from adn_env.sim.snapshot import Snapshot

Json = dict[str, Any]
DECIMALS = 2  # of a pixel, which is still fine under a strong zoom
DOWNWARDS = np.array([1.0, -1.0])


def plain_scenes(case: Case, episodes: Sequence[Sequence[Snapshot]], layout: str = "auto") -> Json:
    """The styles, the layout and the legend of a case, and a frame for each step of some episodes.

    Args:
        case: The case that was played.
        episodes: The snapshots of each.
        layout: As for `render_rgb`.
    """
    laid_out = layout_of(case, layout)
    roads = case.roads if len(laid_out.paths_km) > laid_out.n_lines else ()
    path_names = [f"line {line.id} ({line.from_bus} to {line.to_bus})" for line in case.lines]
    return {
        "styles": _styles(),
        "size": MAP_SIZE_PX.tolist(),
        "bus_scale": laid_out.bus_scale,
        "bus_ids": [bus.id for bus in case.buses],
        "bus_points": _points(laid_out, laid_out.buses_km),
        "label_offsets": {bus: _offsets(offset_px) for bus, offset_px in laid_out.label_offsets_px.items()},
        "paths": [_points(laid_out, path_km) for path_km in laid_out.paths_km],
        "path_names": path_names + [f"road {road.id}" for road in roads],
        "legend": [key._asdict() for key in legend_of(case, laid_out, episodes[0][0])],
        "episodes": [[_frame(case, laid_out, snapshot) for snapshot in snapshots] for snapshots in episodes],
    }


def _points(layout: Layout, places_km: Array) -> list[Any]:
    return (layout.to_px(places_km) * DOWNWARDS + (0, MAP_SIZE_PX[1])).round(DECIMALS).tolist()


def _offsets(offsets_px: Any) -> list[Any]:
    return (np.array(offsets_px) * DOWNWARDS).round(DECIMALS).tolist()


def _styles() -> Json:
    return {
        "strokes": {name: [pen._asdict() for pen in pens] for name, pens in styles.STROKES.items()},
        "symbols": {
            name: [patch._asdict() | {"outline": _offsets(patch.outline)} for patch in patches]
            for name, patches in styles.SYMBOLS.items()
        },
        "thinned_strokes": styles.THINNED_STROKES,
        "plain_buses": styles.PLAIN_BUSES,
        "least_bus_scale": LEAST_BUS_SCALE,
        "least_line_scale": LEAST_LINE_SCALE,
        "edge_px": styles.EDGE_PX,
        "stem": styles.Pen(styles.FAINT_INK, styles.STEM_PX)._asdict(),
        "label": {"size_px": styles.LABEL_PX, "colour": styles.INK},
        "bus_label": {"size_px": styles.BUS_LABEL_PX, "colour": styles.FAINT_INK},
    }


def _mark(layout: Layout, mark: Mark) -> Json:
    return {
        "symbol": mark.symbol,
        "point": _points(layout, mark.place_km),
        "offset": _offsets(mark.stand.offset_px),
        "label": mark.label,
        "label_shift": round(mark.stand.label_shift_px, DECIMALS),
        "note": mark.note,
    }


def _frame(case: Case, layout: Layout, snapshot: Snapshot) -> Json:
    scene = scene_of(case, layout, snapshot)
    buses = snapshot["buses"]
    return scene._asdict() | {
        "ways": [_points(layout, np.array([way.from_km, way.to_km])) for way in scene.ways],
        "marks": [_mark(layout, mark) for mark in scene.marks],
        "v_pu": [round(bus["v_pu"], 3) or 0 for bus in buses],
        "served_kw": [round(bus["served_kw"], 1) or 0 for bus in buses],
        "demand_kw": [round(bus["demand_kw"], 1) or 0 for bus in buses],
        "s_kva": [round(line["s_kva"]) for line in snapshot["lines"]],
        "path_notes": _path_notes(case, layout, snapshot),
    }


def _path_notes(case: Case, layout: Layout, snapshot: Snapshot) -> dict[int, str]:
    """Of the lines that are unpatrolled, and the roads that are blocked."""
    notes = {}
    for section in snapshot.get("sections", []):
        for line in () if section["patrolled"] else case.sections[section["id"]]:
            notes[line] = f"section {section['id']} is unpatrolled: {section['damage_chance']:.0%} chance of damage"
    for road in snapshot.get("roads", []):
        if road["closed"] or road["slowed"]:
            note = f"{'closed' if road['closed'] else 'slowed'} for {road['cleared_in_min']:,.0f} min more"
            notes[layout.n_lines + case.position("roads", road["id"])] = note
    return notes

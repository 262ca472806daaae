"""How each thing looks. The picture, the replay and their legends all take it from here.

Lengths are in pixels of the 960 by 560 picture, with y upwards. The main colours are Okabe and Ito's. No meaning
rests on colour alone: what differs in colour differs in shape, width or fill too.
"""

import math
from typing import NamedTuple

INK = "#1c1e21"
PAPER = "#ffffff"
GRID = "#0072b2"
ISLAND = "#009e73"
DARK = "#8a9096"
FAULT = "#d55e00"
TREE = "#00563f"
PATROL = "#a8477f"
FAINT_INK = "#5f6368"

EDGE_PX = 1.1
STEM_PX = 0.8
LABEL_PX = 10.0  # the size of a mark's text
BUS_LABEL_PX = 9.0
BUS_RADIUS_PX = 4.2
MARK_RADIUS_PX = 6.5
GAUGE_RADIUS_PX = 10.0
GAUGE_STEPS = 12  # in which a repair's progress is shown
CIRCLE_CORNERS = 24

Outline = tuple[tuple[float, float], ...]


class Pen(NamedTuple):
    """One pass along a path."""

    colour: str
    width_px: float
    dashes_px: tuple[float, ...] = ()  # drawn and left out, in turn


class Patch(NamedTuple):
    """A polygon about a symbol's middle."""

    outline: Outline
    fill: str
    edge: str


# From the bottom up.
STROKES: dict[str, tuple[Pen, ...]] = {
    "road": (Pen("#ececec", 4.0),),
    "slowed road": (Pen("#b59a72", 6.0, dashes_px=(1.2, 6.0)),),
    "closed road": (Pen("#4d3319", 9.0, dashes_px=(1.6, 2.8)),),
    "damage unlikely": (Pen("#fff3a8", 5.0),),
    "damage possible": (Pen("#fbe08a", 7.0),),
    "damage likely": (Pen("#f6c772", 9.0),),
    "open": (Pen(FAINT_INK, 1.0, dashes_px=(2.5, 3.0)),),
    "dark": (Pen(DARK, 1.4),),
    "island": (Pen(ISLAND, 4.2), Pen(PAPER, 1.4)),
    "grid": (Pen(GRID, 2.8),),
    "on its way": (Pen(INK, 1.0, dashes_px=(7.0, 2.5, 1.0, 2.5)),),
}
THINNED_STROKES = (
    "damage unlikely",
    "damage possible",
    "damage likely",
    "dark",
    "island",
    "grid",
)  # in a dense network


def _corners(count: int, radius_px: float, first_deg: float = 90.0) -> Outline:
    angles = [math.radians(first_deg) + 2 * math.pi * corner / count for corner in range(count)]
    return tuple((radius_px * math.cos(angle), radius_px * math.sin(angle)) for angle in angles)


def _circle(radius_px: float) -> Outline:
    return _corners(CIRCLE_CORNERS, radius_px)


def _wedge(radius_px: float, share: float) -> Outline:
    """Clockwise from the top."""
    rim = [(-x, y) for x, y in _circle(radius_px) * 2]
    return ((0.0, 0.0), *rim[: round(share * CIRCLE_CORNERS) + 1])


def _star(n_rays: int, radius_px: float, inner_px: float) -> Outline:
    tips = _corners(n_rays, radius_px)
    notches = _corners(n_rays, inner_px, first_deg=90 + 180 / n_rays)
    return tuple(point for pair in zip(tips, notches, strict=True) for point in pair)


def _cross(arm_px: float, half_width_px: float, turn_deg: float) -> Outline:
    arm = ((half_width_px, half_width_px), (half_width_px, arm_px), (-half_width_px, arm_px))
    points = []
    for quarter in range(4):
        angle = math.radians(turn_deg + 90 * quarter)
        for x, y in arm:
            points.append((x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)))
    return tuple(points)


UNIT_OUTLINES = {
    "substation": _corners(4, 8.0, first_deg=45),
    "generator": _corners(6, MARK_RADIUS_PX),
    "pv": _star(8, 7.5, inner_px=4.0),
    "wind": _star(3, 8.5, inner_px=2.2),
    "storage": ((-4, -6), (4, -6), (4, 4.5), (1.8, 4.5), (1.8, 6.5), (-1.8, 6.5), (-1.8, 4.5), (-4, 4.5)),
    "truck": ((-7.5, -4.5), (7.5, -4.5), (7.5, -0.5), (5.5, 2), (2.5, 2), (2.5, 4.5), (-7.5, 4.5)),
    "svc": ((0, 7), (-4, 0), (0, -7), (4, 0)),
    "other unit": _corners(5, MARK_RADIUS_PX),
}
CREW_OUTLINES = {
    "line": _corners(3, 7.5, first_deg=90),
    "tree": _corners(3, 7.5, first_deg=-90),
    "patrol": _corners(3, 7.5, first_deg=0),
}
CREW_COLOURS = {"line": INK, "tree": TREE, "patrol": PATROL}
FIR = (
    (0, 8),
    (3.5, 2),
    (1.8, 2),
    (5.5, -4),
    (1.2, -4),
    (1.2, -7),
    (-1.2, -7),
    (-1.2, -4),
    (-5.5, -4),
    (-1.8, 2),
    (-3.5, 2),
)


def _bus_symbols() -> dict[str, tuple[Patch, ...]]:
    disc = _circle(BUS_RADIUS_PX)
    symbols: dict[str, tuple[Patch, ...]] = {"dark bus": (Patch(disc, fill=PAPER, edge=DARK),)}
    for source, colour in (("grid", GRID), ("island", ISLAND)):
        ring = Patch(disc, fill=PAPER, edge=colour)
        symbols[f"{source} bus"] = (Patch(disc, fill=colour, edge=colour),)
        symbols[f"{source} bus, part shed"] = (ring, Patch(_wedge(BUS_RADIUS_PX, 0.5), fill=colour, edge=colour))
        symbols[f"{source} bus, shed"] = (ring,)
    return symbols


def _fault_symbols() -> dict[str, tuple[Patch, ...]]:
    """A cross, and about it a gauge that fills as the repair goes on."""
    disc = Patch(_circle(MARK_RADIUS_PX), fill=FAULT, edge=PAPER)
    cross = Patch(_cross(4.4, half_width_px=0.9, turn_deg=45), fill=PAPER, edge="none")
    symbols: dict[str, tuple[Patch, ...]] = {"fault": (disc, cross)}
    gauge = Patch(_circle(GAUGE_RADIUS_PX), fill=PAPER, edge=INK)
    for step in range(1, GAUGE_STEPS):
        done = Patch(_wedge(GAUGE_RADIUS_PX, step / GAUGE_STEPS), fill=INK, edge="none")
        symbols[f"fault, {step} done"] = (gauge, done, disc, cross)
    return symbols


def _unit_and_crew_symbols() -> dict[str, tuple[Patch, ...]]:
    symbols: dict[str, tuple[Patch, ...]] = {"tree": (Patch(FIR, fill=TREE, edge=PAPER),)}
    ring = Patch(_circle(GAUGE_RADIUS_PX), fill=PAPER, edge=ISLAND)
    for kind, outline in UNIT_OUTLINES.items():
        colour = GRID if kind == "substation" else FAINT_INK
        symbols[kind] = (Patch(outline, fill=colour, edge=colour),)
        symbols[f"{kind}, idle"] = (Patch(outline, fill=PAPER, edge=colour),)
        symbols[f"{kind}, holds an island"] = (ring, Patch(outline, fill=ISLAND, edge=ISLAND))
    for kind, outline in CREW_OUTLINES.items():
        colour = CREW_COLOURS[kind]
        symbols[f"{kind} crew"] = (Patch(outline, fill=colour, edge=colour),)
        symbols[f"{kind} crew, not at work"] = (Patch(outline, fill=PAPER, edge=colour),)
    return symbols


SYMBOLS = _bus_symbols() | _fault_symbols() | _unit_and_crew_symbols()
PLAIN_BUSES = ("dark bus", "grid bus", "island bus")  # their lines say as much, so a dense network leaves them out

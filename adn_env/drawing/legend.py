"""The keys of a picture: all that its case can show, so that they stay the same from step to step."""

from typing import NamedTuple

from adn_env.case import Case
from adn_env.drawing.layout import Layout
from adn_env.drawing.marks import unit_kind
from adn_env.drawing.scene import CHANCE_STROKES
from adn_env.drawing.styles import CREW_OUTLINES, GAUGE_STEPS
from adn_env.sim.snapshot import Snapshot

CHANCE_LABELS = ("unpatrolled, risk < 33%", "unpatrolled, to 67%", "unpatrolled, over 67%")
UNIT_LABELS = {"pv": "PV", "svc": "SVC", "storage": "storage, and its charge", "truck": "storage truck"}


class Key(NamedTuple):
    """A line of the legend. It has a stroke or a symbol of `styles`, or both."""

    label: str
    stroke: str | None = None
    symbol: str | None = None


def legend_of(case: Case, layout: Layout, snapshot: Snapshot) -> list[Key]:
    """The keys for `case` in its `layout`. Any `snapshot` of it gives the kinds of its units."""
    keys = [
        Key("fed by the grid", stroke="grid", symbol="grid bus"),
        Key("fed by an island", stroke="island", symbol="island bus"),
        Key("dark", stroke="dark", symbol="dark bus"),
        Key("open line", stroke="open"),
        Key("load partly shed", symbol="grid bus, part shed"),
        Key("load shed", symbol="grid bus, shed"),
        Key("fault", symbol="fault"),
    ]
    if case.crews:
        keys.append(Key("repair a third done", symbol=f"fault, {GAUGE_STEPS // 3} done"))
    if case.has_trees:
        keys.append(Key("tree to clear", symbol="tree"))
    if case.settings.patrol:
        keys += [Key(label, stroke=stroke) for label, stroke in zip(CHANCE_LABELS, CHANCE_STROKES, strict=True)]
    return keys + _unit_keys(case, layout, snapshot) + _crew_keys(case) + _road_keys(case, layout)


def _unit_keys(case: Case, layout: Layout, snapshot: Snapshot) -> list[Key]:
    units = enumerate(snapshot["units"])
    drawn = [unit for position, unit in units if position in layout.unit_stands or unit["kind"] == "truck"]
    symbols = {unit["kind"]: unit_kind(unit) for unit in drawn}
    keys = [Key(UNIT_LABELS.get(kind, kind), symbol=symbol) for kind, symbol in symbols.items()]
    local = next((symbol for symbol in symbols.values() if symbol != "substation"), None)
    if local:
        keys.append(Key("unit is idle", symbol=f"{local}, idle"))
        keys.append(Key("unit holds an island", symbol=f"{local}, holds an island"))
    return keys


def _crew_keys(case: Case) -> list[Key]:
    kinds = [kind for kind in CREW_OUTLINES if any(crew.kind == kind for crew in case.crews)]
    keys = [Key(f"{kind} crew at work" if len(kinds) > 1 else "crew at work", symbol=f"{kind} crew") for kind in kinds]
    if kinds:
        keys.append(Key("crew not at work", symbol=f"{kinds[0]} crew, not at work"))
    if kinds or case.trucks:
        keys.append(Key("on its way", stroke="on its way"))
    return keys


def _road_keys(case: Case, layout: Layout) -> list[Key]:
    if len(layout.paths_km) == layout.n_lines:
        return []
    names = ["road", "slowed road", "closed road"] if case.settings.debris else ["road"]
    return [Key(name, stroke=name) for name in names]

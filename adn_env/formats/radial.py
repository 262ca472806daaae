"""Make a Draft radial: open or merge what changes no flow, and say which lines to open for the rest."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import dataclass

from adn_env.case.text import suggestion
from adn_env.formats.draft import SAME_SHARE, Draft, PiModel, Row
from adn_env.formats.notes import some
from adn_env.support.errors import CaseError
from adn_env.support.graphs import Groups

SAME_SHIFT_DEGREE = 1e-6
FULL_TURN_DEGREE = 360
ALL_SOURCES = None  # stands for the grid behind the substations


def has_impedance(line: Row) -> bool:
    """False for a switch or an ideal transformer.

    Args:
        line: Its row.
    """
    return bool(line["r_ohm"] or line["x_ohm"])


def is_coupler(line: Row) -> bool:
    """Whether a line, when closed, gives its two buses one voltage.

    Args:
        line: Its row.
    """
    return not has_impedance(line) and line.get("ratio", 1.0) == 1


def joined_by_couplers(draft: Draft) -> Groups:
    """The busbars: sets of buses that closed switches give one voltage.

    Args:
        draft: The network.
    """
    busbars = Groups()
    for line in draft.tables["lines"]:
        if is_coupler(line) and not line.get("normally_open"):
            busbars.join(line["from_bus"], line["to_bus"])
    return busbars


@dataclass(frozen=True)
class _Branch:
    """A closed line with impedance, between two nodes. Its model is on a base of 1 MVA."""

    line: Row
    model: PiModel
    from_node: Hashable

    def seen_from(self, node: Hashable) -> PiModel:
        return self.model if node == self.from_node else self.model.reversed()


class _Reduction:
    """What is left of the network with some lines open, once the loops that change no flow are undone.

    Buses that couplers join are one node. Nothing in the draft is changed.
    """

    def __init__(self, draft: Draft, opened: Collection[str]) -> None:
        self.draft = draft
        self.base_kv = draft.base_kv()
        self.nodes = Groups()
        self.spare_couplers: list[Row] = []
        self.bundles: list[list[_Branch]] = []  # lines in parallel, which the first will stand for
        self.shifted_pairs: list[str] = []  # in parallel, but with another phase shift
        self.kept: list[Row] = []
        closed = [line for line in draft.tables["lines"] if not line.get("normally_open") and line["id"] not in opened]
        self._join_couplers([line for line in closed if not has_impedance(line)])
        self._bundle([line for line in closed if has_impedance(line)])

    def _join_couplers(self, lines: list[Row]) -> None:
        for line in lines:
            if is_coupler(line) and not self.nodes.join(line["from_bus"], line["to_bus"]):
                self.spare_couplers.append(line)
            else:
                self.kept.append(line)

    def _bundle(self, lines: list[Row]) -> None:
        by_ends = defaultdict[frozenset[Hashable], list[_Branch]](list)
        for line in lines:
            from_node = self.nodes.find(line["from_bus"])
            to_node = self.nodes.find(line["to_bus"])
            model = self.draft.model_of(line, self.base_kv[line["to_bus"]] ** 2)
            branch = _Branch(line, model, from_node)
            bundle = by_ends[frozenset((from_node, to_node))]
            if bundle and not _same_shift(bundle[0], branch):
                self.shifted_pairs.append(f"{bundle[0].line['id']} and {line['id']}")
                self.kept.append(line)
                continue
            if not bundle:
                self.kept.append(line)
            bundle.append(branch)
        self.bundles = [bundle for bundle in by_ends.values() if len(bundle) > 1]

    def first_sources(self) -> dict[Hashable, Row]:
        """The first substation on each node that has one."""
        first: dict[Hashable, Row] = {}
        for substation in self.draft.tables["substations"]:
            first.setdefault(self.nodes.find(substation["bus"]), substation)
        return first

    def loop_closers(self) -> list[str]:
        """A line in each loop: one with a switch if there is one, and far from the sources."""
        source_buses = [substation["bus"] for substation in self.first_sources().values()]
        groups = Groups()
        for bus in source_buses:
            groups.join(ALL_SOURCES, bus)
        distance_pu = self._distances_pu(source_buses)

        def order_of_entry(line: Row) -> tuple[bool, float]:
            nearer_pu = min(distance_pu.get(line[end], math.inf) for end in ("from_bus", "to_bus"))
            return line.get("switch") != "none", nearer_pu + self._impedance_pu(line)

        closers = []
        for line in sorted(self.kept, key=order_of_entry):
            if not groups.join(line["from_bus"], line["to_bus"]):
                closers.append(line["id"])
        return closers

    def _impedance_pu(self, line: Row) -> float:
        return float(math.hypot(line["r_ohm"], line["x_ohm"]) / self.base_kv[line["to_bus"]] ** 2)

    def _distances_pu(self, source_buses: list[str]) -> dict[str, float]:
        """The least impedance between each bus and a source, by Dijkstra's method."""
        neighbours = defaultdict(list)
        for line in self.kept:
            neighbours[line["from_bus"]].append((self._impedance_pu(line), line["to_bus"]))
            neighbours[line["to_bus"]].append((self._impedance_pu(line), line["from_bus"]))
        distance_pu: dict[str, float] = {}
        queue = sorted((0.0, bus) for bus in source_buses)
        while queue:
            so_far_pu, bus = heapq.heappop(queue)
            if bus in distance_pu:
                continue
            distance_pu[bus] = so_far_pu
            for step_pu, neighbour in neighbours[bus]:
                heapq.heappush(queue, (so_far_pu + step_pu, neighbour))
        return distance_pu


def _same_shift(first: _Branch, other: _Branch) -> bool:
    gap_degree = other.seen_from(first.from_node).shift_degree - first.model.shift_degree
    return abs(math.remainder(gap_degree, FULL_TURN_DEGREE)) < SAME_SHIFT_DEGREE


def make_radial(draft: Draft, open_lines: Collection[str]) -> None:
    """Open what the user names, then undo the loops that change no flow. Any other loop is refused.

    Args:
        draft: The network, which is changed.
        open_lines: Ids of lines to open.
    """
    lines = {line["id"]: line for line in draft.tables["lines"]}
    for name in open_lines:
        if name not in lines:
            raise CaseError(f"{draft.source}: no line {name!r} to open{suggestion(name, lines)}")
        _open(lines[name])
    if open_lines:
        draft.solved_v_pu.clear()  # they are those of another network
        draft.solved_legs_pu.clear()
    reduction = _Reduction(draft, opened=())
    if reduction.loop_closers():
        raise CaseError(_meshed_message(reduction, open_lines))
    for line in reduction.spare_couplers:
        _open(line)
    draft.note_about(
        "Switches that only double a connection with no impedance start open",
        [line["id"] for line in reduction.spare_couplers],
    )
    _merge_bundles(reduction)
    _merge_sources(reduction)
    _add_end_stubs(draft)


def _open(line: Row) -> None:
    line["normally_open"] = True
    line["switch"] = "remote"


def _meshed_message(reduction: _Reduction, open_already: Collection[str]) -> str:
    draft = reduction.draft
    closers = reduction.loop_closers()
    message = (
        f"{draft.source}: the network is meshed, with {len(closers)} loops or paths between sources, and "
        "restoration here is radial. "
    )
    if reduction.shifted_pairs:
        message += (
            "Branches in parallel that differ in phase shift drive a current round their loop, and cannot be "
            f"merged: {some(reduction.shifted_pairs)}. "
        )
    to_open = list(open_already)
    while closers:  # opening a line can leave its twin in parallel to close the same loop
        to_open += closers
        closers = _Reduction(draft, set(to_open)).loop_closers()
    listed = ",".join(to_open)
    return f'{message}Open a line in each, in the file or as you import, for instance with --open "{listed}"'


def _merge_bundles(reduction: _Reduction) -> None:
    draft = reduction.draft
    merged_away = set()
    for bundle in reduction.bundles:
        first = bundle[0]
        other_ids = [branch.line["id"] for branch in bundle[1:]]
        models = [branch.seen_from(first.from_node) for branch in bundle]
        try:
            merged = _in_parallel(models)
        except ZeroDivisionError:
            raise CaseError(
                f"{draft.source}: the parallel lines {first.line['id']} and {other_ids[0]} cancel each other"
            ) from None
        # The bundle is full when its first member is. Each carries a share that goes with its admittance.
        full_at_kva = [
            branch.line["rating_kva"] * abs(model.series_z / merged.series_z)
            for branch, model in zip(bundle, models, strict=True)
            if branch.line.get("rating_kva")
        ]
        first.line["rating_kva"] = min(full_at_kva, default=None)
        draft.set_model(first.line, merged, reduction.base_kv[first.line["to_bus"]] ** 2)
        merged_away.update(other_ids)
        note = f"Line {first.line['id']} also stands for {some(other_ids)}, in parallel with it."
        if not _same_ratio(models):
            note += " Their ratios differ: the current that circulates counts in the losses, but not in the rating."
        draft.notes.append(note)
    draft.tables["lines"] = [line for line in draft.tables["lines"] if line["id"] not in merged_away]


def _same_ratio(models: list[PiModel]) -> bool:
    return all(math.isclose(model.ratio, models[0].ratio, rel_tol=SAME_SHARE) for model in models)


def _in_parallel(models: list[PiModel]) -> PiModel:
    """The branch whose admittance matrix is the sum of theirs. With series admittance y and ratio t, that is

        Y_ff = (y + from_y) / t^2,   Y_ft = Y_tf = -y / t,   Y_tt = y + to_y

    Any ratio would do for the sum. The one taken leaves the least at its ends.
    """
    same_ratio = _same_ratio(models)
    ratio = models[0].ratio
    if not same_ratio:
        plain_sum = sum(1 / model.series_z for model in models)
        ratio = abs(plain_sum / sum(1 / model.series_z / model.ratio for model in models))
    series_y = from_y = to_y = 0j
    for model in models:
        own_y = 1 / model.series_z
        scale = 1.0 if same_ratio else ratio / model.ratio
        series_y += own_y * scale
        from_y += model.from_y * scale**2 + own_y * scale * (scale - 1)
        to_y += model.to_y + own_y * (1 - scale)
    return PiModel(1 / series_y, from_y, to_y, ratio, models[0].shift_degree)


def _merge_sources(reduction: _Reduction) -> None:
    draft = reduction.draft
    first_sources = reduction.first_sources()
    for source in draft.tables["substations"]:
        first = first_sources[reduction.nodes.find(source["bus"])]
        if first is source:
            continue
        if not math.isclose(first["v_pu"], source["v_pu"]):
            raise CaseError(
                f"{draft.source}: the sources {first['id']} and {source['id']} hold one busbar at "
                f"{first['v_pu']:g} and at {source['v_pu']:g} pu; give them the same voltage"
            )
        draft.notes.append(f"Source {source['id']} shares its busbar with {first['id']}, which stands for both.")
    draft.tables["substations"] = list(first_sources.values())


def _add_end_stubs(draft: Draft) -> None:
    """A line's two ends are alike, so what one end has more goes on a stub, where it counts as a loss."""
    base_kv = draft.base_kv()
    uneven = [line for line in draft.tables["lines"] if draft.to_end_extra_us.get(line["id"])]
    closed = [line for line in uneven if not line.get("normally_open")]
    for line in closed:
        stub = f"{line['id']}-shunt"
        extra_us = draft.to_end_extra_us[line["id"]]
        draft.add("buses", id=stub, base_kv=base_kv[line["to_bus"]])
        draft.add(
            "lines",
            id=stub,
            from_bus=line["to_bus"],
            to_bus=stub,
            r_ohm=0.0,
            x_ohm=0.0,
            g_us=extra_us.real,
            b_us=extra_us.imag,
            length_km=0.0,
            switch="none",
        )
    draft.note_about(
        "Where a branch has more admittance to earth at one end, the difference is on a stub that stays on that bus",
        [f"{line['id']}-shunt" for line in closed],
    )
    draft.note_about(
        "Open branches whose ends differ in admittance to earth get that of their from end at both",
        [line["id"] for line in uneven if line.get("normally_open")],
    )

"""An episode as steps that an operator could follow."""

import itertools
from collections.abc import Iterator, Sequence

from adn_env import Case
from adn_env.planning import clock_text
from experiments.safety import Snapshot

NOTABLE_SHARE = 0.05  # of a unit's size or a load; smaller changes are not listed until they add up


def schedule(case: Case, snapshots: Sequence[Snapshot]) -> list[tuple[str, str]]:
    """Clock times and instructions. Within a change of topology loads are shed first, then lines opened, then
    closed, then loads picked up, so that no loop or overload arises on the way."""
    first, step_min = snapshots[0], case.settings.time.step_min
    lines = [(0.0, f"fault: {fault['id']}") for fault in first["faults"]]
    told = {("load", load["id"]): load["share"] for load in first["loads"] if load["share"]}
    for before, now in itertools.pairwise(snapshots):
        start_min, operations = before["time_min"], list(_operations(case, before, now))
        # A configuration holds from the step in which its last operation ends.
        at_min = start_min - sum(minutes for minutes, _ in operations) // step_min * step_min
        shed, picked_up = _loads(case, now, told)
        lines += [(start_min, text) for text in shed]
        for minutes, text in operations:
            lines.append((at_min, text))
            at_min += minutes
        lines += [(max(at_min, start_min), text) for text in (*_devices(case, before, now, told), *picked_up)]
        lines += [(start_min, text) for text in _trips(before, now)]
        for earlier, fault in zip(before["faults"], now["faults"], strict=True):
            if earlier["open"] and not fault["open"]:
                lines.append((now["time_min"], f"repaired: {fault['id']}"))
    return [(clock_text(first, at_min), text) for at_min, text in sorted(lines, key=lambda line: line[0])]


def _operations(case: Case, before: Snapshot, now: Snapshot) -> Iterator[tuple[float, str]]:
    for closing in (False, True):
        for line, earlier, state in zip(case.lines, before["lines"], now["lines"], strict=True):
            if line.switch != "none" and earlier["closed"] != state["closed"] == closing:
                minutes = getattr(case.settings.switching, f"{line.switch}_min")
                effort = f", {line.switch}, {minutes:g} min" if minutes else ""
                yield (
                    minutes,
                    f"{'close' if closing else 'open'} line {line.id} ({line.from_bus}-{line.to_bus}{effort})",
                )


def _loads(case: Case, now: Snapshot, told: dict[tuple[str, str], float]) -> tuple[list[str], list[str]]:
    changes: tuple[list[str], list[str]] = [], []
    for load in now["loads"]:
        share, last = load["share"], told.get(("load", load["id"]), 0.0)
        if abs(share - last) > NOTABLE_SHARE or (share != last and share in (0, 1)):
            changes[share > last].append(load["id"] + ("" if share in (0, 1) else f" (to {share:.0%})"))
            told["load", load["id"]] = share
    shed, picked_up = (
        [f"{verb} loads {', '.join(names)}"] * bool(names)
        for verb, names in zip(("shed", "pick up"), changes, strict=True)
    )
    return shed, picked_up


def _devices(case: Case, before: Snapshot, now: Snapshot, told: dict[tuple[str, str], float]) -> Iterator[str]:
    for row, earlier, unit in zip(case.units, before["units"], now["units"], strict=True):
        if unit["kind"] != "substation" and unit["reference"] != earlier["reference"]:
            yield f"{unit['id']} {'holds' if unit['reference'] else 'no longer holds'} an island's voltage"
        if unit["kind"] in ("generator", "storage", "truck", "svc"):
            notable = NOTABLE_SHARE * max(getattr(row, "p_max_kw", 0), getattr(row, "q_max_kvar", 0), 1)
            if any(abs(unit[key] - told.get((key, unit["id"]), 0.0)) > notable for key in ("p_kw", "q_kvar")):
                told["p_kw", unit["id"]], told["q_kvar", unit["id"]] = unit["p_kw"], unit["q_kvar"]
                yield f"set {unit['id']} to {round(unit['p_kw'])} kW, {round(unit['q_kvar'])} kvar"
    for table, key, verbs in (
        ("shunts", "on", ("switch off", "switch on")),
        ("demand_response", "active", ("release", "call")),
    ):
        for earlier, state in zip(before[table], now[table], strict=True):
            if earlier[key] != state[key]:
                yield f"{verbs[state[key]]} {state['id']}"


def _trips(before: Snapshot, now: Snapshot) -> Iterator[str]:
    for earlier, crew in zip(before["crews"], now["crews"], strict=True):
        if crew["fault"] not in (None, earlier["fault"]):
            yield f"send {crew['id']} to {crew['fault']}"
    for unit in now["units"]:
        if unit["bound_for"] not in (None, unit["bus"]):
            yield f"send {unit['id']} from bus {unit['bus']} to bus {unit['bound_for']}"

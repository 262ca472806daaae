"""An episode as steps that an operator could follow."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from adn_env import Case
from adn_env.planning import Snapshot, clock_text, tables

NOTABLE_SHARE = 0.05  # of a unit's size or a load; smaller changes are not listed until they add up
LEAST_SIZE_KVA = 1  # stands for the size of a unit that gives none
DISPATCHED_KINDS = ("generator", "storage", "truck", "svc")
Status = dict[str, Any]  # one element's row in a snapshot


class Instruction(NamedTuple):
    """A line of the schedule."""

    clock: str  # the time of day
    text: str  # what to do, or what happens


class Event(NamedTuple):
    """An instruction, before it has its time of day."""

    at_min: float  # since the damage
    text: str


class _Operation(NamedTuple):
    duration_min: float
    text: str


class _LoadChanges(NamedTuple):
    shed: list[str]  # each load's id, with its new share if it is served in part
    picked_up: list[str]  # likewise


class _Told:
    """What the schedule has said so far. Changes are measured from this, not from the step before."""

    def __init__(self, first: Snapshot) -> None:
        self.share = {load["id"]: load["share"] for load in first["loads"]}
        self.p_kw = {unit["id"]: 0.0 for unit in first["units"]}
        self.q_kvar = {unit["id"]: 0.0 for unit in first["units"]}


def schedule(case: Case, snapshots: Sequence[Snapshot]) -> list[Instruction]:
    """The `events_of` the `snapshots` of an episode of `case`, each at its time of day."""
    events = events_of(case, snapshots)
    return [Instruction(clock=clock_text(snapshots[0], event.at_min), text=event.text) for event in events]


def events_of(case: Case, snapshots: Sequence[Snapshot]) -> list[Event]:
    """An episode's instructions, in the order of time.

    Within a change of topology loads are shed first, then lines opened, then closed, then loads picked up, so that no
    loop or overload arises on the way.

    Args:
        case: The case played.
        snapshots: The one after the reset, then each step's.
    """
    first = snapshots[0]
    told = _Told(first)
    events = [Event(at_min=0.0, text=text) for text in _first_news(first)]
    for before, now in itertools.pairwise(snapshots):
        events += _step_events(case, before, now, told)
    return sorted(events, key=lambda event: event.at_min)


def _first_news(first: Snapshot) -> Iterator[str]:
    """What is known just after the damage."""
    for job in first["faults"]:
        if _kind(job) != "patrol":
            yield f"fault: {_damage_text(job)}"
    for section in first.get("sections", []):
        if not section["patrolled"]:
            lines = f"{'line' if len(section['lines']) == 1 else 'lines'} {', '.join(section['lines'])}"
            yield f"unpatrolled: section {section['id']} ({lines}; {section['damage_chance']:.0%} chance of damage)"
    for road in _blocked_roads(first).values():
        until = clock_text(first, first["time_min"] + road["cleared_in_min"])
        yield f"road {'closed' if road['closed'] else 'slowed'}: {road['id']}, until {until}"


def _news(before: Snapshot, now: Snapshot) -> Iterator[str]:
    """What is known at the end of a step, and was not at its start."""
    was_open = {job["id"]: job["open"] for job in before["faults"]}
    for job in now["faults"]:
        if was_open.get(job["id"]) and not job["open"]:
            yield _done_text(job)
    for job in now["faults"]:
        if job["id"] not in was_open:
            yield f"found: {_damage_text(job)}"
    still_blocked = _blocked_roads(now)
    for road in _blocked_roads(before):
        if road not in still_blocked:
            yield f"road cleared: {road}"


def _kind(job: Status) -> str:
    """A job's id is its kind, then its element. Snapshots of adn-env 0.1.0 give the kind in no other way."""
    return job["id"].partition(" ")[0]


def _element(job: Status) -> str:
    """The job's line, bus, substation or section."""
    return job["id"].removeprefix(f"{_kind(job)} ")


def _damage_text(job: Status) -> str:
    return f"tree on line {_element(job)}" if _kind(job) == "tree" else job["id"]


def _done_text(job: Status) -> str:
    if _kind(job) == "patrol":
        return f"patrolled: section {_element(job)}"
    if _kind(job) == "tree":
        return f"tree cleared: line {_element(job)}"
    return f"repaired: {job['id']}"


def _blocked_roads(snapshot: Snapshot) -> dict[str, Status]:
    """By id, so that a road's two directions count once."""
    return {road["id"]: road for road in snapshot.get("roads", []) if road["closed"] or road["slowed"]}


def _step_events(case: Case, before: Snapshot, now: Snapshot, told: _Told) -> Iterator[Event]:
    step_min = case.settings.time.step_min
    start_min = before["time_min"]
    tripped = _tripped_lines(case, before, now)
    for line in tripped:
        yield Event(at_min=start_min, text=f"opened by protection: line {line.id} ({line.from_bus}-{line.to_bus})")

    loads = _load_changes(now, told)
    if loads.shed:
        yield Event(at_min=start_min, text=f"shed loads {', '.join(loads.shed)}")

    opened = [line for line in _moved_lines(case, before, now, closing=False) if line not in tripped]
    closed = _moved_lines(case, before, now, closing=True)
    operations = [*_operations(case, opened, verb="open"), *_operations(case, closed, verb="close")]
    # A configuration holds from the step in which its last operation ends, so slow switching began earlier.
    n_steps_early = sum(operation.duration_min for operation in operations) // step_min
    at_min = start_min - n_steps_early * step_min
    for operation in operations:
        yield Event(at_min=at_min, text=operation.text)
        at_min += operation.duration_min

    switched_min = max(at_min, start_min)
    for text in (*_unit_orders(case, before, now, told), *_on_off_orders(before, now)):
        yield Event(at_min=switched_min, text=text)
    if loads.picked_up:
        yield Event(at_min=switched_min, text=f"pick up loads {', '.join(loads.picked_up)}")

    for text in _trips(before, now):
        yield Event(at_min=start_min, text=text)
    for text in _news(before, now):
        yield Event(at_min=now["time_min"], text=text)


def _moved_lines(case: Case, before: Snapshot, now: Snapshot, closing: bool) -> list[tables.Line]:
    """Those whose switch has closed, or those whose switch has opened."""
    moved = []
    for line, earlier, status in zip(case.lines, before["lines"], now["lines"], strict=True):
        has_moved = line.switch != "none" and status["closed"] != earlier["closed"]
        if has_moved and status["closed"] == closing:
            moved.append(line)
    return moved


def _tripped_lines(case: Case, before: Snapshot, now: Snapshot) -> list[tables.Line]:
    """Those that protection opened when a patrol ended. Their switches take no orders."""
    if case.settings.patrol is None:
        return []
    dead_buses = {bus["id"] for bus in now["buses"] if bus["dead"]}
    tripped = []
    for line in _moved_lines(case, before, now, closing=False):
        status = now["lines"][case.position("lines", line.id)]
        if status["damaged"] or status["unpatrolled"] or line.from_bus in dead_buses or line.to_bus in dead_buses:
            tripped.append(line)
    return tripped


def _operations(case: Case, lines: Sequence[tables.Line], verb: str) -> Iterator[_Operation]:
    switching = case.settings.switching
    for line in lines:
        duration_min = switching.manual_min if line.switch == "manual" else switching.remote_min
        effort = f", {line.switch}, {duration_min:g} min" if duration_min else ""
        text = f"{verb} line {line.id} ({line.from_bus}-{line.to_bus}{effort})"
        yield _Operation(duration_min=duration_min, text=text)


def _load_changes(now: Snapshot, told: _Told) -> _LoadChanges:
    changes = _LoadChanges(shed=[], picked_up=[])
    for load in now["loads"]:
        share = load["share"]
        change = share - told.share[load["id"]]
        is_all_or_nothing = share in (0, 1)
        is_notable = abs(change) > NOTABLE_SHARE or (change != 0 and is_all_or_nothing)
        if not is_notable:
            continue
        told.share[load["id"]] = share
        text = load["id"] if is_all_or_nothing else f"{load['id']} (to {share:.0%})"
        if change > 0:
            changes.picked_up.append(text)
        else:
            changes.shed.append(text)
    return changes


def _unit_orders(case: Case, before: Snapshot, now: Snapshot, told: _Told) -> Iterator[str]:
    for unit, earlier, status in zip(case.units, before["units"], now["units"], strict=True):
        if status["kind"] != "substation" and status["reference"] != earlier["reference"]:
            verb = "holds" if status["reference"] else "no longer holds"
            yield f"{unit.id} {verb} an island's voltage"
        if status["kind"] in DISPATCHED_KINDS and _has_moved_notably(unit, status, told):
            told.p_kw[unit.id] = status["p_kw"]
            told.q_kvar[unit.id] = status["q_kvar"]
            yield f"set {unit.id} to {round(status['p_kw'])} kW, {round(status['q_kvar'])} kvar"


def _has_moved_notably(unit: tables.Unit, status: Status, told: _Told) -> bool:
    size_kva = max(getattr(unit, "p_max_kw", 0), getattr(unit, "q_max_kvar", 0), LEAST_SIZE_KVA)
    change_kw = abs(status["p_kw"] - told.p_kw[unit.id])
    change_kvar = abs(status["q_kvar"] - told.q_kvar[unit.id])
    return max(change_kw, change_kvar) > NOTABLE_SHARE * size_kva


def _on_off_orders(before: Snapshot, now: Snapshot) -> Iterator[str]:
    for earlier, shunt in zip(before["shunts"], now["shunts"], strict=True):
        if shunt["on"] != earlier["on"]:
            verb = "switch on" if shunt["on"] else "switch off"
            yield f"{verb} {shunt['id']}"
    for earlier, response in zip(before["demand_response"], now["demand_response"], strict=True):
        if response["active"] != earlier["active"]:
            verb = "call" if response["active"] else "release"
            yield f"{verb} {response['id']}"


def _trips(before: Snapshot, now: Snapshot) -> Iterator[str]:
    for earlier, crew in zip(before["crews"], now["crews"], strict=True):
        if crew["fault"] not in (None, earlier["fault"]):
            yield f"send {crew['id']} to {crew['fault']}"
    for unit in now["units"]:
        if unit["bound_for"] not in (None, unit["bus"]):
            yield f"send {unit['id']} from bus {unit['bus']} to bus {unit['bound_for']}"

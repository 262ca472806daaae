"""Which buses are live, and that each live island is a tree with one reference.

Every live bus has one parent or is a reference, and takes one unit of a fictitious flow that only references
supply. That rules out a loop that a generator feeds alone. Islands that the Frame fixes are traced instead.
"""

from collections import defaultdict

from adn_env.planning import Groups
from adn_env.planning import records as r
from baselines.model.core import Model, Period, Term, is_fixed, is_zero

Former = tuple[int, int, Term]  # a grid-forming unit, a bus, and whether it is ready there


def add_radiality(model: Model, before: Period | None, period: Period, dead: dict[int, list[int]]) -> None:
    """`dead` gives the faults that keep each bus dark."""
    world = model.frame.view.world
    sound = {bus: [period.sound[slot] for slot in slots] for bus, slots in dead.items() if slots}
    formers: list[Former] = [
        (unit, bus, ready)
        for unit in sorted(world.formers.tolist(), key=lambda unit: model.units[unit].kind != r.SUBSTATION)
        for bus, ready in period.sites[unit].items()
        if not any(map(is_zero, [ready, *sound.get(bus, ())]))
    ]
    inputs = [*period.closed, *period.sound, *(term for former in formers for term in former)]
    period.radiality_key = [term if is_fixed(term) else (id(term),) for term in inputs]
    if before and before.radiality_key == period.radiality_key and not model.frame.free_references:
        period.live, period.arcs, period.carrying = before.live, before.arcs, before.carrying
        period.references, period.tree = before.references, before.tree
        return
    period.live, period.arcs, period.carrying = (
        [0] * model.n_buses,
        [(0, 0)] * len(model.lines),
        [0] * len(model.lines),
    )
    groups, usable = Groups(), [index for index, closed in enumerate(period.closed) if not is_zero(closed)]
    for index in usable:
        groups.join(model.lines[index].from_bus, model.lines[index].to_bus)
    lines_of, formers_of = defaultdict(list), defaultdict(list)
    for index in usable:
        lines_of[groups.find(model.lines[index].from_bus)].append(index)
    for former in formers:
        formers_of[groups.find(former[1])].append(former)
    for group, own in formers_of.items():
        lines = lines_of[group]
        buses = sorted(
            {own[0][1]} | {bus for index in lines for bus in (model.lines[index].from_bus, model.lines[index].to_bus)}
        )
        certain = [former for former in own if is_fixed(former[2])]
        fed = bool(certain) and model.units[certain[0][0]].kind == r.SUBSTATION
        fixed = all(is_fixed(period.closed[index]) for index in lines)
        fixed &= all(is_fixed(term) for bus in buses for term in sound.get(bus, ()))
        if fixed and certain and (fed or not model.frame.free_references) and not model.frame.relaxed:
            _trace(model, period, certain[0], lines)
        else:
            _constrain(model, period, own, buses, lines, sound)


def _trace(model: Model, period: Period, reference: Former, lines: list[int]) -> None:
    unit, root, _ = reference
    period.references[unit, root] = period.live[root] = 1
    at_bus, queue = defaultdict(list), [root]
    for index in lines:
        line = model.lines[index]
        at_bus[line.from_bus].append((index, line.to_bus, (1, 0)))
        at_bus[line.to_bus].append((index, line.from_bus, (0, 1)))
    for bus in queue:
        for index, other, arcs in at_bus[bus]:
            if not period.live[other]:
                period.live[other], period.arcs[index], period.carrying[index] = 1, arcs, 1
                period.tree.append((other, index, bus))
                queue.append(other)


def _constrain(
    model: Model,
    period: Period,
    formers: list[Former],
    buses: list[int],
    lines: list[int],
    sound: dict[int, list[Term]],
) -> None:
    block, live, size = model.block("radiality"), period.live, len(buses)
    parents, supply = defaultdict[int, list[Term]](list), defaultdict[int, list[Term]](list)
    together, fed = Groups(), set()
    for index in lines:
        if is_fixed(period.closed[index]):
            together.join(model.lines[index].from_bus, model.lines[index].to_bus)
    for unit, bus, ready in formers:
        # A sound substation cannot be left out, except that a bound must allow a late repair.
        if model.units[unit].kind == r.SUBSTATION and not model.frame.relaxed:
            reference = block.all_of([ready, *sound.get(bus, ())])
        elif together.find(bus) in fed:
            continue
        else:
            reference = block.binary()
            block.require(is_fixed(ready) or reference <= ready)
        period.references[unit, bus] = reference
        parents[bus].append(reference)
        supply[bus].append(block.switched(0.0, size, reference))
        if is_fixed(reference):
            fed.add(together.find(bus))
    if model.frame.all_live:
        fed = {together.find(bus) for bus in buses}
    shared: dict[object, Term] = dict.fromkeys(fed, 1)
    for bus in buses:
        if together.find(bus) not in shared:
            shared[together.find(bus)] = block.var()
        live[bus] = shared[together.find(bus)]
        block.require(*(live[bus] <= term for term in sound.get(bus, ()) if not is_fixed(term)))
    for index in lines:
        line, closed = model.lines[index], period.closed[index]
        start, end = live[line.from_bus], live[line.to_bus]
        carrying = start if is_fixed(closed) else closed if is_fixed(start) or is_fixed(end) else block.var()
        if not is_fixed(closed):
            for side in (side for side in (start, end) if not is_fixed(side)):
                block.require(carrying <= side, carrying is closed or carrying >= side + closed - 1)
            block.require(carrying is closed or carrying <= closed)
        forward, backward = (block.binary(), block.binary()) if model.frame.all_live else (block.var(), block.var())
        flow = block.var(-size, size)
        block.require(forward + backward == carrying, flow <= size * forward, flow >= -size * backward)
        period.arcs[index], period.carrying[index] = (forward, backward), carrying
        for bus, arc, inflow in ((line.to_bus, forward, flow), (line.from_bus, backward, -flow)):
            parents[bus].append(arc)
            supply[bus].append(inflow)
    for bus in buses:
        block.require(sum(parents[bus]) == live[bus], sum(supply[bus]) == live[bus])

"""Which buses are live, and that each live island is a tree with one reference.

Every live bus has one parent or is a reference, and takes one unit of a fictitious flow F that only references supply.
That rules out a loop that a generator feeds alone. With n buses that could be joined, and the numbers of Xin et al.
(2022), then of Sekhavatmanesh and Cherkaoui:

    carrying = closed * live[i] = closed * live[j]                         (5)
    forward + backward = carrying                                          (2)        (7)
    the arcs into a bus + the references at it = live                      (4)        (8)
    the F into a bus + the references' supply at it = live                 (6)        (12)
    -n backward <= F <= n forward,   0 <= supply <= n reference            (7)        (11)
    reference <= ready,   live <= sound, for each fault on the bus's zone

Islands that the Frame fixes are traced instead, and need no rows.

Departures: each island has one reference, where Xin's (3) and (16) make every source a root, so that no island could
hold two. Wan et al. (2022), (45) to (47), feed every bus from the substation, which forbids the islands that their
study relies on.
"""

from collections import defaultdict
from typing import NamedTuple

from adn_env.planning import Groups
from adn_env.planning import records as r
from baselines.model.core import Block, Model, Period, is_fixed, is_zero
from baselines.model.parts import Arcs, Site, Term, TreeRow

_UNUSED = Arcs(forward=0, backward=0)
_FORWARD = Arcs(forward=1, backward=0)
_BACKWARD = Arcs(forward=0, backward=1)


class Former(NamedTuple):
    """A grid-forming unit at a bus, which could be an island's reference."""

    site: Site  # the unit and the bus
    ready: Term  # whether it can run there
    is_substation: bool  # those go before all other units


class _Region(NamedTuple):
    """Buses that lines which may be closed could join, with at least one Former among them."""

    buses: list[int]  # in order
    lines: list[int]  # closed or free
    formers: list[Former]  # in their order of precedence


def add_radiality(model: Model, before: Period | None, period: Period, dead: dict[int, list[int]]) -> None:
    """Set the period's `live`, `arcs`, `carrying`, `references` and `tree`.

    Args:
        model: The model being built.
        before: The period before, if there is one. Its islands are used again if nothing has changed.
        period: With its `sound`, `closed` and `sites`.
        dead: By bus, the slots of the faults that keep it dark.
    """
    sound = {bus: [period.sound[slot] for slot in slots] for bus, slots in dead.items() if slots}
    formers = _formers(model, period, sound)
    period.radiality_key = _key(period, formers)
    if before and before.radiality_key == period.radiality_key and not model.frame.free_references:
        period.live = before.live
        period.arcs = before.arcs
        period.carrying = before.carrying
        period.references = before.references
        period.tree = before.tree
        return

    period.live = [0] * model.n_buses
    period.arcs = [_UNUSED] * len(model.lines)
    period.carrying = [0] * len(model.lines)
    for region in _regions(model, period, formers):
        reference = _fixed_reference(model, period, region, sound)
        if reference is None:
            _FreeIslands(model, period, region, sound).constrain()
        else:
            _trace(model, period, reference.site, region.lines)


def _formers(model: Model, period: Period, sound: dict[int, list[Term]]) -> list[Former]:
    """Those that may be ready at a sound bus: substations first, and otherwise in the simulator's order."""
    formers = []
    for unit in model.frame.view.world.formers.tolist():
        is_substation = model.units[unit].kind == r.SUBSTATION
        for bus, ready in period.sites[unit].items():
            if not is_zero(ready) and not any(map(is_zero, sound.get(bus, ()))):
                formers.append(Former(site=Site(unit=unit, bus=bus), ready=ready, is_substation=is_substation))
    return sorted(formers, key=lambda former: not former.is_substation)


def _key(period: Period, formers: list[Former]) -> list[object]:
    """All that the islands depend on. An expression stands in it by its identity, since `==` would make a row."""
    inputs = [*period.closed, *period.sound, *(former.ready for former in formers)]
    key: list[object] = [term if is_fixed(term) else ("expression", id(term)) for term in inputs]
    key.extend(former.site for former in formers)
    return key


def _regions(model: Model, period: Period, formers: list[Former]) -> list[_Region]:
    """The parts of the network that could be fed. All other buses are dark."""
    usable = [index for index, closed in enumerate(period.closed) if not is_zero(closed)]
    groups = Groups()
    for index in usable:
        groups.join(model.lines[index].from_bus, model.lines[index].to_bus)
    lines_of = defaultdict(list)
    for index in usable:
        lines_of[groups.find(model.lines[index].from_bus)].append(index)
    formers_of = defaultdict(list)
    for former in formers:
        formers_of[groups.find(former.site.bus)].append(former)

    regions = []
    for group, own_formers in formers_of.items():
        buses = {former.site.bus for former in own_formers}
        for index in lines_of[group]:
            buses.add(model.lines[index].from_bus)
            buses.add(model.lines[index].to_bus)
        regions.append(_Region(buses=sorted(buses), lines=lines_of[group], formers=own_formers))
    return regions


def _fixed_reference(model: Model, period: Period, region: _Region, sound: dict[int, list[Term]]) -> Former | None:
    """The region's reference if it is one island with nothing left to choose, and otherwise None."""
    if model.frame.relaxed:  # a bound must allow any island to stay dark
        return None
    if not all(is_fixed(period.closed[index]) for index in region.lines):
        return None
    if not all(is_fixed(term) for bus in region.buses for term in sound.get(bus, ())):
        return None
    first_certain = next((former for former in region.formers if is_fixed(former.ready)), None)
    if first_certain is None or (model.frame.free_references and not first_certain.is_substation):
        return None
    return first_certain


def _trace(model: Model, period: Period, reference: Site, lines: list[int]) -> None:
    """Walk a fixed island outwards from its reference, breadth first."""
    lines_at = defaultdict(list)
    for index in lines:
        lines_at[model.lines[index].from_bus].append(index)
        lines_at[model.lines[index].to_bus].append(index)
    period.references[reference] = 1
    period.live[reference.bus] = 1
    queue = [reference.bus]
    for parent in queue:  # which grows as it is read
        for index in lines_at[parent]:
            line = model.lines[index]
            is_forward = line.from_bus == parent
            bus = line.to_bus if is_forward else line.from_bus
            if period.live[bus]:
                continue
            period.live[bus] = 1
            period.carrying[index] = 1
            period.arcs[index] = _FORWARD if is_forward else _BACKWARD
            period.tree.append(TreeRow(bus=bus, line=index, parent=parent))
            queue.append(bus)


class _FreeIslands:
    """The rows at the top of this file, for one region in one period."""

    def __init__(self, model: Model, period: Period, region: _Region, sound: dict[int, list[Term]]) -> None:
        self.model = model
        self.period = period
        self.region = region
        self.sound = sound  # by bus: whether each fault on its zone is gone
        self.block = model.block("radiality")
        self.parents: dict[int, list[Term]] = defaultdict(list)  # by bus: the arcs into it and the references at it
        self.supply: dict[int, list[Term]] = defaultdict(list)  # by bus: the fictitious flows into it
        self.sections = Groups()  # buses that are sure to be joined, and so are live or dark together
        self.section_live: dict[object, Term] = {}  # by section
        for index in region.lines:
            if is_fixed(period.closed[index]):
                self.sections.join(model.lines[index].from_bus, model.lines[index].to_bus)

    def constrain(self) -> None:
        """Add all the variables and rows."""
        for former in self.region.formers:
            self.add_reference(former)
        for bus in self.region.buses:
            self.add_live(bus)
        for index in self.region.lines:
            self.add_line(index)
        for bus in self.region.buses:
            self.block.require(sum(self.parents[bus]) == self.period.live[bus])
            self.block.require(sum(self.supply[bus]) == self.period.live[bus])

    def add_reference(self, former: Former) -> None:
        """Whether `former` is a reference, and the fictitious flow that it then supplies."""
        block = self.block
        bus = former.site.bus
        section = self.sections.find(bus)
        # A sound substation cannot be left out, except that a bound must allow a late repair.
        if former.is_substation and not self.model.frame.relaxed:
            reference = block.all_of([former.ready, *self.sound.get(bus, ())])
        elif section in self.section_live:  # a substation is sure to feed it
            return
        else:
            reference = block.binary()
            if not is_fixed(former.ready):
                block.require(reference <= former.ready)
        self.period.references[former.site] = reference
        self.parents[bus].append(reference)
        self.supply[bus].append(block.switched(low=0.0, high=len(self.region.buses), on=reference))
        if is_fixed(reference):
            self.section_live[section] = 1

    def add_live(self, bus: int) -> None:
        """Whether `bus` is live. That needs no binary: it follows from the switches and the references."""
        section = self.sections.find(bus)
        if section not in self.section_live:
            self.section_live[section] = 1 if self.model.frame.all_live else self.block.var()
        live = self.section_live[section]
        self.period.live[bus] = live
        for sound in self.sound.get(bus, ()):
            if not is_fixed(sound):
                self.block.require(live <= sound)

    def add_line(self, index: int) -> None:
        """The direction of the line at `index`, and its fictitious flow."""
        block = self.block
        line = self.model.lines[index]
        n_buses = len(self.region.buses)
        carrying = _carrying(
            block,
            closed=self.period.closed[index],
            from_live=self.period.live[line.from_bus],
            to_live=self.period.live[line.to_bus],
        )
        forward = block.choice(whole=self.model.frame.all_live)
        backward = block.choice(whole=self.model.frame.all_live)
        flow = block.var(-n_buses, n_buses)
        block.require(forward + backward == carrying)
        block.require(flow <= n_buses * forward)
        block.require(flow >= -n_buses * backward)

        self.period.carrying[index] = carrying
        self.period.arcs[index] = Arcs(forward=forward, backward=backward)
        self.parents[line.to_bus].append(forward)
        self.supply[line.to_bus].append(flow)
        self.parents[line.from_bus].append(backward)
        self.supply[line.from_bus].append(-flow)


def _carrying(block: Block, closed: Term, from_live: Term, to_live: Term) -> Term:
    """closed * live, at both ends:  carrying <= live,  carrying >= live + closed - 1,  carrying <= closed."""
    if is_fixed(closed):  # both ends are in one section
        return from_live
    if is_fixed(from_live) or is_fixed(to_live):  # one end is live, so closing makes the other live
        for live in (from_live, to_live):
            if not is_fixed(live):
                block.require(closed <= live)
        return closed
    carrying = block.var()
    for live in (from_live, to_live):
        block.require(carrying <= live)
        block.require(carrying >= live + closed - 1)
    block.require(carrying <= closed)
    return carrying

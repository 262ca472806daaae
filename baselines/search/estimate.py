"""A quick estimate of what one feeder costs in a step, with no LP and no AC flow.

A feeder is a tree of closed lines that hangs on a substation by one line, or a whole tree that reaches none. It
starts with all load served and no local unit running. While LinDistFlow breaks a limit, the worst one is mended with
the remedies that are cheapest for what they do to it. Then the same is done with the losses counted. Load shed for
one limit is not given back after the next, so the estimate can be too high where several bind. It knows nothing of
high voltages, ramps, charging, loads that cannot be served in part, or the other feeders of a substation.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env.planning import HEAP, Array, Record, heap_pop, heap_push, kernel, record
from adn_env.planning import records as r
from baselines.search.sites import NO_FORMER, REMEDIES_PER_UNIT, REMEDY, SITE, Survey

MAX_MENDINGS = 16  # limits that are mended in one feeder; the rest stay broken
TOLERANCE = 5e-4  # a limit holds if it is passed by less than this share

# A bus of the feeder, with the line that feeds it. Parents come first.
TWIG = record(
    bus=int,  # index into `World.buses`
    parent=int,  # the twig next towards the source; NONE for the first
    line=int,  # from the parent or the substation; NONE at an island's reference
    r=float,  # that line's resistance, pu
    x=float,  # its reactance, pu
    gain=float,  # of its transformer, on the squared voltage
    rating_kva=float,  # of the line
    own_kw=float,  # the bus's demand, less the remedies in use
    own_kvar=float,  # the same for reactive power
    p_kw=float,  # sent into the line
    q_kvar=float,  # the same for reactive power
    current_sq=float,  # through the line, pu^2
    u=float,  # squared voltage, pu^2
    weight_p=float,  # how far the limit being mended eases for each kW less demand here
    weight_q=float,  # for each kvar
)

# A remedy in the feeder.
OFFER = record(
    remedy=int,  # index into `Survey.remedies`
    twig=int,  # where it acts
    left=float,  # the share of it that is not in use yet
    cost=float,  # of all of it, less the substation's energy that it saves
)

# The kinds of limit.
BALANCE = 0  # an island takes no power from outside
RATING = 1
LOW_VOLTAGE = 2


class Sketch(NamedTuple):
    """The arrays that the estimate works in."""

    survey: Survey  # `survey_sites` must have filled it
    twigs: Array  # TWIG
    offers: Array  # OFFER
    heap: Array  # HEAP: room for the offers


class Network(NamedTuple):
    """The little that the estimate needs of a World, and a topology."""

    buses: Array
    links: Array
    lines: Array
    closed: Array  # by line
    u_min: float  # the lowest squared voltage allowed, pu^2


class _Feeder(NamedTuple):
    """A feeder that has been traced."""

    n_twigs: int
    root: int  # the bus that it should be traced from: the one next to the substation, or the reference's
    head_line: int  # from the substation, or NONE
    source: int  # the bus of the substation or of the reference; NONE if it is dark


class _Breach(NamedTuple):
    """A broken limit."""

    kind: int  # NONE if all hold
    twig: int


def new_sketch(world: r.World) -> Sketch:
    """A Sketch with room for any feeder of `world`."""
    n_remedies = len(world.loads) + REMEDIES_PER_UNIT * len(world.units)
    return Sketch(
        survey=Survey(sites=np.zeros(len(world.buses), SITE), remedies=np.zeros(n_remedies, REMEDY)),
        twigs=np.zeros(len(world.buses), TWIG),
        offers=np.zeros(n_remedies, OFFER),
        heap=np.zeros(n_remedies, HEAP),
    )


@kernel
def feeders_cost(network: Network, sketch: Sketch, line: int) -> float:
    """The estimated cost of the one or two feeders at the ends of a line.

    Args:
        network: With the topology, which must be radial.
        sketch: Scratch space, with the step's survey.
        line: Open or closed.
    """
    from_bus = network.lines[line].from_bus
    to_bus = network.lines[line].to_bus
    cost, n_twigs = feeder_cost(network, sketch, from_bus)
    for twig in sketch.twigs[:n_twigs]:
        if twig.bus == to_bus:
            return cost
    other_cost, _ = feeder_cost(network, sketch, to_bus)
    return cost + other_cost


@kernel
def feeder_cost(network: Network, sketch: Sketch, bus: int) -> tuple[float, int]:
    """The estimated cost of a step in one feeder, and how many of the sketch's twigs it has filled.

    Args:
        network: With the topology, which must be radial.
        sketch: Scratch space, with the step's survey.
        bus: Any of the feeder's. A substation's bus is in no feeder, and costs nothing.
    """
    sites = sketch.survey.sites
    if sites[bus].is_substation:
        return 0.0, 0
    feeder = _trace(network, sites, sketch.twigs, bus)
    twigs = sketch.twigs[: feeder.n_twigs]
    if feeder.source == r.NONE:
        dark_cost = 0.0
        for twig in twigs:
            dark_cost += sites[twig.bus].dark_cost
        return dark_cost, feeder.n_twigs

    if feeder.root != bus:
        _trace(network, sites, sketch.twigs, feeder.root)
    twigs[0].line = feeder.head_line
    source = sites[feeder.source]
    _describe(network.lines, sites, twigs)
    if source.is_substation:
        twigs[0].rating_kva = min(twigs[0].rating_kva, source.supply_kva)
    return _dispatch(sketch, twigs, source, network.u_min), feeder.n_twigs


@kernel
def _trace(network: Network, sites: Array, twigs: Array, start: int) -> _Feeder:
    """List the feeder's buses from `start`, and find its source."""
    twigs[0].bus = start
    twigs[0].parent = r.NONE
    twigs[0].line = r.NONE
    n_twigs = 1
    root = start
    head_line = r.NONE
    source = r.NONE
    precedence = NO_FORMER
    position = 0
    while position < n_twigs:
        twig = twigs[position]
        if head_line == r.NONE and sites[twig.bus].precedence < precedence:
            precedence = sites[twig.bus].precedence
            root = source = twig.bus
        bus = network.buses[twig.bus]
        for link_index in range(bus.first_link, bus.end_link):
            link = network.links[link_index]
            if link.line == twig.line or not network.closed[link.line]:
                continue
            if sites[link.bus].is_substation:
                root = twig.bus
                head_line = link.line
                source = link.bus
                continue
            child = twigs[n_twigs]
            child.bus = link.bus
            child.parent = position
            child.line = link.line
            n_twigs += 1
        position += 1
    return _Feeder(n_twigs=n_twigs, root=root, head_line=head_line, source=source)


@kernel
def _describe(lines: Array, sites: Array, twigs: Array) -> None:
    """Give each twig its line, and its bus's whole demand."""
    for twig in twigs:
        twig.own_kw = sites[twig.bus].p_kw
        twig.own_kvar = sites[twig.bus].q_kvar
        twig.gain = 1.0
        if twig.line == r.NONE:
            twig.r = twig.x = 0.0
            twig.rating_kva = math.inf
            continue
        line = lines[twig.line]
        twig.r = line.r_pu
        twig.x = line.x_pu
        twig.rating_kva = line.rating_kva
        if line.ratio != 1:
            twig.gain = line.ratio**-2 if line.to_bus == twig.bus else line.ratio**2


@kernel
def _dispatch(sketch: Sketch, twigs: Array, source: Record, u_min: float) -> float:
    """What a live feeder costs once its limits are mended."""
    cost_per_kw = source.cost_per_kw if source.is_substation else 0.0
    offers = sketch.offers[: _collect_offers(sketch.survey, twigs, sketch.offers, cost_per_kw)]
    remedies = sketch.survey.remedies
    cost = 0.0
    if cost_per_kw > 0:
        for twig in twigs:
            cost += cost_per_kw * twig.own_kw
        for offer in offers:
            if offer.cost < 0:
                cost += _use(offer, remedies[offer.remedy], twigs[offer.twig], share=1.0)

    # Losses grow with the square of the load, so they would overstate what an overloaded feeder must shed.
    with_losses = False
    for _ in range(MAX_MENDINGS):
        _sum_flows(twigs, with_losses)
        breach = _worst_breach(twigs, source, u_min)
        if breach.kind == r.NONE:
            if with_losses:
                break
            with_losses = True
            continue
        excess = _weigh(twigs, breach, u_min)
        mending_cost, is_mended = _mend(twigs, offers, remedies, sketch.heap, excess)
        cost += mending_cost
        if not is_mended:
            break
    return cost


@kernel
def _collect_offers(survey: Survey, twigs: Array, offers: Array, cost_per_kw: float) -> int:
    """List the feeder's remedies, all unused. Returns their number."""
    n_offers = 0
    for position in range(len(twigs)):
        site = survey.sites[twigs[position].bus]
        for index in range(site.first_remedy, site.end_remedy):
            remedy = survey.remedies[index]
            offer = offers[n_offers]
            offer.remedy = index
            offer.twig = position
            offer.left = 1.0
            offer.cost = remedy.cost - cost_per_kw * remedy.p_kw
            n_offers += 1
    return n_offers


@kernel
def _use(offer: Record, remedy: Record, twig: Record, share: float) -> float:
    """Use a further share of an offer, and return what that costs."""
    offer.left -= share
    twig.own_kw -= share * remedy.p_kw
    twig.own_kvar -= share * remedy.q_kvar
    return share * offer.cost


@kernel
def _sum_flows(twigs: Array, with_losses: bool) -> None:
    """From the leaves to the source, with the squared current l at the last voltages, or with l = 0:

    P = own demand + the children's P + r l,   Q = own demand + the children's Q + x l
    """
    for twig in twigs:
        twig.p_kw = twig.own_kw
        twig.q_kvar = twig.own_kvar
        twig.current_sq = 0.0
    for position in range(len(twigs) - 1, -1, -1):
        twig = twigs[position]
        if with_losses:
            twig.current_sq = (twig.p_kw**2 + twig.q_kvar**2) / twig.u
            twig.p_kw += twig.r * twig.current_sq
            twig.q_kvar += twig.x * twig.current_sq
        if twig.parent != r.NONE:
            twigs[twig.parent].p_kw += twig.p_kw
            twigs[twig.parent].q_kvar += twig.q_kvar


@kernel
def _worst_breach(twigs: Array, source: Record, u_min: float) -> _Breach:
    """Find the voltages, and the limit that is passed by the greatest share. An island's balance comes first.

    u = gain u_parent - 2 (r P + x Q) + (r^2 + x^2) l
    """
    if not source.is_substation and twigs[0].p_kw > TOLERANCE:
        return _Breach(kind=BALANCE, twig=0)

    worst = _Breach(kind=r.NONE, twig=0)
    worst_share = TOLERANCE
    allowed_drop = max(source.u_held - u_min, TOLERANCE)
    for position in range(len(twigs)):
        twig = twigs[position]
        u_parent = source.u_held if position == 0 else twigs[twig.parent].u
        drop = 2 * (twig.r * twig.p_kw + twig.x * twig.q_kvar) - (twig.r**2 + twig.x**2) * twig.current_sq
        twig.u = twig.gain * u_parent - drop
        if u_min - twig.u > worst_share * allowed_drop:
            worst_share = (u_min - twig.u) / allowed_drop
            worst = _Breach(kind=LOW_VOLTAGE, twig=position)
        s_sq = twig.p_kw**2 + twig.q_kvar**2
        if twig.p_kw > 0 and s_sq > (twig.rating_kva * (1 + worst_share)) ** 2:
            worst_share = math.sqrt(s_sq) / twig.rating_kva - 1
            worst = _Breach(kind=RATING, twig=position)
    return worst


@kernel
def _weigh(twigs: Array, breach: _Breach, u_min: float) -> float:
    """Give each twig its weights in a broken limit. Returns how far the limit must ease.

    The limit is a weighted sum of flows, and less demand at a bus lowers every flow on its way to the source.
    """
    for twig in twigs:
        twig.weight_p = twig.weight_q = 0.0
    limited = twigs[breach.twig]
    if breach.kind == BALANCE:
        limited.weight_p = 1.0
        excess = limited.p_kw
    elif breach.kind == RATING:
        s_kva = math.sqrt(limited.p_kw**2 + limited.q_kvar**2)
        limited.weight_p = limited.p_kw / s_kva
        limited.weight_q = limited.q_kvar / s_kva
        excess = s_kva - limited.rating_kva
    else:
        position = breach.twig
        while position != r.NONE:
            twig = twigs[position]
            twig.weight_p = 2 * twig.r
            twig.weight_q = 2 * twig.x
            position = twig.parent
        excess = u_min - limited.u
    for twig in twigs[1:]:
        twig.weight_p += twigs[twig.parent].weight_p
        twig.weight_q += twigs[twig.parent].weight_q
    return float(excess)


@kernel
def _easing(remedy: Record, twig: Record) -> float:
    """How far all of a remedy eases the limit that was last weighed."""
    return float(twig.weight_p * remedy.p_kw + twig.weight_q * remedy.q_kvar)


@kernel
def _mend(twigs: Array, offers: Array, remedies: Array, heap: Array, excess: float) -> tuple[float, bool]:
    """Ease the weighed limit by `excess`, the cheapest offers first. Returns the cost, and whether they sufficed."""
    n_useful = 0
    for index in range(len(offers)):
        offer = offers[index]
        easing = _easing(remedies[offer.remedy], twigs[offer.twig])
        if offer.left > 0 and easing > 0:
            n_useful = heap_push(heap, n_useful, offer.cost / easing, index)
    cost = 0.0
    while n_useful > 0:
        _, index, n_useful = heap_pop(heap, n_useful)
        offer = offers[index]
        remedy = remedies[offer.remedy]
        twig = twigs[offer.twig]
        needed_share = excess / _easing(remedy, twig)
        if needed_share <= offer.left:
            return cost + _use(offer, remedy, twig, needed_share), True
        excess -= offer.left * _easing(remedy, twig)
        cost += _use(offer, remedy, twig, offer.left)
    return cost, False

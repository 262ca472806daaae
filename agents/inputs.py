"""The layout of the graph network's inputs.

The network reads plain arrays. The kernels that fill them lay the records below over the last axis, so each field
is a feature. Stored weights depend on the order of the fields. `agents.features` gives each one's formula and scale,
and `agents.estimates` the meaning of a level.
"""

from typing import Any, NamedTuple

import numpy as np

from adn_env import FEATURES
from adn_env.planning import Array, Record, record
from agents.estimates import N_TIERS

# The three graphs on which flows are estimated.
NOW = 0  # the lines that are closed
REACHABLE = 1  # those, and all that could be closed in this step
REPAIRED = 2  # all that could be closed once the repairs under way are done
N_GRAPHS = 3

_NUMBER = np.float32


def _width(features: np.dtype[Any]) -> int:
    return features.itemsize // np.dtype(_NUMBER).itemsize


# A row of each of the observation's tables.
OBSERVED = {table: record(**dict.fromkeys(names, _NUMBER)) for table, names in FEATURES.items()}

# An open fault, marked on its line or else on its bus.
_FAULT_MARK = record(
    open=_NUMBER,
    claimed=_NUMBER,  # whether it has a crew
    time_left=_NUMBER,
)
_BUS_ON_GRAPH = record(
    fed=_NUMBER,  # whether a substation reaches it
    level=_NUMBER,
    dark_cost=_NUMBER,  # if it is not fed: the cost of all the load that it is joined to
)
# The buses that switching could join, if no substation is among them. Otherwise all 0.
_DARK_REGION = record(
    wait=_NUMBER,  # for the repairs that would join it to a substation
    supply=_NUMBER,  # from generators and renewables, over its demand
    has_firm_source=_NUMBER,  # a generator with fuel, or stored energy
    endurance=(_NUMBER, N_TIERS),  # how long its stores can serve this tier and the dearer ones, against the wait
)
BUS_FEATURES = record(
    fault=_FAULT_MARK,
    on_graph=(_BUS_ON_GRAPH, N_GRAPHS),
    region=_DARK_REGION,
    observed=OBSERVED["buses"],
)

# The REACHABLE graph with this one line open. All 0 for a line on no loop.
_IF_OPENED = record(
    on_loop=_NUMBER,
    highest_level=_NUMBER,
    excess_load=_NUMBER,
    level_rise=_NUMBER,  # of the highest level, against that with the line closed
    excess_change=_NUMBER,  # against the excess load of the graph NOW, if that is a fall; or else 0
)
LINE_FEATURES = record(
    fault=_FAULT_MARK,
    flow_size=(_NUMBER, N_GRAPHS),
    loading=_NUMBER,  # the flow NOW over the line's rating
    if_opened=_IF_OPENED,
    observed=OBSERVED["lines"],
)

_WHOLE_ON_GRAPH = record(
    highest_level=_NUMBER,
    excess_load=_NUMBER,  # what would have to go for the voltage's sake
    unserved_cost=_NUMBER,  # of the load that neither a substation nor a local source can serve
)
WHOLE_FEATURES = record(
    on_graph=(_WHOLE_ON_GRAPH, N_GRAPHS),
    observed=OBSERVED["clock"],
)

# Three measures of an outage's cost, or of how much repairs lower it.
SAVINGS = record(
    dark=_NUMBER,  # of the load that no substation reaches
    unserved=_NUMBER,  # of the part of it that local sources cannot serve
    strain=_NUMBER,  # of the load that would have to go for the voltage's sake
)
STILL_OUT = -1  # the last column of `Inputs.savings`

N_BUS_FEATURES = _width(BUS_FEATURES)
N_LINE_FEATURES = _width(LINE_FEATURES)
N_WHOLE_FEATURES = _width(WHOLE_FEATURES)
N_SAVINGS = _width(SAVINGS)


class Tables(NamedTuple):
    """The tables of a batch of observations: each is observation by element, with OBSERVED records."""

    clock: Array  # one element
    buses: Array
    lines: Array
    units: Array
    faults: Array  # an element for each fault slot
    crews: Array  # an element for each crew and fault slot


class Observation(NamedTuple):
    """One observation of `Tables`: each is by element, with OBSERVED records."""

    clock: Record
    buses: Array
    lines: Array
    units: Array
    faults: Array
    crews: Array


class Inputs(NamedTuple):
    """What the network is given for a batch of observations."""

    buses: Array  # bus by observation by BUS_FEATURES
    lines: Array  # line by observation by LINE_FEATURES
    whole: Array  # observation by WHOLE_FEATURES
    flows: Array  # line by observation by graph: `flow_size` with its sign, positive from `from_bus`
    regions: Array  # bus by observation: the root of its tree in the REACHABLE graph
    loops: Array  # observation by loop by line: `Estimate.loops` of the REACHABLE graph
    operable: Array  # observation by line: whether its switch can be operated in this step
    fault_lines: Array  # observation by slot: the line that its fault is on, or NONE
    # Observation by slot by (slot + 1) by SAVINGS: what two repairs save together, or one alone on the diagonal.
    # The column STILL_OUT has the cost that is left when all other repairs are done. All 0 while no crew is free.
    savings: Array


class Features(NamedTuple):
    """One observation's part of `Inputs`, in the same memory, with records in place of the features' axis."""

    buses: Array  # by bus: BUS_FEATURES
    lines: Array  # by line: LINE_FEATURES
    whole: Record  # WHOLE_FEATURES
    flows: Array  # line by graph
    regions: Array  # by bus
    loops: Array  # loop by line
    operable: Array  # by line
    fault_lines: Array  # by slot
    savings: Array  # slot by (slot + 1): SAVINGS

"""The one place where the projection chooses between a balanced network and one with phases.

The topology, the dispatch LP's columns, its simplex and its rounds are the same for both. Each name here is what they
ask of the network, and takes the Workspace last. The two functions behind a name have the same arguments.
"""

from typing import Any, cast

from numba import types

from adn_env.core.compiled import Function, kernel_by_types
from adn_env.core.workspace import Workspace
from adn_env.grid import check, linear
from adn_env.grid.phases import controls as phase_controls
from adn_env.grid.phases import flow as phase_flow
from adn_env.grid.phases import linear as phase_linear
from adn_env.grid.phases import offsets as phase_offsets
from adn_env.grid.phases import tracing as phase_tracing


def _either(balanced: Function, with_phases: Function) -> Function:
    """A function that is one of two kernels, by whether its Workspace has phases.

    In a kernel the choice is made by the Workspace's type, so a balanced case neither compiles nor runs the other.
    """

    def chosen(*arguments: Any) -> Any:
        return (balanced if arguments[-1].phases is None else with_phases)(*arguments)

    def chosen_by_type(argument_types: tuple[Any, ...]) -> Function:
        phases_type = argument_types[-1].group[Workspace._fields.index("phases")]
        return balanced if phases_type is types.none else with_phases

    return kernel_by_types(cast(Function, chosen), chosen_by_type, model=balanced)


# The AC flow.
reset_taps = _either(check.reset_taps, phase_controls.reset_taps)
trace_island = _either(check.trace_island, phase_tracing.trace_island)
run_ac_flow = _either(check.run_ac_flow, phase_flow.run_ac_flow)
network_within_limits = _either(check.network_within_limits, phase_flow.network_within_limits)
record_island = _either(check.record_island, phase_flow.record_island)

# The network's rows of the LP.
linear_flow = _either(linear.linear_flow, phase_linear.linear_flow)
worst_limit = _either(linear.worst_limit, phase_linear.worst_limit)
limit_bound = _either(linear.limit_bound, phase_linear.limit_bound)
write_row = _either(linear.write_row, phase_linear.write_row)

# What those rows learn from the AC flow.
start_offsets = _either(linear.start_offsets, phase_offsets.start_offsets)
move_offsets = _either(linear.move_offsets, phase_offsets.move_offsets)
back_off = _either(linear.back_off, phase_offsets.back_off)
relax = _either(linear.relax, phase_offsets.relax)

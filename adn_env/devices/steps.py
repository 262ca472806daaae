"""The three stages at which every device is called: at the disaster, before a step's projection, and after it."""

from adn_env.core.compiled import kernel
from adn_env.core.records import Command, Operation, State, World
from adn_env.core.workspace import Workspace
from adn_env.devices import demand_response, loads, shunts, units


@kernel
def reset_devices(world: World, state: State) -> None:
    """Set the devices of `world`, in `state`, to the moment of the disaster."""
    loads.reset(state.loads)
    units.reset(world.units, state.units)
    shunts.reset(world.shunts, state.shunts_on)
    demand_response.reset(state.responses)


@kernel
def prepare_devices(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> None:
    """Settle what each device can do in this step, before the network has a say.

    Args:
        world: The devices.
        state: The start of the step, which is not changed.
        command: What is asked of them.
        operation: Gets their bounds, with nothing served or generated yet.
        work: Gets the available units by bus.
    """
    units.prepare(world, state, command.stations, operation.units, work.first_unit)
    loads.prepare(state.loads, operation.loads)
    demand_response.prepare(world.responses, state.responses, command.responses, operation.responses, operation.loads)
    loads.settle_draw(world.rules[0], world.loads, state.loads, operation.loads)
    shunts.prepare(world.shunts, state.shunts_on, command.shunts, operation.shunts_on)


@kernel
def advance_devices(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> float:
    """Let a step pass for the devices. Returns the minutes on the road of the trips that trucks begin.

    Args:
        world: The devices.
        state: Is moved on by the step.
        command: What was asked of them.
        operation: What the projection made of it.
        work: Scratch space.
    """
    loads.advance(world.rules[0], state.loads, operation.loads)
    demand_response.advance(state.responses, operation.responses)
    return units.advance(world, state.units, state.road_min, command.stations, operation, work)

"""The tables of the observation that only a case with patrols, trees, kinds of crew or debris has."""

from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.core.intrinsics import laid_over
from adn_env.envs import features as f
from adn_env.roads.routes import is_closed
from adn_env.sim.crews import must_wait

JOB_WIDTH = len(f.FEATURES["jobs"])
CREW_KIND_WIDTH = len(f.FEATURES["crew_kinds"])
PATROL_WIDTH = len(f.FEATURES["patrols"])


@kernel
def _observe_jobs(faults: Array, table: Array) -> None:
    for slot in range(len(table)):
        fault = faults[slot]
        seen = table[slot]
        seen.patrol = fault.kind == r.PATROL
        seen.tree = fault.kind == r.TREE_CLEARING
        seen.latent = fault.latent
        seen.chance = fault.chance
        seen.calls = fault.calls / f.MANY
        seen.waiting = must_wait(faults, slot)


@kernel
def _observe_crew_kinds(crews: Array, table: Array) -> None:
    for index in range(len(table)):
        table[index].line = crews[index].kind == r.LINE_CREW
        table[index].tree = crews[index].kind == r.TREE_CREW


@kernel
def _observe_patrols(lines: Array, state: r.State, table: Array) -> None:
    for index in range(len(table)):
        line = lines[index]
        seen = table[index]
        seen.unpatrolled = state.lines[index].unpatrolled
        seen.chance = 0.0 if line.fault_slot == r.NONE else state.faults[line.fault_slot].chance
        seen.patrol_slot = (line.patrol + 1) / len(state.faults)


@kernel
def _observe_roads(world: r.World, state: r.State, table: Array) -> None:
    step = state.clock[0].step
    for index in range(len(table)):
        road_min = state.road_min[index]
        seen = table[index]
        seen.closed = is_closed(state.debris, index, step)
        seen.cleared_in = max(state.debris[index].cleared_step - step, 0) / world.rules[0].n_steps
        seen.delay = 1 - world.roads[index].free_flow_min / road_min if road_min > 0 else 0.0


@kernel
def observe_optional(world: r.World, state: r.State, out: Array) -> None:
    """Write those tables.

    Args:
        world: The case.
        state: What to observe.
        out: The end of the observation, from the table `jobs` on.
    """
    rules = world.rules[0]
    crew_kinds_at = JOB_WIDTH * len(state.faults) if rules.mixed_work else 0
    patrols_at = crew_kinds_at + (CREW_KIND_WIDTH * len(state.crews) if rules.mixed_work else 0)
    roads_at = patrols_at + (PATROL_WIDTH * len(world.lines) if rules.has_patrols else 0)
    _observe_jobs(state.faults, laid_over(out[:crew_kinds_at], f.JOB_FEATURES))
    _observe_crew_kinds(state.crews, laid_over(out[crew_kinds_at:patrols_at], f.CREW_KIND_FEATURES))
    _observe_patrols(world.lines, state, laid_over(out[patrols_at:roads_at], f.PATROL_FEATURES))
    _observe_roads(world, state, laid_over(out[roads_at:], f.ROAD_FEATURES))

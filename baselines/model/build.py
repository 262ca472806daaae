"""The blocks, put together."""

from adn_env.planning import records as r
from baselines.model import crews, flow, loads, radiality, responses, robust, switching, trucks, units
from baselines.model.core import Model
from baselines.model.frame import Frame
from baselines.search.damage import FaultsByElement, faults_by_element


def build(frame: Frame) -> Model:
    """The model, with every constraint but no objective: the planner sums that from `Model.costs` and its like.

    Args:
        frame: What to model.
    """
    model = Model(frame)
    faults = faults_by_element(frame.view)
    crews.add_repairs(model)
    switching.add_switching(model, faults.blocking)
    responses.add_responses(model)
    _add_islands(model, faults)
    if not frame.relaxed:  # a bound drops all that links one period to the next
        for index in range(len(model.units)):
            units.add_ramps(model, index)
            units.add_energy(model, index)
    loads.add_loads(model, responses.contracts_by_load(model))
    for period in model.periods:
        flow.add_flows(model, period)
    if frame.error_radius:
        robust.add_margins(model)
    return model


def _add_islands(model: Model, faults: FaultsByElement) -> None:
    """Where units are ready, which buses they make live, and what they and the shunts inject."""
    truck_sites = {
        index: trucks.truck_sites(model, index) for index, unit in enumerate(model.units) if unit.kind == r.TRUCK
    }
    for before, period in model.pairs():  # in order: a generator's start-up looks back at what was live
        for index, unit in enumerate(model.units):
            if unit.kind == r.TRUCK:
                period.sites.append(truck_sites[index][period.index])
            else:
                ready = units.readiness(model, period, index, faults.dead[unit.bus], faults.failed[index])
                period.sites.append({unit.bus: ready})
        radiality.add_radiality(model, before, period, faults.dead)
        flow.add_voltages(model, period)
        loads.add_shunts(model, period)
        for index in range(len(model.units)):
            units.add_output(model, period, index)

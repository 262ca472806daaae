"""The blocks, put together."""

from adn_env.planning import records as r
from baselines.model import crews, flow, loads, radiality, robust, switching, trucks, units
from baselines.model.core import Model, rows
from baselines.model.frame import Frame


def build(frame: Frame) -> Model:
    model = Model(frame)
    blocking, dead, failed = crews.faults_by_element(model)
    crews.add_repairs(model)
    switching.add_switching(model, blocking)
    loads.add_responses(model)
    routes = {index: trucks.truck_sites(model, index) for index, unit in enumerate(model.units) if unit.kind == r.TRUCK}
    for before, period in model.pairs():  # in order: a generator's start-up looks back at what was live
        for index, unit in enumerate(model.units):
            if index in routes:
                period.sites.append(routes[index][period.index])
            else:
                period.sites.append({unit.bus: units.readiness(model, period, index, dead[unit.bus], failed[index])})
        radiality.add_radiality(model, before, period, dead)
        flow.add_voltages(model, period)
        loads.add_shunts(model, period, flow.v_sq_range(model))
        for index in range(len(model.units)):
            units.add_output(model, period, index)
    for index in () if frame.relaxed else range(len(model.units)):
        units.add_ramps(model, index)
        units.add_energy(model, index)
    responses = list(enumerate(rows(frame.view.world.responses)))
    for index in range(len(model.loads)):
        loads.add_load(model, index, [pair for pair in responses if pair[1].load == index])
    for period in model.periods:
        flow.add_flows(model, period)
    if frame.error_radius:
        robust.add_margins(model)
    return model

"""The blocks, put together."""

from collections.abc import Callable

from adn_env.planning import records as r
from baselines.model import crews, flow, loads, radiality, responses, robust, switching, trucks, units
from baselines.model.core import Model, Period
from baselines.model.frame import Frame
from baselines.model.phases import balance
from baselines.model.phases.limits import PhaseLimits
from baselines.model.phases.surveys import Surveys
from baselines.model.phases.zoning import Zoning
from baselines.search.damage import FaultsByElement, faults_by_element

_AddShunts = Callable[[Model, Period], None]  # each flow block has its own


def build(frame: Frame) -> Model:
    """The model, with every constraint but no objective: the planner sums that from `Model.costs` and its like.

    With phases, the rows for voltages and currents are left to the Session, which adds those that a solution breaks.

    Args:
        frame: What to model.
    """
    if r.has_phases(frame.view.world):
        return _build_with_phases(frame)
    model = Model(frame)
    _add_devices(model, faults_by_element(frame.view), _add_voltages_and_shunts)
    for period in model.periods:
        flow.add_flows(model, period)
    if frame.error_radius:
        robust.add_margins(model)
    return model


def _build_with_phases(frame: Frame) -> Model:
    """The same blocks on the zones between the switches, with the flow block of `phases`."""
    frame.check_for_phases()
    faults = faults_by_element(frame.view)
    surveys = Surveys(frame, faults)
    zoning = Zoning(frame, surveys)
    model = Model(zoning.zoned_frame())
    model.has_zones = False  # those of `zones.py` rest on the balanced flow
    _add_devices(model, zoning.zoned_faults(faults), balance.add_shunts)
    for period in model.periods:
        balance.add_balance(model, period)
    model.phases = PhaseLimits(model, zoning, surveys)
    return model


def _add_voltages_and_shunts(model: Model, period: Period) -> None:
    flow.add_voltages(model, period)
    loads.add_shunts(model, period)


def _add_devices(model: Model, faults: FaultsByElement, add_shunts: _AddShunts) -> None:
    """All the blocks but that of the flow."""
    crews.add_repairs(model)
    switching.add_switching(model, faults.blocking)
    responses.add_responses(model)
    _add_islands(model, faults, add_shunts)
    if not model.frame.relaxed:  # a bound drops all that links one period to the next
        for index in range(len(model.units)):
            units.add_ramps(model, index)
            units.add_energy(model, index)
    loads.add_loads(model, responses.contracts_by_load(model))


def _add_islands(model: Model, faults: FaultsByElement, add_shunts: _AddShunts) -> None:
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
        add_shunts(model, period)
        for index in range(len(model.units)):
            units.add_output(model, period, index)

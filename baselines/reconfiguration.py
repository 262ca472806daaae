"""The least-loss radial configuration, by the restoration model with every load served."""

from dataclasses import dataclass, replace

from adn_env import InputError, load_case, nominal_flow
from adn_env.planning import CaseLike, nominal_view
from baselines.model.build import build
from baselines.model.core import is_chosen
from baselines.model.frame import Flow, single_step
from baselines.model.solve import NoPlanError, Session, Solver

LOSS_GAP = 1e-4  # the solver stops once no configuration can lose this share less


@dataclass(frozen=True)
class Reconfiguration:
    """The configuration that `reconfigure` found."""

    open_lines: tuple[str, ...]  # their ids; all other lines are closed
    loss_kw: float  # by the AC flow
    v_min_pu: float  # the lowest voltage, by the AC flow
    model_loss_kw: float  # by the model that chose it
    status: str  # how the solver ended
    gap: float  # between the model's loss and the solver's bound, as a share of the loss


def reconfigure(
    case: CaseLike,
    flow: Flow = "cone",
    solver: str | None = None,
    time_limit_s: float | None = None,
) -> Reconfiguration:
    """Minimise the sum over lines of r l, at nominal load and with the flow that `nominal_flow` solves.

    Args:
        case: A built-in name, a folder or a Case. Its faults are left out.
        flow: "cone", or "polyhedral" for tangent planes in place of the cones.
        solver: By default SCIP for cones, and HiGHS for tangent planes.
        time_limit_s: After this long, the best configuration so far is returned.
    """
    if flow not in ("cone", "polyhedral"):
        raise InputError(f"flow: expected cone or polyhedral, got {flow!r}")
    case = load_case(case)
    if case.has_phases:
        raise InputError(
            f"reconfigure cannot take {case.name}: its model is of a balanced network, and the case has phases. "
            "greedy, rolling, rollout, mpc, mtss, stss and oracle can plan its restoration"
        )
    view = nominal_view(case)
    model = build(replace(single_step(view, view.forecast()), flow=flow, all_live=True))
    session = Session(model, Solver.for_flow(flow, solver, gap=LOSS_GAP, time_limit_s=time_limit_s))
    try:
        outcome = session.minimise(sum(model.losses_kwh))
    except NoPlanError as error:
        ran_out_of_time = "time limit" in str(error)
        advice = "allow more time" if ran_out_of_time else "no radial network serves all load within the limits"
        raise InputError(f"{case.name}: {error}: {advice}") from None

    (period,) = model.periods
    open_lines = tuple(line.id for line, closed in zip(case.lines, period.closed, strict=True) if not is_chosen(closed))
    exact = nominal_flow(case, open_lines)
    return Reconfiguration(
        open_lines=open_lines,
        loss_kw=exact.loss_kw,
        v_min_pu=exact.v_min_pu,
        model_loss_kw=outcome.objective,  # the nominal step lasts an hour
        status=outcome.status,
        gap=outcome.gap,
    )

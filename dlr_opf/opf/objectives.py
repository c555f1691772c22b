"""What is minimised. `objective` is the sum of `goal` and `tie_break`, and only the goal is reported."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from dlr_opf.grid.elements import Cost
from dlr_opf.opf.problem import Problem

# Charging can cancel the reactive losses at a whole set of points. This weight, in Mvar per MW, picks the one with
# the least active losses, and is too small to be traded for reactive losses where these stay above zero.
_TIE_BREAK = 1e-3


def add_active_loss_objective(model: Any, problem: Problem) -> None:
    _minimise(model, active_losses_mw(model, problem) + add_dispatch_penalty(model, problem))


def add_reactive_loss_objective(model: Any, problem: Problem) -> None:
    losses_pu = sum(model.q_from_pu[branch] + model.q_to_pu[branch] for branch in problem.grid.branches)
    model.reactive_losses_pu = pyo.Var()
    model.reactive_loss_size = pyo.Constraint([-1, 1], rule=lambda m, sign: sign * losses_pu <= m.reactive_losses_pu)
    goal = model.reactive_losses_pu * problem.grid.base_mva + add_dispatch_penalty(model, problem)
    _minimise(model, goal, _TIE_BREAK * active_losses_mw(model, problem))


def add_cost_objective(model: Any, problem: Problem, *, is_linear: bool = False) -> None:
    """`is_linear` takes each polynomial's tangent at the grid file's output, for the DC stage."""
    model.segment_cost = pyo.VarList()
    model.above_segment = pyo.ConstraintList()

    def money(cost: Cost | None, power_pu: Any, usual: float, is_on: Any = 1) -> Any:
        power = power_pu * problem.grid.base_mva
        if cost is None:
            return 0
        if cost.points:
            # Scaled like a power, so that these rows are no harder for the solver than the rest.
            scale = max(1, *(abs(slope) for _, slope in cost.segments())) * problem.grid.base_mva
            scaled = model.segment_cost.add()
            for base, slope in cost.segments():
                model.above_segment.add((base * is_on + slope * power) / scale <= scaled)
            return scaled * scale
        terms = [(degree, factor) for degree, factor in enumerate(cost.coefficients) if factor]
        if is_linear:
            return sum(degree * factor * usual ** (degree - 1) for degree, factor in terms if degree) * power
        return sum(factor * (power**degree if degree else is_on) for degree, factor in terms)

    total = sum(money(link.cost, model.link_p_pu[name], link.p_mw) for name, link in problem.grid.dc_links.items())
    for name, unit in problem.grid.generators.items():
        is_on = 1 - model.is_off[name] if name in model.scheduled_p_pu else 1
        total += money(unit.active_cost, model.pg_pu[name], unit.p_mw, is_on)
        if hasattr(model, "qg_pu"):
            total += money(unit.reactive_cost, model.qg_pu[name], unit.q_mvar, is_on)
    _minimise(model, total)


OBJECTIVES: dict[str, Callable[[Any, Problem], None]] = {
    "active-losses": add_active_loss_objective,
    "reactive-losses": add_reactive_loss_objective,
    "cost": add_cost_objective,
}


def active_losses_mw(model: Any, problem: Problem) -> Any:
    """A DC link's losses count too, or the optimum would shift power onto it to hide them."""
    branches_pu = sum(model.p_from_pu[branch] + model.p_to_pu[branch] for branch in problem.grid.branches)
    return (branches_pu + sum(model.link_loss_pu.values())) * problem.grid.base_mva


def add_dispatch_penalty(model: Any, problem: Problem) -> Any:
    """Without this, the least losses would come from switching off every distant wind farm."""
    scheduled, settings = list(problem.scheduled), problem.settings
    model.moved_pu = pyo.Var(scheduled if settings.redispatch_weight else [])
    model.move_size = pyo.Constraint(
        model.moved_pu.index_set(),
        [-1, 1],
        rule=lambda m, unit, sign: sign * (m.pg_pu[unit] - m.scheduled_p_pu[unit]) <= m.moved_pu[unit],
    )
    curtailed_pu = sum(model.max_p_pu[unit] - model.pg_pu[unit] for unit in problem.renewable)
    penalty_pu = settings.curtailment_weight * curtailed_pu + settings.redispatch_weight * sum(model.moved_pu.values())
    return penalty_pu * problem.grid.base_mva


def _minimise(model: Any, goal: Any, tie_break: Any = 0) -> None:
    model.goal, model.tie_break = pyo.Expression(expr=goal), pyo.Expression(expr=tie_break)
    model.objective = pyo.Objective(expr=model.goal + model.tie_break)

"""The model's mutable parameters: all that changes from one step to the next."""

from typing import Any

import pyomo.environ as pyo

from dlr_opf.opf.problem import Conditions, Problem

# Stands in for no limit on a line that has one in other steps. No line comes near it.
UNLIMITED_PU = 1e4


def add_parameters(model: Any, problem: Problem) -> None:
    def parameter(index: Any) -> Any:
        return pyo.Param(list(index), mutable=True, initialize=0.0, within=pyo.Any)

    grid = problem.grid
    model.problem = problem
    model.base_mva = pyo.Param(initialize=grid.base_mva)
    model.load_p_pu, model.load_q_pu = parameter(grid.buses), parameter(grid.buses)
    model.min_p_pu, model.max_p_pu = parameter(grid.generators), parameter(grid.generators)
    model.min_q_pu, model.max_q_pu = parameter(grid.generators), parameter(grid.generators)
    model.is_off = parameter(grid.generators)
    model.scheduled_p_pu = parameter(problem.scheduled)
    model.limit_pu = parameter(problem.limited)
    model.resistance_pu = parameter(problem.heated)
    set_conditions(model, Conditions())


def set_conditions(model: Any, conditions: Conditions) -> None:
    problem: Problem = model.problem
    grid, base_mva = problem.grid, problem.grid.base_mva
    demand_mva = dict.fromkeys(grid.buses, 0j)
    for load in grid.loads.values():
        p_mw, q_mvar = conditions.load_p_mw.get(load.id, load.p_mw), conditions.load_q_mvar.get(load.id, load.q_mvar)
        demand_mva[load.bus] += complex(p_mw, q_mvar)
    for bus, power_mva in demand_mva.items():
        model.load_p_pu[bus], model.load_q_pu[bus] = power_mva.real / base_mva, power_mva.imag / base_mva
    for name, unit in grid.generators.items():
        bounds = problem.output_range(unit, conditions)
        for parameter, bound in zip(
            (model.min_p_pu, model.max_p_pu, model.min_q_pu, model.max_q_pu), bounds, strict=True
        ):
            parameter[name] = bound / base_mva
        model.is_off[name] = float(conditions.scheduled_p_mw.get(name, conditions.available_p_mw.get(name)) == 0)
    for name, scheduled_mw in conditions.scheduled_p_mw.items():
        model.scheduled_p_pu[name] = scheduled_mw / base_mva
    for name in problem.limited:
        model.limit_pu[name] = min(
            UNLIMITED_PU, conditions.limit_mva.get(name, grid.branches[name].rating_mva) / base_mva
        )
    for name in problem.heated:
        model.resistance_pu[name] = grid.branches[name].impedance_pu.real

"""A starting point for the AC problem: flat, then DC, then active power only."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from dlr_opf.opf.models import active_model, dc_model
from dlr_opf.opf.problem import Problem
from dlr_opf.solver.choice import nonlinear_solver
from dlr_opf.solver.copying import copy_parameters, copy_values
from dlr_opf.solver.interface import Solver
from dlr_opf.solver.linear import LinearSolver


def set_flat_start(model: Any) -> None:
    """1 pu, no flows, and the grid file's set points, each brought within its bounds."""
    problem: Problem = model.problem
    grid = problem.grid
    usual: Mapping[str, Callable[[Any], float]] = {
        "vm_pu": lambda _: 1.0,
        "va_rad": problem.no_load_angles_rad.__getitem__,
        "pg_pu": lambda unit: grid.generators[unit].p_mw / grid.base_mva,
        "tap_ratio": lambda branch: grid.branches[branch].tap,
        "shift_deg": lambda branch: grid.branches[branch].shift_deg,
        "bank_pu": lambda shunt: grid.shunts[shunt].nominal_mvar / grid.base_mva,
    }
    for component in model.component_objects(pyo.Var):
        is_own = component.name in model.own_variables
        for index, variable in component.items():
            if not variable.fixed and (is_own or variable.value is None):
                low, high = variable.bounds
                value = usual[component.name](index) if component.name in usual else 0.0
                value = value if low is None else max(low, value)
                variable.set_value(value if high is None else min(high, value), skip_validation=True)


class Chain:
    """Each stage is built on first use, and kept for later steps."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._problem: Problem = model.problem

    def start(self) -> str:
        """Leave the best start in the model's variables, and name the stages that gave it."""
        set_flat_start(self._model)
        wanted = self._problem.settings.initialisation.split("+")
        # A stage that fails is no verdict on the AC problem.
        solved = [name for name in ("dc", "active") if name in wanted and self._run(*getattr(self, name))]
        return "+".join(solved) or "flat"

    @cached_property
    def dc(self) -> tuple[Any, Solver]:
        stage = dc_model(self._problem)
        return stage, LinearSolver(stage, self._problem.settings.limits)

    @cached_property
    def active(self) -> tuple[Any, Solver]:
        stage, settings = active_model(self._problem), self._problem.settings
        return stage, nonlinear_solver(stage, settings.solver, settings.limits)

    def _run(self, stage: Any, solver: Solver) -> bool:
        copy_parameters(self._model, stage)
        copy_values(self._model, stage)
        converged = solver.solve().converged
        if converged:
            copy_values(stage, self._model)
        return converged

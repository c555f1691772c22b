"""Ipopt in this process, from the casadi wheel. The model is translated once, and each solve is one call."""

from typing import Any

import casadi
import numpy as np

from dlr_opf.solver.interface import Limits, Manner, Outcome, ipopt_options
from dlr_opf.solver.interrupts import interruptible
from dlr_opf.solver.translation import Translation

_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


class EmbeddedIpopt:
    """Parameters, variable bounds and fixed flags may change between solves. The constraints may not."""

    @interruptible()
    def __init__(self, model: Any, limits: Limits) -> None:
        self._limits = limits
        self._model = Translation(model)
        self._rows = {id(constraint): row for row, constraint in enumerate(self._model.constraints)}
        self._solvers: dict[Manner, Any] = {}

    @interruptible()
    def solve(self, manner: Manner = "cold", point: Any = None) -> Outcome:
        variables = self._model.variables
        parameters = [parameter.value for parameter in self._model.parameters]
        low_rows, high_rows = self._model.row_bounds(parameters)
        bounds = np.array([(v.value, v.value) if v.fixed else v.bounds for v in variables], dtype=float)
        low = np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0])
        high = np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1])
        if (low > high).any() or (low_rows.full() > high_rows.full()).any():
            return Outcome(False, 0, "a lower bound lies above its upper bound")
        start = point or {"x0": [variable.value or 0.0 for variable in variables]}
        solver = self._solver(manner)
        answer = solver(p=parameters, lbx=low, ubx=high, lbg=low_rows, ubg=high_rows, **start)
        stats = solver.stats()
        message = stats["return_status"].replace("_", " ").lower()
        if stats["return_status"] not in _CONVERGED:
            return Outcome(False, max(0, stats["iter_count"]), message)
        for variable, value in zip(variables, answer["x"].nonzeros(), strict=True):
            variable.set_value(value, skip_validation=True)
        multipliers = answer["lam_g"].nonzeros()

        def dual(constraint: Any) -> float:
            row = self._rows.get(id(constraint))
            return 0.0 if row is None else -self._model.sign * multipliers[row]

        reached = {"x0": answer["x"], "lam_x0": answer["lam_x"], "lam_g0": answer["lam_g"]}
        return Outcome(True, stats["iter_count"], message, reached, dual)

    def _solver(self, manner: Manner) -> Any:
        if manner not in self._solvers:
            # With no option file named, Ipopt would read an ipopt.opt that happens to lie in the working folder.
            quiet = {"print_level": 0, "sb": "yes", "option_file_name": "", "max_wall_time": self._limits.time_limit_s}
            options = {
                "ipopt": ipopt_options(manner, self._limits) | quiet,
                **{"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True},
            }
            # The derivatives are most of the set-up, and do not depend on Ipopt's options.
            for earlier in list(self._solvers.values())[:1]:
                options |= {option: earlier.get_function(name) for option, name in _DERIVATIVES.items()}
            self._solvers[manner] = casadi.nlpsol("opf", "ipopt", self._model.problem, options)
        return self._solvers[manner]

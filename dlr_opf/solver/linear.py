"""Linear programmes, by HiGHS."""

from typing import Any

from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.solvers.highs import Highs

from dlr_opf.solver.interface import Limits, Manner, Outcome
from dlr_opf.solver.interrupts import interruptible


class LinearSolver:
    def __init__(self, model: Any, limits: Limits) -> None:
        self._model, self._limits = model, limits

    # Pyomo swaps the standard streams round this call, and cannot restore them if it is interrupted.
    @interruptible(at_once=False)
    def solve(self, manner: Manner = "cold", point: Any = None) -> Outcome:
        # A new instance each time: with a kept basis, which of several optima came back would depend on the past.
        results = Highs().solve(
            self._model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            time_limit=self._limits.time_limit_s,
        )
        converged = results.solution_status == SolutionStatus.optimal
        if converged:
            results.solution_loader.load_vars()
        return Outcome(converged, 0, results.termination_condition.name)

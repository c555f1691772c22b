"""One step's result, in engineering units."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd
import pyomo.environ as pyo

from dlr_opf.inputs.arrays import Floats
from dlr_opf.opf.element_tables import Columns, ElementTables
from dlr_opf.opf.ladder import Answer, NoAnswer
from dlr_opf.opf.operating_point import OperatingPoint, values
from dlr_opf.opf.problem import Problem
from dlr_opf.opf.violations import UNITS
from dlr_opf.solver.interface import Outcome
from dlr_opf.solver.translation import only_objective


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The figures are those of a row in the `steps` table, and NaN unless the status is optimal."""

    status: Literal["optimal", "infeasible", "failed"]
    message: str = ""
    objective: float = math.nan
    active_losses_mw: float = math.nan
    reactive_losses_mvar: float = math.nan
    curtailed_mw: float = math.nan
    redispatch_up_mw: float = math.nan
    redispatch_down_mw: float = math.nan
    discrete_gap_percent: float = math.nan
    start: str = ""
    iterations: int = 0
    _tables: dict[str, Columns] = field(repr=False)

    buses = property(lambda self: pd.DataFrame(self._tables["buses"]))
    branches = property(lambda self: pd.DataFrame(self._tables["branches"]))
    generators = property(lambda self: pd.DataFrame(self._tables["generators"]))
    shunts = property(lambda self: pd.DataFrame(self._tables["shunts"]))
    dc_links = property(lambda self: pd.DataFrame(self._tables["dc_links"]))
    violations = property(lambda self: pd.DataFrame(self._tables["violations"]))


def columns_by_table(solution: Solution) -> dict[str, Columns]:
    figures = {name: [value] for name, value in vars(solution).items() if not name.startswith("_")}
    return {"steps": figures, **solution._tables}


class Reporter:
    """Makes the solutions of one model."""

    def __init__(self, model: Any) -> None:
        self._model, self._tables = model, ElementTables(model)
        self._problem: Problem = model.problem
        # A user may have put an objective of their own in place of ours.
        self._is_ours = only_objective(model) is model.component("objective")

    def solved(self, answer: Answer, iterations: int, temperatures_c: Floats, gap_percent: float) -> Solution:
        model, problem, point = self._model, self._problem, answer.point
        base_mva, output_mw = problem.grid.base_mva, point.generation_mva.real
        moves_mw = output_mw[problem.scheduled_units] - values(model.scheduled_p_pu) * base_mva
        losses_mva = (point.from_mva + point.to_mva).sum()
        active_losses_mw = float(losses_mva.real + (point.link_from_mva + point.link_to_mva).sum().real)
        return Solution(
            status="optimal",
            objective=answer.outcome.objective - (pyo.value(model.tie_break) if self._is_ours else 0),
            active_losses_mw=active_losses_mw,
            reactive_losses_mvar=float(losses_mva.imag),
            curtailed_mw=float((values(model.max_p_pu) * base_mva - output_mw)[problem.renewable_units].sum()),
            redispatch_up_mw=float(moves_mw.clip(min=0).sum()),
            redispatch_down_mw=float((-moves_mw).clip(min=0).sum()),
            discrete_gap_percent=gap_percent,
            start=answer.start,
            iterations=iterations,
            _tables=self._tables.at(point, answer.outcome, temperatures_c) | {"violations": _violations(None)},
        )

    def unsolved(self, failure: NoAnswer, iterations: int, any_point: OperatingPoint) -> Solution:
        """`any_point` only lends the empty tables their columns."""
        tables = self._tables.at(any_point, Outcome(False, 0, ""), any_point.current_a)
        empty = {table: {name: column[:0] for name, column in columns.items()} for table, columns in tables.items()}
        return Solution(
            status=failure.status,
            message=failure.message,
            iterations=iterations,
            _tables=empty | {"violations": _violations(failure)},
        )


def _violations(failure: NoAnswer | None) -> Columns:
    found = failure.violations if failure else ()
    return {
        "kind": [each.kind for each in found],
        "element": [each.element for each in found],
        "amount": [each.amount for each in found],
        "unit": [UNITS[each.kind] for each in found],
        "message": [each.sentence for each in found],
    }

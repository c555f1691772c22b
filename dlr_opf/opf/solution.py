"""One step's result, in engineering units."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from dlr_opf.opf.branches import limit_scale
from dlr_opf.opf.ladder import Answer, NoAnswer
from dlr_opf.opf.operating_point import OperatingPoint, values
from dlr_opf.opf.violations import UNITS
from dlr_opf.solver.interface import Outcome
from dlr_opf.solver.translation import only_objective

Columns = dict[str, Any]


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


def solved(answer: Answer, iterations: int, temperatures_c: dict[str, float], gap_percent: float) -> Solution:
    point = answer.point
    model, problem = point.model, point.problem
    base_mva = problem.grid.base_mva
    output_mw = dict(zip(problem.grid.generators, point.generation_mva.real, strict=True))
    moves_mw = np.array([output_mw[unit] for unit in problem.scheduled]) - values(model.scheduled_p_pu) * base_mva
    losses_mva = (point.from_mva + point.to_mva).sum()
    return Solution(
        status="optimal",
        objective=_objective(model),
        active_losses_mw=float(losses_mva.real + (point.link_from_mva + point.link_to_mva).sum().real),
        reactive_losses_mvar=float(losses_mva.imag),
        curtailed_mw=float(sum(model.max_p_pu[unit].value * base_mva - output_mw[unit] for unit in problem.renewable)),
        redispatch_up_mw=float(moves_mw.clip(min=0).sum()),
        redispatch_down_mw=float((-moves_mw).clip(min=0).sum()),
        discrete_gap_percent=gap_percent,
        start=answer.start,
        iterations=iterations,
        _tables=_element_tables(point, answer.outcome, temperatures_c) | {"violations": _violations(None)},
    )


def unsolved(failure: NoAnswer, iterations: int, any_point: OperatingPoint) -> Solution:
    """`any_point` only lends the empty tables their columns."""
    tables = _element_tables(any_point, Outcome(False, 0, ""), {})
    empty = {table: {name: column[:0] for name, column in columns.items()} for table, columns in tables.items()}
    return Solution(
        status=failure.status,
        message=failure.message,
        iterations=iterations,
        _tables=empty | {"violations": _violations(failure)},
    )


def _objective(model: Any) -> float:
    """A user may have put an objective of their own in place of ours."""
    objective = only_objective(model)
    return pyo.value(objective) - (pyo.value(model.tie_break) if objective is model.component("objective") else 0)


def _violations(failure: NoAnswer | None) -> Columns:
    found = failure.violations if failure else ()
    return {
        "kind": [each.kind for each in found],
        "element": [each.element for each in found],
        "amount": [each.amount for each in found],
        "unit": [UNITS[each.kind] for each in found],
        "message": [each.sentence for each in found],
    }


def _element_tables(point: OperatingPoint, outcome: Outcome, temperatures_c: dict[str, float]) -> dict[str, Columns]:
    grid = point.problem.grid
    shunts = grid.shunts.values()
    return {
        "buses": _buses(point, outcome),
        "branches": _branches(point, outcome, temperatures_c),
        "generators": {
            "generator": list(grid.generators),
            "bus": [unit.bus for unit in grid.generators.values()],
            "p_mw": point.generation_mva.real,
            "q_mvar": point.generation_mva.imag,
        },
        "shunts": {
            "shunt": list(grid.shunts),
            "bus": [shunt.bus for shunt in shunts],
            "q_mvar": point.shunt_mva.imag,
            "nominal_mvar": point.nominal_mvar,
            "position": [
                shunt.control.position(mvar) if shunt.control else math.nan
                for shunt, mvar in zip(shunts, point.nominal_mvar, strict=True)
            ],
        },
        "dc_links": {"link": list(grid.dc_links), **_flow_columns(point.link_from_mva, point.link_to_mva)},
    }


def _flow_columns(from_mva: Any, to_mva: Any) -> Columns:
    return {"p_from_mw": from_mva.real, "q_from_mvar": from_mva.imag, "p_to_mw": to_mva.real, "q_to_mvar": to_mva.imag}


def _buses(point: OperatingPoint, outcome: Outcome) -> Columns:
    grid = point.problem.grid
    names = grid.bus_names
    at = point.network.bus_indices(names.values())
    return {
        "bus": list(names),
        "vm_pu": point.vm_pu[at],
        "va_deg": np.degrees(point.va_rad[at]),
        "shadow_price": [outcome.dual(point.model.active_balance[bus]) / grid.base_mva for bus in names.values()],
        "reactive_shadow_price": [
            outcome.dual(point.model.reactive_balance[bus]) / grid.base_mva for bus in names.values()
        ],
    }


def _branches(point: OperatingPoint, outcome: Outcome, temperatures_c: dict[str, float]) -> Columns:
    branches = point.problem.grid.branches
    settings = np.full((len(branches), 3), np.nan)
    for index, branch in enumerate(branches.values()):
        if branch.kind == "transformer":
            tap = point.adjusted.tap.get(branch.id, branch.tap)
            shift_deg = point.adjusted.shift_deg.get(branch.id, branch.shift_deg)
            settings[index] = (
                branch.tapped_winding(tap)[0],
                branch.tap_control.position(tap) if branch.tap_control else math.nan,
                branch.shift_control.position(shift_deg) if branch.shift_control else math.nan,
            )
    is_transformer = ~np.isnan(settings[:, 0])
    with np.errstate(divide="ignore", invalid="ignore"):
        loading_percent = np.where(point.limit_mva == 0, 100, 100 * point.enforced_mva / point.limit_mva)
        current_percent = np.where(point.limit_mva == 0, 100, 100 * point.current_mva / point.limit_mva)
    return {
        "branch": list(branches),
        **_flow_columns(point.from_mva, point.to_mva),
        "limit_mva": point.limit_mva,
        "loading_percent": loading_percent,
        "current_a": point.current_a,
        "current_percent": current_percent,
        "tap_ratio": settings[:, 0],
        "tap_position": settings[:, 1],
        "shift_deg": np.where(is_transformer, np.degrees(point.network.ratios(point.adjusted)[:, 2]), np.nan),
        "shift_position": settings[:, 2],
        "shadow_price": _limit_prices(point, outcome),
        "conductor_temperature_c": [temperatures_c.get(branch, math.nan) for branch in branches],
    }


def _limit_prices(point: OperatingPoint, outcome: Outcome) -> list[float]:
    """The fall in the objective for one more MVA of limit. The constraint is on the limit's square."""
    model, problem = point.model, point.problem
    vm_pu = dict(zip(problem.grid.buses, point.vm_pu.tolist(), strict=True))
    prices = dict.fromkeys(problem.grid.branches, 0.0)
    for (name, end), row in model.thermal_limit.items():
        voltage_pu = (
            vm_pu[getattr(problem.grid.branches[name], f"{end}_bus")] if problem.settings.limit == "current" else 1
        )
        slope = 2 * model.limit_pu[name].value * voltage_pu**2 * limit_scale(problem, name)
        prices[name] += abs(outcome.dual(row)) * slope / problem.grid.base_mva
    return list(prices.values())

"""Ipopt in this process, from the casadi wheel. The model is translated once, and each solve is a call or a few."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dlr_opf.inputs.arrays import Flags, Floats
from dlr_opf.solver.access import write
from dlr_opf.solver.interface import LAZY_MARGIN, Limits, Manner, Outcome
from dlr_opf.solver.interrupts import interruptible
from dlr_opf.solver.ipopt import Ipopt
from dlr_opf.solver.reduction import Reducer, Reduction
from dlr_opf.solver.translation import Instance, Translation

_KEPT_PROBLEMS = 8  # Each takes megabytes, and more are seldom used again.
_MOST_ROUNDS = 10
_PRESSING = 0.3  # of a row's margin
# A reduced problem that takes longer than this is better solved whole.
_MOST_REDUCED_ITERATIONS = 150


class Point(NamedTuple):
    """For all variables and rows. `is_kept` marks the rows that the solver was given."""

    values: Floats
    bound_multipliers: Floats
    row_multipliers: Floats
    is_kept: Flags
    instance: Instance


class EmbeddedIpopt:
    """Parameters, variable bounds and fixed flags may change between solves. The constraints may not.

    A cold or warm solve works on a reduced problem, which takes in a lazy row only once it comes near its bound.
    """

    @interruptible()
    def __init__(self, model: Any, limits: Limits) -> None:
        self._limits = limits
        self._model = Translation(model)
        self._reducer = Reducer(self._model)
        self._rows = {id(constraint): row for row, constraint in enumerate(self._model.constraints)}
        margins = model.component(LAZY_MARGIN) or {}
        self._margins = np.array([margins.get(constraint, np.inf) for constraint in self._model.constraints])
        self._margins[self._model.is_equation] = np.inf
        self._problem = lru_cache(_KEPT_PROBLEMS)(self._reduced)

    @interruptible()
    def solve(self, manner: Manner = "cold", point: Point | None = None) -> Outcome:
        instance = self._model.instance()
        if instance.is_contradictory:
            return Outcome(False, 0, "a lower bound lies above its upper bound")
        start = self._start(instance, point)
        outcome = Outcome(False, 0, "") if manner == "careful" else self._solve_reduced(manner, start)
        if not outcome.converged and manner != "warm":
            whole = start._replace(is_kept=np.ones_like(start.is_kept))
            last = self._call(manner, whole, self._limits.max_iterations, may_reduce=False)
            outcome = replace(last, iterations=outcome.iterations + last.iterations)
        if not outcome.converged:
            return outcome
        write(self._model.variables, outcome.point.values)
        duals = [*(-self._model.sign * outcome.point.row_multipliers).tolist(), 0.0]
        return replace(outcome, dual=lambda constraint: duals[self._rows.get(id(constraint), -1)])

    def _start(self, instance: Instance, point: Point | None) -> Point:
        if point is None:
            values, rows = self._model.values(), np.zeros(len(self._margins))
            return Point(values, np.zeros_like(values), rows, np.isinf(self._margins), instance)
        # A value keeps its place between bounds that have moved: a wind farm at full output stays at full output.
        old = point.instance
        with np.errstate(invalid="ignore", divide="ignore"):
            moved = instance.low + (instance.high - instance.low) * (point.values - old.low) / (old.high - old.low)
        return point._replace(values=np.where(np.isfinite(moved), moved, point.values), instance=instance)

    def _solve_reduced(self, manner: Manner, start: Point) -> Outcome:
        iterations, room = 0, self._room(start)
        for _ in range(_MOST_ROUNDS):
            # Each new set of rows is a new problem to set up, so the set grows seldom and then by all that are near.
            if manner == "cold" or (room < _PRESSING * self._margins)[~start.is_kept].any():
                start = start._replace(is_kept=start.is_kept | (room < self._margins))
            outcome = self._call(manner, start, _MOST_REDUCED_ITERATIONS, may_reduce=True)
            iterations += outcome.iterations
            if not outcome.converged or (room := self._room(outcome.point))[~start.is_kept].min(initial=0) >= 0:
                return replace(outcome, iterations=iterations)
            manner, start = "warm", outcome.point
        return Outcome(False, iterations, "limits kept coming into play")

    def _room(self, point: Point) -> Floats:
        """How far each row is from its nearer bound."""
        bodies = self._model.bodies_at(point.values, point.instance)
        return np.nan_to_num(np.minimum(point.instance.high_rows - bodies, bodies - point.instance.low_rows), nan=-1)

    def _call(self, manner: Manner, start: Point, max_iterations: int, *, may_reduce: bool) -> Outcome:
        instance = start.instance
        has_low, has_high = np.isfinite(instance.low), np.isfinite(instance.high)
        flags = start.is_kept, ~has_low & ~has_high & may_reduce, has_low & has_high & may_reduce
        reduction, ipopt = self._problem(*(each.tobytes() for each in flags))
        variables, rows = reduction.variables, reduction.rows
        answer = ipopt.solve(
            manner,
            replace(self._limits, max_iterations=min(max_iterations, self._limits.max_iterations)),
            x0=reduction.summed(start.values),
            p=instance.parameters,
            lbx=reduction.summed(instance.low),
            ubx=reduction.summed(instance.high),
            lbg=instance.low_rows[rows],
            ubg=instance.high_rows[rows],
            lam_x0=start.bound_multipliers[variables],
            lam_g0=start.row_multipliers[rows],
        )
        if not answer.converged:
            return answer
        values, *multipliers = answer.point
        reached = reduction.all_values(values, instance), *reduction.all_multipliers(*multipliers)
        return replace(
            answer, objective=self._model.sign * answer.objective, point=Point(*reached, start.is_kept, instance)
        )

    def _reduced(self, *flags: bytes) -> tuple[Reduction, Ipopt]:
        reduction = Reduction(self._reducer, *(np.frombuffer(each, dtype=bool) for each in flags))
        return reduction, Ipopt(self._model.flat, reduction.variables, reduction.matrix)

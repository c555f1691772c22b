"""One step from start to finish: solve, let resistances settle, find whole positions, and report."""

import math
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from dlr_opf.inputs.arrays import Floats
from dlr_opf.opf.discrete import PositionSearch, dials
from dlr_opf.opf.initialisation import set_flat_start
from dlr_opf.opf.ladder import Answer, Ladder, NoAnswer
from dlr_opf.opf.operating_point import OperatingPoint, values
from dlr_opf.opf.parameters import set_conditions
from dlr_opf.opf.problem import Conditions
from dlr_opf.opf.solution import Solution, solved, unsolved

_SETTLED = 1e-6  # of a resistance, which is about 0.0003 K
_MOST_ROUNDS = 30


class Thermometer(Protocol):
    """The rated lines in one step's weather. Arrays follow `lines`."""

    @property
    def lines(self) -> list[str]: ...

    def hottest_c(self, currents_a: Floats) -> Floats: ...

    def resistance_factors(self, currents_a: Floats, reference_c: float) -> Floats: ...


class Stepper:
    """Each series of steps starts from its own last answer."""

    def __init__(self, model: Any) -> None:
        self._ladder = Ladder(model)
        self._previous: dict[str, Answer] = {}
        self.last: Answer | None = None

    def forget(self) -> None:
        self._previous.clear()

    def solve(
        self, conditions: Conditions | None = None, series: str = "", thermometer: Thermometer | None = None
    ) -> Solution:
        """With no conditions, the model's parameters stay as they are."""
        ladder = self._ladder
        if conditions:
            set_conditions(ladder.model, conditions)
        ladder.iterations = 0
        answer = self._settled(ladder.solve(self._previous.get(series)), thermometer)
        gap_percent = math.nan
        if isinstance(answer, Answer):
            self._previous[series] = answer
            if movable := dials(ladder.model):
                answer, gap_percent = self._in_whole_positions(PositionSearch(ladder, movable), answer, thermometer)
        self.last = answer if isinstance(answer, Answer) else None
        if isinstance(answer, NoAnswer):
            set_flat_start(ladder.model)
            return unsolved(answer, ladder.iterations, OperatingPoint(ladder.model, ladder.network))
        temperatures_c = {}
        if thermometer:
            hottest_c = thermometer.hottest_c(self._currents_a(answer, thermometer))
            temperatures_c = dict(zip(thermometer.lines, hottest_c.tolist(), strict=True))
        return solved(answer, ladder.iterations, temperatures_c, gap_percent)

    def _in_whole_positions(
        self, search: PositionSearch, continuous: Answer, thermometer: Thermometer | None
    ) -> tuple[Answer | NoAnswer, float]:
        try:
            whole = self._settled(search.search(continuous), thermometer)
        finally:
            search.release()
        if isinstance(whole, NoAnswer):
            return replace(whole, message=f"{whole.message} Continuous taps and banks would do."), math.nan
        gap = (whole.minimised - continuous.minimised) / max(abs(continuous.minimised), 1e-6)
        return replace(whole, start=continuous.start), 100 * gap

    def _settled(self, answer: Answer | NoAnswer, thermometer: Thermometer | None) -> Answer | NoAnswer:
        """Solve again at the resistances that the currents cause, until they stop changing."""
        model, problem = self._ladder.model, self._ladder.problem
        if isinstance(answer, NoAnswer) or not (thermometer and problem.heated):
            return answer
        start = answer.start
        given_pu = np.array([problem.grid.branches[line].impedance_pu.real for line in thermometer.lines])
        for _ in range(_MOST_ROUNDS):
            currents_a = self._currents_a(answer, thermometer)
            wanted_pu = given_pu * thermometer.resistance_factors(currents_a, problem.settings.resistance_reference_c)
            if np.allclose(wanted_pu, values(model.resistance_pu), rtol=_SETTLED, atol=0):
                return replace(answer, start=start)
            model.resistance_pu.store_values(dict(zip(thermometer.lines, wanted_pu.tolist(), strict=True)))
            answer = self._ladder.solve(answer)
            if isinstance(answer, NoAnswer):
                return answer
        return NoAnswer("failed", f"Resistances and currents did not settle in {_MOST_ROUNDS} rounds.")

    def _currents_a(self, answer: Answer, thermometer: Thermometer) -> Floats:
        return answer.point.current_a[self._ladder.network.branch_indices(thermometer.lines)]

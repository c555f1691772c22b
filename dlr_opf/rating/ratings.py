"""Ratings by step and line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlr_opf.grid.elements import Branch
from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.steps import Steps
from dlr_opf.rating.kernel import FELT


@dataclass(frozen=True, kw_only=True)
class Ratings:
    """Arrays are [step, line]. `felt` has a third axis, for the weather at the limiting span."""

    steps: Steps
    lines: Sequence[Branch]
    static_a: Floats
    dynamic_a: Floats
    raw_a: Floats  # before stabilising
    limited_by: NDArray[np.object_]
    span: NDArray[np.object_]
    felt: Floats
    emergency_a: Mapping[float, Floats] = field(default_factory=dict)  # by minutes

    def columns(self, steps: slice) -> dict[str, Any]:
        """The rows of the `ratings` table for these steps."""
        return {
            **self.keys(steps),
            "static_a": _cells(self.static_a[steps]),
            **self._amps_and_mva("dynamic", self.dynamic_a[steps]),
            "raw_a": _cells(self.raw_a[steps]),
            "limited_by": self.limited_by[steps].ravel(),
            "span": self.span[steps].ravel(),
            **{name: self.felt[steps, :, index].ravel() for index, name in enumerate(FELT)},
        }

    def emergency_columns(self, steps: slice, minutes: float) -> dict[str, Any]:
        currents_a = self.emergency_a[minutes][steps]
        return {
            **self.keys(steps),
            "minutes": [minutes] * currents_a.size,
            **self._amps_and_mva("emergency", currents_a),
        }

    def keys(self, steps: slice) -> dict[str, Any]:
        times = self.steps.starts[steps]
        return {"time": times.repeat(len(self.lines)), "line": [line.id for line in self.lines] * len(times)}

    def _amps_and_mva(self, name: str, currents_a: Floats) -> dict[str, Floats]:
        return {f"{name}_a": _cells(currents_a), f"{name}_mva": _cells(currents_a * [n.mva_per_a for n in self.lines])}


def _cells(values: Floats) -> Floats:
    """No limit shows as an empty cell."""
    return np.where(np.isinf(values), np.nan, values).ravel()

"""Ratings by step and line."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlr_opf.grid.elements import Branch
from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.steps import Steps

FELT = ("air_temperature_c", "wind_speed_m_s", "attack_angle_deg", "irradiance_w_m2")


@dataclass(frozen=True, kw_only=True)
class Ratings:
    """Arrays are [step, line]. `felt` has a third axis, for the weather at the limiting span."""

    steps: Steps
    lines: Sequence[Branch]
    dynamic_a: Floats
    limited_by: NDArray[np.object_]
    span: NDArray[np.object_]
    felt: Floats

    @property
    def mva_per_a(self) -> Floats:
        return np.array([line.mva_per_a for line in self.lines])

    def limits_mva(self, step: int) -> dict[str, float]:
        return {line.id: a * line.mva_per_a for line, a in zip(self.lines, self.dynamic_a[step].tolist(), strict=True)}

    def columns(self, steps: slice) -> dict[str, Any]:
        """The rows of the `ratings` table for these steps. No limit shows as an empty cell."""
        times = self.steps.starts[steps]
        static_a = np.array([line.rating_mva for line in self.lines]) / self.mva_per_a
        dynamic_a = np.where(np.isinf(self.dynamic_a[steps]), np.nan, self.dynamic_a[steps])
        return {
            "time": times.repeat(len(self.lines)),
            "line": [line.id for line in self.lines] * len(times),
            "static_a": np.tile(np.where(np.isinf(static_a), np.nan, static_a), len(times)),
            "dynamic_a": dynamic_a.ravel(),
            "dynamic_mva": (dynamic_a * self.mva_per_a).ravel(),
            "limited_by": self.limited_by[steps].ravel(),
            "span": self.span[steps].ravel(),
            **{name: self.felt[steps, :, index].ravel() for index, name in enumerate(FELT)},
        }

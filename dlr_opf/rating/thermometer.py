"""How hot the rated lines run in one step's weather."""

from dataclasses import dataclass

import numpy as np

from dlr_opf.inputs.arrays import Floats
from dlr_opf.rating.kernel import SpanArrays, line_heating


@dataclass(frozen=True)
class LineThermometer:
    """Currents and results follow `lines`."""

    lines: list[str]
    spans: SpanArrays
    stations: Floats

    def hottest_c(self, currents_a: Floats) -> Floats:
        """NaN where a span lacks weather."""
        return line_heating(self.spans, self.stations, currents_a, 20.0)[0]

    def resistance_factors(self, currents_a: Floats, reference_c: float) -> Floats:
        """Each line's resistance over that at `reference_c`; 1 where a span lacks weather."""
        return np.nan_to_num(line_heating(self.spans, self.stations, currents_a, float(reference_c))[1], nan=1.0)

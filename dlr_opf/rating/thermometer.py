"""How hot the rated lines run in one step's weather, in the steady state."""

from dataclasses import dataclass
from math import inf, nan

import numpy as np

from dlr_opf.inputs.arrays import Floats
from dlr_opf.rating.exposure import SpanArrays, felt_by, has_weather, site_of
from dlr_opf.thermal.balance import core_c, resistance_ohm_m, steady_mean_c
from dlr_opf.thermal.compiling import kernel
from dlr_opf.weather.on_steps import SECONDS


@dataclass(frozen=True)
class LineThermometer:
    """Currents and results follow `lines`."""

    lines: list[str]
    spans: SpanArrays
    stations: Floats

    def hottest_c(self, currents_a: Floats) -> Floats:
        """NaN where a span lacks weather."""
        return _heating(self.spans, self.stations, currents_a, 20.0)[0]

    def resistance_factors(self, currents_a: Floats, reference_c: float) -> Floats:
        """Each line's resistance over that at `reference_c` and no current; 1 where a span lacks weather."""
        return np.nan_to_num(_heating(self.spans, self.stations, currents_a, float(reference_c))[1], nan=1.0)


@kernel
def _heating(spans: SpanArrays, stations: Floats, currents_a: Floats, reference_c: float) -> tuple[Floats, Floats]:
    hottest_c, factor = np.full(len(currents_a), -inf), np.zeros(len(currents_a))
    for line in range(len(currents_a)):
        hot_ohm = reference_ohm = 0.0
        for span in range(spans.first[line], spans.first[line + 1]):
            site = site_of(spans, span)
            if not has_weather(site, spans.station[span], stations) or spans.multiple[span] == 0:
                hottest_c[line] = hot_ohm = reference_ohm = nan
                break
            wire, one_a = site.wire, currents_a[line] / spans.multiple[span]
            for sample in stations[spans.station[span]]:
                mean_c = steady_mean_c(wire, one_a, felt_by(site, sample), spans.method)
                hottest_c[line] = max(hottest_c[line], core_c(wire, mean_c, one_a, spans.method))
                weight = spans.length_m[span] * sample[SECONDS]
                hot_ohm += weight * resistance_ohm_m(wire, mean_c, one_a)
                reference_ohm += weight * resistance_ohm_m(wire, reference_c, 0.0)
        factor[line] = hot_ohm / reference_ohm
    return hottest_c, factor

"""What branches can be coloured by, in bands."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dlr_opf.reports.charts.style import DANGER
from dlr_opf.reports.series import QUANTITIES, Series
from dlr_opf.results.phrases import amount
from dlr_opf.results.summary import CONGESTED_PERCENT, OVER_PERCENT


class Band(NamedTuple):
    label: str
    colour: str
    width: float


class Measure(NamedTuple):
    """A value at an edge is in the band above. `blank` names the branches that have no value."""

    quantity: str
    edges: Sequence[float]
    bands: Sequence[Band]
    blank: str

    def keys(self, series: Series) -> list[str]:
        return [key for key in series.values if key.partition(":")[0] == self.quantity]


_BLUES = (("#b5d3ea", 2.2), ("#6aa9d6", 2.2), ("#2a78b5", 2.4), ("#0b3c6e", 2.6))
_LOADING = Measure(
    "loading_percent",
    (50, 75, 90, CONGESTED_PERCENT, OVER_PERCENT),
    (
        Band("Under 50 %", "#c9d6df", 2),
        Band("50 to 75 %", "#f2cd5d", 2.6),
        Band("75 to 90 %", "#ef9234", 3.2),
        Band("Over 90 %", "#d1452c", 3.8),
        Band("At its limit", "#7a1560", 4.6),
        Band("Overloaded", "#000000", 5.4),
    ),
    "No limit or no solution",
)


def measures(series: Series) -> dict[str, Measure]:
    """Those that these results have, by the name that a user gives. The usual one comes first."""
    known = {
        "margin": _rising("margin_percent", "Over-rated", (5, 25, 50), "No newer weather"),
        "loading": _LOADING,
        "flow": _flow(series),
        "gain": _rising("gain_percent", "Below static", (25, 50, 100), "Not rated, or a fallback"),
    }
    return {name: each for name, each in known.items() if each.keys(series)}


def strain(series: Series, measure: Measure) -> np.ndarray:
    """By branch and column, over all scenarios: the higher the worse, and NaN where there is no value."""
    sign = 1 if QUANTITIES[measure.quantity].is_high_worse else -1
    return np.fmax.reduce([sign * series.values[key] for key in measure.keys(series)])


def worst_first(series: Series, measure: Measure, axis: int) -> np.ndarray:
    """Branches (axis 0) or columns (axis 1) that have a value: by how often they are full or unsafe, then how far."""
    values = strain(series, measure)
    alarm = {"loading_percent": CONGESTED_PERCENT, "flow_mw": np.inf}.get(measure.quantity, -measure.edges[0])
    peaks = np.fmax.reduce(values, axis=1 - axis)
    order = np.lexsort((-peaks.round(1), -(values >= alarm).sum(axis=1 - axis)))
    return order[~np.isnan(peaks[order])]


def _rising(quantity: str, below: str, edges: Sequence[float], blank: str) -> Measure:
    labels = [*(f"+{low} to {high} %" for low, high in pairwise((0, *edges))), f"Over +{edges[-1]} %"]
    bands = [Band(label, *look) for label, look in zip(labels, _BLUES, strict=True)]
    return Measure(quantity, (-1e-4, *edges), [Band(below, DANGER, 4.6), *bands], blank)


def _flow(series: Series) -> Measure:
    """For a grid with no limits."""
    peak_mw = max((np.nanmax(each) for key, each in series.values.items() if key.startswith("flow_mw")), default=1)
    unit_mw = float(f"{max(peak_mw, 1) / 8:.0e}")
    edges = [unit_mw, 2 * unit_mw, 4 * unit_mw]
    labels = [*(f"{amount(a)} to {amount(b)} MW" for a, b in pairwise((0, *edges))), f"Over {amount(edges[-1])} MW"]
    bands = [Band(label, colour, 1.6 + at) for at, (label, (colour, _)) in enumerate(zip(labels, _BLUES, strict=True))]
    return Measure("flow_mw", edges, bands, "No solution")

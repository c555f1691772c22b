"""The grid along its routes, coloured by one measure at one time."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dlr_opf.reports.charts.landmarks import landmarks
from dlr_opf.reports.charts.map_frame import map_layout
from dlr_opf.reports.charts.measures import Band, Measure, measures, worst_first
from dlr_opf.reports.charts.style import FAINT, INK, Chart, Trace, text
from dlr_opf.reports.series import QUANTITIES
from dlr_opf.reports.subject import Subject
from dlr_opf.results.phrases import amount

_BLANK = -1
_STATES = {
    **dict.fromkeys(("security", "ntc"), "This and what follows is the grid before any outage."),
    "plan": "This and what follows is the grid as it stands.",
}


def grid_map(subject: Subject, measure: Measure | None = None, key: str = "", column: int = 0) -> Chart | None:
    """With no measure, the branches are drawn plain."""
    if not (geometry := subject.geometry):
        return None
    values = subject.series.values[key][:, column] if measure else np.full(len(subject.branches), np.nan)
    by_name = dict(zip(subject.branches, values.tolist(), strict=True))
    bands = np.where(np.isnan(values), _BLANK, np.digitize(values, measure.edges if measure else []))
    traces = band_traces(measure)
    for trace in traces:
        names = [name for name, band in zip(subject.branches, bands, strict=True) if band == trace["meta"]["band"]]
        trace |= _shapes(subject, names, trace["meta"]["part"])
    unit = QUANTITIES[measure.quantity].unit if measure else ""
    labels = [
        text(name) + ("" if math.isnan(by_name[name]) else f": {amount(by_name[name])} {unit}")
        for name in geometry.handles
    ]
    handles = {
        "type": "scatter",
        "mode": "markers",
        "meta": {"part": "handles"},
        **_xy(geometry.handles.values()),
        "text": labels,
        "marker": {"size": 10, "opacity": 0},
        "hoverinfo": "text",
        "showlegend": False,
    }
    remarks = [_STATES.get(subject.manifest["command"], ""), *geometry.remarks]
    caption = " ".join([*remarks, "Squares are transformers." * bool(spots(subject))]).strip()
    return Chart("Map", caption, [*traces, *landmarks(subject, geometry), handles], map_layout(subject, geometry))


def opening_column(subject: Subject) -> int:
    """The worst time, by the usual measure."""
    known = measures(subject.series)
    return int(worst_first(subject.series, next(iter(known.values())), axis=1)[0]) if known else 0


def band_traces(measure: Measure | None) -> list[Trace]:
    """With no points yet. The worst band is drawn last, so that a parallel line cannot hide it."""
    blank = Band(measure.blank, "#9aa4ad", 1.2) if measure else Band("Branch", FAINT, 1.6)
    bands = list(enumerate(measure.bands if measure else ()))
    is_high_worse = not measure or QUANTITIES[measure.quantity].is_high_worse
    traces: list[Trace] = []
    for number, band in [(_BLANK, blank), *(bands if is_high_worse else bands[::-1])]:
        line = {"color": band.colour, "width": band.width, "dash": "dot" if measure and number == _BLANK else "solid"}
        common = {"type": "scatter", "name": band.label, "legendgroup": band.label, "hoverinfo": "skip"}
        marker = {"symbol": "square", "size": 9, "color": band.colour, "line": {"color": INK, "width": 0.7}}
        traces += [
            {**common, "mode": "lines", "line": line, "meta": {"band": number, "part": "course"}},
            {
                **common,
                "mode": "markers",
                "marker": marker,
                "showlegend": False,
                "meta": {"band": number, "part": "spot"},
            },
        ]
    return traces


def spots(subject: Subject) -> set[str]:
    """The branches that get a mark, because on a map they have no length."""
    return set(subject.ends.index[subject.ends["kind"] == "transformer"])


def _shapes(subject: Subject, names: list[str], part: str) -> dict[str, Any]:
    geometry = subject.geometry
    assert geometry
    names = [name for name in names if name in geometry.courses]
    if part == "spot":
        marked = spots(subject)
        return _xy(geometry.handles[name] for name in names if name in marked)

    def points() -> Iterator[Any]:
        # The first gap keeps an empty band in the legend.
        yield None, None
        for name in names:
            yield from (*geometry.courses[name].tolist(), (None, None))

    return _xy(points())


def _xy(points: Iterable[Any]) -> dict[str, Any]:
    points = list(points)
    return {"x": [x for x, _ in points], "y": [y for _, y in points]}

"""Which branches are strained, and when."""

from itertools import pairwise
from typing import Any

import numpy as np

from dlr_opf.reports.charts.measures import Measure, measures, worst_first
from dlr_opf.reports.charts.style import (
    INK,
    MOST_COLUMNS,
    MOST_ROWS,
    SCENARIO_COLOURS,
    Chart,
    Trace,
    axis,
    bars,
    crosses,
    name_axis,
    once_in_legend,
    panel,
    panels,
    rows_frame,
    rule,
)
from dlr_opf.reports.series import QUANTITIES, Clock
from dlr_opf.reports.subject import Subject

_ROW_PX = 15


def congestion_chart(subject: Subject) -> Chart | None:
    if not (known := measures(subject.series)):
        return None
    measure = next(iter(known.values()))
    ranked = worst_first(subject.series, measure, axis=0)
    rows = ranked[:MOST_ROWS]
    names = [subject.branches[row] for row in rows]
    caption = f"The {len(rows)} most strained of {len(ranked):,} branches. " * (len(rows) < len(ranked))
    return (_by_time if subject.has_time else _by_branch)(subject, measure, rows, names, caption)


def _by_time(subject: Subject, measure: Measure, rows: Any, names: list[str], caption: str) -> Chart:
    series, quantity = subject.series, QUANTITIES[measure.quantity]
    clock, keys = series.clock.within(MOST_COLUMNS), measure.keys(series)
    y_axis = name_axis(
        names, title="Branch", tickfont={"size": 10}, range=[len(names) - 0.5, -1.5 if len(subject.unsolved) else -0.5]
    )
    layout = panels(clock, [(max(60, _ROW_PX * len(rows)), y_axis)] * len(keys), gap_px=36)
    layout |= {"hovermode": "closest", "annotations": []}
    layout["xaxis"]["showgrid"] = False
    traces = [_legend_entry(band.label, band.colour) for band in measure.bands]
    for number, key in enumerate(keys):
        scenario = key.partition(":")[2]
        traces.append(
            {
                "type": "heatmap",
                "name": key,
                "showlegend": False,
                "x0": clock.start_ms + clock.column_ms / 2,
                "dx": clock.column_ms,
                "z": series.worst_by(clock, key, rows),
                "yaxis": panel(number),
                **_colours(measure),
                "ygap": 1,
                "hoverongaps": False,
                "hovertemplate": f"%{{y}}: %{{z:,.4~r}} {quantity.unit}<extra></extra>",
                "meta": {"grid_of": key, "rows": rows.tolist()},
            }
        )
        if scenario:
            traces += _unsolved(subject, scenario, panel(number))
            place = {"xref": "paper", "x": 1, "yref": f"{panel(number)} domain", "y": 1, "yanchor": "bottom"}
            layout["annotations"].append(
                {"text": f"<b>{scenario.title()} limits</b>", "showarrow": False, "font": {"color": INK}, **place}
            )
    if clock != subject.clock:
        caption += f"Each column has the worst step of its {clock.column}. "
    return Chart(f"{quantity.label} by branch and time", caption.strip(), once_in_legend(traces), layout)


def _unsolved(subject: Subject, scenario: str, on: str) -> list[Trace]:
    clock: Clock = subject.clock
    columns = clock.columns(subject.unsolved["time"][subject.unsolved["scenario"] == scenario])
    middles = clock.time_ms(columns) + clock.column_ms // 2
    return [crosses(middles, [-1] * len(columns), "No solution", yaxis=on, hoverinfo="name")] * bool(len(columns))


def _legend_entry(name: str, colour: str) -> Trace:
    marker = {"symbol": "square", "size": 12, "color": colour}
    return {"type": "scatter", "mode": "markers", "name": name, "x": [None], "y": [None], "marker": marker}


def _colours(measure: Measure) -> dict[str, Any]:
    low, high = measure.edges[0] - 10, measure.edges[-1] + 10
    # An edge belongs to the band above it.
    stops = [0, *((edge - 1e-5 - low) / (high - low) for edge in measure.edges), 1]
    scale = [[stop, band.colour] for band, ends in zip(measure.bands, pairwise(stops), strict=True) for stop in ends]
    return {"zmin": low, "zmax": high, "colorscale": scale, "showscale": False}


def _by_branch(subject: Subject, measure: Measure, rows: Any, names: list[str], caption: str) -> Chart:
    quantity, traces = QUANTITIES[measure.quantity], []
    for key in measure.keys(subject.series):
        scenario = key.partition(":")[2] or "dynamic"
        values = np.asarray(subject.series.values[key][rows, 0], dtype=float)
        traces.append(bars(values, scenario.title(), SCENARIO_COLOURS[scenario], xhoverformat=",.4~r"))
    layout = rows_frame(names, axis(f"{quantity.label}, {quantity.unit}"), yaxis=name_axis(names, title="Branch"))
    layout |= {"shapes": [rule(100, "x")] * (measure.quantity == "loading_percent"), "showlegend": len(traces) > 1}
    return Chart(f"{quantity.label} by branch", caption.strip(), traces, layout)

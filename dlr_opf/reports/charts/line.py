"""One branch over time. Each trace names its series, so that the page can fill it for another branch."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dlr_opf.reports.charts.measures import measures, worst_first
from dlr_opf.reports.charts.style import (
    CAUTION,
    DANGER,
    INK,
    SCENARIO_COLOURS,
    Chart,
    Trace,
    axis,
    frame,
    line_width,
    over_time,
    panel,
    panels,
    tint,
)
from dlr_opf.reports.series import quantity_of
from dlr_opf.reports.subject import Subject

LIMIT_KEY = "max_temperature_c"


class _Curve(NamedTuple):
    key: str
    name: str
    colour: str
    dash: str = "solid"


def _of_flows(quantity: str, noun: str) -> list[_Curve]:
    named = [_Curve(f"{quantity}:{name}", f"{noun}, {name}", colour) for name, colour in SCENARIO_COLOURS.items()]
    return [*named, _Curve(quantity, noun, INK)]


_CURRENTS = [
    _Curve("dynamic_a", "Dynamic rating", "#56b4e9"),
    _Curve("published_a", "Published rating", CAUTION),
    *_of_flows("current_a", "Current"),
    _Curve("static_a", "Static rating", INK, "dash"),
]
_TEMPERATURES = [
    _Curve(LIMIT_KEY, "Limit", DANGER, "dot"),
    *_of_flows("conductor_temperature_c", "Conductor"),
    _Curve("air_temperature_c", "Air", "#009e73"),
]
_PANELS = (
    ("Current, A", 230, _CURRENTS),
    ("Active flow, MW", 160, _of_flows("flow_mw", "Flow")),
    ("Temperature, °C", 150, _TEMPERATURES),
    ("Wind,<br>m/s", 64, [_Curve("wind_speed_m_s", "Wind", "#009e73")]),
    ("Wind to<br>line, °", 64, [_Curve("attack_angle_deg", "Wind angle", "#009e73")]),
    ("Sun,<br>W/m²", 64, [_Curve("irradiance_w_m2", "Sun", "#009e73")]),
)
_LEGEND_PX = 34


def ranked_branches(subject: Subject) -> list[int]:
    """The most strained first, with rated lines before the rest, since they have the most to show."""
    known = measures(subject.series)
    order = worst_first(subject.series, next(iter(known.values())), axis=0).tolist() if known else []
    rated = set(subject.results.lines["line"])
    return sorted(order, key=lambda row: subject.branches[row] not in rated)


def limits_c(subject: Subject) -> np.ndarray:
    return subject.results.lines.set_index("line")[LIMIT_KEY].reindex(subject.branches).to_numpy(float)


def line_chart(subject: Subject, row: int) -> Chart | None:
    clock = subject.series.clock
    shown = [(title, height, own) for title, height, curves in _PANELS if (own := _present(subject, curves))]
    if not (subject.has_time and shown):
        return None
    layout = panels(
        clock,
        [(height, axis(title, rangemode="tozero", nticks=height // 30 + 1)) for title, height, _ in shown],
        _LEGEND_PX,
    )
    layout["hoversubplots"] = "axis"
    traces = []
    for number, (_, _, curves) in enumerate(shown):
        legend = panel(number).replace("y", "legend")
        top = layout[panel(number).replace("y", "yaxis")]["domain"][1]
        if len(curves) > 1:
            layout[legend] = layout["legend"] | {"y": top}
        for curve in curves:
            unit = "°C" if curve.key == LIMIT_KEY else quantity_of(curve.key).unit
            more: dict[str, Any] = {"legend": legend} if len(curves) > 1 else {"showlegend": False}
            if curve.key == "dynamic_a":
                more |= {"fill": "tozeroy", "fillcolor": tint(curve.colour, 0.12)}
            more |= {
                "yaxis": panel(number),
                "meta": {"series": curve.key, "width": line_width(curve.colour)},
                "hovertemplate": f"%{{y:,.5~r}} {unit}",
            }
            traces.append(over_time(clock, _values(subject, curve.key, row), *curve[1:], **more))
    caption = "Each scenario has its own dispatch, and so its own current. " * (len(subject.scenarios) > 1)
    if "air_temperature_c" in subject.series.values:
        caption += "The weather is what the conductor feels at the span that limits it; wind at 90° cools most."
    return Chart("Flow, ratings and weather" if len(shown) > 2 else "Flow", caption, traces, layout)


def duration_chart(subject: Subject, row: int) -> Chart | None:
    if not (subject.has_time and (curves := _present(subject, _CURRENTS))):
        return None
    x_axis = axis("Share of the time at or above, %", range=[0, 100], hoverformat=".1f", showline=True)
    layout = frame(300, xaxis=x_axis, yaxis=axis("Current, A", rangemode="tozero"), hovermode="x unified")
    caption = "Each curve is sorted by itself, over all steps in which it has a value."
    return Chart("Duration curves", caption, list(_durations(subject, row, curves)), layout)


def _durations(subject: Subject, row: int, curves: list[_Curve]) -> Iterator[Trace]:
    for key, name, colour, dash in curves:
        values = _values(subject, key, row)
        falling = np.sort(values[~np.isnan(values)])[::-1]
        yield {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "x": np.linspace(0, 100, len(falling) + 1),
            "y": np.append(falling, falling[-1:]),
            "line": {"color": colour, "width": line_width(colour), "dash": dash, "shape": "hv"},
            "meta": {"series": key, "is_sorted": True},
            "hovertemplate": "%{y:,.0f} A",
        }


def _present(subject: Subject, curves: list[_Curve]) -> list[_Curve]:
    keys = set(subject.series.values)
    if any(key.startswith("conductor_temperature_c") for key in keys):
        keys.add(LIMIT_KEY)
    return [curve for curve in curves if curve.key in keys]


def _values(subject: Subject, key: str, row: int) -> np.ndarray:
    if key == LIMIT_KEY:
        return np.full(subject.series.clock.count, limits_c(subject)[row])
    return subject.series.values[key][row]

"""The whole horizon at a glance: the troubled hours, and the ratings against the static ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dlr_opf.reports.charts.line import limits_c
from dlr_opf.reports.charts.style import (
    CAUTION,
    DANGER,
    INK,
    MOST_COLUMNS,
    SCENARIO_COLOURS,
    Chart,
    Trace,
    axis,
    frame,
    name_axis,
    over_time,
    panels,
    rule,
    time_axis,
    tint,
)
from dlr_opf.reports.series import Clock
from dlr_opf.reports.subject import Subject
from dlr_opf.results.summary import CONGESTED_PERCENT, OVER_K

_Row = tuple[str, str, Clock, Any]  # label, colour, and the columns in which it holds


def hours_chart(subject: Subject) -> Chart | None:
    if not (subject.has_time and (rows := list(_rows(subject)))):
        return None
    y_axis = name_axis([label for label, *_ in rows], tickfont={"color": INK})
    layout = frame(64 + 22 * len(rows), xaxis=time_axis(subject.clock, showgrid=False), yaxis=y_axis, showlegend=False)
    layout |= {"barmode": "overlay", "margin": {"l": 64, "r": 16, "t": 10, "b": 50}}
    tracks = [_stretches(at, "", "#f0f2f5", subject.clock, range(subject.clock.count)) for at in range(len(rows))]
    traces = [track | {"hoverinfo": "skip"} for track in tracks] + [_stretches(at, *row) for at, row in enumerate(rows)]
    caption = "Short spells are drawn wider than they are, so that none is lost. " * (subject.clock.count > 800)
    caption += "Congested: a line or transformer is at its limit. " * bool(subject.summary["most_loaded"])
    if subject.summary["ratings"]:
        caption += "Unsafe: the weather allows some line less than its static rating, whatever it carries."
    caption += f" {subject.thinning(subject.series.clock)}"
    where = " in the grid as it stands" * bool(subject.summary["plan"])
    return Chart(f"When there is trouble{where}", caption.strip(), traces, layout)


def _rows(subject: Subject) -> Iterator[_Row]:
    clock, series, summary = subject.clock, subject.series, subject.summary

    def where(label: str, colour: str, flags: Any) -> _Row:
        return label, colour, series.clock, np.flatnonzero(flags.any(axis=0))

    if not subject.manifest["complete"]:
        stored = (
            subject.results.steps
            if subject.scenarios
            else subject.results.table("ratings", elements=subject.results.lines["line"][:1])
        )
        yield "Not run", INK, clock, np.setdiff1d(np.arange(clock.count), clock.columns(stored["time"]))
    if "margin_percent" in series.values:
        yield where("Published rating too high", DANGER, series.values["margin_percent"] < 0)
    if summary["ratings"]:
        yield "Static rating unsafe", DANGER, clock, clock.columns(summary["ratings"]["unsafe_times"])
    if "is_fallback" in series.values:
        yield where("Fallback rating", CAUTION, series.values["is_fallback"] > 0)
    if subject.scenarios and subject.unsolved.empty:
        yield "No solution", DANGER, clock, []
    for name in subject.scenarios if len(subject.unsolved) else ():
        times = subject.unsolved["time"][subject.unsolved["scenario"] == name]
        yield f"No solution, {name}", DANGER, clock, clock.columns(times)
    for name in subject.scenarios:
        if summary["scenarios"][name]["overheated"]:
            over_k = series.values[f"conductor_temperature_c:{name}"] - limits_c(subject)[:, None]
            yield where(f"Overheated, {name}", DANGER, over_k > OVER_K)
    for name, rows in subject.results.security.groupby("scenario", sort=False):
        yield f"Not secure, {name}", DANGER, clock, clock.columns(rows["time"][~rows["is_secure"]])
    for name in subject.scenarios:
        if (loading := series.values.get(f"loading_percent:{name}")) is not None:
            yield where(f"Congested, {name}", SCENARIO_COLOURS[name], loading >= CONGESTED_PERCENT)


def _stretches(row: int, label: str, colour: str, clock: Clock, columns: Any) -> Trace:
    changes = np.diff(np.isin(np.arange(-1, clock.count + 1), columns).astype(int))
    starts, ends = np.flatnonzero(changes > 0), np.flatnonzero(changes < 0)
    return {
        "type": "bar",
        "orientation": "h",
        "name": label,
        "base": clock.time_ms(starts),
        "x": (ends - starts) * clock.column_ms,
        "y": [row] * len(starts),
        "width": 0.68,
        "marker": {"color": colour, "line": {"color": colour, "width": 0.5}},
        "hovertemplate": "%{base|%-d %b %H:%M} to %{x|%-d %b %H:%M}",
    }


def ratings_chart(subject: Subject) -> Chart | None:
    if not subject.has_time or (gain := subject.series.values.get("gain_percent")) is None:
        return None
    fine, colour, percent = subject.series.clock, SCENARIO_COLOURS["dynamic"], 100 + gain
    clock, counts = fine.within(MOST_COLUMNS), np.isfinite(percent).sum(axis=0)
    mean = np.nansum(percent, axis=0) / np.where(counts, counts, np.nan)
    traces = [
        over_time(clock, fine.gathered(np.fmax.reduce(percent), clock, np.fmax), "Highest line", tint(colour, 0.3)),
        over_time(clock, fine.means(mean, clock), "Mean of the lines", colour),
        over_time(clock, fine.gathered(np.fmin.reduce(percent), clock, np.fmin), "Lowest line", CAUTION),
    ]
    layout = panels(clock, [(190, axis("Rating, % of static", rangemode="tozero", hoverformat=".0f"))])
    caption = f"The highest, mean and lowest of each {clock.column}. " * (clock != fine)
    caption += f"Below the dotted line, the static rating is unsafe. {subject.thinning(fine)}".strip()
    return Chart("Dynamic ratings against the static", caption, traces, layout | {"shapes": [rule(100)]})

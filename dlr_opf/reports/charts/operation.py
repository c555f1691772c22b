"""How the grid is run: losses, curtailment, voltages and taps."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dlr_opf.reports.charts.style import (
    INK,
    MOST_COLUMNS,
    MOST_ROWS,
    SCENARIO_COLOURS,
    Chart,
    Trace,
    axis,
    crosses,
    frame,
    name_axis,
    once_in_legend,
    over_time,
    panel,
    panels,
    rows_frame,
    rule,
    text,
)
from dlr_opf.reports.series import Clock
from dlr_opf.reports.subject import Subject
from dlr_opf.results.findings import stacked
from dlr_opf.results.tables import batches

_POWERS = {
    "curtailed_mw": ("Curtailment", "MW"),
    "redispatch_up_mw": ("Redispatch up", "MW"),
    "active_losses_mw": ("Active loss", "MW"),
    "reactive_losses_mvar": ("Net reactive loss", "Mvar"),
}
_MOST_TICKS, _MOST_SUMS = 30, 55


def losses_chart(subject: Subject) -> Chart | None:
    steps, clock = subject.results.steps, subject.clock
    if not subject.has_time or steps["active_losses_mw"].isna().all():
        return None
    wanted = {"active_losses_mw"} | {key for key in _POWERS if (steps[key].abs() > 0.005).any()}
    if subject.summary["objective"] != "reactive-losses":
        wanted.discard("reactive_losses_mvar")
    columns = [key for key in _POWERS if key in wanted]
    coarse = _legible(clock)
    traces, axes = [], []
    for number, column in enumerate(columns):
        label, unit = _POWERS[column]
        axes.append(axis(f"{label}, {unit}{'h' * (coarse != clock)}", rangemode="tozero", hoverformat=",.2f"))
        for name, rows in steps.groupby("scenario", sort=False):
            values = subject.by_step(rows, column)
            if coarse != clock:
                sums = clock.gathered(np.nan_to_num(values), coarse, np.add) * clock.minutes / 60
                values = np.where(np.isnan(clock.means(values, coarse)), np.nan, sums)
            traces.append(over_time(coarse, values, name.title(), SCENARIO_COLOURS[name], yaxis=panel(number)))
    if len(unsolved := np.unique(clock.columns(subject.unsolved["time"]))):
        middles = clock.time_ms(unsolved) + clock.column_ms // 2
        traces.append(crosses(middles, [0] * len(middles), "No solution", hoverinfo="skip", cliponaxis=False))
    caption = f"Sums over the solved steps of each {coarse.column}; the last may be shorter." * (coarse != clock)
    title = "Curtailment and losses" if "curtailed_mw" in columns else "Losses"
    return Chart(title, caption, once_in_legend(traces), panels(clock, [(140, each) for each in axes]))


def _legible(clock: Clock) -> Clock:
    """Two jagged lines over a long horizon hide each other, so a year goes by weeks."""
    return clock.within(_MOST_SUMS) if clock.count > MOST_COLUMNS else clock


def voltages_chart(subject: Subject) -> Chart | None:
    if len(subject.unsolved) == len(subject.results.steps):
        return None
    return _voltages_by_time(subject) if subject.has_time else _voltages_by_bus(subject)


def _voltages_by_time(subject: Subject) -> Chart:
    ranges, traces = _ranges(subject, "buses", ["time", "scenario"], "vm_pu"), []
    clock = _legible(subject.clock)
    for name, rows in ranges.groupby("scenario", sort=False):
        for column, how, word in (("max", np.fmax, "highest"), ("min", np.fmin, "lowest")):
            values, hover = subject.clock.gathered(subject.by_step(rows, column), clock, how), f"{word} %{{y:.4f}} pu"
            traces.append(over_time(clock, values, name.title(), SCENARIO_COLOURS[name], hovertemplate=hover))
    buses = subject.results.bus_layout
    limits = [each for each in (buses["min_vm_pu"].min(), buses["max_vm_pu"].max()) if 0.5 < each < 1.5]
    layout = panels(subject.clock, [(180, axis("Voltage, pu"))]) | {"shapes": list(map(rule, limits))}
    caption = f"The highest and the lowest bus of each {clock.column}."
    caption += " Dotted lines are the widest limits of any bus." * bool(limits)
    return Chart("Voltages", caption, once_in_legend(traces), layout)


def _voltages_by_bus(subject: Subject) -> Chart:
    buses = subject.results.buses
    names = pd.Index(buses["bus"].unique())
    limits = subject.results.bus_layout.set_index("bus").reindex(names)
    common = {"type": "scatter", "x": list(range(len(names))), "text": list(map(text, names))}
    line = {"color": INK, "width": 1, "dash": "dot", "shape": "hvh"}
    traces: list[Trace] = [
        {**common, "mode": "lines", "name": "Limits", "y": values, "line": line, "hoverinfo": "skip"}
        for key in ("min_vm_pu", "max_vm_pu")
        if not np.isnan(values := limits[key].where(limits[key].between(0.5, 1.5)).to_numpy(float)).all()
    ]
    for name, rows in buses.groupby("scenario", sort=False):
        values = rows.set_index("bus")["vm_pu"].reindex(names).to_numpy()
        look = {"mode": "markers", "marker": {"color": SCENARIO_COLOURS[name], "size": 6}}
        traces.append({**common, **look, "name": name.title(), "y": values, "hovertemplate": "%{text}: %{y:.4f} pu"})
    every = len(names) // _MOST_TICKS + 1
    ticks = {key: name_axis(names)[key][::every] for key in ("tickvals", "ticktext")}
    layout = frame(300, xaxis=axis("Bus", showgrid=False, showline=True, **ticks), yaxis=axis("Voltage, pu"))
    return Chart("Voltages", "", once_in_legend(traces), layout)


def taps_chart(subject: Subject) -> Chart | None:
    ranges = _ranges(subject, "branches", ["branch", "scenario"], "tap_ratio")
    if ranges.empty:
        return None
    travel = (ranges["max"] - ranges["min"]).round(4).groupby(ranges["branch"], sort=False).max()
    names = list(travel.sort_values(ascending=False, kind="stable").index[:MOST_ROWS])
    caption = f"The {len(names)} of {len(travel)} transformers that move most. " * (len(names) < len(travel))
    caption += "A bar runs from the least to the greatest setting, and the dot is the mean." * subject.has_time
    layout = rows_frame(
        names, axis("Tap ratio, pu"), yaxis=name_axis(names, title="Transformer", showgrid=not subject.has_time)
    )
    return Chart("Taps", caption, list(range_traces(ranges, names, ("min", "mean", "max"), ".4f")), layout)


def range_traces(rows: pd.DataFrame, names: Sequence[str], columns: tuple[str, str, str], form: str) -> Iterator[Trace]:
    """For each branch and scenario, a bar from the first column to the third with a dot at the second."""
    groups = rows.groupby("scenario", sort=False)
    for number, (name, own) in enumerate(groups):
        low, dot, high = own.set_index("branch").reindex(names)[list(columns)].to_numpy(float).T
        colour = SCENARIO_COLOURS[name]
        reach: dict[str, Any] = {
            "array": high - dot,
            "arrayminus": dot - low,
            "color": colour,
            "thickness": 3,
            "width": 0,
        }
        yield {
            "type": "scatter",
            "mode": "markers",
            "name": name.title(),
            "x": dot,
            "y": np.arange(len(names)) + 0.34 * (number - (len(groups) - 1) / 2),
            "error_x": reach,
            "marker": {"color": colour, "size": 8},
            "text": list(map(text, names)),
            "customdata": np.column_stack([low, high]),
            "hovertemplate": f"%{{text}}: %{{customdata[0]:{form}}} to %{{customdata[1]:{form}}}",
        }


def _ranges(subject: Subject, table: str, keys: list[str], column: str) -> pd.DataFrame:
    parts = [
        batch.drop_null()
        .to_pandas()
        .groupby(keys, sort=False)[column]
        .agg(["min", "max", "sum", "count"])
        .reset_index()
        for batch in batches(subject.results, table, [*keys, column])
    ]
    if not parts:
        return pd.DataFrame()
    how = {"min": "min", "max": "max", "sum": "sum", "count": "sum"}
    ranges = stacked(parts).groupby(keys, sort=False, as_index=False).agg(how)
    return ranges.assign(mean=ranges["sum"] / ranges["count"])

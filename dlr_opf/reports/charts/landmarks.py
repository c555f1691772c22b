"""What stands on the map beside the branches: buses, weather stations and spans."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from dlr_opf.inputs.arrays import Floats
from dlr_opf.reports.charts.style import DANGER, FAINT, INK, Trace, text
from dlr_opf.reports.geometry import Geometry
from dlr_opf.reports.subject import Subject
from dlr_opf.results.phrases import amount
from dlr_opf.results.tables import Results

MOST_NAMED = 20
_MOST_SPANS = 20_000
STATION_COLOUR = "#00795a"


def landmarks(subject: Subject, geometry: Geometry) -> list[Trace]:
    names = [f"Bus {text(bus)}" for bus in geometry.buses]
    buses = _marks(
        "Bus", np.array(list(geometry.buses.values())), names, size=5 if subject.is_survey else 3, color=FAINT
    )
    if not subject.is_survey:
        buses |= {"showlegend": False}
    if len(names) <= MOST_NAMED:
        buses |= {"mode": "markers+text", "textposition": "top center"}
    if not geometry.is_geographic:
        return [buses]
    spans = _placed_spans(subject.results)
    others = _surveyed(subject, geometry, spans) if subject.is_survey else [_critical(subject, geometry, spans)]
    return [trace for trace in (buses, *others, *_stations(subject, geometry)) if trace["x"]]


def critical_spans(results: Results) -> pd.DataFrame:
    """Those that `critical` or `plan` chose. Else the span that limits each line most often, if it has several."""
    if results.manifest["command"] == "critical":
        return results.spans.merge(results.critical_spans[["line", "span"]])
    if results.manifest["command"] == "plan" and len(best := results.sensor_spans):
        return results.spans.merge(best.drop_duplicates("line")[["line", "span"]])
    spans = results.spans[results.spans["line"].duplicated(keep=False) & (results.spans["limiting_percent"] > 0)]
    return spans.sort_values("limiting_percent", ascending=False, kind="stable").drop_duplicates("line")


def used_stations(results: Results) -> pd.DataFrame:
    """A stopped run has no spans yet, so all its stations count."""
    return results.stations[results.stations["station"].isin(results.spans["station"]) | results.spans.empty]


def _placed_spans(results: Results) -> pd.DataFrame:
    """A line with no place has a span at each station, named after it. Those are nowhere."""
    spans = results.spans.dropna(subset=["latitude", "longitude"])
    return spans[~((spans["span"] == spans["station"]) & (spans["station_distance_km"] == 0))]


def _critical(subject: Subject, geometry: Geometry, placed: pd.DataFrame) -> Trace:
    spans = critical_spans(subject.results).merge(placed[["line", "span"]])
    labels = [
        f"{_span(each)}: limits in {amount(each.limiting_percent, 0)} % of the steps" for each in spans.itertuples()
    ]
    look = {"symbol": "diamond", "size": 7, "color": "white", "line": {"color": INK, "width": 1.2}}
    return _marks("Critical span", geometry.points(spans), labels, **look)


def _surveyed(subject: Subject, geometry: Geometry, spans: pd.DataFrame) -> Iterator[Trace]:
    stations = subject.results.stations.set_index("station")
    is_lost = spans["station"].isna() & (len(stations) > 0)
    served = spans[~is_lost]
    served = served[:: len(served) // _MOST_SPANS + 1]
    # One tie for each line and station shows the choice as well as one for each span would.
    tied = (
        served.dropna(subset="station")
        .sort_values("station_distance_km")
        .drop_duplicates(["line", "station"], keep="last")
    )
    ends = (geometry.points(tied), geometry.points(stations.loc[tied["station"]]), np.full((len(tied), 2), np.nan))
    x, y = np.stack(ends, axis=1).reshape(-1, 2).T.tolist()
    line = {"color": "rgba(0, 121, 90, 0.16)", "width": 1}
    yield {
        "type": "scatter",
        "mode": "lines",
        "name": "To its station",
        "x": x,
        "y": y,
        "line": line,
        "hoverinfo": "skip",
        "zorder": -1,
    }
    for name, rows, look in (
        ("Span", served, {"symbol": "diamond", "size": 6, "color": "#0067a8"}),
        ("Span with no station in reach", spans[is_lost], {"symbol": "x", "size": 10, "color": DANGER}),
    ):
        labels = (_whereabouts(each, has_weather=len(stations) > 0) for each in rows.itertuples())
        yield _marks(name, geometry.points(rows), labels, **look)


def _stations(subject: Subject, geometry: Geometry) -> Iterator[Trace]:
    stations = subject.results.stations
    used = used_stations(subject.results)
    kinds = [("Weather station", used, "triangle-up")]
    if subject.is_survey:
        kinds.append(("Unused station", stations.drop(used.index), "triangle-up-open"))
    for name, rows, symbol in kinds:
        is_few = len(rows) <= MOST_NAMED // 3
        look = {"symbol": symbol, "size": 12 if is_few else 10 if len(rows) < 100 else 5, "color": STATION_COLOUR}
        trace = _marks(name, geometry.points(rows), map(text, rows["station"]), **look)
        named = {
            "mode": "markers+text",
            "textposition": "bottom center",
            "textfont": {"color": STATION_COLOUR, "size": 11},
        }
        yield trace | named if is_few else trace


def _whereabouts(span: Any, *, has_weather: bool) -> str:
    away = f"<br>{amount(span.station_distance_km)} km from {text(span.station or 'the nearest station')}"
    return f"{_span(span)}<br>{span.latitude:.5f}, {span.longitude:.5f}{away * has_weather}"


def _span(row: Any) -> str:
    return f"Span {text(row.span)} of {text(row.line)}"


def _marks(name: str, points: Floats, labels: Iterable[str], **marker: Any) -> Trace:
    x, y = points.reshape(-1, 2).T.round(6).tolist()
    words = {"name": name, "text": list(labels), "hoverinfo": "text"}
    return {"type": "scatter", "mode": "markers", "x": x, "y": y, "marker": marker, **words}

"""Emergency and stabilised ratings, critical spans, monitoring and comparisons, as lines of text."""

from collections.abc import Iterator
from typing import Any

from dlr_opf.cli.text import aligned, cut_short, number, when
from dlr_opf.inputs.errors import counted, named

Rows = list[dict[str, Any]]

_QUANTITIES = {
    "dynamic_a": "Rating, A",
    "air_temperature_c": "Air, degC",
    "wind_speed_m_s": "Wind, m/s",
    "wind_direction_deg": "Direction, deg",
    "irradiance_w_m2": "Sun, W/m2",
}


def finding_blocks(summary: dict[str, Any]) -> Iterator[list[str]]:
    if summary["critical_spans"] is not None:
        yield _critical(summary["critical_spans"])
    if summary["monitoring"]:
        yield from _monitoring(summary["monitoring"])
    if summary["comparisons"]:
        yield from _comparisons(summary["comparisons"])
    lines = [
        f"Emergency ratings for {each['minutes']:g} min average {each['mean_ratio_to_dynamic']:.2f} times the dynamic."
        for each in summary["emergency"]
    ]
    if steady := summary["stabilised"]:
        lines.append(
            f"Stabilising leaves {steady['changes']:,} of {steady['raw_changes']:,} changes, "
            f"and costs {steady['capacity_lost_percent']:.1f} % of the capacity."
        )
    yield lines


def _critical(spans: Rows) -> list[str]:
    if not spans:
        return ["No rated line that has weather reaches critical.loading_percent; 0 takes them all."]
    figures = ("peak_loading_percent", "limiting_percent", "over_rated_percent", "greatest_over_rating_percent")
    rows = [[each["line"], each["span"], *(number(each[key], ".1f") for key in figures)] for each in spans]
    return [
        *cut_short(["Line", "span", "loading %", "limits %", "over-rated %", "by up to %"], rows, "critical_spans"),
        "Over-rated: on held-out steps, if the line is rated on these spans alone.",
        "To rate that way, set grid.critical_spans to these results.",
    ]


def _monitoring(found: dict[str, Any]) -> Iterator[list[str]]:
    figures = ("published_a", "newer_a", "current_a", "conductor_temperature_c", "minutes_to_limit")
    overheating = [("Overheating", "overheating")] if found["overheating"] else []
    for title, key in (*overheating, ("Over-rated", "over_rated"), ("Room to spare", "spare")):
        rows = [
            [each["line"], when(each["time"])[5:16], *(number(each[name], ".0f") for name in figures)]
            for each in found[key]
        ]
        heading = [title, "worst, UTC", "published A", "now A", "flow A", "degC", "min left"]
        yield cut_short(heading, rows, "monitoring") if rows else [f"{title}: no line."]
    lines = [f"No newer weather in some steps: {named('line', found['unknown'])}."] if found["unknown"] else []
    if found["published_minutes_over"] is not None:
        lines.append(
            f"At the published ratings: up to {number(found['published_peak_c'], '.0f')} degC, "
            f"and up to {found['published_minutes_over']:.0f} min over a limit."
        )
    yield lines


def _comparisons(rows: Rows) -> Iterator[list[str]]:
    def errors(row: dict[str, Any]) -> list[str]:
        return [number(row[key], ".1f") for key in ("bias", "mae", "rmse", "over_rated_percent", "greatest_over_a")]

    heading = ["bias", "MAE", "RMSE", "over-rated %", "by up to A"]
    for provider in dict.fromkeys(row["provider"] for row in rows):
        own = [row for row in rows if row["provider"] == provider]
        overall = [row for row in own if row["line"] is None and row["lead_h"] is None]
        ratings = [row for row in own if row["quantity"] == "dynamic_a"]
        lines = sorted((row for row in ratings if row["line"] is not None), key=lambda row: -row["over_rated_percent"])
        leads = [row for row in ratings if row["lead_h"] is not None]
        table = [[_QUANTITIES[row["quantity"]], *errors(row)] for row in overall]
        table += [[f"Line {row['line']}", *errors(row)] for row in lines[:3]]
        table += [[f"Lead {row['lead_h']:g} h", *errors(row)] for row in leads[:: max(1, len(leads) // 4)]]
        yield aligned([[f"{provider}, {counted(overall[0]['count'], 'pair')}", *heading], *table], gap="  ")
    yield ["The comparisons table has every line and lead time."]

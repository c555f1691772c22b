"""The sections that belong to one kind of study: security, transfer capacity, critical spans, monitoring, providers."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from dlr_opf.reports.blocks import MOST_TABLE_ROWS, Section, Table, section, table
from dlr_opf.reports.charts.outages import outages_chart, security_chart, transfers_chart
from dlr_opf.reports.charts.providers import lead_chart, over_rating_chart
from dlr_opf.reports.plan_sections import planning, statistics
from dlr_opf.reports.series import QUANTITIES
from dlr_opf.reports.subject import Subject
from dlr_opf.results.phrases import CAUSES, Summary, when

_MOST_LIMITS = 3


def study_sections(subject: Subject) -> Iterator[Section]:
    for key, make in (
        ("plan", planning),
        ("statistics", statistics),
        ("transfers", _transfers),
        ("security", _security),
        ("critical_spans", _critical),
        ("monitoring", _monitoring),
        ("comparisons", _comparisons),
    ):
        if subject.summary[key]:
            yield make(subject)


def _security(subject: Subject) -> Section:
    security = subject.summary["security"]
    verdicts = {"secure": "Secure", "overload": "Overload"} | {key: text.capitalize() for key, text in CAUSES.items()}
    seen = [
        key for key in verdicts if key == "secure" or any(key in s["verdicts"] for s in security["scenarios"].values())
    ]
    by_verdict = table(
        "Steps by verdict",
        ["Limits", *(verdicts[key].removeprefix("A ").capitalize() for key in seen)],
        (
            [name.title(), *(each["verdicts"].get(key, 0) for key in seen)]
            for name, each in security["scenarios"].items()
        ),
    )
    unsecured = table(
        "What could not be secured",
        ["Limits", "After outage", "What", "Loading, %", "Steps"],
        (
            [
                row["scenario"],
                row["contingency"],
                CAUSES.get(row["reason"], row["branch"]),
                row["loading_percent"],
                row["steps"],
            ]
            for row in subject.summary["unsecured"] or ()
        ),
        rest_in="unsecured",
    )
    blocks = (security_chart(subject), by_verdict, outages_chart(subject), _worst_outages(subject), unsecured)
    return section("security", "Security", *blocks)


def _worst_outages(subject: Subject) -> Table | None:
    def minutes_left(branch: str, scenario: str, worst: Summary) -> float | None:
        start = worst["time"] and datetime.fromisoformat(worst["time"])
        period: dict[str, Any] = {"start": start, "end": start and start + timedelta(seconds=1)}
        rows = subject.results.table("overloads", elements=branch, scenario=scenario, **period)
        minutes = rows["minutes_to_limit"][rows["contingency"] == worst["contingency"]].min()
        return None if math.isnan(minutes) else minutes

    security = subject.summary["security"]
    cases = [
        (each["branch"], name, each[name])
        for each in security["branches"] or ()
        for name in subject.scenarios
        if name in each and each[name]["count"]
    ]
    figures = ["Loading, %", "Minutes to\noverheating", f"Cases above\n{security['threshold_percent']:g} %"]
    rows = (
        [
            *(branch, name, worst["contingency"], when(worst["time"]), worst["greatest_loading_percent"]),
            minutes_left(branch, name, worst) if number < MOST_TABLE_ROWS else None,
            worst["count"],
        ]
        for number, (branch, name, worst) in enumerate(cases)
    )
    heading = ["Branch", "Limits", "Worst outage", "Time, UTC", *figures]
    caption = "The minutes are in that step's weather, and are known for rated lines only."
    return table("The worst outage of each branch", heading, rows, caption, rest_in="outage_loadings")


def _transfers(subject: Subject) -> Section:
    rows = sorted(subject.summary["transfers"], key=lambda row: row["direction"] != "forward")
    keys = ("mean_ntc_mw", "least_ntc_mw", "greatest_ntc_mw", "insecure_base_steps", "steps_with_none")
    figures = table(
        "By direction",
        [
            "Direction",
            "Limits",
            "Mean, MW",
            "Least, MW",
            "Greatest, MW",
            "Steps with an\ninsecure base",
            "Steps with\nno NTC",
        ],
        ([row["direction"], row["scenario"], *(row[key] for key in keys)] for row in rows),
        f"{_zones(subject.manifest['settings']['ntc'])} The MW cover the steps that have an NTC in every scenario.",
    )
    limits = table(
        "What limits it most often",
        ["Direction", "Limits", "Limited by", "After outage", "Share of steps, %"],
        (
            [
                row["direction"],
                row["scenario"],
                CAUSES.get(each["limited_by"], each["limiting_branch"]),
                each["limiting_contingency"] or "none",
                each["share_percent"],
            ]
            for row in rows
            for each in row["limits"][:_MOST_LIMITS]
        ),
    )
    return section("transfers", "Transfer capacity", transfers_chart(subject), figures, limits)


def _zones(settings: Summary) -> str:
    def zone(end: str) -> str:
        parts = ((noun, settings.get(f"{end}_{key}")) for noun, key in (("area", "areas"), ("bus", "buses")))
        return " and ".join(f'{noun} "{", ".join(names)}"' for noun, names in parts if names)

    return f"Forward is from {zone('from')} to {zone('to')}."


def _critical(subject: Subject) -> Section:
    figures = {
        "peak_loading_percent": "Peak loading, %",
        "limiting_percent": "Limits the line,\n% of steps",
        "over_rated_percent": "Over-rated,\n% of steps",
        "greatest_over_rating_percent": "By up to, %",
    }
    rows = ([each["line"], each["span"], *(each[key] for key in figures)] for each in subject.summary["critical_spans"])
    caption = "Over-rated: on held-out steps, if the line is rated on these spans alone."
    return section("critical", "Critical spans", table("", ["Line", "Span", *figures.values()], rows, caption))


def _monitoring(subject: Subject) -> Section:
    figures = {
        "published_a": "Published, A",
        "newer_a": "Newer, A",
        "current_a": "Current, A",
        "conductor_temperature_c": "Conductor, °C",
        "minutes_to_limit": "Minutes to limit",
    }
    tables = (
        table(
            title,
            ["Line", "Worst time, UTC", *figures.values()],
            (
                [each["line"], when(each["time"]), *(each[name] for name in figures)]
                for each in subject.summary["monitoring"][key]
            ),
            rest_in="monitoring",
        )
        for key, title in (("overheating", "Overheating"), ("over_rated", "Over-rated"), ("spare", "Room to spare"))
    )
    return section("monitoring", "Monitoring", *tables)


def _comparisons(subject: Subject) -> Section:
    labels = {key: f"{each.label}, {each.unit}" for key, each in QUANTITIES.items()}
    labels |= {"dynamic_a": "Rating, A", "wind_direction_deg": "Wind direction, °"}
    figures = {
        "count": "Pairs",
        "bias": "Bias",
        "mae": "Mean absolute\nerror",
        "rmse": "RMSE",
        "over_rated_percent": "Too high, %",
        "greatest_over_a": "By up to, A",
    }
    overall = [row for row in subject.summary["comparisons"] if row["line"] is None and row["lead_h"] is None]
    errors = table(
        "Errors against the reference",
        ["Provider", "Quantity", *figures.values()],
        ([row["provider"], labels[row["quantity"]], *(row[key] for key in figures)] for row in overall),
        f'The reference is "{subject.manifest["inputs"][-1]["key"]}".',
    )
    return section("providers", "Providers", errors, lead_chart(subject), over_rating_chart(subject))

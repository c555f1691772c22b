"""The sections on a plan and on rating statistics."""

from collections.abc import Mapping, Sequence

from dlr_opf.reports.blocks import Section, Table, section, table
from dlr_opf.reports.charts.planning import bottlenecks_chart, candidates_chart, hosting_chart
from dlr_opf.reports.subject import Subject
from dlr_opf.results.phrases import Summary, candidate_name

_MOST_SENSORS = 5


def planning(subject: Subject) -> Section:
    plan = subject.summary["plan"]
    sensors = table(
        "The best places for a sensor",
        ["Line", "Span", "Latitude, longitude", "Share of the line's cost, %", "Hours at limit"],
        (
            [row["line"], row["span"], _place(row), row["share_percent"], row["congested_hours"]]
            for row in plan["sensor_spans"][:_MOST_SENSORS]
        ),
    )
    first = table(
        "The lines to rate first",
        ["Option", "Adds line", "Share of the gain from rating all, %"],
        ([row["candidate"], row["branch"], row["gain_percent"]] for row in plan["bottlenecks"] if row["candidate"]),
    )
    blocks = (candidates_chart(subject), _ranking(plan), hosting_chart(subject), bottlenecks_chart(subject))
    return section("planning", "Planning", *blocks, first, sensors)


def _ranking(plan: Summary) -> Table | None:
    options = [row for row in plan["candidates"] if row["rank"]]
    figures = _with_values(
        options,
        {
            "curtailed_mwh": "Curtailed,\nMWh",
            "redispatch_mwh": "Redispatch,\nMWh",
            "congested_hours": "Congested,\nhours",
            **{
                f"{word}_hours": f"{word.title()},\nhours"
                for word in ("overheated", "insecure", "infeasible", "failed")
            },
            "investment": "Investment",
            "yearly_saving": "Saving\na year",
            "yearly_saving_error": "±",
            "payback_years": "Payback,\nyears",
        },
    )
    rows = ([row["rank"], candidate_name(row["candidate"]), row["scenario"], *map(row.get, figures)] for row in options)
    caption = (
        f"Energies cover the {max(row['compared_hours'] or 0 for row in options):,.0f} hours that all options solve."
        if options
        else ""
    )
    caption += " Money is in the unit of the study's prices." * ("yearly_saving" in figures)
    caption += " Curtailment that would prevent the overheating is not counted." * ("overheated_hours" in figures)
    return table("The ranking", ["Rank", "Candidate", "Limits", *figures.values()], rows, caption)


def statistics(subject: Subject) -> Section:
    found = subject.summary["statistics"]
    groups = [*found["seasons"], {"season": "All", "period": "", **found["all_seasons"]}]
    seasons = table(
        f"Seasonal ratings at {found['risk_percent']:g} % risk",
        ["Season", "Period", "Mean rating,\n% of static", "Too high,\n% of hours", "By up to, %"],
        (
            [
                row["season"],
                row["period"],
                row["mean_ratio"] and 100 * row["mean_ratio"],
                row["exceeded_percent"],
                row["greatest_excess_percent"],
            ]
            for row in groups
        ),
        "Too high: learnt on half of the record, and tried on the other half.",
    )
    figures = _with_values(
        found["lines"],
        {
            "border": "Tie between",
            "static_a": "Static, A",
            "mean_a": "Mean, A",
            "least_a": "Least, A",
            "mean_gain_percent": "Mean gain, %",
            "below_static_percent": "Below static,\n% of hours",
            "mean_spare_mva": "Mean spare, MVA",
        },
    )
    rows = ([row["line"], *map(row.get, figures)] for row in found["lines"])
    lines = table("The lines that gain least", ["Line", *figures.values()], rows, rest_in="line_statistics")
    return section("statistics", "Statistics", seasons, lines)


def _with_values(rows: Sequence[Summary], headings: Mapping[str, str]) -> dict[str, str]:
    return {key: heading for key, heading in headings.items() if any(row[key] for row in rows)}


def _place(row: Summary) -> str:
    return "" if row["latitude"] is None else f"{row['latitude']:.4f}, {row['longitude']:.4f}"

"""Providers' ratings against the reference."""

from itertools import cycle

from dlr_opf.reports.charts.style import (
    MOST_ROWS,
    OTHER_COLOURS,
    Chart,
    axis,
    bars,
    frame,
    once_in_legend,
    rows_frame,
    text,
)
from dlr_opf.reports.subject import Subject

_DASHES = ("solid", "dash", "dot", "dashdot")


def lead_chart(subject: Subject) -> Chart | None:
    rows = subject.results.comparisons.query("quantity == 'dynamic_a'").dropna(subset="lead_h")
    if rows.empty:
        return None
    traces = []
    for (name, own), colour, dash in zip(rows.groupby("provider", sort=False), cycle(OTHER_COLOURS), cycle(_DASHES)):
        look = {"mode": "lines+markers" if len(own) < 30 else "lines", "line": {"color": colour, "dash": dash}}
        for column, on in (("mae", "y"), ("over_rated_percent", "y2")):
            points = {"x": own["lead_h"].to_numpy(), "y": own[column].to_numpy(), "yaxis": on}
            traces.append({"type": "scatter", "name": text(name), **points, **look})
    layout = frame(
        420,
        xaxis=axis("Lead time, h", anchor="y2", showline=True),
        yaxis=axis("Mean absolute error, A", domain=[0.54, 1], rangemode="tozero", hoverformat=".1f"),
        yaxis2=axis("Too high, % of ratings", domain=[0, 0.46], rangemode="tozero", hoverformat=".1f"),
        hovermode="x unified",
    )
    return Chart("Error by lead time", "", once_in_legend(traces), layout)


def over_rating_chart(subject: Subject) -> Chart | None:
    rows = subject.results.comparisons.query("quantity == 'dynamic_a'").dropna(subset=["line", "greatest_over_a"])
    if rows.empty:
        return None
    worst = rows.groupby("line", sort=False)["greatest_over_a"].max().sort_values(ascending=False, kind="stable")
    names = list(worst.index[:MOST_ROWS])
    providers = subject.results.comparisons["provider"].unique()
    traces = [
        bars(rows[rows["provider"] == name].set_index("line")["greatest_over_a"].reindex(names), text(name), colour)
        for name, colour in zip(providers, cycle(OTHER_COLOURS))
    ]
    caption = f"The worst {len(names)} of the {len(worst):,} lines that are ever over-rated." * (
        len(names) < len(worst)
    )
    layout = rows_frame(names, axis("Greatest over-rating, A", hoverformat=".0f"), 8 + 8 * len(traces))
    return Chart("Over-rating by line", caption, traces, layout)

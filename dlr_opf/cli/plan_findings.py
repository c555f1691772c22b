"""Plans and rating statistics as lines of text."""

from collections.abc import Iterator
from typing import Any

from dlr_opf.cli.text import aligned, cut_short, number

Row = dict[str, Any]

_MOST_LINES = 8


def plan_blocks(summary: Row) -> Iterator[list[str]]:
    if plan := summary["plan"]:
        options = [each for each in plan["candidates"] if each["rank"]]
        yield from (_bottlenecks(plan, options), _sensors(plan["sensor_spans"]))
        yield from (_energies(options), _money(options), _hosting(plan), list(_verdict(plan, options, summary)))
    if statistics := summary["statistics"]:
        yield from (_lines(statistics["lines"]), _seasons(statistics))


def _with_error(row: Row, key: str, error_key: str) -> str:
    error = row[error_key]
    return number(row[key], ",.0f") + ("" if error is None else f" +-{error:,.0f}")


def _name(option: Row) -> str:
    return f"{option['rank']:>2.0f} {option['candidate']}, {option['scenario']}"


def _energies(options: list[Row]) -> list[str]:
    energies = {"curtailed": "curtailed", "redispatch": "redispatch", "losses": "active_losses"}
    cells = {
        f"{word} MWh": [_with_error(each, f"{key}_mwh", f"{key}_error_mwh") for each in options]
        for word, key in energies.items()
    }
    for word in ("congested", "overheated", "insecure", "infeasible", "failed"):
        cells[f"{word} h"] = [number(each[f"{word}_hours"], ",.0f") for each in options]
    shown = {heading: each for heading, each in cells.items() if set(each) - {"0", "0 +-0", "-"}}
    return aligned([["Option", *shown], *zip(map(_name, options), *shown.values(), strict=True)], gap="  ")


def _money(options: list[Row]) -> list[str]:
    if all(each["yearly_saving"] is None for each in options):
        return []
    rows = [
        [
            _name(each),
            number(each["investment"], ",.0f"),
            _with_error(each, "yearly_saving", "yearly_saving_error"),
            "never"
            if each["investment"] and (each["yearly_saving"] or 1) <= 0
            else number(each["payback_years"], ",.2f"),
        ]
        for each in options
    ]
    return aligned([["Option", "investment", "saving a year", "payback, years"], *rows], gap="  ")


def _bottlenecks(plan: Row, options: list[Row]) -> list[str]:
    if not (found := plan["bottlenecks"]):
        return ["No branch's limit binds in the steps that the grid as it stands solves."] if options else []
    solved = sum(each["candidate"] is not None for each in found)
    figures = {"limit_cost": "cost", "congested_hours": "full h", "infeasible_hours": "infeasible h"}
    figures |= {"gain_percent": "gain %"} if solved else {}
    rows = [
        [each["branch"] + ("" if each["is_rated"] else " (not rated)"), *(number(each[key], ",.0f") for key in figures)]
        for each in found[: max(_MOST_LINES, solved)]
    ]
    return [
        *aligned([["Costliest static limits", *figures.values()], *rows]),
        "cost: shadow price times limit, in the objective's unit times hours.",
        *["gain: from rating the lines down to here, as a share of that from rating all."] * bool(solved),
    ]


def _sensors(spans: list[Row]) -> list[str]:
    rows = [
        [
            each["line"],
            each["span"],
            *(number(each[key], ".4f") for key in ("latitude", "longitude")),
            number(each["share_percent"], ".0f"),
        ]
        for each in spans[: _MOST_LINES // 2]
    ]
    return (
        aligned([["Best places for a sensor", "span", "latitude", "longitude", "% of line's cost"], *rows], gap="  ")
        if rows
        else []
    )


def _hosting(plan: Row) -> list[str]:
    by_bus: dict[str, Row] = {}
    for each in plan["hosting"]:
        is_open = each["capacity_mw"] and each["too_large_mw"] is None
        cell = "over " * bool(is_open) + _with_error(each, "capacity_mw", "capacity_error_mw")
        by_bus.setdefault(each["bus"], {})[each["scenario"]] = cell
    if not by_bus:
        return []
    heading = [f"Wind in MW at {plan['curtailment_percent']:g} % curtailed", *next(iter(by_bus.values()))]
    return aligned([heading, *([bus, *cells.values()] for bus, cells in by_bus.items())])


def _verdict(plan: Row, options: list[Row], summary: Row) -> Iterator[str]:
    if not options:
        return
    best, hours = options[0], summary["steps"] * summary["step_minutes"] / 60
    payback = "" if best["payback_years"] is None else f" It pays back in {best['payback_years']:,.2f} years."
    if (best["candidate"], best["scenario"]) == ("none", "static"):
        yield "No option beats the grid as it stands."
    else:
        what = "The grid as it stands" if best["candidate"] == "none" else f'"{best["candidate"]}"'
        yield f"{what} under {best['scenario']} ratings ranks first.{payback}"
    compared_hours = max(each["compared_hours"] or 0 for each in options)
    if compared_hours < hours * (1 - 1e-9) and summary["unsolved"]:
        yield f"Energies cover the {compared_hours:,.0f} of {hours:,.0f} h that all the options solve."
    if any(each["overheated_hours"] for each in options):
        yield "Overheated: a conductor passes its limit. Curtailment to prevent that is not counted."
    if plan["sampled_days"]:
        yield f"Estimated from {plan['sampled_days']} days; +- is a 95 % interval. Unset plan.sample_days to solve all."


def _lines(lines: list[Row]) -> list[str]:
    figures = {"static_a": "static A", "mean_gain_percent": "gain %", "below_static_percent": "below static %"}
    figures |= {"mean_spare_mva": "spare MVA"} if any(each["mean_spare_mva"] is not None for each in lines) else {}
    rows = [
        [
            each["line"] + (f" (tie, {each['border']})" if each["border"] else ""),
            *(number(each[key], ",.1f") for key in figures),
        ]
        for each in lines
    ]
    return cut_short(["Lines, least gain first", *figures.values()], rows, "line_statistics")


def _seasons(statistics: Row) -> list[str]:
    def cells(each: Row) -> list[str]:
        return [
            number(each["mean_ratio"], ".2f"),
            number(each["exceeded_percent"], ".1f"),
            number(each["greatest_excess_percent"], ".0f"),
        ]

    rows = [[f"{each['season']}, {each['period']}", *cells(each)] for each in statistics["seasons"]]
    heading = [f"Ratings at {statistics['risk_percent']:g} % risk", "over static", "too high, % of hours", "by up to %"]
    return [
        *aligned([heading, *rows, ["All", *cells(statistics["all_seasons"])]], gap="  "),
        "Too high: learnt on half of the record, and tried on the other half.",
        "To use them, set grid.static_ratings to these results.",
    ]

"""The headline of each study that is about something other than the dispatch."""

import math

from dlr_opf.inputs.errors import counted
from dlr_opf.results.key_figures import Headline, KeyFigure, change, in_large_units
from dlr_opf.results.phrases import Summary, amount, candidate_name, step_noun, steps, under, with_unit

_TODAY = ("none", "static")


def security(summary: Summary) -> Headline:
    scenarios = summary["security"]["scenarios"]
    secure = {
        name: f"in {each['secure_steps']:,} of {steps(summary['steps'], summary)}" for name, each in scenarios.items()
    }
    return f"The grid is secure against outages {under(secure)}.", [
        KeyFigure(label, unit, {name: each[key] for name, each in scenarios.items()})
        for key, label, unit in (
            ("secure_steps", "Secure", f"{step_noun(summary)}s of {summary['steps']:,}"),
            ("greatest_loading_percent", "Greatest loading", "%"),
            ("overloaded", "Outages that overload", ""),
            ("diverged", "Outages that diverge", ""),
        )
    ]


def transfers(summary: Summary) -> Headline:
    rows = summary["transfers"]
    figures = [
        KeyFigure(
            f"{how.title()} NTC, {direction}",
            "MW",
            {row["scenario"]: row[f"{how}_ntc_mw"] for row in rows if row["direction"] == direction},
        )
        for direction in ("forward", "backward")
        for how in ("mean", "least")
    ]
    if not (compared := rows[0]["compared_steps"]):
        return "No step has a secure transfer capacity in both directions and under all limits.", []
    means = under({name: f"{amount(value)} MW" for name, value in figures[0].values.items()})
    covered = f" That covers {compared:,} of {steps(summary['steps'], summary)}." * (compared < summary["steps"])
    return f"The forward net transfer capacity averages {means}.{covered}", figures


def critical(summary: Summary) -> Headline:
    spans = summary["critical_spans"]
    lines = len({each["line"] for each in spans})
    worst, often = (
        max((each[key] for each in spans if each[key] is not None), default=None)
        for key in ("greatest_over_rating_percent", "over_rated_percent")
    )
    risk = "" if worst is None else f" Rating on them alone over-rates a line by up to {amount(worst)} %."
    return f"Found {counted(len(spans), 'critical span')} on {counted(lines, 'line')}.{risk}", [
        KeyFigure("Lines chosen", "", {"": lines}),
        KeyFigure("Critical spans", "", {"": len(spans)}),
        KeyFigure("Over-rated in up to", "% of steps", {"": often}),
        KeyFigure("Over-rated by up to", "%", {"": worst}),
    ]


def monitoring(summary: Summary) -> Headline:
    labels = {
        "over_rated": "Over-rated",
        "overheating": "Overheating",
        "unknown": "No newer weather",
        "spare": "Room to spare",
    }
    counts = {key: len(summary["monitoring"][key]) for key in labels}
    lines = {key: counted(count, "line") for key, count in counts.items()}
    too_high = f"the published rating is too high on {lines['over_rated']}"
    too_high = too_high if counts["over_rated"] else "no published rating is found too high"
    rest = f", and the flow overheats {lines['overheating']}" * bool(counts["overheating"])
    rest += f"; weather is missing for {lines['unknown']}" * bool(counts["unknown"])
    return f"In the newer weather, {too_high}{rest}.", [
        KeyFigure(label, "lines", {"": counts[key]}) for key, label in labels.items()
    ]


def comparison(summary: Summary) -> Headline:
    overall = (row for row in summary["comparisons"] if row["line"] is None and row["lead_h"] is None)
    rows = sorted((row for row in overall if row["quantity"] == "dynamic_a"), key=lambda row: row["mae"])
    best = rows[0]
    return (
        f'The ratings of "{best["provider"]}" are {"nearest the reference, " * (len(rows) > 1)}off by '
        f"{amount(best['mae'])} A on average, and {amount(best['over_rated_percent'])} % of them are too high."
    ), [
        KeyFigure(label, unit, {row["provider"]: row[key] for row in rows[:3]})
        for key, label, unit in (
            ("mae", "Mean absolute error", "A"),
            ("bias", "Bias", "A"),
            ("over_rated_percent", "Too high", "% of ratings"),
            ("greatest_over_a", "Too high by up to", "A"),
        )
    ]


def plan(summary: Summary) -> Headline:
    options = {(row["candidate"], row["scenario"]): row for row in summary["plan"]["candidates"] if row["rank"]}
    if not options:
        return "The candidates have not been ranked.", []
    if summary["plan"]["hosting"] and all(name == "none" for name, _ in options):
        return _hosting(summary["plan"])
    (name, scenario), best = next(iter(options.items()))
    compared = {"today": options[_TODAY]} | ({} if (name, scenario) == _TODAY else {"first choice": best})
    figures = [
        in_large_units(KeyFigure(label, unit, {title: row[key] for title, row in compared.items()}))
        for key, label, unit in (
            ("infeasible_hours", "Time with no solution", "hours"),
            ("curtailed_mwh", "Curtailment", "MWh"),
            ("redispatch_mwh", "Redispatch", "MWh"),
            ("congested_hours", "Congestion", "hours"),
            ("active_losses_mwh", "Active loss", "MWh"),
        )
        if any(abs(row[key] or 0) > 0.005 for row in compared.values())
    ]
    if len(compared) == 1:
        return "No option beats the grid as it stands.", figures
    gains = [text for each in figures if (text := change(each))][:1]
    if (years := best["payback_years"]) is not None:
        wait, unit = (max(1, math.ceil(12 * years)), "months") if years < 1 else (years, "years")
        gains.append(f"it pays back within {with_unit(wait, unit)}")
        figures[2:2] = [
            KeyFigure("Saving a year", "", {"first choice": float(f"{best['yearly_saving']:.3g}")}),
            KeyFigure("Payback", unit, {"first choice": wait}),
        ]
    what = candidate_name(name).lower() if name == "none" else f'"{name}"'
    opening = "On a sample of days, of" if summary["plan"]["sampled_days"] else "Of"
    sentence = f"{opening} {len(options)} options, {what} with {scenario} ratings ranks first"
    sentence += f": {' and '.join(gains)}." if gains else "."
    if (best["overheated_hours"] or 0) > (before := options[_TODAY]["overheated_hours"] or 0):
        sentence += (
            f" But a conductor overheats in {with_unit(best['overheated_hours'], 'hours')}, up from {amount(before)}."
        )
    return sentence, figures


def _hosting(plan: Summary) -> Headline:
    by_bus: dict[str, dict[str, float | None]] = {}
    for row in plan["hosting"]:
        by_bus.setdefault(row["bus"], {})[row["scenario"]] = row["capacity_mw"]
    buses = sorted(by_bus, key=lambda bus: -max(mw or 0 for mw in by_bus[bus].values()))
    told = under({name: f"{amount(mw)} MW" for name, mw in by_bus[buses[0]].items()})
    sentence = f'At {plan["curtailment_percent"]:g} % curtailment, bus "{buses[0]}" can host new wind of {told}.'
    return sentence, [KeyFigure(f"Bus {bus}", "MW", by_bus[bus]) for bus in buses]

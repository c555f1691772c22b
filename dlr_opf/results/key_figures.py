"""The few figures that a finding rests on, and how one changes."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from dlr_opf.results.phrases import Summary, amount, step_noun, with_unit

_LEAST_CHANGE = 0.001


class KeyFigure(NamedTuple):
    """`values` are by scenario, or by whatever else is compared. A lone one may have no name."""

    label: str
    unit: str
    values: Mapping[str, float | None]


Headline = tuple[str, list[KeyFigure]]


def totals(summary: Summary) -> Iterator[KeyFigure]:
    """What matters most comes first. What is nil in all scenarios is left out, but for congestion and losses."""
    scenarios, is_dated = summary["scenarios"], bool(summary["start"])
    hours, h = (1, "h") if is_dated else (summary["step_minutes"] / 60, "")
    unsolved = {name: each["infeasible"] + each["failed"] for name, each in scenarios.items()}
    if any(unsolved.values()):
        yield KeyFigure("Time with no solution" if is_dated else "No solution", f"{step_noun(summary)}s", unsolved)
    for key, label, unit, is_wanted in (
        ("objective", "Cost", "" if is_dated else "per hour", summary["objective"] == "cost"),
        ("curtailed_mwh", "Curtailment", f"MW{h}", True),
        ("redispatch_up_mwh", "Upward redispatch", f"MW{h}", True),
        ("congested_hours", "Congestion", "hours", is_dated),
        ("active_losses_mwh", "Active loss", f"MW{h}", True),
        ("reactive_losses_mvarh", "Net reactive loss", f"Mvar{h}", True),
        ("redispatch_down_mwh", "Downward redispatch", f"MW{h}", True),
    ):
        values = {name: each[key] and each[key] / hours for name, each in scenarios.items()}
        is_nil = all(abs(value or 0) < 0.005 for value in values.values())
        if is_wanted and (not is_nil or key in ("congested_hours", "active_losses_mwh")):
            yield in_large_units(KeyFigure(label, unit, values))


def in_large_units(figure: KeyFigure) -> KeyFigure:
    if not figure.unit.startswith("M") or all(abs(value or 0) < 1e5 for value in figure.values.values()):
        return figure
    values = {name: value and value / 1000 for name, value in figure.values.items()}
    return KeyFigure(figure.label, f"G{figure.unit[1:]}", values)


def change(figure: KeyFigure) -> str:
    """From its first value to its second, in words. Empty if there is none to speak of."""
    before, after = figure.values.values()
    if before is None or after is None or amount(before) == amount(after):
        return ""
    if abs(after - before) <= _LEAST_CHANGE * abs(before):
        return ""
    verb = "falls" if after < before else "rises"
    return f"{figure.label.lower()} {verb} from {amount(before)} to {with_unit(after, figure.unit)}"

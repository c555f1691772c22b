"""What the page's script needs to show any time and any branch."""

from typing import Any

from dlr_opf.inputs.errors import listed
from dlr_opf.reports.charts.grid_map import band_traces, opening_column, spots
from dlr_opf.reports.charts.landmarks import critical_spans
from dlr_opf.reports.charts.line import limits_c, ranked_branches
from dlr_opf.reports.charts.measures import measures
from dlr_opf.reports.charts.style import MOST_COLUMNS, text
from dlr_opf.reports.packing import Packed
from dlr_opf.reports.series import QUANTITIES, Clock, quantity_of
from dlr_opf.reports.subject import Subject
from dlr_opf.results.phrases import amount


def explorer_data(subject: Subject, packed: Packed) -> dict[str, Any]:
    clock, geometry, marked = packed.series.clock, subject.geometry, spots(subject)
    courses, handles = (geometry.courses, geometry.handles) if geometry else ({}, {})
    facts = _facts(subject)
    return {
        "clock": {**vars(clock), "is_dated": bool(subject.manifest["horizon"]["start"])},
        "most_columns": MOST_COLUMNS,
        "opening_column": opening_column(subject) * subject.series.clock.minutes // clock.minutes,
        "ranked": ranked_branches(subject),
        "scenarios": subject.scenarios,
        "quantities": {name: each._asdict() for name, each in QUANTITIES.items()},
        "measures": {
            name: {"quantity": each.quantity, "edges": each.edges, "traces": band_traces(each)}
            for name, each in measures(packed.series).items()
        },
        "branches": [
            {
                "name": name,
                "label": text(name),
                "facts": facts.get(name, ""),
                "limit_c": limit_c,
                "course": courses.get(name),
                "handle": handles.get(name),
                "is_spot": name in marked,
            }
            for name, limit_c in zip(subject.branches, limits_c(subject).tolist(), strict=True)
        ],
        "unsolved": _unsolved(subject, clock),
    }


def rounding_note(packed: Packed) -> str:
    """How the figures of the map and of one line differ from the stored ones."""
    sides: dict[bool, dict[str, str]] = {True: {}, False: {}}
    for key, array in packed.arrays.items():
        if (quantity := quantity_of(key)).unit:
            name = quantity.label.lower() + " temperature" * (quantity.unit == "°C")
            unit = quantity.unit if quantity.unit == "°" else f" {quantity.unit}"
            sides[quantity.is_high_worse][name] = f"{name} to {array['resolution']:g}{unit}"
    told = [f"{word}: {', '.join(sides[up].values())}." for up, word in ((True, "Up"), (False, "Down")) if sides[up]]
    return f"Values by branch and time are rounded to the cautious side. {' '.join(told)}"


def _unsolved(subject: Subject, clock: Clock) -> dict[int, dict[str, str]]:
    found: dict[int, dict[str, str]] = {}
    for column, step in zip(
        clock.columns(subject.unsolved["time"]).tolist(), subject.unsolved.itertuples(), strict=True
    ):
        found.setdefault(column, {})[step.scenario] = f"{step.scenario.title()}: {step.message or step.status}"
    return found


def _facts(subject: Subject) -> dict[str, str]:
    facts = {
        each.Index: [
            f"{each.kind.replace('overhead', 'overhead line').capitalize()} from {each.from_bus} to {each.to_bus}"
            + (f", {amount(each.voltage_kv)} kV" if each.voltage_kv > 0 else "")
        ]
        for each in subject.ends.itertuples()
    }
    for line, spans in subject.results.spans.groupby("line", sort=False):
        assumed = " (assumed)" * bool(spans["conductor_is_assumed"].any())
        facts.setdefault(line, []).append(f"Conductor {listed(spans['conductor'].dropna().unique(), 2)}{assumed}")
        if len(stations := spans["station"].dropna().unique()):
            facts[line].append(f"Weather from {listed(stations, 2)}")
    for each in critical_spans(subject.results).itertuples():
        facts[each.line].append(f"Span {each.span} limits it in {amount(each.limiting_percent, 0)} % of the steps")
    return {name: f"{'. '.join(parts)}." for name, parts in facts.items()}

"""The sections of a report, in order. One that the results have nothing for is left out."""

import json
from collections.abc import Iterator

from dlr_opf.reports.blocks import Control, Items, Section, section, table
from dlr_opf.reports.charts.congestion import congestion_chart
from dlr_opf.reports.charts.grid_map import grid_map
from dlr_opf.reports.charts.line import duration_chart, line_chart, ranked_branches
from dlr_opf.reports.charts.operation import losses_chart, taps_chart, voltages_chart
from dlr_opf.reports.charts.overview import hours_chart, ratings_chart
from dlr_opf.reports.study_sections import study_sections
from dlr_opf.reports.subject import Subject
from dlr_opf.results.key_figures import totals
from dlr_opf.results.phrases import file_name, when


def sections(subject: Subject) -> list[Section]:
    if subject.is_survey:
        found = [section("map", "Map", grid_map(subject))]
    else:
        found = [
            _overview(subject),
            *study_sections(subject),
            *_explorer(subject),
            _congestion(subject),
            section("ratings", "Ratings", ratings_chart(subject)),
            _operation(subject),
            _basis(subject),
        ]
    return [each for each in found if each.blocks]


def _overview(subject: Subject) -> Section:
    names = {"candidate": "Candidate"} if subject.summary["plan"] else {}
    names |= {"scenario": "Limits", "status": "Status", "message": "Why"}
    rows = ([when(each["time"]), *map(each.get, names)] for each in subject.summary["unsolved"])
    stored = "candidate_steps" if subject.summary["plan"] else "steps"
    unsolved = table("Steps with no solution", ["Time, UTC", *names.values()], rows, rest_in=stored)
    return section("overview", "Overview", hours_chart(subject), unsolved)


def _explorer(subject: Subject) -> Iterator[Section]:
    ranked = ranked_branches(subject)
    if chart := grid_map(subject):
        yield section("map", "Map", Control("map", chart) if ranked else chart)
    if ranked and (chart := line_chart(subject, ranked[0])):
        yield section("line", "One line", Control("picker"), chart, duration_chart(subject, ranked[0]))


def _congestion(subject: Subject) -> Section:
    figures = {"greatest_loading_percent": "Peak loading, %"}
    if subject.has_time:
        figures = {"congested_hours": "Hours at limit"} | figures
    pairs = [(key, name) for key in figures for name in subject.scenarios]
    most_loaded = table(
        "The most congested branches",
        ["Branch", *(f"{figures[key]}\n{name}" for key, name in pairs)],
        (
            [each["branch"], *(each.get(name, {}).get(key) for key, name in pairs)]
            for each in subject.summary["most_loaded"]
        ),
        "Loading is of the limit in force in each scenario.",
    )
    title = "Congestion" if subject.summary["most_loaded"] else "Flows" if subject.scenarios else "All lines"
    return section("congestion", title, congestion_chart(subject), most_loaded if subject.has_time else None)


def _operation(subject: Subject) -> Section:
    if len(subject.unsolved) == len(subject.results.steps):
        return section("operation", "")
    rows = (
        [f"{label}, {unit}" if unit else label, *values.values()] for label, unit, values in totals(subject.summary)
    )
    caption = "Over the steps that have a solution in every scenario." * bool(len(subject.unsolved))
    sums = table("Totals", ["", *(name.title() for name in subject.scenarios)], rows, caption)
    return section("operation", "Operation", sums, losses_chart(subject), voltages_chart(subject), taps_chart(subject))


def _basis(subject: Subject) -> Section:
    manifest = subject.manifest
    inputs = ([each["key"], file_name(each["source"]), (each["sha256"] or "")[:16]] for each in manifest["inputs"])
    named = {each["key"] for each in manifest["inputs"]}
    unused = {"critical"} - {manifest["command"]} | ({"weather", "rating"} if subject.results.lines.empty else set())
    settings = (
        [name, ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in chosen.items())]
        for name, keys in manifest["settings"].items()
        if name not in unused
        and (chosen := {k: v for k, v in keys.items() if v not in (None, []) and f"{name}.{k}" not in named})
    )
    return section(
        "basis",
        "Assumptions and inputs",
        Items("Warnings and fallbacks", manifest["warnings"] or ["None."]),
        Items("Assumptions", manifest["assumptions"] or ["None."]),
        table("Inputs", ["Key", "File", "SHA-256, first digits"], inputs, rest_in="of inputs in manifest.json"),
        table("Settings", ["Section", "Keys"], settings),
    )

"""A summary's finding in one sentence, and its few figures."""

from collections.abc import Callable, Mapping

from dlr_opf.inputs.errors import counted
from dlr_opf.results import study_headlines
from dlr_opf.results.key_figures import Headline, KeyFigure, change, totals
from dlr_opf.results.phrases import Summary, amount, step_noun, steps, with_unit

_MOST_FIGURES = 4
_FOUND_STEP_BY_STEP = ("rate", "opf", "run", "security", "ntc", "statistics")


def headline(manifest: Summary, summary: Summary) -> Headline:
    if manifest["complete"]:
        return _finding(summary)
    if summary["command"] not in _FOUND_STEP_BY_STEP:
        return "This run is not finished, so it has no finding yet.", []
    sentence, figures = _finding(summary)
    return f"So far: {sentence[0].lower()}{sentence[1:]}", figures


def _finding(summary: Summary) -> Headline:
    own: Mapping[str, tuple[str, Callable[[Summary], Headline]]] = {
        "security": ("security", study_headlines.security),
        "ntc": ("transfers", study_headlines.transfers),
        "critical": ("critical_spans", study_headlines.critical),
        "monitor": ("monitoring", study_headlines.monitoring),
        "plan": ("plan", study_headlines.plan),
        "statistics": ("ratings", _ratings),
        "compare": ("comparisons", study_headlines.comparison),
    }
    if summary["critical_spans"] == []:
        return "No critical span was found.", []
    key, make = own.get(summary["command"], ("scenarios", _dispatch))
    if summary[key]:
        sentence, figures = make(summary)
    else:
        sentence, figures = _ratings(summary) if summary["ratings"] else ("These results hold no finding.", [])
    return sentence, figures[:_MOST_FIGURES]


def _ratings(summary: Summary) -> Headline:
    ratings = summary["ratings"]
    if ratings["mean_ratio"] is None:
        return "No line has a dynamic rating that can be set against a static one.", []
    gain, unsafe = 100 * (ratings["mean_ratio"] - 1), len(ratings["unsafe_times"])
    ending = f", and some line falls below it in {steps(unsafe, summary)}"
    if not unsafe:
        ending = ", leaving out the fallbacks" if ratings["fallback_percent"] else ", and none falls below it"
    return (
        f"Dynamic ratings average {amount(abs(gain), 0)} % {'above' if gain >= 0 else 'below'} the static rating on "
        f"{counted(ratings['lines'], 'line')}{ending}."
    ), [
        KeyFigure("Mean rating", "% of static", {"static": 100, "dynamic": 100 + gain}),
        KeyFigure("At the least gain", "A", {name: ratings["lowest"][f"{name}_a"] for name in ("static", "dynamic")}),
        KeyFigure("Static rating unsafe", f"{step_noun(summary)}s", {"": unsafe}),
        KeyFigure("Ratings below the static", "%", {"": ratings["below_static_percent"]}),
    ]


def _dispatch(summary: Summary) -> Headline:
    scenarios, sums = summary["scenarios"], list(totals(summary))
    if not any(each["optimal"] for each in scenarios.values()):
        return "No step has a solution." if summary["steps"] > 1 else "There is no solution.", sums[:1]
    if len(scenarios) == 1:
        return _one_scenario(summary, next(iter(scenarios)), sums)
    changes = [text for each in sums if (text := change(each))]
    sentence = f"With dynamic ratings, {' and '.join(changes[:2])}."
    if not changes:
        sentence = "Dynamic ratings make no difference to the totals."
    if scenarios["static"]["active_losses_mwh"] is None and not changes:
        sentence = "No step has a solution under both static and dynamic limits."
    before, after = ((scenarios[name]["overheated"] or {"steps": 0})["steps"] for name in ("static", "dynamic"))
    if after > before:
        sentence += f" But a conductor overheats in {steps(after, summary)}, up from {before:,}."
    return sentence, [*sums[: _MOST_FIGURES - 1], *(_ratings(summary)[1][:1] if summary["ratings"] else ())]


def _one_scenario(summary: Summary, name: str, sums: list[KeyFigure]) -> Headline:
    is_aim = summary["objective"] == "reactive-losses"
    told = [
        f"{label.lower()} is {with_unit(values[name], unit)}"
        for label, unit, values in sums
        if is_aim or "reactive" not in label
    ]
    if peaks := {each["branch"]: each[name]["greatest_loading_percent"] for each in summary["most_loaded"]}:
        branch = max(peaks, key=peaks.__getitem__)
        told.append(f'the most loaded branch, "{branch}", is at {amount(peaks[branch], 0)} %')
        sums = [*sums, KeyFigure("Greatest loading", "%", {name: peaks[branch]})]
    return f"Under {name} limits, {' and '.join(told[:2])}.", sums

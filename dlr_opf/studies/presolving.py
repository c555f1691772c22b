"""Find the heavily loaded lines and their critical spans."""

from collections.abc import Iterator

from dlr_opf.inputs.errors import InputError
from dlr_opf.rating.critical import critical_columns, training_steps
from dlr_opf.results.schema import typed
from dlr_opf.results.tables import Chunk, Results
from dlr_opf.studies.chunks import ChunkMaker
from dlr_opf.studies.jobs import Job, OnStep, Place, as_study
from dlr_opf.studies.manifest import study_manifest
from dlr_opf.studies.preparation import prepare
from dlr_opf.studies.runs import require_weather
from dlr_opf.studies.study import Study


def find_critical_spans(study: Study | Place, out: Place | None = None, *, overwrite: bool = False) -> Results:
    """Solve under static limits, and rank the spans of each heavily loaded line by how often they limit it.

    The table `critical_spans` also has how far rating on those alone over-rates. Arguments as for `run`.
    """
    return critical_job(as_study(study)).for_python(out, overwrite=overwrite)


def critical_job(study: Study) -> Job:
    require_weather(study)
    if study.grid.critical_spans is not None or not study.rating.follows_weather:
        raise InputError(
            "Critical spans are found by rating all spans in the weather. Unset grid.critical_spans and rating.kind."
        )
    threshold_percent = study.critical.loading_percent
    prepared = prepare(study, to_rate=True, to_solve=threshold_percent > 0)
    rater = prepared.rater
    assert rater
    training_steps(rater)

    def chunks(on_step: OnStep) -> Iterator[Chunk]:
        peaks_percent: dict[str, float] = {}
        for chunk in ChunkMaker(prepared, ("static",) if threshold_percent else (), on_step):
            for branch, loading_percent in _loadings_percent(chunk):
                peaks_percent[branch] = max(loading_percent, peaks_percent.get(branch, 0))
            yield chunk
        loaded = {branch: peak for branch, peak in peaks_percent.items() if round(peak, 1) >= threshold_percent}
        lines = loaded if threshold_percent else dict.fromkeys(line.branch.id for line in rater.lines)
        yield {"critical_spans": typed("critical_spans", critical_columns(rater, lines, study.critical.spans))}

    return Job(study_manifest("critical", study, prepared), prepared.notes, chunks)


def _loadings_percent(chunk: Chunk) -> Iterator[tuple[str, float]]:
    if "branches" in chunk:
        branches = chunk["branches"].select(["branch", "loading_percent"]).to_pandas()
        yield from branches.groupby("branch")["loading_percent"].max().dropna().items()
        # A line that makes a step infeasible has no flow in the results, but it is full.
        violations = chunk["violations"].to_pandas()
        yield from ((line, 100.0) for line in violations["element"][violations["kind"] == "line_limit"])

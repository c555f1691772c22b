"""A study's layout before any run, in the form of results, so that it can be drawn."""

from dlr_opf.inputs.errors import counted
from dlr_opf.inputs.notes import Notes
from dlr_opf.rating.inventory import line_columns, span_columns
from dlr_opf.results.schema import SCHEMAS, typed
from dlr_opf.results.tables import Results, in_memory
from dlr_opf.studies.equipment import read_equipment
from dlr_opf.studies.jobs import Place, as_study
from dlr_opf.studies.layout import layout_tables
from dlr_opf.studies.manifest import study_manifest
from dlr_opf.studies.preparation import prepare
from dlr_opf.studies.study import Study


def survey(study: Study | Place) -> Results:
    """Nothing is rated or solved. With no weather, the spans are those that the user gave."""
    study = as_study(study)
    prepared = prepare(study, to_rate=False, to_solve=False)
    if rater := prepared.rater:
        tables = layout_tables(prepared) | {"lines": typed("lines", line_columns(rater))}
        spans = span_columns(rater, None)
    else:
        given = read_equipment(study, Notes()).spans
        tables = layout_tables(prepared, given)
        rows = [
            {"line": line, "span": span.name, "latitude": span.latitude, "longitude": span.longitude}
            for line, own in given.items()
            for span in own
        ]
        spans = {column: [row.get(column) for row in rows] for column in SCHEMAS["spans"].names}
    counts = {"bus": len(prepared.grid.buses), "branch": len(prepared.grid.branches), "span": len(spans["line"])}
    told = f"{', '.join(counted(count, noun) for noun, count in counts.items())} and "
    told += f"{counted(len(tables['stations']), 'weather station')}."
    if len(tables["stations"]) and (lost := spans["station"].count(None)):
        told += f" No station is in reach of {counted(lost, 'span')}."
    manifest = study_manifest("check", study, prepared) | {"survey": told}
    return in_memory(manifest, {0: tables | {"spans": typed("spans", spans)}})

"""Which lines get a dynamic rating."""

from collections.abc import Sequence

from dlr_opf.grid.elements import Branch, Grid
from dlr_opf.inputs.errors import InputError, suggestion
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import find_id
from dlr_opf.rating.settings import RatingSettings


def chosen_lines(whole: Grid, live: Grid, settings: RatingSettings, notes: Notes) -> list[Branch]:
    """The live overhead lines that `rating.lines` or `rating.areas` choose; by default all."""
    lines = [branch for branch in live.branches.values() if branch.kind == "overhead"]
    if settings.lines is not None:
        ids = _known(settings.lines, list(whole.branches), "rating.lines", "line")
        lines = [line for line in lines if line.id in ids]
        passed_over = sorted(ids - {line.id for line in lines})
        notes.warn_of("branch", passed_over, "named in rating.lines, but not a live overhead line, so not rated.")
    if settings.areas is not None:
        areas = dict.fromkeys(bus.area for bus in whole.buses.values() if bus.area)
        ids = _known(settings.areas, list(areas), "rating.areas", "area")
        lines = [line for line in lines if {live.buses[line.from_bus].area, live.buses[line.to_bus].area} & ids]
    return lines


def is_within(bounds: Sequence[float], latitude: float, longitude: float) -> bool:
    """West may exceed east, for a region across the date line."""
    west, south, east, north = bounds
    return south <= latitude <= north and (east - west >= 360 or (longitude - west) % 360 <= (east - west) % 360)


def _known(words: Sequence[str], known: list[str], key: str, noun: str) -> set[str]:
    ids = set()
    for word in words:
        if (found := find_id(word, known)) is None:
            raise InputError(f'{key}: the grid has no {noun} "{word}". {suggestion(word, known)}')
        ids.add(found)
    return ids

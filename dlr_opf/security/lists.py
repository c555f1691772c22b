"""The lists of contingencies and of monitored branches."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dlr_opf.grid.elements import Grid
from dlr_opf.inputs.arrays import Flags
from dlr_opf.inputs.errors import InputError, suggestion
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import Column, Source, Table, find_id, read_table, without_decimals

CONTINGENCY_COLUMNS = (
    Column("contingency", "text", "values"),
    Column("element", "text", "values"),
    Column("kind", "text"),
)
MONITORED_COLUMNS = (Column("branch", "text", "values", aliases=("line", "element")),)
_KINDS = {"branch": "branch", "line": "branch", "transformer": "branch", "generator": "generator"}


class Contingency(NamedTuple):
    """What trips together, by its place in the live grid."""

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()


def read_contingencies(source: Source | None, whole: Grid, live: Grid, notes: Notes) -> list[Contingency]:
    if source is None:
        notes.assume(
            "The contingencies are each branch alone, and no generator. To choose, give security.contingencies."
        )
        return [Contingency(name, (at,)) for at, name in enumerate(live.branches)]
    table = read_table(source, "security.contingencies", CONTINGENCY_COLUMNS, notes)
    known: dict[str, Mapping[str, Any]] = {"branch": whole.branches, "generator": whole.generators}
    place = {"branch": _places(live.branches), "generator": _places(live.generators)}
    tripped: dict[str, dict[str, set[int]]] = {}
    idle, unclear, spellings = [], [], dict[str, str]()
    for row, cells in table.rows():
        (kind, element), *others = _meanings(table, row, cells, known)
        # A slip of case or spacing must not split one contingency into two milder ones.
        name = spellings.setdefault(
            " ".join(without_decimals(cells["contingency"]).casefold().split()), cells["contingency"]
        )
        own = tripped.setdefault(name, {"branch": set(), "generator": set()})
        if element in place[kind]:
            own[kind].add(place[kind][element])
        else:
            idle.append(element)
        unclear += [element] * len(others)
    notes.assume_of(
        "element",
        dict.fromkeys(unclear),
        "also a generator's id, but taken as the branch. To say which, add a column kind.",
    )
    notes.warn_of("element", dict.fromkeys(idle), f"in {table.name}, but out of service already.")
    found = [Contingency(name, *(tuple(sorted(each)) for each in own.values())) for name, own in tripped.items()]
    if not (found := [each for each in found if each.branches or each.generators]):
        raise InputError(
            f"{table.name}: no row names an element that is in service. Add one, or unset security.contingencies."
        )
    return found


def read_monitored(source: Source | None, whole: Grid, live: Grid, notes: Notes) -> Flags:
    """By live branch."""
    if source is None:
        return np.ones(len(live.branches), dtype=bool)
    table = read_table(source, "security.monitored", MONITORED_COLUMNS, notes)
    listed = set(table.with_ids("branch", whole.branches, unique=False).frame["branch"])
    notes.warn_of("branch", sorted(listed - set(live.branches)), f"in {table.name}, but out of service.")
    if not listed & set(live.branches):
        raise InputError(
            f"{table.name}: no row names a branch that is in service. Add one, or unset security.monitored."
        )
    notes.assume_of(
        "branch", (name for name in live.branches if name not in listed), "not monitored, so free to overload."
    )
    return np.array([name in listed for name in live.branches])


def _places(elements: Mapping[str, Any]) -> dict[str, int]:
    return {name: at for at, name in enumerate(elements)}


def _meanings(
    table: Table, row: int, cells: dict[str, Any], known: dict[str, Mapping[str, Any]]
) -> list[tuple[str, str]]:
    """Each kind and id that the row may mean, a branch first."""
    word, said = cells["element"], cells.get("kind", "").casefold()
    if said and said not in _KINDS:
        raise table.error(row, f'kind is "{cells["kind"]}". Write branch or generator.')
    kinds = [_KINDS[said]] if said else list(known)
    if found := [(kind, name) for kind in kinds if (name := find_id(word, known[kind])) is not None]:
        return found
    names = dict.fromkeys(name for kind in kinds for name in known[kind])
    raise table.error(row, f'the grid has no {" or ".join(kinds)} "{word}". {suggestion(word, names)}')

"""The study's inputs as a candidate would change them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from dlr_opf.grid.elements import Branch, Grid
from dlr_opf.grid.line_table import LineData
from dlr_opf.inputs.errors import InputError, suggestion
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import find_id
from dlr_opf.rating.spans import Span
from dlr_opf.studies.reading import Inputs


class Variant:
    """It starts as the grid that stands, of which `live` is the energised part."""

    def __init__(self, inputs: Inputs, live: Grid) -> None:
        self.inputs, self._live, self.notes = inputs, live, Notes()
        self.touched: list[str] = []  # the branches that it adds or changes
        self.twins: dict[str, str] = {}  # each added circuit, and the line that it runs beside
        self.chosen: list[str] | None = None  # the only lines to take a dynamic rating

    @property
    def grid(self) -> Grid:
        return self.inputs.equipment.grid

    @property
    def dynamic(self) -> list[str] | None:
        """A second circuit is rated as its first is."""
        return self.chosen and [*self.chosen, *(twin for twin, line in self.twins.items() if line in self.chosen)]

    def branches(self, words: Iterable[str]) -> list[Branch]:
        found = {}
        for word in words:
            if (name := find_id(word, self.grid.branches)) is None:
                raise InputError(f'the grid has no line "{word}". {suggestion(word, self.grid.branches)}')
            if name not in self._live.branches:
                raise InputError(f'line "{name}" is out of service or dead. Name another, or switch it on.')
            found[name] = self.grid.branches[name]
        return list(found.values())

    def bus(self, word: str, *, must_be_live: bool = True) -> str:
        if (name := find_id(word, self.grid.bus_names)) is None:
            raise InputError(f'the grid has no bus "{word}". {suggestion(word, self.grid.bus_names)}')
        bus = self.grid.buses[self.grid.bus_names[name]]
        if not bus.in_service or (must_be_live and bus.id not in self._live.buses):
            raise InputError(f'bus "{name}" is out of service or dead. Name another, or switch it on.')
        return bus.id

    def put_line(self, line: Branch, data: LineData | None = None, spans: list[Span] | None = None) -> None:
        equipment = self.inputs.equipment
        self.change_grid(branches={line.id: line})
        self.change(
            equipment=replace(
                self.inputs.equipment,
                lines=equipment.lines | ({line.id: data} if data else {}),
                spans=equipment.spans | ({line.id: spans} if spans else {}),
            )
        )
        self.touched.append(line.id)

    def change_grid(self, **added: Mapping[str, Any]) -> None:
        elements = {key: {**getattr(self.grid, key), **each} for key, each in added.items()}
        self.change(equipment=replace(self.inputs.equipment, grid=replace(self.grid, **elements)))  # type: ignore[arg-type]

    def change(self, **inputs: Any) -> None:
        self.inputs = replace(self.inputs, **inputs)

"""A NetCDF variable at some layers and cells, read in boxes that fit its chunks and stay small."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from dlr_opf.inputs.arrays import Floats, Integers

Picks = tuple[dict[str, int], Integers]  # the sizes of some dimensions, and positions in them, counted row by row
_BOX_NUMBERS = 4_000_000
_KEPT_NUMBERS = 2_000_000
_RECORDS = 256


def values_at(
    opened: Callable[[], Any], name: str, level: dict[str, int], layers: Picks, cells: Picks
) -> Iterator[tuple[Integers, Floats] | None]:
    """Some of the layers, as indices into their positions, with the values by cell and layer. None after each box."""
    with ExitStack() as stack:
        variable = stack.enter_context(opened()).variables[name]
        chunks = variable.encoding.get("chunksizes")
        box = _box(dict(variable.sizes), chunks, layers[0], len(cells[1]))
        tiles = list(_grouped(cells, box))
        for rows, layer_box, layer_index in _grouped(layers, box):
            values = np.empty((len(cells[1]), len(rows)))
            for columns, cell_box, cell_index in tiles:
                part = variable.isel({**level, **cell_box, **layer_box}).load().transpose(*cell_box, *layer_box).values
                values[columns] = part[(*(each[:, None] for each in cell_index), *layer_index)]
                yield None
            yield rows, values
            if not chunks and variable.size > _BOX_NUMBERS:
                # A classic file is mapped into memory, where all that was read would stay until it is closed.
                del variable, part
                stack.close()
                variable = stack.enter_context(opened()).variables[name]


def load_records(data: Any, opened: Callable[[], Any]) -> Iterator[None]:
    """A classic file keeps each time beside its maps, so to read them at once would bring much of it into memory."""
    for name, variable in data.variables.items():
        if variable.ndim == 1 and variable.size and variable.dims[0] in data.encoding.get("unlimited_dims", ()):
            pieces = []
            for first in range(0, variable.size, _RECORDS):
                with opened() as again:
                    pieces.append(np.array(again.variables[name][first : first + _RECORDS].values))
                yield None
            variable.data = np.concatenate(pieces)


def _box(sizes: dict[str, int], chunks: tuple[int, ...] | None, layers: dict[str, int], cells: int) -> dict[str, int]:
    """Whole chunks, so that none is unpacked twice. It grows along the dimensions that lie closest in the file."""
    box = dict(zip(sizes, chunks or [1] * len(sizes), strict=True))
    for dim in reversed(sizes):
        room = _BOX_NUMBERS // math.prod(box.values())
        if dim in layers:
            room = min(room, _KEPT_NUMBERS // (cells * math.prod(box[each] for each in layers)))
        box[dim] = min(sizes[dim], box[dim] * max(1, room))
    return box


def _grouped(picks: Picks, box: dict[str, int]) -> Iterator[tuple[Integers, dict[str, slice], list[Integers]]]:
    """For each box: which picks lie in it, the least slices that hold them, and their indices in those."""
    sizes, positions = picks
    indices = dict(zip(sizes, np.unravel_index(positions, tuple(sizes.values())) if sizes else (), strict=True))
    number = np.zeros_like(positions)
    for dim, index in indices.items():
        number = number * sizes[dim] + index // box[dim]
    order = np.argsort(number, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(number[order])) + 1):
        own = {dim: index[group] for dim, index in indices.items()}
        slices = {dim: slice(int(index.min()), int(index.max()) + 1) for dim, index in own.items()}
        yield group, slices, [index - index.min() for index in own.values()]

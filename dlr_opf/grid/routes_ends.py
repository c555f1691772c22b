"""Which drawn pieces, alone or end to end, lead from one bus to another."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from dlr_opf.grid.elements import Branch, Grid
from dlr_opf.grid.geodesy import Places, distance_km, lengths_km
from dlr_opf.inputs.arrays import Floats

_JOINED_KM = 0.05  # ends as near as this meet
_ONE_SUBSTATION_KM = 0.3
_MOST_DETOUR = 3
_GAP_COST = 3  # against a drawn km, so that a way follows the pieces as far as they go
_START, _END = "start", "end"

Way = list[tuple[int, Floats]]  # each piece's number, and its vertices in the direction of travel


class Network:
    def __init__(self, pieces: Sequence[Floats], grid: Grid, tolerance_km: float) -> None:
        self._pieces, self._grid, self._tolerance_km = pieces, grid, tolerance_km
        # Piece n runs from end 2n to end 2n + 1.
        self._ends = np.array([piece[end] for piece in pieces for end in (0, -1)])
        self._places = Places(*self._ends.T)
        buses = np.array([(bus.latitude, bus.longitude) for bus in grid.buses.values()])
        self._to_a_bus_km = Places(*buses[~np.isnan(buses[:, 0])].T).nearest(*self._ends.T)[1]
        self._joint = np.full(len(self._ends), -1)
        for end, (north, east) in enumerate(self._ends):
            if self._joint[end] < 0:
                near = self._places.within(north, east, _JOINED_KM)
                self._joint[near[self._joint[near] < 0]] = end
        self._graph = nx.MultiGraph()
        for number, piece in enumerate(pieces):
            self._graph.add_edge(*self._joint[2 * number : 2 * number + 2].tolist(), number, km=lengths_km(piece).sum())

    def ways(self, line: Branch) -> Iterator[Way]:
        """The shortest first. No two share a piece, and none changes piece at another bus."""
        start, end = (
            (bus.latitude, bus.longitude) for bus in (self._grid.buses[line.from_bus], self._grid.buses[line.to_bus])
        )
        if np.isnan(start[0] + end[0]):
            return
        first, last, used = self._at(start, end), self._at(end, start), set[int]()
        if not first or not last:
            return
        most_km = _MOST_DETOUR * distance_km(*start, *end) + 2 * _GAP_COST * self._tolerance_km

        def cost(here: Any, there: Any, edges: dict[int, Any]) -> float | None:
            if there == _START or here == _END:
                return None
            if here == _START or there == _END:
                return _GAP_COST * (first[there] if here == _START else last[here])
            if there not in first and there not in last and self._to_a_bus_km[there] <= self._tolerance_km:
                return None
            km = min((edge["km"] for number, edge in edges.items() if number not in used), default=None)
            # One piece from bus to bus is this line's, however far it wanders.
            return min(km, most_km / 2) if km is not None and here in first and there in last else km

        self._graph.add_edges_from([*((_START, joint) for joint in first), *((joint, _END) for joint in last)])
        ways = []
        try:
            while True:
                joints = nx.single_source_dijkstra(self._graph, _START, _END, most_km, cost)[1][1:-1]
                ways.append([self._step(here, there, used) for here, there in pairwise(joints)])
        except nx.NetworkXNoPath:
            self._graph.remove_nodes_from([_START, _END])
        yield from ways

    def _step(self, here: int, there: int, used: set[int]) -> tuple[int, Floats]:
        edges = self._graph[here][there]
        number = min(edges.keys() - used, key=lambda number: edges[number]["km"])
        used.add(number)
        return number, self._pieces[number][:: 1 if self._joint[2 * number] == here else -1]

    def _at(self, bus: tuple[float, float], other: tuple[float, float]) -> dict[int, float]:
        """The joints that belong to this bus rather than to another, and how far off each is."""
        found = {}
        for joint in set(self._joint[self._places.within(*bus, self._tolerance_km)].tolist()):
            km, other_km = lengths_km(np.array([bus, self._ends[joint], other]))
            if km < other_km and km <= self._to_a_bus_km[joint] + _ONE_SUBSTATION_KM:
                found[joint] = km
        return found

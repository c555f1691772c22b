"""Branch outages in bulk, by lightsim2grid's contingency analysis, which orders the Jacobian only once."""

from collections.abc import Sequence

import numpy as np
from lightsim2grid.lightsim2grid_cpp import (
    AlgorithmType,
    ContingencyAnalysisCPP,
    LSGrid,
    NRSing_KLU,
    RefactorPolicyType,
)

from dlr_opf.grid.flows import Complexes
from dlr_opf.security.lists import Contingency
from dlr_opf.security.one_flow import MOST_ITERATIONS, TOLERANCE_PU
from dlr_opf.security.roles import Roles
from dlr_opf.security.state import State

_OPEN_PU = 1e15


class BulkFlows:
    """For a grid of one island with one anchor.

    Each branch is given as the pi section of its two-port, so no transformer model of lightsim2grid's comes into it.
    One that shifts the phase is a pure shifter in parallel with a line that has only the shunts.
    """

    def __init__(self, state: State, intact: Roles) -> None:
        self._start_pu = state.voltage_pu
        network, size = state.network, len(state.voltage_pu)
        start, end = network.from_bus.astype(np.int32), network.to_bus.astype(np.int32)
        from_from, from_to, to_from, to_to = state.admittances
        shift_rad = np.angle(from_to / to_from) / 2
        series = -from_to * np.exp(-1j * shift_rad)
        shifters = np.flatnonzero(abs(shift_rad) > 1e-14)
        self._shifter_of = {branch: len(start) + at for at, branch in enumerate(shifters.tolist())}
        line_pu, shifter_pu, nothing = 1 / series, 1 / series[shifters], np.zeros(len(shifters))
        line_pu[shifters] = 1j * _OPEN_PU
        every, held = np.arange(size, dtype=np.int32), np.flatnonzero(intact.holds_voltage).astype(np.int32)
        drawn_pu, unbounded = -state.injections_pu(), np.full(len(held), np.inf)

        self._grid = grid = LSGrid()
        grid.set_sn_mva(1.0)
        grid.init_bus(size, 1, np.ones(size), len(start), len(shifters))
        grid.init_powerlines_full(line_pu.real, line_pu.imag, from_from - series, to_to - series, start, end)
        grid.init_trafo(
            shifter_pu.real,
            shifter_pu.imag,
            nothing + 0j,
            nothing + 1,
            np.degrees(shift_rad[shifters]),
            [True] * len(shifters),
            start[shifters],
            end[shifters],
            False,
        )
        grid.init_shunt(state.shunt_pu.real, -state.shunt_pu.imag, every)
        grid.init_loads(drawn_pu.real, drawn_pu.imag, every)
        grid.init_generators(np.zeros(len(held)), abs(state.voltage_pu[held]), -unbounded, unbounded, held)
        grid.add_gen_slackbus(int(np.searchsorted(held, intact.islands[0].anchors[0])), 1.0)

    def voltages_pu(self, contingencies: Sequence[Contingency]) -> Complexes:
        """A row for each. It is 0 outside the largest part, and 0 throughout where the power flow failed."""
        analysis = ContingencyAnalysisCPP(self._grid)
        analysis.change_algorithm(AlgorithmType.NRSing_KLU)
        # One factorisation for each outage. The few that need more are left to `flow_after`.
        template = NRSing_KLU()
        template.set_refactor_policy(RefactorPolicyType.Chord)
        analysis.set_algo_config(template.get_config())
        analysis.handle_disconnected_grid = True
        opened = [
            frozenset([*each.branches, *(self._shifter_of[at] for at in each.branches if at in self._shifter_of)])
            for each in contingencies
        ]
        for elements in opened:
            analysis.add_nk(list(elements))
        try:
            analysis.compute(self._start_pu.copy(), 2 * MOST_ITERATIONS, 10 * TOLERANCE_PU)
            row = {frozenset(elements): at for at, elements in enumerate(analysis.my_defaults())}
            return analysis.get_voltages()[[row[elements] for elements in opened]]
        except (RuntimeError, IndexError):
            return np.zeros((len(opened), len(self._start_pu)), dtype=complex)

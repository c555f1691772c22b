"""The solver's answer, with flows worked out again from its voltages alone, and checked."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dlr_opf.grid.flows import Adjustments, Network
from dlr_opf.inputs.arrays import Floats
from dlr_opf.opf.parameters import UNLIMITED_PU
from dlr_opf.opf.problem import Problem
from dlr_opf.opf.violations import Kind, Violation, violation

POWER_TOLERANCE_PU = 1e-5
VOLTAGE_TOLERANCE_PU = 1e-6
ANGLE_TOLERANCE_RAD = 1e-6


def values(component: Any) -> Floats:
    return np.array([entry.value for entry in component.values()], dtype=float)


def _within_bounds(component: Any) -> Floats:
    """Ipopt may pass a bound by its tolerance. Anything more shows as a broken balance."""
    bounds = np.array([(None, None) if v.fixed else v.bounds for v in component.values()], dtype=float).reshape(-1, 2)
    return np.fmin(np.fmax(values(component), bounds[:, 0]), bounds[:, 1])


class OperatingPoint:
    """Arrays in the grid's order. Powers are complex, in MVA."""

    def __init__(self, model: Any, network: Network) -> None:
        self.model, self.network = model, network
        self.problem: Problem = model.problem
        grid, base_mva = self.problem.grid, self.problem.grid.base_mva
        self.vm_pu, self.va_rad = values(model.vm_pu), values(model.va_rad)
        self.generation_mva = (_within_bounds(model.pg_pu) + 1j * _within_bounds(model.qg_pu)) * base_mva
        self.adjusted = Adjustments(
            tap=dict(zip(model.tap_ratio, values(model.tap_ratio).tolist(), strict=True)),
            shift_deg=dict(zip(model.shift_deg, values(model.shift_deg).tolist(), strict=True)),
            resistance_pu=model.resistance_pu.extract_values(),
        )
        from_pu, to_pu = network.branch_powers_pu(self.vm_pu * np.exp(1j * self.va_rad), self.adjusted)
        self.from_mva, self.to_mva = from_pu * base_mva, to_pu * base_mva

        banks_mvar = dict(zip(model.bank_pu, _within_bounds(model.bank_pu) * base_mva, strict=True))
        self.nominal_mvar = np.array([banks_mvar.get(name, shunt.nominal_mvar) for name, shunt in grid.shunts.items()])
        drawn_mw = np.array([s.drawn_mw(mvar) for s, mvar in zip(grid.shunts.values(), self.nominal_mvar, strict=True)])
        self._shunt_buses = network.bus_indices(shunt.bus for shunt in grid.shunts.values())
        self.shunt_mva = (1j * self.nominal_mvar - drawn_mw) * self.vm_pu[self._shunt_buses] ** 2

        link_mw = _within_bounds(model.link_p_pu) * base_mva
        loss_mw = np.array([link.loss_mw(mw) for link, mw in zip(grid.dc_links.values(), link_mw, strict=True)])
        link_mvar = _within_bounds(model.link_q_pu).reshape(-1, 2) * base_mva
        # Into the link at each end, as for a branch.
        self.link_from_mva, self.link_to_mva = link_mw - 1j * link_mvar[:, 0], loss_mw - link_mw - 1j * link_mvar[:, 1]

        self.limit_mva = np.full(len(grid.branches), np.nan)
        limits_pu = values(model.limit_pu)
        self.limit_mva[network.branch_indices(model.limit_pu)] = (
            np.where(limits_pu < UNLIMITED_PU, limits_pu, np.nan) * base_mva
        )
        # The greater end's current, as the MVA that it would carry at nominal voltage.
        self.current_mva = np.maximum(
            abs(self.from_mva) / self.vm_pu[network.from_bus], abs(self.to_mva) / self.vm_pu[network.to_bus]
        )
        by_current = self.problem.settings.limit == "current"
        self.enforced_mva = self.current_mva if by_current else np.maximum(abs(self.from_mva), abs(self.to_mva))

    @property
    def current_a(self) -> Floats:
        return self.current_mva / np.array([branch.mva_per_a for branch in self.problem.grid.branches.values()])

    def violations(self) -> list[Violation]:
        """Every balance and limit that fails. A limit that the user took out of the model is not checked."""
        return [violation(kind, element, float(amount)) for kind, element, amount in self._faults()]

    def _faults(self) -> Iterator[tuple[Kind, str, float]]:
        model, grid = self.model, self.problem.grid
        buses, branches = list(grid.buses), list(grid.branches)
        tolerance_mva = POWER_TOLERANCE_PU * grid.base_mva
        lacking_mva = self._lacking_mva()
        balances: dict[Kind, Floats] = {"active_balance": lacking_mva.real, "reactive_balance": lacking_mva.imag}
        for kind, amounts in balances.items():
            # Written so that NaN fails too.
            yield from ((kind, buses[at], amounts[at]) for at in np.flatnonzero(~(abs(amounts) <= tolerance_mva)))
        outside_pu = self.vm_pu - _within_bounds(model.vm_pu)
        yield from (
            ("voltage", buses[at], outside_pu[at]) for at in np.flatnonzero(abs(outside_pu) > VOLTAGE_TOLERANCE_PU)
        )
        # A limit of 0 is on a square, so the solver holds it only to the root of its tolerance.
        over_mva = self.enforced_mva - self.limit_mva
        for at in np.flatnonzero(over_mva > np.where(self.limit_mva > 0, 1, 30) * tolerance_mva):
            if all(model.thermal_limit[branches[at], end].active for end in ("from", "to")):
                yield "line_limit", branches[at], over_mva[at]
        across_rad = dict(
            zip(branches, self.va_rad[self.network.from_bus] - self.va_rad[self.network.to_bus], strict=True)
        )
        for branch, (low_rad, high_rad) in self.problem.angle_ranges_rad.items():
            beyond_rad = max(low_rad - across_rad[branch], across_rad[branch] - high_rad)
            if beyond_rad > ANGLE_TOLERANCE_RAD and model.angle_limit[branch].active:
                yield "angle", branch, math.degrees(beyond_rad)

    def _lacking_mva(self) -> Any:
        network, grid, links = self.network, self.problem.grid, self.problem.grid.dc_links.values()
        return (
            (values(self.model.load_p_pu) + 1j * values(self.model.load_q_pu)) * grid.base_mva
            + network.at_buses(network.from_bus, self.from_mva)
            + network.at_buses(network.to_bus, self.to_mva)
            + network.at_buses(network.bus_indices(link.from_end.bus for link in links), self.link_from_mva)
            + network.at_buses(network.bus_indices(link.to_end.bus for link in links), self.link_to_mva)
            - network.at_buses(network.bus_indices(unit.bus for unit in grid.generators.values()), self.generation_mva)
            - network.at_buses(self._shunt_buses, self.shunt_mva)
        )

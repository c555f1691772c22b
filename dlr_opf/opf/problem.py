"""What a model is built from, and what changes from step to step. Data only, no algebra."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from dlr_opf.grid.elements import Branch, Control, Generator, Grid
from dlr_opf.grid.topology import no_load_angles_rad, references
from dlr_opf.opf.settings import OpfSettings


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """One step's figures by id. What is left out keeps the grid file's value."""

    load_p_mw: Mapping[str, float] = field(default_factory=dict)
    load_q_mvar: Mapping[str, float] = field(default_factory=dict)
    available_p_mw: Mapping[str, float] = field(default_factory=dict)
    scheduled_p_mw: Mapping[str, float] = field(default_factory=dict)
    limit_mva: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Problem:
    grid: Grid  # energised
    settings: OpfSettings
    renewable: tuple[str, ...] = ()
    scheduled: tuple[str, ...] = ()
    rated: tuple[str, ...] = ()  # lines whose limit may change by step
    heated: tuple[str, ...] = ()  # lines whose resistance follows their temperature

    def __deepcopy__(self, memo: Any) -> Self:
        """Pyomo clones a model with all that hangs on it."""
        return self

    @cached_property
    def islands(self) -> dict[str, list[str]]:
        return references(self.grid)

    @cached_property
    def no_load_angles_rad(self) -> dict[str, float]:
        return no_load_angles_rad(self.grid)

    @cached_property
    def limited(self) -> list[str]:
        rated = set(self.rated)
        return [b.id for b in self.grid.branches.values() if math.isfinite(b.rating_mva) or b.id in rated]

    @cached_property
    def taps(self) -> dict[str, Control]:
        movable = self.grid.branches.values() if self.settings.taps != "fixed" else ()
        return {branch.id: branch.tap_control for branch in movable if branch.tap_control}

    @cached_property
    def shifters(self) -> dict[str, Control]:
        movable = self.grid.branches.values() if self.settings.taps != "fixed" else ()
        return {branch.id: branch.shift_control for branch in movable if branch.shift_control}

    @cached_property
    def banks(self) -> dict[str, Control]:
        movable = self.grid.shunts.values() if self.settings.shunts != "fixed" else ()
        return {shunt.id: shunt.control for shunt in movable if shunt.control}

    def leaders(self, controls: Mapping[str, Control]) -> dict[str, str]:
        """For each transformer in parallel with an earlier one that has the same positions, that earlier one."""
        groups = defaultdict(list)
        for name, control in controls.items():
            branch = self.grid.branches[name]
            groups[branch.from_bus, branch.to_bus, branch.tap_end, control.settings].append(name)
        return {follower: group[0] for group in groups.values() for follower in group[1:]}

    @cached_property
    def power_factor_units(self) -> list[str]:
        """The renewables that get their reactive range from `renewable_power_factor`."""
        if self.settings.renewable_power_factor in (None, 1):
            return []
        units = (self.grid.generators[name] for name in self.renewable)
        return [unit.id for unit in units if unit.min_q_mvar == unit.max_q_mvar]

    @property
    def renewable_mvar_per_mw(self) -> float:
        return math.tan(math.acos(self.settings.renewable_power_factor or 1))

    @cached_property
    def angle_ranges_rad(self) -> dict[str, tuple[float, float]]:
        """Limits on the from angle less the to angle, for the branches that have any."""
        ranges = {branch.id: self._angle_range_deg(branch) for branch in self.grid.branches.values()}
        return {
            name: (math.radians(low), math.radians(high))
            for name, (low, high) in ranges.items()
            if math.isfinite(low) or math.isfinite(high)
        }

    def _angle_range_deg(self, branch: Branch) -> tuple[float, float]:
        # The general limit is on the angle beyond a transformer's own shift, which may be 150 degrees.
        general_deg, shift_deg = self.settings.max_angle_deg or math.inf, math.degrees(branch.shift_rad)
        low, high = (
            max(branch.min_angle_deg, shift_deg - general_deg),
            min(branch.max_angle_deg, shift_deg + general_deg),
        )
        return low if low > shift_deg - 180 else -math.inf, high if high < shift_deg + 180 else math.inf

    def output_range(self, unit: Generator, conditions: Conditions) -> tuple[float, float, float, float]:
        """Least and greatest MW, then least and greatest Mvar."""
        if (available_mw := conditions.available_p_mw.get(unit.id)) is not None:
            if unit.min_q_mvar == unit.max_q_mvar and self.settings.renewable_power_factor:
                reach_mvar = available_mw * self.renewable_mvar_per_mw
                return 0, available_mw, -reach_mvar, reach_mvar
            return 0, available_mw, unit.min_q_mvar, unit.max_q_mvar
        if (scheduled_mw := conditions.scheduled_p_mw.get(unit.id)) is not None:
            if scheduled_mw == 0:
                return 0, 0, 0, 0
            return min(unit.min_p_mw, scheduled_mw), max(unit.max_p_mw, scheduled_mw), unit.min_q_mvar, unit.max_q_mvar
        least_mw = unit.min_p_mw if self.settings.minimum_output else min(unit.min_p_mw, 0)
        return least_mw, unit.max_p_mw, unit.min_q_mvar, unit.max_q_mvar

"""What is counted while the ratings go by, to be told at the end."""

import numpy as np

from dlr_opf.inputs.arrays import Flags, Floats, Integers
from dlr_opf.rating.kernel import Least


class Gaps:
    """The lines that have a gap in any step, how many steps have one, and the first of those."""

    def __init__(self, lines: int) -> None:
        self.lines, self.steps, self.first_step = np.zeros(lines, dtype=bool), 0, 0

    def count(self, first_step: int, is_gap: Flags) -> None:
        if len(steps := np.flatnonzero(is_gap.any(axis=1))):
            self.first_step = self.first_step if self.steps else first_step + int(steps[0])
            self.lines, self.steps = self.lines | is_gap.any(axis=0), self.steps + len(steps)


class Tally:
    """`too_far` marks the lines that never have all their weather, which are not counted as gaps."""

    def __init__(self, too_far: Flags, spans: int) -> None:
        lines = len(too_far)
        self.too_far, self.no_weather, self.no_margin = too_far, Gaps(lines), Gaps(lines)
        self.is_ever_zero, self.falls_back_unrated = np.zeros(lines, dtype=bool), np.zeros(lines, dtype=bool)
        self.limiting_steps = np.zeros(spans, dtype=int)

    def count(self, first_step: int, least: Least, lacks_margin: Flags, static_a: Floats, limiting: Integers) -> None:
        self.no_weather.count(first_step, ~least.is_complete & ~self.too_far)
        self.no_margin.count(first_step, lacks_margin)
        self.is_ever_zero |= (least.current_a == 0).any(axis=0)
        self.falls_back_unrated |= (np.isinf(static_a) & (~least.is_complete | lacks_margin)).any(axis=0)
        self.limiting_steps += np.bincount(limiting[limiting >= 0], minlength=len(self.limiting_steps))

"""A rating that is steady enough for a control room, and never above the raw one."""

import math

import numpy as np

from dlr_opf.inputs.arrays import Floats, Integers
from dlr_opf.inputs.steps import MINUTE_NS, Steps
from dlr_opf.rating.settings import RatingSettings


def block_numbers(steps: Steps, settings: RatingSettings) -> Integers:
    """Blocks follow the clock in UTC, and a step belongs to the one in which it starts."""
    return steps.starts.asi8 // (settings.stabilise_block_minutes * MINUTE_NS)


def stabilised_a(raw_a: Floats, steps: Steps, settings: RatingSettings, before_a: Floats | None = None) -> Floats:
    """By step and line, for whole blocks. `before_a` is what was published in the block before them."""

    def rounded_down(current_a: Floats) -> Floats:
        return np.minimum(current_a, np.floor(current_a / settings.stabilise_step_a) * settings.stabilise_step_a)

    _, starts, block = np.unique(block_numbers(steps, settings), return_index=True, return_inverse=True)
    published_a = rounded_down(np.minimum.reduceat(raw_a, starts))
    for allowed_a in published_a:
        if before_a is not None:
            may_rise = allowed_a > before_a * (1 + settings.stabilise_dead_band_percent / 100)
            ceiling_a = np.where(may_rise, rounded_down(before_a + (settings.stabilise_ramp_a or math.inf)), before_a)
            np.minimum(allowed_a, ceiling_a, out=allowed_a)
        before_a = allowed_a
    return published_a[block]

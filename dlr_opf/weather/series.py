"""One quantity at one place, joined from its files and set on the stamps of the records."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dlr_opf.inputs.arrays import Flags, Floats, Integers
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.stamps import show_time
from dlr_opf.inputs.steps import HOUR_NS
from dlr_opf.thermal.sun import turn
from dlr_opf.weather.fields import Field
from dlr_opf.weather.on_steps import ABOVE_AIR, SAMPLE_WIDTH, sun_in, sun_times

# Two downloads of the same numbers differ a little, because each is packed to its own range.
_SAME_SHARE, _SAME_AMOUNT, _SAME_J_M2 = 1e-4, 0.02, 2000
_NIGHT_W_M2, _MOST_W_M2 = 20, 1400


class Series(NamedTuple):
    """In order of end and then of start. There is no NaN."""

    starts_ns: Integers
    ends_ns: Integers
    values: Floats

    def only(self, rows: Integers | Flags) -> "Series":
        return Series(self.starts_ns[rows], self.ends_ns[rows], self.values[rows])

    def at(self, stamps_ns: Integers) -> Floats:
        """The value of each instant, or of the period that it lies in; NaN where there is neither."""
        if len(self.values) == 0:
            return np.full(len(stamps_ns), np.nan)
        ordered = self.only(np.argsort(self.starts_ns, kind="stable"))
        row = np.searchsorted(ordered.starts_ns, stamps_ns, side="right") - 1
        holds = (row >= 0) & ((stamps_ns < ordered.ends_ns[row]) | (stamps_ns == ordered.starts_ns[row]))
        return np.where(holds, ordered.values[row], np.nan)


def joined(pieces: Sequence[tuple[Field, Floats]], place: str) -> Series:
    """A value may be given twice, as where ERA5's final and early versions meet, but not in two ways."""
    whole = Series(*map(np.concatenate, zip(*((f.starts_ns, f.ends_ns, values) for f, values in pieces), strict=True)))
    order = np.lexsort((whole.starts_ns, whole.ends_ns))
    starts_ns, ends_ns, values = series = whole.only(order[~np.isnan(whole.values[order])])
    is_repeat = (np.diff(ends_ns) == 0) & (np.diff(starts_ns) == 0)
    if not is_repeat.any():
        return series
    amount = _SAME_J_M2 if pieces[0][0].unit.is_energy else _SAME_AMOUNT
    if (differs := is_repeat & ~np.isclose(values[1:], values[:-1], _SAME_SHARE, amount)).any():
        end_ns = ends_ns[differs.argmax()]
        sources = " and ".join(dict.fromkeys(field.source for field, _ in pieces if end_ns in field.ends_ns))
        raise InputError(
            f"{sources}: the weather at {place} is given twice for {show_time(pd.Timestamp(end_ns, tz='UTC'))}, "
            "with different values. Keep one."
        )
    return series.only(np.append(True, ~is_repeat))


def as_running_totals(energy: Series, latitude: float, longitude: float) -> Series | None:
    """None unless the sums run on from hour to hour, as ERA5-Land's do from midnight and a forecast's from its start.

    Their files look like ERA5's, whose sums are of one hour. But such sums never fall except after midnight UTC, and
    they hold sunshine at night or more than an hour can have.
    """
    _, ends_ns, joules = energy
    days_ns = (ends_ns - 1) // (24 * HOUR_NS) * (24 * HOUR_NS)
    changes, is_new_day = np.diff(joules), np.diff(days_ns) > 0
    falls = changes < -_SAME_J_M2
    if (falls & ~is_new_day).any() or not (changes > _SAME_J_M2).any():
        return None
    moments = np.zeros((SAMPLE_WIDTH, len(ends_ns)))
    moments[ABOVE_AIR:] = sun_times(ends_ns - HOUR_NS // 2).T
    is_night = np.less(sun_in(moments, turn(latitude), turn(longitude)).up, -0.2)
    if not (joules > np.where(is_night, _NIGHT_W_M2, _MOST_W_M2) * 3600).any():
        return None
    if falls.any():
        return Series(days_ns, ends_ns, joules)
    # When the first sum began is not known, so it only serves to take the second from.
    return Series(np.full_like(ends_ns, ends_ns[0]), ends_ns, joules - joules[0]).only(np.arange(1, len(joules)))


def mean_power(series: Series, *, is_energy: bool) -> Series:
    """In W/m2. Of periods with one start, each keeps only what it adds to the one before."""
    starts_ns, ends_ns, values = series
    follows = np.append(False, (np.diff(starts_ns) == 0) & (ends_ns > starts_ns)[:-1])[: len(values)]
    if not (is_energy or follows.any()):
        return series
    joules = values if is_energy else values * (ends_ns - starts_ns) / 1e9
    starts_ns = np.where(follows, np.roll(ends_ns, 1), starts_ns)
    joules, lasts = joules - np.where(follows, np.roll(joules, 1), 0), ends_ns > starts_ns
    watts = np.divide(joules, (ends_ns - starts_ns) / 1e9, out=values.copy(), where=lasts)
    return Series(starts_ns, ends_ns, watts).only(lasts | (not is_energy))

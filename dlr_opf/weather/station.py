"""One place's weather record."""

from dataclasses import dataclass, replace

import pandas as pd

from dlr_opf.inputs.tables import Column
from dlr_opf.thermal.arguments import AIR_RANGE_C, WIND_RANGE_M_S

_GAP = "Leave the cell empty for a missing value."


def _temperature_cure(value: float) -> str:
    if 180 < value < 340:
        return "This looks like kelvin: subtract 273.15."
    return "This looks like Fahrenheit: convert it to degC." if 0 < value < 135 else f"Give degC. {_GAP}"


def _irradiance(name: str) -> Column:
    # Pyranometers read a little below zero at night.
    return Column(name, low=-50, high=1800, cure=lambda _: f"Give the mean power in W/m2, not energy. {_GAP}")


QUANTITIES = (
    Column("air_temperature_c", "number", "heading", *AIR_RANGE_C, cure=_temperature_cure),
    Column("wind_speed_m_s", "number", "heading", *WIND_RANGE_M_S, cure=lambda _: f"Give m/s. {_GAP}"),
    Column("wind_direction_deg", low=0, high=360, cure=lambda _: f"Give degrees clockwise from north. {_GAP}"),
    _irradiance("irradiance_w_m2"),
    _irradiance("direct_normal_w_m2"),
    _irradiance("diffuse_horizontal_w_m2"),
)
QUANTITY_NAMES = [column.name for column in QUANTITIES]
LEAD_NAME = "lead_h"  # from a forecast's issue to the record; NaN if that is not known


@dataclass(frozen=True)
class Station:
    """`records` has a column per quantity and for the lead time. Its UTC stamps rise, and mark each start.

    A typical year has `standard_offset`, and its records are stamped in local standard time in the year 2000.
    """

    name: str
    source: str
    latitude: float
    longitude: float
    elevation_m: float
    records: pd.DataFrame
    standard_offset: pd.Timedelta | None = None
    member: str = ""

    def laid_on(self, first_year: int, last_year: int) -> "Station":
        """A typical year, repeated on these years. Where it has no 29 February, that repeats the 28th."""
        if self.standard_offset is None:
            return self
        typical, stamps = self.records, self.records.index
        leap_day = (stamps.month == 2) & (stamps.day == 29)
        if not leap_day.any():
            day_before = typical[(stamps.month == 2) & (stamps.day == 28)]
            typical = pd.concat([typical, day_before.shift(freq="1D")]).sort_index()
        years = []
        for year in range(first_year, last_year + 1):
            is_leap = pd.Timestamp(year, 1, 1).is_leap_year
            kept = typical if is_leap else typical[(typical.index.month != 2) | (typical.index.day != 29)]
            years.append(kept.set_axis(kept.index + pd.DateOffset(years=year - 2000) - self.standard_offset))
        return replace(self, records=pd.concat(years).tz_localize("UTC"), standard_offset=None)

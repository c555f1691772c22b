"""The [weather] section."""

from pydantic import Field

from dlr_opf.inputs.settings import Section, TableSource, TableSources, ZoneName


class WeatherSettings(Section):
    files: TableSources = ()
    timezone: ZoneName | None = None
    stations: TableSource | None = None
    wind_height_m: float = Field(10, ge=1, le=300)
    max_distance_km: float = Field(50, gt=0)

"""The [weather] section."""

from pydantic import Field

from dlr_opf.inputs.settings import Moment, Section, TableSource, TableSources, ZoneName


class WeatherSettings(Section):
    files: TableSources = ()
    timezone: ZoneName | None = None
    stations: TableSource | None = None
    wind_height_m: float = Field(10, ge=1, le=300)
    roughness_m: float = Field(0.03, ge=1e-4, le=3)
    displacement_m: float = Field(0, ge=0, le=40)
    max_distance_km: float = Field(50, gt=0)
    issued: Moment | None = None
    past_forecasts: TableSources = ()
    past_measurements: TableSources = ()

    @property
    def is_fetched(self) -> bool:
        return False

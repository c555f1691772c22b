"""What each farm could give in each step, from its nearest station."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from dlr_opf.grid.geodesy import Places
from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.errors import InputError, counted
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.steps import Steps
from dlr_opf.rating.terrain import Terrain, wind_factor
from dlr_opf.renewables.farms import Farm
from dlr_opf.renewables.solar import Panels
from dlr_opf.renewables.wind import Curves, Turbine
from dlr_opf.weather.on_steps import SECONDS, SPEED, station_samples
from dlr_opf.weather.settings import WeatherSettings
from dlr_opf.weather.station import Station

_STEPS_AT_A_TIME = 9000


def available_p_mw(
    farms: Sequence[Farm],
    curves: Curves,
    stations: Sequence[Station],
    source: WeatherSettings,
    albedo: float,
    steps: Steps,
    notes: Notes,
) -> pd.DataFrame:
    """A column for each farm. A step that holds several records has the mean of their outputs."""

    def share_in(part: slice, station: Station, plant: Turbine | Panels) -> Floats:
        samples = np.moveaxis(station_samples(station, steps[part]), -1, 0)
        if isinstance(plant, Turbine):
            terrain = Terrain(source.roughness_m, source.displacement_m)
            factor = wind_factor(station.wind_height_m or source.wind_height_m, terrain, plant.hub_height_m, terrain)
            shares = plant.share(samples[SPEED] * factor, curves)
        else:
            shares = plant.share(samples, station.latitude, station.longitude, albedo)
        return (shares * samples[SECONDS]).sum(axis=1) / (60 * steps.minutes)

    @cache
    def share(at: int, plant: Turbine | Panels) -> Floats:
        return np.concatenate([share_in(part, stations[at], plant) for part in steps.slices(_STEPS_AT_A_TIME)])

    columns, assumed, gaps = {}, defaultdict(list), defaultdict(list)
    for farm, at in zip(farms, _nearest(farms, stations, source.max_distance_km), strict=True):
        shares = share(at, farm.plant)
        if np.isnan(shares).all():
            wanted = "wind" if isinstance(farm.plant, Turbine) else "irradiance"
            raise InputError(
                f'Generator "{farm.generator}" follows station "{stations[at].name}", which has no {wanted} in the '
                "horizon. Add that to the weather, or give the generator's output in profiles.available_p_mw."
            )
        if missing := int(np.isnan(shares).sum()):
            gaps[missing].append(farm.generator)
        assumed[farm.plant.describe()].append(farm.generator)
        columns[farm.generator] = farm.capacity_mw * np.nan_to_num(shares)
    for text, names in assumed.items():
        notes.assume_of("generator", names, f"output follows the nearest station, with {text}.")
    for missing, names in gaps.items():
        notes.warn_of(
            "generator",
            names,
            f"no weather in {counted(missing, 'step')}, so no output there. That may hide congestion.",
        )
    return pd.DataFrame(columns, index=range(len(steps)))


def _nearest(farms: Sequence[Farm], stations: Sequence[Station], max_distance_km: float) -> list[int]:
    places, found = Places(np.array([s.latitude for s in stations]), np.array([s.longitude for s in stations])), []
    for farm in farms:
        name = f'Generator "{farm.generator}"'
        if not stations:
            raise InputError(f"{name} follows the weather, but there is none. Set weather.files, or pass --weather.")
        if math.isnan(farm.latitude):
            if len(stations) > 1:
                raise InputError(f"{name} has no place to choose a weather station by. Give its bus in grid.buses.")
            found.append(0)
            continue
        (at,), (away_km,) = places.nearest(np.array([farm.latitude]), np.array([farm.longitude]))
        if away_km > max_distance_km:
            raise InputError(
                f"{name} is {away_km:.0f} km from the nearest weather. Add some, or raise weather.max_distance_km."
            )
        found.append(int(at))
    return found

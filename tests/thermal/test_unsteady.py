from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import dlr_opf

DRAKE = dlr_opf.conductor("Drake")
BARE = dlr_opf.Conductor(diameter_mm=28.1, strand_diameter_mm=4.4, resistance_ohm_per_km={25: 0.07283, 75: 0.08688})
BREEZE = dict(air_temperature_c=40, wind_speed_m_s=0.61, attack_angle_deg=90, irradiance_w_m2=1000)


def test_the_five_models_agree_in_a_light_crosswind_and_two_have_no_natural_convection():
    def rated(**changes):
        models = ("cigre601", "cigre207", "ieee738", "iec61597", "presic")
        return np.array(
            [dlr_opf.ampacity(BARE, max_temperature_c=100, model=model, **BREEZE | changes) for model in models]
        )

    assert rated().max() < 1.02 * rated().min()
    radiation_alone_a = np.sqrt((39.13 - 0.8 * 0.0281 * 1000) / 9.3905e-5)
    assert list(rated(wind_speed_m_s=0)[3:]) == pytest.approx([radiation_alone_a] * 2, abs=0.1)


def test_fixed45_takes_low_wind_at_45_degrees_whatever_its_angle():
    def rated(speed, angle, **method):
        return dlr_opf.ampacity(
            DRAKE,
            max_temperature_c=60,
            model="cigre207",
            **method,
            **BREEZE | dict(wind_speed_m_s=speed, attack_angle_deg=angle),
        )

    assert rated(0.49, 0, fixed45=True) == rated(0.49, 90, fixed45=True) == rated(0.49, 45)
    assert rated(0.5, 0, fixed45=True) == rated(0.5, 0) < rated(0.49, 0, fixed45=True)


def test_ageing_helps_at_night_and_can_hurt_in_the_sun():
    new, old = DRAKE.aged(0), DRAKE.aged(30)
    assert (new.emissivity, new.absorptivity, old.absorptivity) == pytest.approx((0.23, 0.33, 0.95))
    night = BREEZE | dict(irradiance_w_m2=0)
    assert dlr_opf.ampacity(old, max_temperature_c=60, **night) > dlr_opf.ampacity(new, max_temperature_c=60, **night)
    assert dlr_opf.ampacity(old, max_temperature_c=60, **BREEZE) < dlr_opf.ampacity(new, max_temperature_c=60, **BREEZE)


def test_a_very_short_emergency_is_adiabatic():
    """Drake holds 1247 J/(m K) at 20 degC."""
    weather = BREEZE | dict(air_temperature_c=20, irradiance_w_m2=0)
    current_a = dlr_opf.emergency_ampacity(
        DRAKE, max_temperature_c=25, initial_temperature_c=15, minutes=0.01, **weather
    )
    assert current_a**2 * 7.1484e-5 * 0.6 == pytest.approx(1247 * 10, rel=2e-3)


@pytest.mark.parametrize("method", [{}, {"radial_conductivity_w_m_k": 0.7}])
def test_the_emergency_current_ends_at_the_limit(method):
    current_a = dlr_opf.emergency_ampacity(
        DRAKE, max_temperature_c=100, initial_temperature_c=60, minutes=15, **BREEZE, **method
    )
    series = dlr_opf.temperature_series(
        DRAKE, current_a=[current_a] * 900, duration_s=1, initial_temperature_c=60, **BREEZE, **method
    )
    assert series[-1] == pytest.approx(100, abs=0.05)


def test_a_thin_conductor_in_a_storm_settles_without_blowing_up():
    thin, storm = dlr_opf.conductor("Partridge"), BREEZE | dict(wind_speed_m_s=70)
    settled_c = dlr_opf.temperature_series(thin, current_a=1500, duration_s=3600, initial_temperature_c=200, **storm)
    assert settled_c[0] == pytest.approx(dlr_opf.conductor_temperature(thin, current_a=1500, **storm))


def test_the_transient_aware_current_peaks_at_the_limit_once_periodic():
    window = BREEZE | dict(wind_speed_m_s=np.repeat([5, 0.5, 3], 20))
    (found,) = dlr_opf.gust_coefficients(DRAKE, max_temperature_c=85, sample_s=10, **window).itertuples()
    repeated = window | dict(wind_speed_m_s=np.tile(window["wind_speed_m_s"], 20))
    replayed_c = dlr_opf.temperature_series(
        DRAKE, current_a=found.transient_aware_a, duration_s=10, initial_temperature_c=50, **repeated
    )
    assert replayed_c[-60:].max() == pytest.approx(85, abs=0.02)
    assert found.mean_weather_a == pytest.approx(
        dlr_opf.ampacity(DRAKE, max_temperature_c=85, **BREEZE | dict(wind_speed_m_s=8.5 / 3))
    )


@pytest.mark.parametrize(
    ("shape", "tau_s", "angle", "median"),
    [(2, 10, "uniform", 0.87), (6, 60, "uniform", 0.89), (2, 10, "normal", 0.93), (6, 60, "normal", 0.95)],
)
def test_the_simulation_gives_the_medians_of_an_independent_one(shape, tau_s, angle, median):
    settings = dict(windows=600, weibull_shape=shape, correlation_s=tau_s, angle=angle, seed=1)
    windows = dlr_opf.simulate_gusts(dlr_opf.conductor("Condor"), **settings)
    assert windows.coefficient.median() == pytest.approx(median, abs=0.01)
    assert windows.equals(dlr_opf.simulate_gusts(dlr_opf.conductor("Condor"), **settings))


def test_sag_agrees_with_a_catenary():
    condor = dlr_opf.conductor("Condor")
    weight_n_m, stiffness_n = 1.522 * 9.807, 70e9 * 454.48e-6

    def length_m(tension_n):
        return 2 * tension_n / weight_n_m * np.sinh(weight_n_m * 150 / tension_n)

    hot_n = brentq(
        lambda n: length_m(n) - length_m(25e3) * (1 + 1.93e-5 * 85) * (1 + (n - 25e3) / stiffness_n), 5e3, 25e3
    )
    state = dlr_opf.sag(condor, temperature_c=[15, 100], span_m=300, tension_kn=25, tension_temperature_c=15)
    assert list(state["tension_kn"]) == pytest.approx([25, hot_n / 1e3], rel=2e-3)
    assert state["sag_m"][1] == pytest.approx(hot_n / weight_n_m * (np.cosh(weight_n_m * 150 / hot_n) - 1), rel=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: dlr_opf.emergency_ampacity(
                BARE, max_temperature_c=100, initial_temperature_c=60, minutes=15, **BREEZE
            ),
            "aluminium_mass_kg_m and steel_mass_kg_m",
        ),
        (
            lambda: dlr_opf.ampacity(BARE, max_temperature_c=100, radial_conductivity_w_m_k=1, **BREEZE),
            "core_diameter_mm",
        ),
        (
            lambda: dlr_opf.sag(DRAKE, temperature_c=80, span_m=300, tension_kn=25, tension_temperature_c=15),
            "modulus_gpa",
        ),
        (lambda: replace(BARE, core_loss_mm2_per_a=0.01), "aluminium_area_mm2"),
    ],
)
def test_missing_data_is_named_with_where_to_give_it(call, message):
    with pytest.raises(dlr_opf.InputError, match=f"needs {message}.*grid.conductors"):
        call()

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from stlib import skill

BASELINES = {
    "climatology": skill.climatology,
    "persistence": skill.persistence,
    "damped": skill.damped_persistence,
}


@pytest.fixture
def field():
    """An AR(1) with coefficient 0.6 at 200 stations, on top of a seasonal cycle."""
    noise = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(1200, 200)), axis=0)
    cycle = 10 * np.sin(np.arange(1200) * np.pi / 6)[:, None]
    time = pd.date_range("1900", periods=1200, freq="MS")
    return xr.DataArray(noise + cycle, {"time": time, "station": range(200)})


def test_baselines_have_their_theoretical_errors(field):
    forecast, observed = skill.rolling_origin(field, BASELINES, field.time[-100:-2:2], 2)
    error = skill.mse(forecast, observed, ["origin", "station"]) * (1 - 0.36)
    rho = np.array([0.6, 0.36])
    np.testing.assert_allclose(error, [[1, 1], 2 * (1 - rho), 1 - rho**2], rtol=0.06)


def test_nothing_after_the_origin_reaches_a_forecast(field):
    changed = field.where(field.time <= np.datetime64("1990-06-01"), 99.0)
    first, second = (skill.rolling_origin(f, BASELINES, ["1990-06"], 6) for f in (field, changed))
    xr.testing.assert_equal(first[0], second[0])
    np.testing.assert_array_equal(first[1][0], field.sel(time=slice("1990-07", "1990-12")))


@pytest.mark.parametrize(
    ("origin", "message"), [("1999-11", "fewer than 2"), ("1990", "one time"), ("2050", "one time")]
)
def test_bad_origins(field, origin, message):
    with pytest.raises(ValueError, match=message):
        skill.rolling_origin(field, BASELINES, [origin], 2)


def test_scores_by_hand():
    observed, forecast = xr.DataArray([1.0, 2, np.nan, 6]), xr.DataArray([2.0, 2, 9, 3])
    assert skill.mse(forecast, observed) == pytest.approx(10 / 3)
    assert skill.skill_score(forecast, observed, 0 * forecast) == pytest.approx(1 - 10 / 41)
    assert skill.coverage(forecast - 1, forecast + 1, observed) == pytest.approx(2 / 3)
    expected = np.corrcoef([1, 2, 6], [2, 2, 3])[0, 1]
    assert skill.correlation(forecast, observed) == pytest.approx(expected)
    with pytest.raises(ValueError, match="forecast is missing"):
        skill.mse(observed, forecast)


def test_scores_refuse_shifted_times(field):
    with pytest.raises(ValueError, match="same times and sites"):
        skill.rmse(field[1:], field[:-1])


def test_skill_intervals_cover_with_related_origins():
    errors = lfilter([1], [1, -0.7], np.random.default_rng(1).normal(size=(2, 300, 600)))
    forecast, reference = (xr.DataArray(e, dims=("trial", "origin")) for e in errors)
    rates = []
    for block in (1, 20):
        ends = skill.skill_interval(0.5 * forecast, 0 * forecast, reference, "origin", block, rng=2)
        rates.append(((ends.lower < 0.75) & (ends.upper > 0.75)).mean())
    assert rates[0] < 0.85 and 0.9 < rates[1] < 0.99

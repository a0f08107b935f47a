import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from stlib import starima

DAYS = pd.date_range("2003-01-01", "2004-12-31")
DAILY = pd.DataFrame(np.random.default_rng(0).exponential(size=(len(DAYS), 2)), DAYS)


@pytest.mark.parametrize(("period", "rule"), [("month", "MS"), ("year", "YS"), (17, "17D")])
def test_totals_match_pandas(period, rule):
    expected = DAILY.resample(rule).sum()
    found = starima.totals(DAILY, period)
    assert_allclose(found, expected)
    assert (found.time.values == expected.index.values).all()


def test_the_rule_for_missing_days():
    daily = pd.Series(2.0, pd.date_range("2004-01-03 07:00", "2004-02-29 07:00"))
    daily = daily.drop(pd.Timestamp("2004-02-02 07:00"))
    assert_allclose(starima.totals(daily), [np.nan, 32, np.nan, 28])
    assert_allclose(starima.totals(daily, max_missing=1), [np.nan, 32, 30, 28])


def test_a_model_calendar():
    time = xr.date_range("2001-01-01", periods=90, calendar="360_day", use_cftime=True)
    assert_allclose(starima.totals(xr.DataArray(np.ones(90), {"time": time})), [15] * 6)


def test_normal_ratio_by_hand():
    rain = xr.DataArray(
        [[10, 20, 40], [np.nan, 30, 20]],
        {"lat": ("station", [0, 0, 0]), "lon": ("station", [0, 1, 5])},
        ("time", "station"),
    )
    assert_allclose(starima.normal_ratio(rain, slice(0, 0))[1], [10, 30, 20])
    assert_allclose(starima.normal_ratio(rain, slice(0, 0), nearest=1)[1, 0], 15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: starima.totals(DAILY - 9999), "code for a gap"),
        (lambda: starima.totals(DAILY.resample("MS").sum()), "one value a day"),
        (lambda: starima.totals(DAILY.values), "dates"),
        (lambda: starima.normal_ratio(np.array([[1, 2], [np.nan, np.nan]])), "No station reports"),
        (lambda: starima.normal_ratio(np.array([[1, np.nan], [2, np.nan]])), "no normal"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

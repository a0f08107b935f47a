"""Yearly series, outliers and regions."""

import numpy as np
import pandas as pd
import pytest
import shapely

from stlib import trend

MONTHS = pd.Series(np.arange(36.0), pd.date_range("2000-01", periods=36, freq="MS"))


def test_a_missing_month_makes_a_gap_even_if_its_row_is_absent():
    np.testing.assert_array_equal(trend.yearly(MONTHS), [5.5, 17.5, 29.5])
    for holed in (MONTHS.where(MONTHS != 14), MONTHS[MONTHS != 14]):
        np.testing.assert_array_equal(trend.yearly(holed), [5.5, np.nan, 29.5])
        np.testing.assert_array_equal(trend.yearly(holed, 7), [6, 18, 30])


@pytest.mark.parametrize("months", ["DJF", (12, 1, 2)])
def test_winter_belongs_to_the_year_in_which_it_ends(months):
    winter = trend.yearly(MONTHS, months)
    np.testing.assert_array_equal(winter, [np.nan, 12, 24])
    assert winter.time.values.tolist() == [2000, 2001, 2002]


@pytest.mark.parametrize("months", [0, 13, 1.5, "summer", "J", (1, 1), (1, 12, 2), ()])
def test_unclear_months_are_refused(months):
    with pytest.raises(ValueError, match="months must be"):
        trend.yearly(MONTHS, months)


def test_daily_values_are_refused():
    with pytest.raises(ValueError, match="monthly means first"):
        trend.yearly(pd.Series(0.0, pd.date_range("2000", periods=90)))


def test_a_planted_outlier_is_named_and_kept(plains):
    assert trend.find_outliers(plains).empty
    spoiled, name = plains.copy(), plains.station.values[5]
    spoiled.loc["1975-12-01", name] = 31.5
    with pytest.warns(trend.OutlierWarning, match=f"{name} in 1975-12"):
        december = trend.yearly(spoiled, 12)
    assert december.loc[1975, name] == 31.5
    with pytest.warns(trend.OutlierWarning, match=f"{name} in 1975 is 31.5"):
        trend.regional_trend(december)
    assert trend.find_outliers(spoiled.sel(station=[name])).station.tolist() == [name]


def test_the_steppe_s_errors_are_found(steppe):
    found = trend.find_outliers(steppe)
    assert (found.station[0], found.time[0]) == ("RSM00034880", pd.Timestamp("2013-12-01"))
    assert found.time.min().year > 2008


def test_a_box_weights_by_area_on_the_sphere():
    box = trend.Region.box((0, 90), (0, 360), cells=60)
    assert box.weights @ np.sin(np.radians(box.lat)) == pytest.approx(0.5, abs=1e-4)


def test_polygons_cross_the_date_line_and_keep_their_holes():
    box = trend.Region.box((40, 60), (170, -170))
    polygon = trend.Region.polygon([40, 40, 60, 60], [170, -170, -170, 170])
    for name in ("lat", "lon", "weights"):
        np.testing.assert_allclose(getattr(polygon, name), getattr(box, name))
    triangle = trend.Region.polygon([0, 0, 0.3], [0, 0.6, 0])
    assert triangle.weights @ triangle.lon == pytest.approx(0.2, abs=1e-5)
    ring = trend.Region.from_shape(shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2))
    assert np.maximum(abs(ring.lat - 1.5), abs(ring.lon - 1.5)).min() > 0.5


def test_bad_regions_are_refused():
    with pytest.raises(ValueError, match="corners in order"):
        trend.Region.polygon([0, 1, 0, 1], [0, 1, 1, 0])
    with pytest.raises(ValueError, match="pole"):
        trend.Region.polygon([80, 80, 80], [0, 120, 240])
    with pytest.raises(ValueError, match="swapped"):
        trend.Region.point(-105, 40)

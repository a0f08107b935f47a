"""Seeded property tests of the layer between labelled fields and matrices."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from stlib import fields

SEEDED = settings(
    derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
NAMES = {"time": ["time", "valid_time"], "lat": ["lat", "Latitude"], "lon": ["lon", "longitude"]}


@st.composite
def grids(draw, gaps=False):
    """A field in the book's order, with a land mask; it may cross 0° or circle the globe."""
    n_time, n_lat, n_lon = (draw(st.integers(low, high)) for low, high in ((2, 5), (1, 4), (1, 8)))
    west = 0 if n_lon == 8 else draw(st.integers(0, 7))
    coords = {
        "time": pd.date_range("2000", periods=n_time, freq="MS"),
        "lat": draw(st.integers(-89, 20)) + 20.0 * np.arange(n_lat),
        "lon": 45.0 * (west + np.arange(n_lon)) % 360,
    }
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    values = rng.standard_normal((n_time, n_lat, n_lon))
    lost = (rng.random((n_lat, n_lon)) < 0.3) | (rng.random(values.shape) < 0.2 * gaps)
    lost[:, 0, 0] = False
    values = np.where(lost, np.nan, values).astype(draw(st.sampled_from(["f4", "f8"])))
    return xr.DataArray(values, coords, attrs={"units": "m"})


def disguise(field, data):
    """The same field in another order, longitude convention and naming."""
    field = field.isel({d: data.draw(st.permutations(range(n))) for d, n in field.sizes.items()})
    if data.draw(st.booleans()):
        field = field.assign_coords(lon=(field.lon + 180) % 360 - 180)
    field = field.transpose(*data.draw(st.permutations(field.dims)))
    return field.rename({dim: data.draw(st.sampled_from(names)) for dim, names in NAMES.items()})


@SEEDED
@given(grids(gaps=True))
def test_a_matrix_turns_back_into_its_field(field):
    before = field.copy(deep=True)
    matrix, layout = fields.to_matrix(field, gaps="keep")
    xr.testing.assert_identical(layout.to_field(matrix, time=field.time), field)
    xr.testing.assert_identical(field, before)
    assert matrix.dtype == float and matrix.shape[1] == field.notnull().any("time").sum()


@SEEDED
@given(grids(), st.data())
def test_order_names_and_convention_do_not_matter(field, data):
    matrix, layout = fields.to_matrix(field)
    other = disguise(field, data)
    other_matrix, other_layout = fields.to_matrix(other)
    assert_array_equal(other_matrix, matrix)
    assert_allclose(other_layout.area_weights(), layout.area_weights())
    assert_array_equal(layout.matrix_of(other)[0], matrix)


@SEEDED
@given(grids(gaps=True))
def test_each_way_with_gaps_keeps_its_promise(field):
    frame = pd.DataFrame(field.values.reshape(len(field), -1), dtype=float).dropna(
        how="all", axis=1
    )
    assert_array_equal(fields.to_matrix(field, gaps="drop")[0], frame.dropna(axis=1))
    assert_allclose(fields.to_matrix(field, gaps="fill")[0], frame.fillna(frame.mean()))
    if broken := int(frame.isna().any().sum()):
        with pytest.raises(ValueError, match=f"has {broken} site"):
            fields.to_matrix(field)


@SEEDED
@given(grids(), st.data())
def test_the_area_mean_is_xarrays_weighted_mean(field, data):
    expected = field.astype(float).weighted(np.cos(np.radians(field.lat))).mean(("lat", "lon"))
    assert_allclose(fields.area_mean(disguise(field, data)), expected, atol=1e-12)


@SEEDED
@given(grids(), st.data())
def test_a_part_is_found_again_inside_the_whole(field, data):
    whole = field.fillna(0)
    part = whole.isel(lon=slice(data.draw(st.integers(0, whole.lon.size - 1)), None))
    matrix, layout = fields.to_matrix(part)
    assert_array_equal(layout.matrix_of(disguise(whole, data))[0], matrix)


@SEEDED
@given(st.permutations(["007", "7", "NA", "b"]), st.integers(1, 4))
def test_stations_are_matched_by_id_not_by_position(order, n_times):
    frame = pd.DataFrame(np.arange(4.0 * n_times).reshape(-1, 4), columns=["007", "7", "NA", "b"])
    matrix, layout = fields.to_matrix(frame)
    assert_array_equal(layout.matrix_of(frame[order])[0], matrix)
    with pytest.raises(ValueError, match=f"lacks station={order[0]}"):
        layout.matrix_of(frame[order[1:]])

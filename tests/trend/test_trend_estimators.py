"""The estimators against universal kriging on the values, written out in full."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stlib import geometry, resources, trend

ROUTES = ("auto", "dense", "schur", "sweep")
BOX = trend.Region.box((46, 51), (31, 40), cells=4)


def model_with(rho=0.0, varies=False, nugget=0.0):
    """The trend's variogram has a sill, so that the check can use plain covariances."""
    spread = trend.Exponential(0.01, 400, 0.02 * nugget) if varies else None
    return trend.Model(1.3, lambda km: (1 - nugget) * np.exp(-km / 700), rho, spread)


def kriging(panel, model, region=BOX, change=None):
    """The estimate and its standard error, from the covariance of all observed values."""
    year, site = np.nonzero(panel.notnull().values)
    t = (panel.time.values - panel.time.values[0])[year].astype(float)
    n, area = panel.sizes["station"], region.weights
    km = geometry.distances(np.r_[panel.lat, region.lat], np.r_[panel.lon, region.lon])
    noise = model.correlation(km)
    noise[range(n), range(n)] = 1
    noise *= model.sigma_r**2 / (2 * (1 - model.rho))
    slopes = np.zeros(km.shape)
    if (gamma := model.trend_variogram) is not None:
        slopes = gamma.sill * np.exp(-km / gamma.length)
        slopes[range(n), range(n)] += gamma.nugget
    C = noise[site][:, site] * model.rho ** abs(t[:, None] - t)
    C += slopes[site][:, site] * np.outer(t, t)
    c, prior = t * (slopes[site, n:] @ area), area @ slopes[n:, n:] @ area
    if change:
        a, b = np.array(change) - panel.time.values[0]
        in_time = model.rho ** abs(t - b) - model.rho ** abs(t - a)
        c += noise[site, n:] @ area * in_time / (b - a)
        prior += area @ noise[n:, n:] @ area * 2 * (1 - model.rho ** (b - a)) / (b - a) ** 2
    X = np.column_stack([t, site[:, None] == np.unique(site)])
    system = np.block([[C, X], [X.T, np.zeros((X.shape[1],) * 2)]])
    w = np.linalg.solve(system, np.r_[c, np.eye(X.shape[1])[0]])[: t.size]
    return w @ panel.values[year, site], np.sqrt(w @ C @ w - 2 * w @ c + prior)


def pair(result):
    return result.estimate, result.stderr


@pytest.mark.parametrize("missing", [0.0, 0.1, 0.5])
@pytest.mark.parametrize("nugget", [0.0, 0.1])
@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize("rho", [0.0, 0.6, -0.3])
def test_every_route_equals_kriging_on_the_values(network, rho, varies, nugget, missing):
    model = model_with(rho, varies, nugget)
    for seed in range(2):
        panel = network(seed, missing=missing)
        for method in ROUTES + ("kronecker",) * (missing == 0):
            found = trend.regional_trend(panel, model, BOX, method, screen=False)
            np.testing.assert_allclose(pair(found), kriging(panel, model), atol=1e-10)
            found = trend.regional_change(panel, 1953, 1961, model, BOX, method, screen=False)
            expected = kriging(panel, model, change=(1953, 1961))
            np.testing.assert_allclose(pair(found), expected, atol=1e-10)


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("rho", [0.0, 0.5])
def test_lone_values_empty_stations_and_empty_years(network, rho, method):
    panel, model = network(missing=0.1), model_with(rho, varies=True)
    panel[:, 0] = np.nan
    panel[:, 1] = np.where(np.arange(14) == 3, 5.0, np.nan)
    panel[[0, 6, 7, 13]] = np.nan
    found = trend.regional_trend(panel, model, BOX, method)
    np.testing.assert_allclose(pair(found), kriging(panel, model), atol=1e-10)
    assert (found.weights[:, :2] == 0).all() and (found.weights.values[panel.isnull()] == 0).all()
    absent = trend.regional_trend(panel.dropna("time", how="all"), model, BOX, method)
    np.testing.assert_allclose(pair(absent), pair(found), atol=1e-10)
    assert absent.station_weights.sum() == pytest.approx(1)


def test_weights_give_the_estimate_and_form_the_parabola(network):
    panel = network(missing=0)
    found = trend.regional_trend(panel, model_with())
    assert found.method == "kronecker"
    assert (found.weights * panel).sum() == pytest.approx(found.estimate)
    assert (found.difference_weights * panel.diff("time")).sum() == pytest.approx(found.estimate)
    i = np.arange(1, 14)
    parabola = 6 * i * (14 - i) / (13 * 14 * 15)
    np.testing.assert_allclose(found.difference_weights.sum("station"), parabola)
    np.testing.assert_allclose(found.station_weights, trend.spatial_weights(panel, model_with()))


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("rho", [0.0, 0.5])
def test_twins_are_the_limit_of_a_small_nugget(network, rho, method):
    panel = network(missing=0.15)
    for name in ("lat", "lon"):
        panel.coords[name] = panel[name].copy(data=panel[name].values[[0, 0, 0, 3, 3, 5, 6]])
    panel[7:, 3] = panel[:7, 4] = np.nan  # these two never overlap
    found = trend.regional_trend(panel, model_with(rho), method=method)
    expected = kriging(panel, model_with(rho, nugget=1e-8))
    np.testing.assert_allclose(pair(found), expected, atol=1e-6)
    assert (found.weights * panel).sum() == pytest.approx(found.estimate)
    noisy = model_with(rho, nugget=0.2)
    found = trend.regional_trend(panel, noisy, method=method)
    np.testing.assert_allclose(pair(found), kriging(panel, noisy), atol=1e-10)


def test_a_copy_of_a_station_adds_nothing(network):
    panel = network()
    both = xr.concat([panel, (panel[:, :1] + 3).assign_coords(station=["copy"])], "station")
    once, twice = (trend.regional_trend(p, model_with(0.3)) for p in (panel, both))
    np.testing.assert_allclose(pair(once), pair(twice), atol=1e-12)


def test_the_date_line_changes_nothing(network):
    here, there = network(), network(west=174.0)
    assert there.lon.min() < 0 < there.lon.max()
    model = model_with(0.3, varies=True)
    for call in (trend.regional_trend, lambda p, m: trend.regional_change(p, 1952, 1960, m)):
        np.testing.assert_allclose(pair(call(here, model)), pair(call(there, model)), atol=1e-10)


def test_maps_and_yearly_changes_equal_single_targets(network):
    panel, model = network(), model_with(0.4, varies=True, nugget=0.1)
    mapped = trend.trend_map(panel, [46, 50], [31, 35, 40], model)
    found = [x.sel(lat=50, lon=35) for x in pair(mapped)]
    np.testing.assert_allclose(found, kriging(panel, model, trend.Region.point(50, 35)))
    found = [x.sel(time=1957) for x in pair(trend.yearly_changes(panel, model, BOX))]
    np.testing.assert_allclose(found, kriging(panel, model, change=(1956, 1957)))


def test_the_change_at_a_station_is_what_it_measured(network):
    panel = network(missing=0)
    point = trend.Region.point(panel.lat[2].item(), panel.lon[2].item())
    found = trend.regional_change(panel, 1952, 1960, model_with(0.5, varies=True), point)
    assert found.estimate == pytest.approx((panel[9, 2] - panel[1, 2]).item() / 8)
    assert found.stderr < 1e-7


def test_dates_grids_and_one_station(network):
    panel, model = network(n_stations=6), model_with()
    expected = pair(trend.regional_trend(panel, model))
    dated = panel.assign_coords(time=pd.date_range("1951-07-01", periods=14, freq="YS-JUL"))
    found = trend.regional_trend(dated.T, model)
    assert pair(found) == pytest.approx(expected)
    assert (found.weights * dated).sum() == pytest.approx(found.estimate)
    assert found.difference_weights.time[0] == 1952

    coords = {"time": panel.time, "lat": [40, 44], "lon": [0, 3, 9]}
    grid = xr.DataArray(panel.values.reshape(14, 2, 3), coords, ("time", "lat", "lon"))
    places = {"lat": ("station", np.repeat([40, 44], 3)), "lon": ("station", [0, 3, 9] * 2)}
    expected = kriging(panel.assign_coords(places), model)
    assert pair(trend.regional_trend(grid, model)) == pytest.approx(expected)

    one = panel[:, 0].dropna("time")
    assert trend.regional_trend(one).estimate == pytest.approx(np.polyfit(one.time, one, 1)[0])


def test_many_gaps_take_the_sweep_and_little_memory(network):
    panel = network(n_years=60, n_stations=150, missing=0.4)
    tracemalloc.start()
    found = trend.regional_trend(panel, model_with(0.3), screen=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.method == "sweep" and peak < 20e6  # the dense matrix alone takes 220 MB


def test_bad_input_is_refused_with_the_reason(network, monkeypatch):
    panel, model = network(), model_with()
    monthly = panel.assign_coords(time=pd.date_range("1951", periods=14, freq="MS"))
    lost = panel.assign_coords(lat=panel.lat.where(panel.station != "s2"))
    for bad, reason in [
        (monthly, "trend.yearly"),
        (panel.to_pandas(), "lat and lon"),
        (lost, "station=s2"),
        (panel[:1], "two years"),
        (panel.expand_dims(level=2), "Select one"),
    ]:
        with pytest.raises(ValueError, match=reason):
            trend.regional_trend(bad, model)
    with pytest.raises(ValueError, match="full panel"):
        trend.regional_trend(panel, model, method="kronecker")
    with pytest.raises(ValueError, match="earlier first"):
        trend.regional_change(panel, 1960, 1955, model)
    with pytest.raises(TypeError, match="Region.box"):
        trend.regional_trend(panel, model, region=(1, 2))
    monkeypatch.setattr(resources, "total_memory", lambda: 1000)
    with pytest.raises(MemoryError, match="sweep"):
        trend.regional_trend(panel, model, method="dense")


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (trend.Model(1, lambda km: 1 - km / 100), "outside -1 to 1"),
        (trend.Model(1, lambda km: 1.0 if km == 0 else -0.5), "not positive definite"),
        (trend.Model(1, lambda km: 1.0), "singular"),
        (trend.Model(1, lambda km: km * np.nan), "not finite"),
        (trend.Model(1, lambda km: np.exp(-km), 0, lambda km: km**3), "not a valid variogram"),
    ],
)
def test_an_invalid_covariance_is_refused(network, model, reason):
    with pytest.raises(ValueError, match=reason):
        trend.regional_trend(network(), model)

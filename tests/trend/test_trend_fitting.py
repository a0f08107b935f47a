"""Estimating the model: brute force, planted truths, coverage, and the two real networks."""

import itertools

import numpy as np
import pytest
from scipy import optimize

from stlib import geometry, trend

TRUTH = trend.Model.from_variogram(2.0, trend.Exponential(3.6, 900, nugget=0.4), rho=0.4)


def test_pair_statistics_equal_the_plain_sums(network):
    panel = network(n_years=20)
    for (a, b), row in trend.pair_statistics(panel, min_lag=3).iterrows():
        gap = (panel.sel(station=a) - panel.sel(station=b)).values
        e, seen = np.diff(gap), np.isfinite(gap)
        far = [e[s] * e[t] for s in range(19) for t in range(19) if abs(s - t) >= 3]
        assert row["variogram"] == pytest.approx(np.nanmean(e**2) / 2)
        if np.isfinite(far).any():
            assert row["products"] == pytest.approx(np.nanmean(far) / 2)
        line, covariance = np.polyfit(np.flatnonzero(seen), gap[seen], 1, cov=True)
        assert row["slopes"] == pytest.approx((line[0] ** 2 - covariance[0, 0]) / 2)


def test_a_long_record_gives_back_the_model(network):
    like = network(n_years=1500, n_stations=15, missing=0.1)
    panel = trend.simulate(TRUTH, like, trend=0.01, rng=1)
    model = trend.fit_model(panel, "exponential", nugget=True, rho="estimate")
    assert model.sigma_r == pytest.approx(2.0, rel=0.06)
    assert model.rho == pytest.approx(0.4, abs=0.05)
    np.testing.assert_allclose(model.variogram([0, 500]), TRUTH.variogram([0, 500]), rtol=0.15)
    h = trend.autocorrelations(panel, 3).mean("station")
    np.testing.assert_allclose(h, [1, -0.3, -0.12, -0.048], atol=0.04)


def test_the_exponential_fit_is_least_squares(plains):
    panel = trend.yearly(plains, 7)
    model, pairs = trend.fit_model(panel, "exponential", nugget=True), trend.pair_statistics(panel)

    def curve(km, length, nugget):
        return nugget + (model.sigma_r**2 - nugget) * (1 - np.exp(-km / length))

    best = optimize.curve_fit(curve, pairs.km, pairs.variogram, [1000, 0.1])[0]
    np.testing.assert_allclose(model.variogram(pairs.km), curve(pairs.km, *best), rtol=1e-4)


@pytest.mark.parametrize("estimator", ["products", "slopes"])
def test_the_trend_variogram_is_unbiased(network, estimator):
    truth = trend.Model(1.0, lambda km: np.exp(-km / 900), trend_variogram=trend.Linear(1e-4))
    draws = trend.simulate(truth, network(n_years=40, missing=0.1), n_draws=150, rng=2)
    slopes = [trend.fit_model(d, varying_trend=estimator).trend_variogram.slope for d in draws]
    km = geometry.distances(draws.lat, draws.lon)
    planted = [
        (np.subtract.outer(b, b) ** 2 * km).sum() / (2 * km**2).sum() for b in draws.trend.values
    ]
    misses = np.subtract(slopes, planted)
    assert abs(misses.mean()) < 3 * misses.std() / np.sqrt(150)


def test_an_invalid_linear_variogram_falls_back_and_says_so(network):
    panel = network(n_years=30, n_stations=25, missing=0)
    panel += 30 * np.random.default_rng(0).normal(size=(30, 1)) * (panel.lon - 36).values
    with pytest.warns(trend.FallbackWarning, match="exponential"):
        found = trend.regional_trend(panel, screen=False)
    assert "fell back" in repr(found) and found.stderr > 0
    km = geometry.distances(panel.lat, panel.lon)
    assert np.linalg.eigvalsh(found.model.correlation(km))[0] > 0
    with pytest.raises(ValueError, match="not a valid covariance"):
        trend.fit_model(panel, "linear")


def test_identical_series_give_one_station_s_answer(network):
    panel = network(missing=0)
    panel[:] = panel.values[:, :1]
    with pytest.warns(trend.FallbackWarning):
        found = trend.regional_trend(panel)
    alone = trend.regional_trend(panel[:, :1])
    assert (found.estimate, found.stderr) == pytest.approx((alone.estimate, alone.stderr), rel=1e-2)


def test_too_little_data_is_refused(network):
    with pytest.raises(ValueError, match="three years in a row"):
        trend.fit_model(network(missing=0)[::2])
    with pytest.raises(ValueError, match="constant"):
        trend.fit_model(network() * 0)


def test_intervals_cover_with_real_gaps_and_an_estimated_model(plains):
    like = trend.yearly(plains)[:, ::3]
    draws = trend.simulate(trend.fit_model(like), like, trend=0.02, n_draws=400, rng=3)
    bounds = np.array([trend.regional_trend(d, screen=False).interval() for d in draws])
    covered = np.mean((bounds[:, 0] < 0.02) & (bounds[:, 1] > 0.02))
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 400)


def test_an_estimated_drift_restores_coverage_when_stations_jump(plains):
    like, rng = trend.yearly(plains)[:, ::2], np.random.default_rng(6)
    draws = trend.simulate(trend.fit_model(like), like, trend=0.02, n_draws=150, rng=rng)
    draws += (rng.normal(0, 0.5, draws.shape) * (rng.random(draws.shape) < 0.05)).cumsum(axis=1)
    box, covered = trend.Region.around(like.lat, like.lon, cells=4), []
    for draw in draws:
        wary = trend.fit_model(draw, nugget=True, varying_trend="slopes")
        fits = [trend.regional_trend(draw, model, box, screen=False) for model in (None, wary)]
        covered.append([low < 0.02 < high for low, high in (fit.interval() for fit in fits)])
    without, with_drift = (np.mean(covered, axis=0) - 0.95) / np.sqrt(0.95 * 0.05 / 150)
    assert without < -3 and abs(with_drift) < 3


@pytest.mark.parametrize(
    ("name", "months", "sigma_r", "estimate", "stderr"),
    [
        ("plains", 1, 3.48, -0.024, 0.030),
        ("plains", 7, 1.44, -0.010, 0.012),
        ("plains", None, 0.69, -0.009, 0.006),
        ("steppe", 1, 5.26, 0.027, 0.045),
        ("steppe", 7, 2.04, -0.005, 0.015),
        ("steppe", None, 1.51, 0.018, 0.014),
    ],
)
def test_real_networks_match_a_separate_calculation(
    request, name, months, sigma_r, estimate, stderr
):
    monthly = request.getfixturevalue(name).sel(time=slice("1951", "1990"))
    found = trend.regional_trend(trend.yearly(monthly, months))
    assert found.model.sigma_r == pytest.approx(sigma_r, abs=0.005)
    assert (found.estimate, found.stderr) == pytest.approx((estimate, stderr), abs=0.0005)


def test_simulation_has_the_model_s_covariance(network):
    like = network(n_years=4, n_stations=3, missing=0)
    draws = trend.simulate(TRUTH, like, n_draws=40_000, rng=4).diff("time")
    in_space = TRUTH.correlation(geometry.distances(like.lat, like.lon)) + 0.1 * np.eye(3)
    in_time = np.array([1, -0.3, -0.12])[abs(np.subtract.outer(range(3), range(3)))]
    measured = np.cov(draws.values.reshape(-1, 9).T)
    np.testing.assert_allclose(measured, 4 * np.kron(in_time, in_space), atol=0.1)


def test_simulated_trends_have_the_model_s_variogram(network):
    like, spread = network(n_years=3, n_stations=4, missing=0), trend.Linear(1e-4, 0.01)
    model = trend.Model(1.0, lambda km: np.exp(-km / 900), trend_variogram=spread)
    b = trend.simulate(model, like, trend=0.5, n_draws=40_000, rng=5).trend.values
    measured = ((b[:, :1] - b[:, 1:]) ** 2).mean(axis=0) / 2
    expected = spread(geometry.distances(like.lat, like.lon)[0, 1:])
    np.testing.assert_allclose(measured, expected, rtol=0.03)
    np.testing.assert_allclose(b.mean(axis=1), 0.5)


def test_factors_equal_their_closed_forms(network):
    assert trend.temporal_factor(39) == pytest.approx(np.sqrt(6 / (39 * 40 * 41)))
    assert trend.endpoint_cost(39) == pytest.approx(40 * 41 / (6 * 39))
    independent = trend.Model(2.0, lambda km: 0 * km)
    assert trend.spatial_factor(network(), independent) == pytest.approx(7**-0.5)


@pytest.mark.parametrize("spread", [None, trend.Linear(1e-5, 1e-3)])
def test_best_stations_equal_brute_force(network, monkeypatch, spread):
    panel, region = network(n_stations=8, missing=0), trend.Region.box((46, 50), (32, 38), 5)
    model = trend.Model(1.0, lambda km: np.exp(-km / 500), 0.2, spread)
    errors = {
        names: trend.regional_trend(panel.sel(station=list(names)), model, region).stderr
        for names in itertools.combinations(panel.station.values, 3)
    }
    for work in (10**6, 0):
        monkeypatch.setattr(trend.design, "_MOST_WORK", work)
        design = trend.best_stations(panel, 3, model, region)
        assert design.exhaustive == bool(work)
        assert tuple(design.stations) == min(errors, key=errors.get)
        assert design.stderr == pytest.approx(min(errors.values()))
    with pytest.raises(ValueError, match="only 8"):
        trend.best_stations(panel, 9, model)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tsa.stattools import acf

from stlib import starima


def test_one_series_gives_the_usual_autocorrelation(panel):
    series = panel.values[:, 0]
    assert_allclose(starima.stacf(series, []).values[:, 0], acf(series, nlags=6)[1:])


def test_the_matrix_and_the_partials_by_brute_force(panel, weights):
    z = panel.values - panel.values.mean()
    spatial = [z, z @ weights[0].toarray().T]
    terms = [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2)]
    X = np.array([np.pad(spatial[s], ((k, 0), (0, 0)))[:200].ravel() for s, k in terms]).T
    X = X / [np.linalg.norm(spatial[s]) for s, _ in terms]
    assert_allclose(starima.correlation_matrix(panel, weights[:1], 2), X.T @ X)
    assert_allclose(starima.stacf(panel, weights[:1], 2).values.ravel(), X[:, 0] @ X[:, 1:])
    for j, found in enumerate(starima.stpacf(panel, weights[:1], 2).values.ravel(), start=1):
        others, pair = np.delete(X, [0, j], axis=1), X[:, [0, j]]
        a, b = (pair - others @ np.linalg.lstsq(others, pair)[0]).T
        assert found == pytest.approx(a @ b / np.sqrt((a @ a) * (b @ b)))


def test_autocovariance_solves_lyapunovs_equation(weights):
    sigma = 0.5 + np.eye(11)
    phi = 0.4 * np.eye(11) + 0.3 * weights[0].toarray()
    gamma = linalg.solve_discrete_lyapunov(phi, sigma)
    found = starima.Process(weights, [[0.4, 0.3]], covariance=sigma).autocovariance(1)
    assert_allclose(found, [gamma, gamma @ phi.T], atol=1e-9)


def test_a_spatial_difference_removes_what_stations_share(panel, weights):
    expected = panel.values - panel.values @ weights[1].toarray().T
    shifted = panel + np.arange(200)[:, None]
    assert_allclose(starima.spatial_difference(shifted, weights, 2), expected, atol=1e-10)


@pytest.mark.parametrize("shared", [0.0, 0.7])
def test_intervals_and_tests_keep_their_rates(weights, shared):
    covariance = shared + (1 - shared) * np.eye(11)
    process = starima.Process(weights[:1], [[0.4, 0.2]], covariance=covariance)
    rng, misses = np.random.default_rng(1), []
    for _ in range(150):
        y = process.simulate(201, rng)
        model = starima.fit(y[:200], weights[:1], ar=(1,), ma=(), d=0)
        ahead = model.forecast_interval(1)
        misses.append(
            [
                (abs(model.params - [0.4, 0.2]) > 1.96 * model.stderr()).mean(),
                1 - starima.portmanteau(model).passes.mean(),
                starima.anderson_test(model).significant.values[2:].mean(),
                starima.stpacf(y, weights[:1]).significant.values[1:].mean(),
                1 - starima.cumulative_periodogram(model).passes.values.mean(),
                (abs(y.values[200] - ahead.forecast.values) > 1.96 * ahead.stderr.values).mean(),
            ]
        )
    assert_allclose(np.mean(misses, axis=0), 0.05, atol=0.04)


def test_the_papers_portmanteau(panel, weights):
    model = starima.fit(panel, weights, ma=(3,))
    found = starima.portmanteau(model, robust=False)
    r = starima.stacf(model.residuals, weights, 20).values
    assert_allclose(found.statistic, 199 * (r**2).sum(axis=0))
    assert_allclose(found.critical, 26.3, atol=0.05)


def test_the_cumulative_periodogram_of_two_waves():
    angle = 2 * np.pi * np.arange(60) / 60
    found = starima.cumulative_periodogram(np.sin(5 * angle) + 2 * np.cos(20 * angle))
    assert_allclose(found.share, np.repeat([0, 0.2, 1], [4, 15, 10]), atol=1e-12)
    assert found.frequency[4] == pytest.approx(1 / 12)


def test_a_model_without_neighbours_is_tested_against_others(panel, weights):
    own, given = (starima.fit(panel, w, ar=(0,), ma=(), d=0) for w in ([], weights))
    found = starima.portmanteau(own, weights=weights)
    assert_allclose(found.statistic, starima.portmanteau(given).statistic)
    assert not found.passes[1]


def test_the_periodogram_keeps_its_size_on_a_short_record():
    noise = np.random.default_rng(0).standard_normal((40, 20_000))
    assert starima.cumulative_periodogram(noise).passes.mean() == pytest.approx(0.95, abs=0.006)

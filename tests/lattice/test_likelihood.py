import warnings

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

from stlib import lattice
from stlib.lattice import PAPER_MODELS, Model, Process
from stlib.lattice.conditional import Conditional

MODELS = [
    Model((1, 2), (1, 3), {0: 1, 1: 2}, coefficients="site", variance="site"),
    Model((1,), (4,), {0: 2}, symmetric=True, coefficients="latitude"),
    Model((), (2,), {0: 1}),
    Model((2,), (), {3: 1}, variance="site"),
    Model((1, 3), (2,), coefficients="site", variance="site"),
    Model((1,), (1,), coefficients="latitude", d=1),
]


def random_process(model, rng):
    likelihood = Conditional([np.zeros((9, 2, 3))], model)
    x = rng.uniform(-0.15, 0.25, likelihood.n_parameters)
    return x, likelihood.process(x, rng.uniform(0.5, 2, 6))


@pytest.mark.parametrize("model", MODELS)
def test_the_exact_likelihood_is_the_multivariate_normal(model):
    process = random_process(model, np.random.default_rng(0))[1]
    field = process.simulate(14, rng=1)
    xi = np.diff(field.values, model.d, axis=0)
    # The whole record as a linear map of 300 steps of errors, with no use of Process.covariance.
    psi, n = process.psi_weights(300 + len(xi)) * np.sqrt(process.variances), len(xi)
    rows = [[psi[t - s] * (s <= t) for s in range(-300, n)] for t in range(n)]
    normal = stats.multivariate_normal(cov=np.block(rows) @ np.block(rows).T)
    assert lattice.loglik(field, process, "exact") == pytest.approx(
        normal.logpdf(xi.ravel()), abs=1e-8
    )


@pytest.mark.parametrize("model", MODELS)
def test_derivatives_match_finite_differences(model):
    rng = np.random.default_rng(2)
    likelihood = Conditional([rng.normal(size=(n, 2, 3)) for n in (60, 45)], model)
    x = random_process(model, rng)[0]
    gradient = likelihood.quadratic(x).gradient
    numerical = optimize.approx_fprime(x, lambda x: likelihood.costs(x).sum(), 1e-7)
    np.testing.assert_allclose(gradient, numerical, atol=2e-3)
    scores = sum(score.sum(axis=0) for score, _ in likelihood.scores(x))
    np.testing.assert_allclose(-scores, gradient, atol=1e-8)

    best = lattice.newton.minimise(likelihood, x, 200)
    assert best.converged
    numerical = optimize.approx_fprime(best.x, lambda x: likelihood.quadratic(x).gradient, 1e-8)
    scale = np.abs(numerical).max()
    np.testing.assert_allclose(likelihood.quadratic(best.x).hessian(), numerical, atol=1e-5 * scale)


@pytest.mark.parametrize(
    ("name", "loglik", "rss"),
    [
        ("5.2", -248_378.1, 71_198_000),
        ("5.3", -180_675.4, 2_690_000),
        ("5.4", -176_981.4, 2_323_000),
        ("5.5", -248_321.0, 71_032_000),
        ("5.6", -248_311.7, 71_005_000),
    ],
)
def test_the_heights_match_an_independent_calculation(heights, name, loglik, rss):
    result = lattice.fit(heights, PAPER_MODELS[name])
    assert result.converged
    assert result.loglik == pytest.approx(loglik, abs=0.05)
    assert result.rss == pytest.approx(rss, abs=500)
    assert lattice.loglik(heights, result.process) == pytest.approx(result.loglik)


def test_model_51_against_sarimax(heights):
    field = heights[:, ::5, ::3]
    result = lattice.fit(field, PAPER_MODELS["5.1"], method="exact")
    process, forecast = result.process, result.forecast(12)
    total = 0
    for i, j in np.ndindex(process.shape):
        y = field.values[:, i, j]
        theirs = SARIMAX(y, order=(1, 0, 0), seasonal_order=(0, 1, 1, 12), simple_differencing=True)
        ours = [process.phi[1][i, j], -process.theta[12][i, j], process.sigma2[i, j]]
        total += theirs.loglike(ours)
        with warnings.catch_warnings(action="ignore"):
            assert theirs.loglike(ours) >= theirs.fit(disp=False).llf - 1e-6
        expected = theirs.filter(ours).forecast(12) + y[-12:]
        np.testing.assert_allclose(forecast[:, i, j], expected, atol=1e-4)
    assert result.converged and result.exact_loglik == pytest.approx(total, abs=1e-4)


def test_an_exact_coupled_fit_reaches_the_maximum():
    model = Model((1,), (2,), {0: 1}, symmetric=True)
    field = Process(model, (2, 3), [0.2, 0.25], 0.2, 0.8).simulate(60, rng=3)
    result = lattice.fit(field, model, method="exact")

    def cost(x):
        return -lattice.loglik(field, Process(model, (2, 3), x[:2], *x[2:]), "exact")

    other = optimize.minimize(cost, [0.2, 0.25, 0.2, 0.8, 1], method="Nelder-Mead")
    assert result.converged and result.exact_loglik == pytest.approx(-other.fun, abs=1e-3)
    assert result.exact_loglik > lattice.fit(field, model).exact_loglik + 0.1

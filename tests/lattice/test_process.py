import itertools

import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acovf

from stlib import lattice
from stlib.lattice import Model, Process
from stlib.lattice.spectrum import Determinant, FirstOrderDeterminant


def test_the_matrices_say_what_the_site_equation_says():
    rng = np.random.default_rng(0)
    model = Model(ar=(2,), spatial={0: 2, 2: 4}, coefficients="site")
    beta, phi = rng.normal(size=28), rng.normal(size=(4, 5))
    process, xi = Process(model, (4, 5), beta, phi), rng.normal(size=(3, 4, 5))
    expected = xi[0] - phi * xi[2]
    for (i, j), (term, b) in itertools.product(np.ndindex(4, 5), zip(process.terms, beta)):
        north, east = term.offsets[0]
        if 0 <= i + north < 4 and 0 <= j + east < 5:
            expected[i, j] -= b * xi[term.lag, i + north, j + east]
    ar = process.structural_form()[0]
    np.testing.assert_allclose(ar[0] @ xi[0].ravel() - ar[2] @ xi[2].ravel(), expected.ravel())


@pytest.mark.parametrize("shape", [(4, 5), (3, 3), (1, 6), (7, 1)])
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_closed_form_determinant_equals_the_dense_one(shape, symmetric):
    terms = Model(spatial={0: 1}, symmetric=symmetric).terms(shape)
    betas = np.random.default_rng(1).uniform(-0.7, 0.7, (20, len(terms)))
    betas[0] = 0
    fast, dense = FirstOrderDeterminant(terms, shape), Determinant(terms, shape)
    np.testing.assert_allclose(fast.value(betas), dense.value(betas), atol=1e-8)
    for ours, theirs in zip(fast.derivatives(betas), dense.derivatives(betas)):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-8)
    sizes = [np.sort(abs(d.eigenvalues(betas))) for d in (fast, dense)]
    np.testing.assert_allclose(*sizes, atol=1e-7)


def test_one_site_has_the_covariance_of_an_arma():
    process = Process(Model((1, 3), (2,)), (1, 1), phi={1: 0.5, 3: -0.2}, theta=0.4, sigma2=3)
    expected = arma_acovf([1, -0.5, 0, 0.2], [1, 0, -0.4], 6, sigma2=3)
    np.testing.assert_allclose([process.covariance(h).item() for h in range(6)], expected)


def test_simulation_has_the_stated_covariance():
    model = Model((1,), (2,), {0: 1, 1: 1}, coefficients="latitude", variance="site")
    beta, sigma2 = [0.3, 0, 0.1, 0.2, 0, 0, 0.3, 0], [[1, 2], [0.5, 1]]
    process = Process(model, (2, 2), beta, [0.1, 0.3], [0.5, -0.2], sigma2)
    xi = process.simulate(60_000, rng=0).values.reshape(-1, 4)
    for lag in (1, 2):
        np.testing.assert_allclose(
            xi[:-lag].T @ xi[lag:] / len(xi), process.covariance(lag), atol=0.06
        )


@pytest.mark.parametrize("shape", [(3, 4), (21, 20)])
def test_the_edge_of_stationarity(shape):
    model = Model(ar=(1,), spatial={0: 1}, symmetric=True)
    limit = 1 - 0.4 * np.cos(np.pi / (shape[0] + 1)) - 0.2 * np.cos(np.pi / (shape[1] + 1))
    process = Process(model, shape, [0.2, 0.1], 1.01 * limit)
    assert process.spectral_radius == pytest.approx(1.01)
    with pytest.raises(ValueError, match="grows by a factor of 1.01"):
        process.simulate(10)


def test_singular_and_non_invertible_processes():
    singular = Process(Model(spatial={0: 1}, symmetric=True), (1, 2), [1.0])
    with pytest.raises(ValueError, match="A0 is singular"):
        singular.reduced_form()
    assert Process(Model(ma=(1, 2)), (1, 1), theta={1: 1.2, 2: -0.5}).is_invertible
    assert not Process(Model(ma=(1, 2)), (1, 1), theta={1: 0.7, 2: 0.5}).is_invertible


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Model(ar=1), "lists time lags"),
        (lambda: Model(ma=(0,)), "at least 1"),
        (lambda: Model(spatial=(1,)), "maps time lags"),
        (lambda: Model(coefficients="row"), "'latitude'"),
        (lambda: Process(Model(ar=(1,)), (2, 2)), "phi needs a value"),
        (lambda: Process(Model(ar=(1,)), (2, 2), phi=[0.1, 0.2]), "varies more"),
        (lambda: Process(Model(spatial={0: 1}), (2, 2), [0.1]), "south"),
        (lambda: lattice.closed_form_covariance(Process(Model(), (2, 2))), "symmetric"),
    ],
)
def test_bad_specifications(call, message):
    with pytest.raises(ValueError, match=message):
        call()

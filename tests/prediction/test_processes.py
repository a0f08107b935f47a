import numpy as np
import pytest
from scipy import integrate, linalg

from stlib.prediction import CosinePlusAR1, FirstOrderMarkov, SecondOrderMarkov

PROCESSES = [FirstOrderMarkov(4, 2), SecondOrderMarkov(6, 0.7, 2), CosinePlusAR1(period=7)]


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_draws_have_the_covariance_from_their_first_value(process):
    draws = process.simulate(8, 100_000, rng=0).values
    true = linalg.toeplitz(process.autocovariance(8))
    np.testing.assert_allclose(draws @ draws.T / 100_000, true, atol=0.02 * true[0, 0])


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_a_seed_fixes_the_draw(process):
    assert process.simulate(5, rng=1).dims == ("time",)
    assert process.simulate(5, rng=1).equals(process.simulate(5, rng=1))
    assert process.simulate(1, 3).shape == (1, 3)


@pytest.mark.parametrize("process", PROCESSES[:2], ids=repr)
def test_the_covariance_is_the_transform_of_the_spectrum(process):
    for lag in (1, 4):
        half = integrate.quad(process.spectrum, 0, np.inf, weight="cos", wvar=2 * np.pi * lag)[0]
        assert 2 * half == pytest.approx(process.autocovariance(5)[lag], abs=1e-6)


def test_the_autoregression_has_a_discrete_spectrum():
    process = CosinePlusAR1(amplitude=0)
    transform = np.fft.ifft(process.spectrum(np.arange(256) / 256)).real
    np.testing.assert_allclose(transform[:20], process.autocovariance(20))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FirstOrderMarkov(tau0=0), "tau0 must be a positive"),
        (lambda: SecondOrderMarkov(omega0=0.05), "damping is too strong"),
        (lambda: CosinePlusAR1(phi=1), "stationary"),
        (lambda: CosinePlusAR1(noise_variance=np.nan), "noise_variance"),
    ],
)
def test_impossible_parameters_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()

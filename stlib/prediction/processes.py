"""The paper's three example processes: their covariances, their spectra, and exact draws."""

from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg

from stlib import checks


def _positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be a positive number, not {value!r}.")


def _lags(n_lags: int) -> np.ndarray:
    return np.arange(checks.integer("n_lags", n_lags))


def _shape(n_times: int, n_records: int | None) -> tuple[int, ...]:
    records = () if n_records is None else (checks.integer("n_records", n_records),)
    return (checks.integer("n_times", n_times), *records)


def _labelled(values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, {"time": np.arange(len(values))}, ("time", "record")[: values.ndim])


def _autoregression(phi: float, variance: float, noise: np.ndarray) -> np.ndarray:
    """An AR(1) series that has its stationary `variance` from the first value on."""
    shocks = np.sqrt(variance) * noise
    shocks[1:] *= np.sqrt(1 - phi**2)
    return scipy.signal.lfilter([1], [1, -phi], shocks, axis=0)


@dataclass(frozen=True)
class FirstOrderMarkov:
    """Red noise: a value that relaxes to zero in a time `tau0`, forced by white noise.

    Kim & North (45), sampled at unit steps. `sigma` is their σ_F.

    Examples
    --------
    >>> FirstOrderMarkov(tau0=10).autocovariance(3).round(2)
    array([5.  , 4.52, 4.09])
    """

    tau0: float = 10.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        _positive(tau0=self.tau0, sigma=self.sigma)

    def autocovariance(self, n_lags: int) -> np.ndarray:
        """The covariance at the lags from 0 to `n_lags` - 1, by (49)."""
        return self.tau0 * self.sigma**2 / 2 * np.exp(-_lags(n_lags) / self.tau0)

    def spectrum(self, frequency: ArrayLike) -> np.ndarray:
        """The two-sided density (50) of the continuous process, at cycles per step."""
        omega = 2 * np.pi * np.asarray(frequency)
        return (self.tau0 * self.sigma) ** 2 / (1 + (omega * self.tau0) ** 2)

    def simulate(
        self, n_times: int, n_records: int | None = None, rng: checks.Rng = None
    ) -> xr.DataArray:
        """An exact draw over (time), or `n_records` independent ones over (time, record)."""
        noise = np.random.default_rng(rng).standard_normal(_shape(n_times, n_records))
        return _labelled(_autoregression(np.exp(-1 / self.tau0), self.autocovariance(1)[0], noise))


@dataclass(frozen=True)
class SecondOrderMarkov:
    """An oscillator of angular frequency `omega0` and decay time `tau0`, forced by white noise.

    Kim & North (51), sampled at unit steps. `sigma` is their σ_F.

    Examples
    --------
    >>> SecondOrderMarkov(tau0=10, omega0=0.3).autocovariance(12)[[0, 11]].round(2)
    array([27.78, -9.14])
    """

    tau0: float = 10.0
    omega0: float = 0.3
    sigma: float = 1.0

    def __post_init__(self) -> None:
        _positive(tau0=self.tau0, omega0=self.omega0, sigma=self.sigma)
        if self.omega0 * self.tau0 <= 1:
            raise ValueError(
                f"With tau0={self.tau0:g} and omega0={self.omega0:g} the damping is too strong "
                "for an oscillation. Make omega0 larger than 1 / tau0."
            )

    def autocovariance(self, n_lags: int) -> np.ndarray:
        """The covariance at the lags from 0 to `n_lags` - 1, by (53)."""
        lags, alpha = _lags(n_lags), 1 / self.tau0
        beta = np.sqrt(self.omega0**2 - alpha**2)
        swing = np.cos(beta * lags) + alpha / beta * np.sin(beta * lags)
        return self.sigma**2 / (4 * alpha * self.omega0**2) * np.exp(-alpha * lags) * swing

    def spectrum(self, frequency: ArrayLike) -> np.ndarray:
        """The two-sided density (54) of the continuous process, at cycles per step."""
        omega = 2 * np.pi * np.asarray(frequency)
        return self.sigma**2 / ((omega**2 - self.omega0**2) ** 2 + (2 * omega / self.tau0) ** 2)

    def simulate(
        self, n_times: int, n_records: int | None = None, rng: checks.Rng = None
    ) -> xr.DataArray:
        """An exact draw over (time), or `n_records` independent ones over (time, record)."""
        noise = np.random.default_rng(rng).standard_normal((*_shape(n_times, n_records), 2))
        # Position and velocity together obey state(t) = step @ state(t - 1) + shock(t).
        step = linalg.expm(np.array([[0, 1], [-(self.omega0**2), -2 / self.tau0]]))
        stationary = self.autocovariance(1)[0] * np.diag([1, self.omega0**2])
        shocks = noise @ np.linalg.cholesky(stationary - step @ stationary @ step.T).T
        shocks[0] = noise[0] @ np.sqrt(stationary)
        # Eliminating the velocity leaves one recursion for the position.
        forcing = shocks[..., 0].copy()
        forcing[1:] += shocks[:-1] @ [-step[1, 1], step[0, 1]]
        return _labelled(scipy.signal.lfilter([1], np.poly(step), forcing, axis=0))


@dataclass(frozen=True)
class CosinePlusAR1:
    """A cosine of random phase, plus the autoregression (55) of Kim & North.

    `phi` is their α, and `noise_variance` the variance of their ε. They give no `amplitude`.
    Set it to zero for the autoregression alone, or `noise_variance` to zero for the cosine alone.

    Examples
    --------
    >>> CosinePlusAR1().autocovariance(51)[[0, 50]].round(2)
    array([ 0.78, -0.5 ])
    """

    phi: float = 0.78
    noise_variance: float = 0.11
    amplitude: float = 1.0
    period: float = 100.0

    def __post_init__(self) -> None:
        _positive(period=self.period)
        if not abs(self.phi) < 1:
            raise ValueError(f"phi must lie between -1 and 1 to be stationary, not {self.phi!r}.")
        for name in ("noise_variance", "amplitude"):
            if not 0 <= getattr(self, name) < np.inf:
                raise ValueError(f"{name} must be zero or positive, not {getattr(self, name)!r}.")

    def autocovariance(self, n_lags: int) -> np.ndarray:
        """The covariance at the lags from 0 to `n_lags` - 1."""
        lags = _lags(n_lags)
        cosine = self.amplitude**2 / 2 * np.cos(2 * np.pi * lags / self.period)
        return cosine + self.noise_variance / (1 - self.phi**2) * self.phi**lags

    def spectrum(self, frequency: ArrayLike) -> np.ndarray:
        """The two-sided density of the autoregression, from -1/2 to 1/2 cycles per step.

        The cosine has no density. It adds two lines, at plus and minus 1 / `period`, each with
        a quarter of the squared `amplitude`.
        """
        omega = 2 * np.pi * np.asarray(frequency)
        return self.noise_variance / (1 + self.phi**2 - 2 * self.phi * np.cos(omega))

    def simulate(
        self, n_times: int, n_records: int | None = None, rng: checks.Rng = None
    ) -> xr.DataArray:
        """An exact draw over (time), or `n_records` independent ones over (time, record)."""
        generator, shape = np.random.default_rng(rng), _shape(n_times, n_records)
        variance = self.noise_variance / (1 - self.phi**2)
        noise = _autoregression(self.phi, variance, generator.standard_normal(shape))
        cycles = np.add.outer(np.arange(n_times) / self.period, generator.random(shape[1:]))
        return _labelled(self.amplitude * np.cos(2 * np.pi * cycles) + noise)

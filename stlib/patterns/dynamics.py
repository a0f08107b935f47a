"""Linear models of EOF scores, a(t + 1) = A a(t) + noise: their forecasts and their errors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import xarray as xr

from stlib import checks, fields, skill
from stlib.patterns.modes import EOFs, by_time_and_mode
from stlib.patterns.oscillations import Oscillations


def left_out_variance(eofs: EOFs) -> np.ndarray:
    """The variance at each site that the EOFs do not hold."""
    return np.maximum(eofs._variance - eofs._score_variance() @ eofs._patterns**2, 0)


def between_eofs(matrices: np.ndarray, **leading: np.ndarray) -> xr.DataArray:
    """Label matrices whose rows and columns both run over the EOFs."""
    numbers = np.arange(1, matrices.shape[-1] + 1)
    coords = leading | {"eof": numbers, "other_eof": numbers}
    return xr.DataArray(matrices.copy(), coords, list(coords))


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel(Oscillations, ABC):
    """`Oscillations` that can forecast: the results of `pop` and `cyclostationary_pop`."""

    _propagators: np.ndarray  # (season, EOF, EOF), over `lag` steps

    @abstractmethod
    def _one_step(self) -> tuple[np.ndarray, np.ndarray]:
        """For each season, the matrix that leads to the next step, and its errors' covariance."""

    def _ahead(
        self, steps: int, history: fields.FieldLike | None
    ) -> tuple[xr.DataArray, np.ndarray]:
        """The forecast scores, and the covariance matrix of their errors at each lead."""
        time, state = self.eofs.layout.time, self.eofs._scores[-1]
        if history is not None:
            history = fields.standardise(history, "history")
            time = history["time"]
            self._check_step(time, "history")
            state = self.eofs.project(history.isel(time=[-1])).values[0]
        future = xr.DataArray(
            fields.future_times(time, checks.integer("steps", steps)), dims="time"
        )
        propagators, noise = self._one_step()
        covariance = np.zeros_like(noise[0])
        states, covariances = [], []
        for season in (self._seasons(time[-1:]) + np.arange(steps)) % len(noise):
            step = propagators[season]
            state, covariance = step @ state, step @ covariance @ step.T + noise[season]
            states.append(state)
            covariances.append(covariance)
        return by_time_and_mode(np.array(states), future), np.array(covariances)

    def forecast(self, steps: int, history: fields.FieldLike | None = None) -> xr.DataArray:
        """The field at the next `steps` times, its time mean included.

        The forecast starts from the last map of the fitted record, or of `history` if given. The
        model stays as it is, so a longer `history` moves the origin without a new fit.
        """
        return self.eofs.reconstruct(self._ahead(steps, history)[0])

    def error_covariance(self, steps: int, history: fields.FieldLike | None = None) -> xr.DataArray:
        """The covariance of the forecast errors of the EOF scores, over (lead, eof, other_eof)."""
        return between_eofs(self._ahead(steps, history)[1], lead=np.arange(1, steps + 1))

    def forecast_interval(
        self, steps: int, level: float = 0.95, history: fields.FieldLike | None = None
    ) -> xr.Dataset:
        """The `forecast` with its `stderr`, and the `lower` and `upper` ends of its interval.

        The error holds the noise to come and the variance that the EOFs leave out. It takes the
        EOFs and the fitted matrix as known.
        """
        scores, covariances = self._ahead(steps, history)
        mean, maps = self.eofs.reconstruct(scores), self.eofs._patterns
        variance = np.array([(covariance @ maps * maps).sum(axis=0) for covariance in covariances])
        stderr = np.sqrt(np.maximum(variance, 0) + left_out_variance(self.eofs))
        spread = self.eofs.layout.to_field(stderr, time=mean["time"].values)
        return skill.normal_interval(mean, spread, level)

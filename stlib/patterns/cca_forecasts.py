"""Forecast a field by lagged canonical correlation analysis, with one fit for each lead."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from stlib import checks, fields, skill
from stlib.patterns.coupled import Truncation, cca, paired, truncated
from stlib.patterns.dynamics import left_out_variance
from stlib.patterns.modes import EOFs, by_time_and_mode
from stlib.patterns.weighting import Weights


@dataclass(frozen=True, eq=False, repr=False)
class CCAPredictor:
    """The result of `cca_predictor`.

    Attributes
    ----------
    x, y
        The EOFs of the field that predicts, and of the field that is forecast.
    """

    x: EOFs
    y: EOFs
    _slopes: np.ndarray  # (lead, EOF of x, EOF of y)
    _intercepts: np.ndarray  # (lead, EOF of y)
    _error_variance: np.ndarray  # (lead, site)

    def forecast(self, steps: int, history: fields.FieldLike | None = None) -> xr.DataArray:
        """The field y at the next `steps` times, its time mean included.

        The forecast starts from the last fitted map of x, or from the last of `history`, which is
        another record of x. The fit stays as it is, so `history` moves only the origin.
        """
        if checks.integer("steps", steps) > len(self._slopes):
            raise ValueError(
                f"steps={steps} is beyond the predictor's horizon of {len(self._slopes)}. "
                f"Build it with horizon={steps}."
            )
        time, state = self.x.layout.time, self.x._scores[-1]
        if history is not None:
            history = fields.standardise(history, "history")
            if fields.time_step(history["time"], "history") != fields.time_step(time):
                raise ValueError("history has another time step than the fitted x. Resample it.")
            time, state = history["time"], self.x.project(history.isel(time=[-1])).values[0]
        future = xr.DataArray(fields.future_times(time, steps), dims="time")
        scores = state @ self._slopes[:steps] + self._intercepts[:steps]
        return self.y.reconstruct(by_time_and_mode(scores, future))

    def forecast_interval(
        self, steps: int, level: float = 0.95, history: fields.FieldLike | None = None
    ) -> xr.Dataset:
        """The `forecast` with its `stderr`, and the `lower` and `upper` ends of its interval.

        The error holds the regression's residuals and the variance that the EOFs leave out. It
        takes the EOFs and the slopes as known, so it is too small if the record is short.
        """
        mean = self.forecast(steps, history)
        stderr = np.sqrt(self._error_variance[:steps])
        spread = self.y.layout.to_field(stderr, time=mean["time"].values)
        return skill.normal_interval(mean, spread, level)

    def __repr__(self) -> str:
        horizon, p, q = self._slopes.shape
        return (
            f"CCAPredictor({q} EOFs from {p}, up to {horizon} steps ahead; "
            f"fitted to {len(self.x._scores)} times)"
        )


def cca_predictor(
    x: fields.FieldLike,
    y: fields.FieldLike | None = None,
    horizon: int = 6,
    n_eofs: Truncation = 10,
    n_modes: int | None = None,
    weights: Weights | tuple[Weights, Weights] = "area",
    standardise: bool = False,
    gaps: str = "error",
) -> CCAPredictor:
    """Forecast y, by default x itself, from the latest map of x.

    Each field is reduced to its EOFs once, over all the times that the two share. Then each lead
    up to `horizon` gets its own `cca` of the scores, and keeps the first `n_modes` pairs. With
    all the pairs, the forecast is a multiple regression. The other arguments are those of `cca`.
    Pass anomalies: the seasonal cycle is not removed.

    Examples
    --------
    >>> t = np.arange(200)[:, None]
    >>> wave = np.cos(2 * np.pi * t / 8 - np.arange(3))
    >>> cca_predictor(wave, horizon=5, n_eofs=2).forecast(5)[::4, 0].values.round(3)
    array([ 1., -1.])
    """
    pair = paired(x, x if y is None else y, 0)
    fields.time_step(pair[0]["time"], "x")
    if y is None and not any(isinstance(v, tuple | list) for v in (n_eofs, weights)):
        first = second = truncated(pair[:1], n_eofs, weights, standardise, gaps)[0]
    else:
        first, second = truncated(pair, n_eofs, weights, standardise, gaps)
    a, b = first._scores, second._scores
    needed = a.shape[1] + b.shape[1] + checks.integer("horizon", horizon) + 1
    if len(a) < needed:
        raise ValueError(
            f"These EOFs and this horizon need at least {needed} times, but the record has "
            f"{len(a)}. Lower n_eofs or horizon."
        )
    slopes, intercepts, variances = [], [], []
    for lead in range(1, horizon + 1):
        fit = cca(a, b, None, lead, weights=None)
        between = fit._slopes(n_modes)
        k = len(between)
        slopes.append(fit.x._projector()[:, :k] @ between @ fit.y._patterns[:k])
        intercepts.append(fit.y._mean - fit.x._mean @ slopes[-1])
        errors = b[lead:] - a[:-lead] @ slopes[-1] - intercepts[-1]
        covariance = errors.T @ errors / (len(errors) - k - 1)
        variances.append((covariance @ second._patterns * second._patterns).sum(axis=0))
    variance = np.maximum(variances, 0) + left_out_variance(second)
    return CCAPredictor(first, second, np.array(slopes), np.array(intercepts), variance)

"""From a panel to the series that a model describes, and back: its mean and its differences."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from stlib import checks, fields
from stlib.fields.transforms import difference_polynomial

_PER_YEAR = {"month": 12, "half-month": 24}


def read_sites(panel: fields.FieldLike, gaps: str = "error") -> tuple[np.ndarray, fields.Layout]:
    """A panel as a (time, station) matrix. A grid may have a mask; an empty station is a gap."""
    panel = fields.standardise(panel, "panel")
    way_out = "Fill them with starima.normal_ratio, or leave those stations out."
    return fields.to_matrix(panel, gaps, masked=panel.ndim > 2, name="panel", way_out=way_out)


def read(panel: fields.FieldLike) -> tuple[np.ndarray, fields.Layout]:
    """A complete, evenly spaced panel that varies in time, as a (time, station) matrix."""
    values, layout = read_sites(panel)
    fields.time_step(layout.time, "panel")
    if not np.ptp(values, axis=0).any():
        raise ValueError("panel does not vary in time, so there is nothing to model.")
    return values, layout


@dataclass(frozen=True, eq=False)
class Transform:
    """Subtract a mean, then difference.

    Attributes
    ----------
    means
        Over (season, station). A single row serves all times, and a single column all stations.
    polynomial
        The coefficients of (1 - B)^d (1 - B^period)^D, from the power 0 up.
    time
        The fitted times. The first of them is in season 0.
    """

    mean: str
    d: int
    D: int
    period: int
    means: np.ndarray
    polynomial: np.ndarray
    time: xr.DataArray

    @property
    def lost(self) -> int:
        """How many times the differences use up."""
        return self.polynomial.size - 1

    def position(self, time: xr.DataArray, name: str) -> int:
        """How many steps after the first fitted time these times start; an error if off step."""
        step = fields.time_step(self.time)
        ours, theirs = self.time.to_index(), time.to_index()
        dated = [isinstance(i, pd.DatetimeIndex | xr.CFTimeIndex) for i in (ours, theirs)]
        if dated[0] != dated[1]:
            raise ValueError(f"{name} and the fitted panel must both have dates, or neither.")
        if step.unit in _PER_YEAR:
            both = [ours[0], *theirs]
            count = np.array([12 * t.year + t.month for t in both])
            if step.unit == "half-month":
                count = 2 * count + [t.day > 15 for t in both]
            steps = (count[1:] - count[0]) / step.size
        else:
            steps = np.array([(t - ours[0]) / (ours[1] - ours[0]) for t in theirs])
        if np.abs(steps - round(steps[0]) - np.arange(steps.size)).max() > 0.01:
            raise ValueError(
                f"{name} must keep the fitted panel's even step of {step.size:g} {step.unit}(s)."
            )
        return round(steps[0])

    def level(self, start: int, count: int) -> np.ndarray:
        """The mean at `count` times from position `start`."""
        return self.means[(start + np.arange(count)) % len(self.means)]

    def apply(self, values: np.ndarray, start: int = 0) -> np.ndarray:
        """The differenced anomalies of `values`, whose first row is at position `start`."""
        x, n = values - self.level(start, len(values)), len(values)
        terms = [c * x[self.lost - k : n - k] for k, c in enumerate(self.polynomial) if c]
        return np.ascontiguousarray(sum(terms[1:], terms[0]))

    def integrate(self, z: np.ndarray, past: np.ndarray | None = None) -> np.ndarray:
        """Undo the differences, continuing the anomalies `past`, or zeros."""
        x = np.concatenate([np.zeros((self.lost, *z.shape[1:])), z])
        if past is not None:
            x[: self.lost] = past[len(past) - self.lost :]
        lags = np.flatnonzero(self.polynomial)[1:]
        for t in range(self.lost, len(x)):
            for k in lags:
                x[t] -= self.polynomial[k] * x[t - k]
        return x[self.lost :]


def learn(
    values: np.ndarray, time: xr.DataArray, mean: str, d: int, D: int, period: int | None
) -> Transform:
    """The transform with these settings, with its means taken from `values`."""
    checks.choice("mean", mean, ("grand", "station", "seasonal", "zero"))
    d, D = checks.integer("d", d, minimum=0), checks.integer("D", D, minimum=0)
    if period is None and (D or mean == "seasonal"):
        step = fields.time_step(time)
        per_year = _PER_YEAR.get(step.unit, 0) / step.size
        if per_year < 2 or per_year % 1:
            raise ValueError("Give period, the number of steps in a season's cycle.")
        period = int(per_year)
    period = 1 if period is None else checks.integer("period", period)
    if mean == "seasonal":
        if len(values) < 2 * period:
            raise ValueError(
                f"Seasonal means need two cycles, or {2 * period} times; panel has {len(values)}."
            )
        means = np.array([values[season::period].mean(axis=0) for season in range(period)])
    elif mean == "station":
        means = values.mean(axis=0, keepdims=True)
    else:  # Differencing removes a constant anyway.
        means = np.full((1, 1), values.mean() if mean == "grand" and not d + D else 0.0)
    return Transform(mean, d, D, period, means, difference_polynomial(d, D, period), time)

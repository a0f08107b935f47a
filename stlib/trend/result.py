"""What the estimators return."""

from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from stlib import checks
from stlib.trend.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A trend or a change, in the data's units per year.

    Attributes
    ----------
    what
        What was estimated, in words.
    estimate, stderr
        The best linear unbiased estimate, and the standard deviation of its error.
    weights
        The weight on each value, over (time, station); zero at gaps. The estimate is
        `(weights * panel).sum()`.
    model
        The model, as given or as estimated.
    method
        The route that solved the system.
    degrees_of_freedom
        Those of `stderr`; infinite if it is taken as known.
    units
        Those of the data, if they were given.
    """

    what: str
    estimate: float
    stderr: float
    weights: xr.DataArray
    model: Model
    method: str
    degrees_of_freedom: float
    units: str

    @property
    def difference_weights(self) -> xr.DataArray:
        """The paper's weights on one-year differences, each under its later year. They sum to 1."""
        time = self.weights["time"]
        if time.dtype.kind in "MO":
            time = time.dt.year
        whole = np.floor(time.values).astype(int)
        years = np.arange(whole[0], whole[-1] + 1)
        every_year = self.weights.assign_coords(time=whole).reindex(time=years, fill_value=0.0)
        return -every_year.cumsum("time").isel(time=slice(-1)).assign_coords(time=years[1:])

    @property
    def station_weights(self) -> xr.DataArray:
        """Each station's share in the estimate. They sum to 1, and some may be negative."""
        return self.difference_weights.sum("time")

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval; by Student's t if the model was estimated."""
        tail = (1 - checks.probability("level", level)) / 2
        half = float(scipy.stats.t.isf(tail, self.degrees_of_freedom)) * self.stderr
        return self.estimate - half, self.estimate + half

    def __repr__(self) -> str:
        digits = int(np.clip(1 - np.floor(np.log10(max(self.stderr, 1e-12))), 0, 6))
        numbers = (self.estimate, self.stderr, *self.interval())
        value, error, low, high = (f"{x:.{digits}f}" for x in numbers)
        units = self.units.replace("degC", "°C")
        lines = [f"{self.what}: {value} ± {error} {units} a year".replace("  ", " ")]
        lines += [f"95% interval {low} to {high}"] + [self.model.note] * bool(self.model.note)
        return "\n  ".join(lines)


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """A map of trends or a series of changes, with standard errors, in the data's units a year."""

    what: str
    estimate: xr.DataArray
    stderr: xr.DataArray
    model: Model

    def __repr__(self) -> str:
        value, error = (f"{x.min():.3g} to {x.max():.3g}" for x in (self.estimate, self.stderr))
        lines = [f"{self.what}: {' × '.join(map(str, self.estimate.shape))} values"]
        lines += [f"from {value} a year, with standard errors from {error}"]
        return "\n  ".join(lines + [self.model.note] * bool(self.model.note))

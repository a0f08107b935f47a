"""What the predictors share: the data that a forecast starts from, and the interval round it."""

import xarray as xr
from scipy import special

from stlib import checks, fields


def long_enough(record: fields.FieldLike, data_length: int, name: str) -> xr.DataArray:
    """The standardised `record`, if it can fill the data domain."""
    record = fields.standardise(record, name)
    if record.sizes["time"] < data_length:
        raise ValueError(
            f"{name} is too short: it has {record.sizes['time']} times, and the data domain has "
            f"{data_length}. Pass more of it, or build the predictor with a smaller data_length."
        )
    return record


def normal_interval(forecast: xr.DataArray, stderr: xr.DataArray, level: float) -> xr.Dataset:
    """The `forecast` and its `stderr`, with the `lower` and `upper` ends for normal errors."""
    margin = special.ndtri((1 + checks.probability("level", level)) / 2) * stderr
    ends = {"lower": forecast - margin, "upper": forecast + margin}
    return xr.Dataset({"forecast": forecast, "stderr": stderr} | ends)

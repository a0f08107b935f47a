"""The check that both predictors make on the data that a forecast starts from."""

import xarray as xr

from stlib import fields


def long_enough(record: fields.FieldLike, data_length: int, name: str) -> xr.DataArray:
    """The standardised `record`, if it can fill the data domain."""
    record = fields.standardise(record, name)
    if record.sizes["time"] < data_length:
        raise ValueError(
            f"{name} is too short: it has {record.sizes['time']} times, and the data domain has "
            f"{data_length}. Pass more of it, or build the predictor with a smaller data_length."
        )
    return record

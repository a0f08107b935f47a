"""Put several fields on the same times."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from stlib import fields


def _months(field: xr.DataArray) -> pd.Index | None:
    """The months as numbers, if the field has dates that are at least a month apart."""
    index = field.indexes["time"]
    if not isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
        return None
    if len(index) > 1 and (index[1:] - index[:-1]).min() < pd.Timedelta(days=27):
        return None
    return pd.Index(12 * np.asarray(index.year) + np.asarray(index.month))


def _usual_step(times: pd.Index) -> float:
    steps = pd.Series(times[1:] - times[:-1]) if len(times) > 1 else pd.Series([1])
    usual = steps.median()
    return usual.total_seconds() if isinstance(usual, pd.Timedelta) else float(usual)


def on_shared_times(named: Mapping[str, fields.FieldLike]) -> dict[str, xr.DataArray]:
    """Each field, standardised, at the times that all have.

    Monthly values match by their month, whatever day they are stamped on.
    """
    given = {name: fields.standardise(field, name) for name, field in named.items()}
    sizes = {name: field.sizes["time"] for name, field in given.items()}
    counted = [np.array_equal(given[name]["time"], np.arange(n)) for name, n in sizes.items()]
    if all(counted) and len(set(sizes.values())) > 1:
        raise ValueError(
            f"The records have the lengths {sizes} and no dates, so they cannot be paired. "
            "Give them times, or cut them to the same period."
        )
    months = [index for index in map(_months, given.values()) if index is not None]
    times = months if len(months) == len(given) else [f.indexes["time"] for f in given.values()]
    labels = [pd.Index(np.asarray(index, object), dtype=object) for index in times]
    try:
        shared = reduce(lambda a, b: a[a.isin(b)], labels)
    except TypeError:  # Dates in different calendars cannot be compared.
        shared = labels[0][:0]
    if len(shared) < 2:
        spans = "; ".join(
            f"{name}: {' to '.join(map(fields.time_label, field['time'].values[[0, -1]]))}"
            for name, field in given.items()
        )
        raise ValueError(
            f"The records share {len(shared)} time(s) ({spans}). Give them the same time "
            "coordinate, over a period that all cover."
        )
    steps = [_usual_step(index) for index in times]
    if max(steps) > 1.5 * min(steps):
        raise ValueError(f"{' and '.join(given)} have different time steps. Resample them to one.")
    out = {}
    for (name, field), index in zip(given.items(), labels):
        rows = np.flatnonzero(index.isin(shared))
        unbroken = rows[-1] - rows[0] == rows.size - 1  # A slice copies nothing.
        out[name] = field.isel(time=slice(rows[0], rows[-1] + 1) if unbroken else rows)
    return out

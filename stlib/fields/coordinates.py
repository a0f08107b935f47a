"""Bring any field to the book's one form: (time, lat, lon) or (time, station)."""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from stlib.fields.timeaxis import time_label

FieldLike: TypeAlias = xr.DataArray | pd.DataFrame | pd.Series | np.ndarray

_ALIASES = {
    "time": ("time", "valid_time", "date", "t", "year"),
    "lat": ("lat", "latitude", "lats"),
    "lon": ("lon", "longitude", "lons", "long"),
}
_UNITS = {"lat": ("degrees_north", "degree_north"), "lon": ("degrees_east", "degree_east")}


def _labelled(field: FieldLike, name: str) -> xr.DataArray:
    if isinstance(field, xr.DataArray):
        return field
    if isinstance(field, xr.Dataset):
        raise TypeError(
            f"{name} is a Dataset with the variables {list(field.data_vars)}. "
            'Pass one of them, as in dataset["name"].'
        )
    if isinstance(field, pd.Series | pd.DataFrame):
        index = field.index
        coords = {"time": (index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index)}
        if isinstance(field, pd.DataFrame):
            coords["station"] = field.columns
        labels = {dim: np.asarray(values) for dim, values in coords.items()}
        return xr.DataArray(field.to_numpy(na_value=np.nan), labels, list(coords))
    array = xr.DataArray(field if np.ma.isMaskedArray(field) else np.asarray(field))
    if not 1 <= array.ndim <= 3:
        raise ValueError(
            f"{name} has shape {array.shape}. Pass an array of (time,), (time, station) "
            "or (time, row, column)."
        )
    dims = [("time",), ("time", "station"), ("time", "row", "column")][array.ndim - 1]
    return array.rename(dict(zip(array.dims, dims)))


def _find(field: xr.DataArray, role: str) -> Hashable | None:
    """The dimension or coordinate that plays `role`: by name, then by metadata or type."""
    names = list(field.dims) if role == "time" else [*field.dims, *field.coords]
    for alias in _ALIASES[role]:
        for name in names:
            if str(name).lower() == alias:
                return name
    for name in names:
        index = field.indexes.get(name)
        if role == "time" and isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
            return name
        if role != "time" and field[name].attrs.get("units") in _UNITS[role]:
            return name
    return None


def eastward_order(lon: np.ndarray) -> np.ndarray:
    """Indices that put longitudes from west to east, starting after their widest gap."""
    wrapped = np.asarray(lon, dtype=float) % 360
    order = np.argsort(wrapped, kind="stable")
    gaps = np.diff(wrapped[order], prepend=wrapped[order[-1]] - 360)
    # A full circle has no widest gap, and starts at Greenwich.
    return order if gaps[0] > 0.99 * gaps.max() else np.roll(order, -int(gaps.argmax()))


def _in_order(field: xr.DataArray, dim: str, name: str) -> xr.DataArray:
    values = field.coords.variables[dim].values
    if pd.isna(values).any():
        raise ValueError(f"{name} has a missing value in its {dim} coordinate. Drop or mend it.")
    if dim != "lon" and (values[1:] > values[:-1]).all():
        return field
    repeated = pd.Index(values % 360 if dim == "lon" else values).duplicated()
    if repeated.any():
        first = time_label(values[repeated][0])
        raise ValueError(f"{name} has {dim}={first} twice. Keep one of the two.")
    order = eastward_order(values) if dim == "lon" else np.argsort(values, kind="stable")
    if (np.diff(order) == 1).all():
        return field
    return field.isel({dim: slice(None, None, -1) if (np.diff(order) == -1).all() else order})


def standardise(field: FieldLike, name: str = "field", needs_time: bool = True) -> xr.DataArray:
    """The field with the book's names and order, without copying its values where possible.

    Time comes first and ascends, latitude ascends, and longitude runs from west to east, also
    across 0° or 180°. Longitudes keep their values. `name` is what an error calls the argument.
    """
    field = _labelled(field, name)
    if field.size == 0:
        raise ValueError(
            f"{name} is empty: its sizes are {dict(field.sizes)}. Check the selection that made "
            "it; fields.box takes latitudes in any order and longitudes in any convention."
        )
    if field.dtype.kind not in "fiuc":
        try:
            field = field.astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must hold numbers only: {error}.") from None
    for role in _ALIASES:
        found = _find(field, role)
        if found is not None and found != role:
            field = field.drop_vars(role, errors="ignore").rename({found: role})
    if "time" in field.dims and "time" not in field.coords:
        field = field.assign_coords(time=np.arange(field.sizes["time"]))
    if needs_time and "time" not in field.dims:
        raise ValueError(
            f"{name} has no time dimension among {field.dims}. "
            'Name it with .rename({"its name": "time"}).'
        )
    coords = field.coords.variables  # much quicker than field[name], which builds an array
    if "time" in field.dims and isinstance(coords["time"].values[0], str):
        raise ValueError(f"{name} has its times as text. Convert them with pandas.to_datetime.")
    if "lat" in coords and (np.abs(coords["lat"].values) > 90.001).any():
        raise ValueError(f"{name} has latitudes beyond ±90°. Are lat and lon swapped?")
    for dim in _ALIASES:
        if dim in field.dims and dim in field.coords:
            field = _in_order(field, dim, name)
    return field.transpose("time", ..., "lat", "lon", missing_dims="ignore")


def box(
    field: xr.DataArray,
    lat: tuple[float, float] | None = None,
    lon: tuple[float, float] | None = None,
) -> xr.DataArray:
    """The cells or stations from `lat[0]` to `lat[1]`, and from `lon[0]` eastward to `lon[1]`.

    The bounds count as inside. Longitudes may follow either convention, and cross 0° or 180°.

    Examples
    --------
    >>> from stlib import datasets
    >>> box(datasets.load("z500"), lat=(50, 55), lon=(-5, 2.5)).lon.values
    array([355. , 357.5,   0. ,   2.5])
    """
    field = standardise(field, needs_time=False)
    slack = 1e-4  # degrees: coordinates are often stored in single precision
    for name, bounds in (("lat", lat), ("lon", lon)):
        if bounds is None:
            continue
        if name not in field.coords or field[name].ndim != 1:
            raise ValueError(f"field needs a one-dimensional {name} coordinate to cut a box.")
        values = field[name].values.astype(float)
        if name == "lat":
            inside = (values >= min(bounds) - slack) & (values <= max(bounds) + slack)
        else:
            width = 360 if bounds[1] - bounds[0] >= 360 else (bounds[1] - bounds[0]) % 360
            inside = (values - bounds[0] + slack) % 360 <= width + 2 * slack
        if not inside.any():
            raise ValueError(
                f"No point of field lies in {name}={bounds}; "
                f"it has {name} from {values.min():g} to {values.max():g}."
            )
        field = field.isel({field[name].dims[0]: inside})
    return standardise(field, needs_time=False)

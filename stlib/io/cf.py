"""What the names and attributes in a NetCDF file mean, by the CF conventions and by custom."""

import re
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from stlib.io import dates

# For each coordinate: its usual names, the likeliest first; its standard name; and its units.
_COORDINATES = {
    "time": ("valid_time time date t time_counter", "time", r"\w+ since .*"),
    "lat": ("lat latitude lats nav_lat", "latitude", r"degrees?_?n(orth)?"),
    "lon": ("lon longitude lons long nav_lon", "longitude", r"degrees?_?e(ast)?"),
    "level": (
        "level pressure_level plev lev isobaricinhpa pressure depth zlev height",
        "air_pressure",
        r"h?pa|mb(ar)?|millibars?",
    ),
}


def _find(dataset: xr.Dataset, role: str) -> Hashable | None:
    names, standard_name, units = _COORDINATES[role]
    small = {
        name: v for name, v in dataset.variables.items() if v.ndim < 2 or name in dataset.coords
    }
    if role == "level":
        small = {name: v for name, v in small.items() if name in dataset.coords}
    found = [name for alias in names.split() for name in small if str(name).lower() == alias]
    found += [
        name
        for name, v in small.items()
        if v.attrs.get("standard_name") == standard_name
        or re.fullmatch(units, str(v.attrs.get("units")).lower())
    ]
    if role == "time":
        found = [name for name in found if small[name].ndim < 2]
    return min(found, key=lambda name: name not in dataset.dims, default=None)


def _decode(values: np.ndarray, attrs: Mapping[Any, Any], source: str) -> np.ndarray:
    """Numbers as dates. Without a starting date in their units, they stay numbers."""
    units = str(attrs.get("units", ""))
    if match := re.match(r"(month|year)s? since (\d+)-(\d+)", units.lower()):
        months = np.floor(values * (12 if match[1] == "year" else 1) + 1e-6) + int(match[3]) - 1
        return dates.from_parts(int(match[2]) + months // 12, months % 12 + 1, 1)
    if values.dtype.kind in "fiu" and " since " not in units:
        if (values > 10_000_000).all() and (values < 30_000_000).all():  # as in 19870301
            days = dates.from_parts(values // 10_000, values // 100 % 100, values % 100)
            return values if np.isnat(days).any() else days
        return values
    calendar = str(attrs.get("calendar", "standard")).lower()
    coded = {
        "units": units,
        "calendar": {"360": "360_day", "365": "365_day"}.get(calendar, calendar),
    }
    try:
        if values.dtype.kind not in "fiu":
            return values.astype(str).astype("datetime64[s]")
        if np.isnan(values).any():
            raise ValueError
        with warnings.catch_warnings():
            # It warns of NCEP's "hours since 1-1-1", and of dates after 2262, and decodes both.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            return xr.decode_cf(xr.Dataset({"t": ("n", values, coded)}))["t"].values
    except (ValueError, OverflowError):
        raise ValueError(
            f"{source} has times that are not dates in {units!r} and the {calendar} calendar. Open "
            "it with xarray.open_dataset(path, decode_times=False), and set its times yourself."
        ) from None


def _times(dataset: xr.Dataset, source: str) -> xr.Variable:
    time = dataset["time"].variable
    values, units = time.values.ravel(), str(time.attrs.get("units"))
    bounds = dataset.variables.get(time.attrs.get("bounds"))
    if bounds is not None and bounds.size == 2 * time.size and units.startswith("days"):
        # Some models stamp a mean at its end, which would put January's in February.
        start, end = bounds.values.reshape(-1, 2).T
        if (values == end).all() and (end - start)[-1:].min(initial=1) >= 1:
            values = start
    decoded = _decode(values, time.attrs, source)
    if decoded.dtype.kind == "M" and (abs(decoded.astype("datetime64[Y]").astype(int)) < 291).all():
        decoded = decoded.astype("datetime64[ns]")
    return xr.Variable(time.dims, decoded.reshape(time.shape))


def with_book_names(dataset: xr.Dataset, source: str) -> xr.Dataset:
    """The dataset with coordinates named time, lat, lon and level; dates; and pressure in hPa."""
    found = {role: _find(dataset, role) for role in _COORDINATES}
    for role, name in found.items():
        if name is None:
            continue
        dataset, dims = dataset.set_coords(name), dataset[name].dims
        on_own_axis = len(dims) == 1 and not any(
            dataset[other].dims == dims
            for other in (found["lat"], found["lon"], found["time"])
            if other not in (None, name) and other in dataset.variables
        )
        if on_own_axis and dims != (name,):
            dataset = dataset.swap_dims({dims[0]: name})
        if name != role and (role not in dataset.dims or role in dataset[name].dims):
            dataset = dataset.drop_vars(role, errors="ignore").rename({name: role})
            found[role] = role
    if "time" in dataset.variables:
        dataset = dataset.assign_coords(time=_times(dataset, source))
    if "level" in dataset.coords and str(dataset["level"].attrs.get("units")).lower() == "pa":
        level = dataset["level"].variable
        dataset = dataset.assign_coords(level=(level.dims, level.values / 100, {"units": "hPa"}))
    return dataset


def is_geopotential(name: Hashable, attrs: Mapping[str, Any]) -> bool:
    """Whether a variable is geopotential, in m²/s², and not its height or some other energy."""
    words = f"{attrs.get('standard_name', '')} {attrs.get('long_name', '')}".lower()
    units = re.sub(r"[\s*^.]", "", str(attrs.get("units", "")).lower())
    if not units:
        return set(words.split()) == {"geopotential"}
    named = "geopotential" in words or re.fullmatch(r"(z|zg|hgt|phi)\d*", str(name).lower())
    return bool(named) and units in ("m2s-2", "m2/s2", "m²/s²", "jkg-1", "j/kg")

"""Write made-up values in the providers' formats, from their documentation."""

import numpy as np
import pandas as pd
import xarray as xr


def fixed(start, counts, n_values, flags=None):
    """A line of a .dat or .dly file: five characters and three flags for each value."""
    counts = [*counts, *[-9999] * (n_values - len(counts))]
    return start + "".join(f"{c:5d}{(flags or {}).get(i, '   ')}" for i, c in enumerate(counts))


def inventory(station, lat, lon, name, daily=False):
    return f"{station} {lat:8.4f} {lon:9.4f} {100:6.1f} {'ON ' * daily}{name:30}"


def psl(path, name, values, time, lat, lon, units, levels=None):
    """A packed file as NOAA's laboratory writes it: north first, and hours since 1800."""
    hours = (time - pd.Timestamp("1800")) / pd.Timedelta(hours=1)
    coords = {"time": ("time", hours, {"units": "hours since 1800-01-01 00:00:0.0"})}
    if levels is not None:
        coords["level"] = ("level", np.float32(levels), {"units": "millibar"})
    coords["lat"] = ("lat", np.float32(lat[::-1]), {"units": "degrees_north"})
    coords["lon"] = ("lon", np.float32(lon), {"units": "degrees_east"})
    dataset = xr.Dataset({name: (list(coords), values[..., ::-1, :], {"units": units})}, coords)
    packing = {"scale_factor": 0.125, "add_offset": float(round(np.nanmean(values)))}
    encoding = {"dtype": "int16", "missing_value": 32766, "_FillValue": None, **packing}
    dataset.to_netcdf(path, format="NETCDF4_CLASSIC", encoding={name: encoding})
    return path

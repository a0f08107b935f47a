import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stlib import datasets, fields


@pytest.fixture
def network():
    """Make a random panel whose stations start late, stop early and miss years."""

    def make(seed=0, n_years=14, n_stations=7, missing=0.2, west=30.0):
        rng = np.random.default_rng(seed)
        values = rng.normal(size=(n_years, n_stations)) + rng.normal(10, 5, n_stations)
        values[rng.random(values.shape) < missing] = np.nan
        coords = {
            "time": 1951 + np.arange(n_years),
            "station": [f"s{i}" for i in range(n_stations)],
            "lat": ("station", rng.uniform(45, 52, n_stations)),
            "lon": ("station", (west + rng.uniform(0, 12, n_stations) + 180) % 360 - 180),
        }
        return xr.DataArray(values, coords, ("time", "station"), attrs={"units": "degC"})

    return make


@pytest.fixture(scope="session")
def plains():
    monthly = datasets.load("colorado_temperature").sel(time=slice("1951", "1990"))
    keep = (monthly.lon > -104.5) & (monthly.notnull().mean("time") >= 0.8)
    return monthly.isel(station=keep.values)


@pytest.fixture(scope="session")
def steppe(real_files):
    rows = pd.read_csv(real_files / "steppe" / "monthly.csv")
    rows["time"] = pd.to_datetime(rows[["year", "month"]].assign(day=1))
    table = rows.pivot(index="time", columns="id", values="tavg_c")
    where = pd.read_csv(real_files / "steppe" / "stations.csv", index_col="id").loc[table.columns]
    coords = {name: ("station", where[name].to_numpy()) for name in ("lat", "lon")}
    return fields.standardise(table).assign_coords(coords)

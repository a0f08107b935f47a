import numpy as np
import pytest
import xarray as xr

from stlib import starima


@pytest.fixture(scope="session")
def weights():
    return starima.table_weights(starima.PAPER_NEIGHBOURS)


@pytest.fixture(scope="session")
def panel(weights):
    """200 months of a mixed process, with a mean that differs between stations."""
    values = starima.Process(weights, phi=[[0.5, 0.2]], theta=[[-0.3]]).simulate(200, rng=0)
    time = xr.date_range("2000-01-01", periods=200, freq="MS")
    return values.assign_coords(time=time) + 10 + 0.1 * np.arange(11)

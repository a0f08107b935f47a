import os
from pathlib import Path

import matplotlib
import pytest

from stlib import datasets, lattice

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def real_files():
    """The folder of real files that the project may not bundle."""
    folder = os.environ.get("STLIB_TEST_DATA")
    if not folder:
        pytest.skip("set STLIB_TEST_DATA to the folder of real test files")
    return Path(folder)


@pytest.fixture(scope="session")
def heights():
    """The 504 months of 500 hPa height that the lattice chapters fit."""
    return lattice.paper_lattice(datasets.load("z500")).sel(time=slice("1981", "2022"))

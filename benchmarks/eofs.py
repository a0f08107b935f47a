"""EOFs against the eofs and xeofs packages, and against one matrix product."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
import xeofs
from eofs.standard import Eof

from benchmarks.harness import Row, faster, growth, peak_bytes, timed
from stlib import patterns


def red_field(n_times: int, n_lat: int, n_lon: int, seed: int = 0) -> xr.DataArray:
    """Simulated maps: 60 patterns whose variances fall as 1/k, plus noise."""
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal((n_times, 60)) / np.sqrt(np.arange(1, 61))
    values = scores @ rng.standard_normal((60, n_lat * n_lon))
    values += rng.standard_normal(values.shape)
    coords = {
        "time": np.arange(n_times),
        "lat": np.linspace(-80, 80, n_lat),
        "lon": np.linspace(0, 360, n_lon, endpoint=False),
    }
    return xr.DataArray(values.reshape(n_times, n_lat, n_lon), coords, tuple(coords))


def run() -> Iterator[Row]:
    field = red_field(900, 100, 160)
    weights = np.sqrt(np.cos(np.radians(field.lat.values)))[:, None] * np.ones(160)
    call = partial(patterns.eof, field, n_modes=10)
    ours, peak = timed(call), peak_bytes(call)

    def full_svd() -> tuple[np.ndarray, np.ndarray]:
        solver = Eof(field.values, weights=weights)
        return solver.eigenvalues(10), solver.eofs(neofs=10)

    theirs = timed(full_svd, repeats=2, budget=10)
    values, vectors = theirs.value
    mine = ours.value.patterns.values * weights
    signs = np.sign((mine * vectors).sum(axis=(1, 2), keepdims=True))
    same = np.allclose(ours.value.eigenvalues, values, rtol=1e-8, atol=0)
    same &= np.allclose(mine * signs, vectors, rtol=0, atol=1e-8 * np.abs(vectors).max())
    yield faster("10 EOFs of 900 × 16,000, against eofs", ours, theirs, 8, same, peak)

    with warnings.catch_warnings(action="ignore"):
        theirs = timed(lambda: xeofs.single.EOF(10, use_coslat=True).fit(field, "time"), budget=8)
    close = np.allclose(theirs.value.explained_variance(), ours.value.eigenvalues, rtol=1e-2)
    yield faster("The same, against xeofs", ours, theirs, 2, close, peak)

    x = field.values.reshape(900, -1)
    ratio = ours.seconds / timed(lambda: x @ x.T).seconds
    yield Row("The same, against one X·Xᵀ", f"{ratio:.2f}× its time", "at most 2.5×", ratio <= 2.5)
    share = 1 + peak / field.nbytes
    yield Row(
        "Its peak memory, field included", f"{share:.2f}× the field", "under 2.5×", share < 2.5
    )
    large = timed(partial(patterns.eof, red_field(900, 320, 500), n_modes=10), repeats=2)
    yield growth("EOFs, 16,000 to 160,000 cells", ours, large)

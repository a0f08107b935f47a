"""Regional trends against the dense solution of the paper's (6.4), and at ten times the size."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from benchmarks.harness import Row, Timed, faster, peak_bytes, timed
from stlib import trend

PLANTED = 0.02
MODEL = trend.Model(0.8, lambda km: 0.9 * np.exp(-km / 800))


def network(n_stations: int, n_years: int, missing: float, model: trend.Model) -> xr.DataArray:
    """A simulated panel with this share of its values missing at random."""
    rng = np.random.default_rng(0)
    pattern = np.zeros((n_years, n_stations))
    pattern.flat[rng.permutation(pattern.size)[: round(missing * pattern.size)]] = np.nan
    coords = {
        "time": 1900 + np.arange(n_years),
        "lat": ("station", rng.uniform(45, 52, n_stations)),
        "lon": ("station", rng.uniform(30, 55, n_stations)),
    }
    like = xr.DataArray(pattern, coords, ("time", "station"))
    return trend.simulate(model, like, trend=PLANTED, rng=rng)


def large(what: str, panel: xr.DataArray, model: trend.Model | None) -> Row:
    """Weigh and time one call. No dense solution fits, so it must find the planted trend."""
    runs: list[Timed] = []
    call = partial(trend.regional_trend, panel, model)
    peak = peak_bytes(lambda: runs.append(timed(call, repeats=1)))
    seconds, found = runs[0]
    recovered = abs(found.estimate - PLANTED) < 3 * found.stderr
    work = f"Trend, 1,000 stations × 100 years, {what}"
    return Row(work, f"{peak / 1e6:,.0f} MB, {seconds:.3g} s", "under 2 GB", peak < 2e9, recovered)


def run() -> Iterator[Row]:
    call = partial(trend.regional_trend, network(100, 60, 0.1, MODEL), MODEL)
    ours, dense = timed(call, repeats=20), timed(partial(call, method="dense"))
    same = all(
        np.allclose(getattr(ours.value, name), getattr(dense.value, name), rtol=0, atol=1e-10)
        for name in ("estimate", "stderr", "weights")
    )
    work = "Trend, 100 stations × 60 years, 10% gaps, against the dense (6.4)"
    yield faster(work, ours, dense, 50, same, peak_bytes(call))

    yield large("10% gaps, model estimated", network(1000, 100, 0.1, MODEL), None)
    full = trend.Model(MODEL.sigma_r, MODEL.correlation, 0.3, trend.Linear(1e-8))
    yield large("half missing, ρ = 0.3, a trend that varies", network(1000, 100, 0.5, full), full)

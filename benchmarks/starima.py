"""STARIMA fits by Newton's method, against the paper's Nelder-Mead from three starts."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from scipy import optimize

from benchmarks.harness import Row, faster, growth, peak_bytes, timed
from stlib import datasets, starima

DENVER = "052790 054762 054452 050454 053530 052220 050848 051528 056326 052281 055116"
STARTS = np.array([[0, 0, 0], [0.4, 0.1, 0.2], [0.2, -0.1, -0.1]])  # Table 7, without θ31.
THETA = [0.6, 0.15, -0.1]


def plain_rss(theta: np.ndarray, z: np.ndarray, matrices: np.ndarray) -> float:
    """The paper's (12) and (13) for its final model, with none of stlib."""
    operator, a = np.tensordot(theta, matrices, axes=1), z.copy()
    for before, now in zip(a, a[1:]):
        now += operator.dot(before)
    return float(np.vdot(a, a))


def polytope(z: np.ndarray, matrices: np.ndarray) -> float:
    """The least sum of squares from the paper's starts, with θ to the four decimals it prints."""
    runs = []
    for start in STARTS:
        simplex = start + 0.1 * np.eye(4, 3, k=-1)
        options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": np.inf}
        with np.errstate(over="ignore", invalid="ignore"):
            runs.append(
                optimize.minimize(plain_rss, start, (z, matrices), "Nelder-Mead", options=options)
            )
    return min(run.fun for run in runs)


def network(size: int) -> tuple[xr.DataArray, starima.Weights]:
    """500 times of the paper's model, simulated at scattered gauges."""
    lat, lon = np.random.default_rng(0).uniform(0, 0.2 * size**0.5, (2, size))
    sites = xr.DataArray(lat, {"lat": ("station", lat), "lon": ("station", lon)}, "station")
    weights = starima.nearest_weights(sites, [3, 3])
    return starima.Process(weights, theta=[THETA]).simulate(500, rng=0).cumsum("time"), weights


def run() -> Iterator[Row]:
    raw = datasets.load("colorado_precipitation")
    rain = starima.normal_ratio(raw.sel(station=DENVER.split(), time=slice("1966-07", "1994-06")))
    cases = {
        "11 gauges × 336 months": (rain, starima.nearest_weights(rain, [3, 3])),
        "100 × 500, simulated": network(100),
    }
    for name, (panel, weights) in cases.items():
        call = partial(starima.fit, panel, weights, ar=(), ma=(2,), d=1)
        z = np.diff(panel.values.astype(float), axis=0)
        matrices = np.array([np.eye(z.shape[1]), *(w.toarray() for w in weights)])
        ours, theirs = timed(call, repeats=20), timed(partial(polytope, z, matrices))
        rss = plain_rss(ours.value.params.to_numpy(), z, matrices)
        no_higher = np.isclose(rss, ours.value.rss) and rss <= theirs.value
        work = f"STARIMA, {name}, against Nelder-Mead from three starts"
        yield faster(work, ours, theirs, 5, no_higher, peak_bytes(call))

    calls = [partial(starima.fit, *network(n), ar=(), ma=(2,), d=1) for n in (100, 1000)]
    small, large = (timed(call, repeats=10) for call in calls)
    recovered = np.allclose(large.value.params, THETA, atol=0.01)
    yield growth("A STARIMA fit, 100 to 1,000 gauges", small, large, recovered)

    # A dense matrix between the gauges would take 100 times the memory, not 10 times.
    few, many = map(peak_bytes, calls)
    result = f"{many / few:.1f}× the memory ({few / 1e6:,.1f} MB, then {many / 1e6:,.0f} MB)"
    yield Row("The same", result, "no dense matrix", many <= 15 * few)

"""Lattice fits against one SARIMAX fit for each site."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from benchmarks.harness import Row, faster, growth, peak_bytes, timed
from stlib import datasets, fields, lattice
from stlib.lattice import PAPER_MODELS


def conditional_rss(xi: np.ndarray, phi: np.ndarray, theta: np.ndarray) -> np.ndarray:
    errors = [
        lfilter([1], [1, *[0] * 11, -b], x[1:] - a * x[:-1]) for x, a, b in zip(xi, phi, theta)
    ]
    return np.square(errors).sum(axis=1)


def run() -> Iterator[Row]:
    z500 = datasets.load("z500")[:504]
    heights = lattice.paper_lattice(z500)
    models = [
        SARIMAX(y, order=(1, 0, 0), seasonal_order=(0, 1, 1, 12), simple_differencing=True)
        for y in heights.values.reshape(504, 100).T
    ]
    with warnings.catch_warnings(action="ignore"):
        loop = timed(lambda: [(r.llf, *r.params[:2]) for r in (m.fit(disp=False) for m in models)])
    their_loglik, their_phi, their_ma = np.array(loop.value).T

    call = partial(lattice.fit, heights, PAPER_MODELS["5.1"], method="exact")
    exact = timed(call)
    phi, theta, sigma2 = (
        exact.value.coefficient(c).values.ravel() for c in ("phi1", "theta12", "sigma2")
    )
    ours = np.array([m.loglike(x) for m, x in zip(models, np.c_[phi, -theta, sigma2])])
    no_lower = (ours >= their_loglik - 1e-5).all()
    yield faster(
        "Lattice 5.1, exact, against a SARIMAX loop", exact, loop, 10, no_lower, peak_bytes(call)
    )

    call = partial(lattice.fit, heights, PAPER_MODELS["5.1"])
    rough = timed(call)
    # SARIMAX maximises another likelihood, so judge both by sums of squares that SciPy computes.
    xi = fields.difference(heights, 12).values.reshape(-1, 100).T
    at_ours = conditional_rss(xi, *rough.value.params.to_numpy().reshape(2, 100))
    close = np.isclose(at_ours.sum(), rough.value.rss)
    close &= (at_ours <= conditional_rss(xi, their_phi, -their_ma)).all()
    yield faster(
        "Lattice 5.1, conditional, against the same", rough, loop, 30, close, peak_bytes(call)
    )

    call = partial(lattice.fit, heights, PAPER_MODELS["5.4"])
    searched = timed(call)
    best = searched.value.loglik >= call(starts=2000, rng=1).loglik - 1e-4
    yield faster(
        "Lattice 5.4 with its search, against the same", searched, loop, 5, best, peak_bytes(call)
    )

    # A symmetric model that is kept positive definite makes one climb and no search.
    truth = lattice.Process(PAPER_MODELS["5.3"], (10, 10), [0.2, 0.15], 0.1, 0.6)
    wide = lattice.Process(truth.model, (25, 40), truth.spatial, 0.1, 0.6)
    small, large = (
        timed(partial(lattice.fit, p.simulate(504, rng=0), p.model, positive_definite=True))
        for p in (truth, wide)
    )
    recovered = np.allclose(large.value.params[:2], truth.spatial, atol=0.005)
    yield growth("One lattice climb, 100 to 1,000 sites", small, large, recovered)

    call = partial(lattice.fit, fields.box(z500, (-20, 77.5), (180, 277.5)), PAPER_MODELS["5.4"])
    big = timed(call, repeats=1)
    result = f"{big.seconds:.3g} s, {peak_bytes(call) / 1e6:,.0f} MB"
    yield Row("Lattice 5.4 with its search, 40 × 40 heights", result, "fits", big.value.converged)

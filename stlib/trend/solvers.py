"""Four routes to one linear system, the paper's (A.1).

C = H ⊗ C_R + 11' ⊗ C_b is the covariance of a full panel of one-year differences, and P sums
them into the differences that were observed (6.2). Each route returns a function that takes
right-hand sides g over (count, year, site) to P (P'CP)⁻¹ P'g, in the same shape.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from stlib import checks, resources
from stlib.trend.model import difference_matrix

Solve = Callable[[np.ndarray], np.ndarray]

METHODS = ("auto", "dense", "kronecker", "schur", "sweep")

_WAY_OUT = 'Use method="sweep", which never holds more than a few matrices for each year.'


@dataclass(frozen=True, eq=False)
class System:
    """Which values exist over (year, site), C_R, C_b, and the correlation between years."""

    observed: np.ndarray
    residual: np.ndarray
    trend: np.ndarray
    rho: float

    @property
    def temporal(self) -> np.ndarray:
        """The matrix H."""
        return difference_matrix(len(self.observed) - 1, self.rho)


def on_values(weights: np.ndarray) -> np.ndarray:
    """Weights on one-year differences as weights on the values; years are the last axis but one."""
    return -np.diff(weights, axis=-2, prepend=0, append=0)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(linalg.cho_factor(matrix), np.eye(len(matrix)))


def _factor_in_place(matrix: np.ndarray) -> tuple[np.ndarray, bool]:
    # LAPACK works in place only on column-major storage, which the transpose is.
    return linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def dense(system: System) -> Solve:
    """Form P'CP of (6.4), with a row for each observed difference, and factor it."""
    site, year = np.nonzero(system.observed.T)
    follows = np.flatnonzero(site[1:] == site[:-1])
    site, start, end = site[follows], year[follows], year[follows + 1]
    resources.require_memory(24 * site.size**2, "The dense solution", _WAY_OUT)
    steps = np.arange(len(system.observed) - 1)[:, None]
    spans = ((start <= steps) & (steps < end)).astype(float)  # the years in each column of P
    matrix = spans.T @ system.temporal @ spans
    matrix *= system.residual[site][:, site]
    if system.trend.any():
        matrix += (system.trend[site] * (end - start)[:, None])[:, site] * (end - start)
    factor = _factor_in_place(matrix)
    to_sites = np.eye(len(system.residual))[site]

    def solve(g: np.ndarray) -> np.ndarray:
        x = linalg.cho_solve(factor, (g[:, :, site] * spans).sum(axis=1).T, check_finite=False)
        return (spans * x.T[:, None]) @ to_sites

    return solve


def _inverse_terms(system: System) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs of a temporal and a spatial matrix, whose Kronecker products sum to C⁻¹."""
    in_time, in_space = _inverse(system.temporal), _inverse(system.residual)
    if not system.trend.any():
        return [(in_time, in_space)]
    # C_b acts on one temporal direction only: that of the best trend of a single station.
    u = in_time.sum(axis=0)
    along = np.outer(u, u) / u.sum()
    return [
        (in_time - along, in_space),
        (along, _inverse(system.residual + u.sum() * system.trend)),
    ]


def _apply(terms: list[tuple[np.ndarray, np.ndarray]], g: np.ndarray) -> np.ndarray:
    return np.sum([in_time @ g @ in_space for in_time, in_space in terms], axis=0)


def kronecker(system: System) -> Solve:
    """Invert the temporal and the spatial factor apart, as in (7.7). For a full panel only."""
    if not system.observed.all():
        raise ValueError(
            f'method="kronecker" needs a full panel, and this one has {(~system.observed).sum()} '
            'gap(s). Use method="auto".'
        )
    terms = _inverse_terms(system)
    return lambda g: _apply(terms, g)


def schur(system: System) -> Solve:
    """The Appendix: solve the full panel, then correct it by a system with a row for each gap.

    This is (A.4) with its two small systems merged. The weights that P allows are those that
    put nothing on a missing value, which is one constraint for each gap.
    """
    year, site = np.nonzero(~system.observed)
    if year.size == 0:
        return kronecker(system)
    resources.require_memory(24 * year.size**2, "The Appendix's solution", _WAY_OUT)
    terms = _inverse_terms(system)
    matrix = np.zeros((year.size, year.size))
    for in_time, in_space in terms:
        part = on_values(on_values(in_time).T)[year].take(year, axis=1)
        part *= in_space[site].take(site, axis=1)
        matrix += part
    factor = _factor_in_place(matrix)

    def solve(g: np.ndarray) -> np.ndarray:
        on_gaps = on_values(_apply(terms, g))[:, year, site]
        filling = np.zeros((len(g), *system.observed.shape))
        filling[:, year, site] = linalg.cho_solve(factor, on_gaps.T, check_finite=False).T
        return _apply(terms, g - np.diff(filling, axis=1))

    return solve


class _ResidualPrecision:
    """The inverse covariance of the observed residuals, with zeros in the rows of the gaps.

    It is a Schur complement of the full panel's, as in (A.5). That one links only neighbouring
    years, so its block for the gaps is block tridiagonal, and is factored a year at a time.
    """

    def __init__(self, system: System) -> None:
        n_years, rho = len(system.observed), system.rho
        self.gaps = [np.flatnonzero(~row) for row in system.observed]
        resources.require_memory(
            16 * sum(gaps.size**2 for gaps in self.gaps) + 160 * system.residual.size,
            "The sweep over the years",
            "Leave out the stations with the shortest records, or split the region.",
        )
        middle = np.r_[1, np.full(n_years - 2, 1 + rho**2), 1]
        beside = np.eye(n_years, k=1) + np.eye(n_years, k=-1)
        self.in_time = 2 * (np.diag(middle) - rho * beside) / (1 + rho)
        self.in_space = _inverse(system.residual)
        self.roots: list[np.ndarray] = []  # the Cholesky factor's diagonal blocks
        self.links: dict[int, np.ndarray] = {}  # and the blocks to their left
        for t in resources.progress(range(n_years), "Factoring the gaps"):
            rows = self.in_space[self.gaps[t]]
            block = self.in_time[t, t] * rows[:, self.gaps[t]]
            if t and rho:
                left = self.in_time[t, t - 1] * rows[:, self.gaps[t - 1]]
                self.links[t] = self._divide(t - 1, left.T).T
                block -= self.links[t] @ self.links[t].T
            self.roots.append(np.linalg.cholesky(block))

    def _divide(self, t: int, right: np.ndarray, trans: int = 0) -> np.ndarray:
        if right.size == 0:
            return right
        return linalg.solve_triangular(self.roots[t], right, trans, lower=True, check_finite=False)

    def _forward(self, t: int, right: np.ndarray, before: np.ndarray) -> np.ndarray:
        return self._divide(t, right - self.links[t] @ before if t in self.links else right)

    def gram(self, shapes: np.ndarray) -> np.ndarray:
        """X'WX, where W is this matrix and X gives each site each column of `shapes`."""
        pulled = self.in_time @ shapes
        total = np.kron(shapes.T @ pulled, self.in_space)
        part = np.empty(0)
        for t in resources.progress(range(len(shapes)), "Sweeping the years"):
            part = self._forward(t, np.kron(pulled[t], self.in_space[self.gaps[t]]), part)
            total -= part.T @ part
        return total

    def __call__(self, values: np.ndarray) -> np.ndarray:
        full = self.in_time @ values @ self.in_space
        parts = [np.empty(0)]
        for t, gaps in enumerate(self.gaps):
            parts.append(self._forward(t, full[:, t, gaps].T, parts[-1]))
        filling, later = np.zeros_like(full), np.empty(0)
        for t in reversed(range(len(self.gaps))):
            right = parts[t + 1] - (self.links[t + 1].T @ later if t + 1 in self.links else 0)
            later = self._divide(t, right, trans=1)
            filling[:, t, self.gaps[t]] = later.T
        return full - self.in_time @ filling @ self.in_space


def sweep(system: System) -> Solve:
    """Generalised least squares on the values, with a baseline and a random trend for each site.

    Its cost grows in proportion to the number of years, however many gaps there are.
    """
    n_years, n_sites = system.observed.shape
    precision = _ResidualPrecision(system)
    varies = system.trend.any()
    shapes = np.vander(np.arange(n_years) - (n_years - 1) / 2, 2 if varies else 1, increasing=True)

    def through_prior(rows: np.ndarray) -> np.ndarray:
        """Multiply the trends' equations by C_b, which spares us its inverse: it has none."""
        if varies:
            rows[n_sites:] = system.trend @ rows[n_sites:]
        return rows

    normal = through_prior(precision.gram(shapes))
    trends = np.arange(n_sites, len(normal))
    normal[trends, trends] += 1
    factor = linalg.lu_factor(normal)

    def solve(g: np.ndarray) -> np.ndarray:
        values = np.concatenate([np.zeros_like(g[:, :1]), g.cumsum(axis=1)], axis=1)
        right = through_prior((shapes.T @ precision(values)).reshape(len(g), -1).T)
        values -= shapes @ linalg.lu_solve(factor, right).T.reshape(len(g), -1, n_sites)
        return -precision(values).cumsum(axis=1)[:, :-1]

    return solve


def solver(system: System, method: str) -> tuple[str, Solve]:
    """The name and the solver of `method`; "auto" takes the one that should be fastest."""
    checks.choice("method", method, METHODS)
    if method == "auto":
        n_gaps = int((~system.observed).sum())
        few = n_gaps <= max(800, 2 * len(system.residual))
        method = "kronecker" if n_gaps == 0 else "schur" if few else "sweep"
    routes = {"dense": dense, "kronecker": kronecker, "schur": schur, "sweep": sweep}
    return method, routes[method](system)

"""The exact likelihood (4.3), without a matrix the size of the whole record.

After the first p times, w(t) = A0 ξ(t) - Σ A_k ξ(t - k) is a moving average at each site,
independent of the other sites. So the density splits into that of w, site by site, and that of
the first p fields given w. The two are linked only through the q errors before w starts.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from stlib.lattice import moments
from stlib.lattice.conditional import Conditional, moving_average_part, totals, unwind
from stlib.lattice.newton import Optimum, Quadratic, minimise
from stlib.lattice.process import Process


class Density(NamedTuple):
    """The two parts of -2 log(density) for each independent block of sites; NaN if it has none."""

    squares: np.ndarray
    log_determinant: np.ndarray
    residuals: np.ndarray  # the errors' expected values given the whole record, (time, site)

    def loglik(self, n_values: int) -> float:
        total = self.squares.sum() + self.log_determinant.sum()
        return -0.5 * float(n_values * np.log(2 * np.pi) + total)


def _unseen_errors(
    process: Process, w: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Each site's Gram matrix of [H e], and the function that turns its z into e + Hz."""
    q, (n_times, n_sites) = process.model.q, w.shape
    # With a single lag, each unseen error touches only every q-th time. The columns of H then
    # never overlap, and one series holds them all.
    single = len(process.theta) == 1
    drive = np.zeros((2 if single else q + 1, n_times, n_sites))
    drive[-1] = w
    for lag, theta in process.theta.items():
        k = np.arange(max(lag - n_times, 0), lag)
        drive[0 if single else k, lag - 1 - k] = theta.ravel()
    filtered = unwind(drive, process.theta)
    if not single:
        rows = np.ascontiguousarray(filtered.transpose(2, 0, 1))
        return rows @ rows.mT, lambda z: (np.c_[z, np.ones(n_sites)][:, None] @ rows)[:, 0].T

    (h, e), k = filtered, np.arange(q)
    owner = q - 1 - np.arange(n_times) % q
    owns = (owner[:, None] == k).astype(float)
    gram = np.zeros((n_sites, q + 1, q + 1))
    gram[:, k, k], gram[:, q, q] = (h * h).T @ owns, (e * e).sum(axis=0)
    gram[:, q, :q] = gram[:, :q, q] = (h * e).T @ owns
    return gram, lambda z: e + h * z.T[owner]


def density(process: Process, record: np.ndarray) -> Density:
    """The exact density of a differenced (time, m, n) record."""
    p, q, variances = process.model.p, process.model.q, process.variances
    xi = record.reshape(len(record), -1)
    n_times, n_sites = len(xi) - p, xi.shape[1]

    # ε = e + Hz, where e are the conditional residuals and z the q unseen errors, latest first.
    gram, errors_given = _unseen_errors(process, moving_average_part(process, record))
    precision = np.eye(q) + gram[:, :q, :q]
    z_covariance = np.linalg.inv(precision)
    z = -(z_covariance @ gram[:, :q, q:])[..., 0]
    squares = (gram[:, q, q] + (gram[:, q, :q] * z).sum(axis=1)) / variances
    log_determinant = n_times * np.log(variances) + np.linalg.slogdet(precision)[1]
    if process.terms:
        jacobian = 2 * n_times * np.log(np.abs(process.eigenvalues)).sum()
        squares = squares.sum(keepdims=True)
        log_determinant = log_determinant.sum(keepdims=True) - jacobian

    if p:
        transition, responses = moments.state_form(process, by_site=not process.terms)
        blocks, length, size = responses.shape[1:]
        recent = responses[:q].transpose(1, 3, 2, 0)  # (block, site, state, error)
        spread = recent @ (z_covariance * variances[:, None, None]).reshape(blocks, size, q, q)
        flat = [a.transpose(0, 2, 1, 3).reshape(blocks, length, size * q) for a in (recent, spread)]
        covariance = moments.distant_past(transition, responses[q], variances)
        covariance += flat[1] @ flat[0].mT
        stationary = np.isfinite(covariance).all(axis=(1, 2))
        covariance[~stationary] = np.eye(length)
        state = xi[:p][::-1].reshape(p, blocks, size).transpose(1, 0, 2).reshape(blocks, length, 1)
        surprise = state - flat[0] @ z.reshape(blocks, size * q, 1)
        weighted = np.linalg.solve(covariance, surprise)
        squares = squares + np.where(stationary, (surprise * weighted).sum(axis=(1, 2)), np.nan)
        log_determinant = log_determinant + np.linalg.slogdet(covariance)[1]
        z = z + (flat[1].mT @ weighted).reshape(n_sites, q)
    return Density(squares, log_determinant, errors_given(z))


class Uncoupled:
    """Minus the exact log-likelihood of a model with no spatial terms, σ² maximised out.

    No site affects another, so one finite difference serves them all at once.
    """

    def __init__(self, conditional: Conditional, record: np.ndarray) -> None:
        self.conditional, self.record, self.part = conditional, record, conditional.part
        self.pool_size = conditional.pool_size * len(record) / conditional.n_times

    def _sums(self, x: np.ndarray) -> np.ndarray:
        process = self.conditional.process(x, np.ones(self.pool_size.size))
        return np.array(density(process, self.record)[:2])

    def variances(self, x: np.ndarray) -> np.ndarray:
        return totals(self._sums(x)[0], self.conditional.pool) / self.pool_size

    def costs(self, x: np.ndarray) -> np.ndarray:
        squares, log_determinant = totals(self._sums(x).T, self.conditional.pool).T
        fit = self.pool_size * (np.log(2 * np.pi * squares / self.pool_size) + 1)
        return self.conditional.by_part(fit + log_determinant) / 2

    def quadratic(self, x: np.ndarray) -> Quadratic:
        h, conditional = 3e-5, self.conditional
        n_own, n_sites = conditional.index.shape
        steps = h * np.repeat(np.eye(n_own), conditional.n_groups, axis=1)
        centre = self._sums(x)
        first, second = np.zeros((2, n_sites, n_own)), np.zeros((2, n_sites, n_own, n_own))
        ups = [self._sums(x + step) for step in steps]
        for k, (step, up) in enumerate(zip(steps, ups)):
            down = self._sums(x - step)
            first[..., k], second[..., k, k] = (
                (up - down) / (2 * h),
                (up - 2 * centre + down) / h**2,
            )
        for k, j in combinations(range(n_own), 2):
            both = self._sums(x + steps[k] + steps[j])
            second[..., k, j] = second[..., j, k] = (both - ups[k] - ups[j] + centre) / h**2
        if not np.isfinite(second).all():
            raise ValueError(
                "The exact fit ran into the edge of stationarity. "
                'Difference the field (d=1 or D=1), or use method="conditional".'
            )
        variances = totals(centre[0], conditional.pool) / self.pool_size
        quadratic = conditional.assemble(variances, first[0], second[0])
        quadratic.group_gradient[:] += totals(first[1], conditional.group) / 2
        quadratic.group[:] += totals(second[1], conditional.group) / 2
        return quadratic


def _fit_uncoupled(
    conditional: Conditional, record: np.ndarray, x: np.ndarray, max_iterations: int
) -> tuple[Optimum, np.ndarray, np.ndarray]:
    objective = Uncoupled(conditional, record)
    best = minimise(objective, x, max_iterations)
    if len(conditional.model.ma) == 1:
        # A lone θ often has a second maximum at ±1, so climb from that side too.
        theta = slice(x.size - conditional.n_groups, None)
        near_edge = best.x.copy()
        near_edge[theta] = np.copysign(0.995, best.x[theta])
        other = minimise(objective, near_edge, max_iterations)
        won = other.costs < best.costs - 1e-7
        x = np.where(won[objective.part], other.x, best.x)
        if conditional.model.variance == "site" or conditional.n_groups == 1:
            # θ and 1/θ then fit equally well, and only the smaller one is invertible.
            x[theta] /= np.maximum(x[theta] ** 2, 1)
        converged = (best.converged or won.all()) and (other.converged or not won.any())
        best = Optimum(x, objective.costs(x), bool(converged))
    return best, objective.variances(best.x), objective.quadratic(best.x).hessian()


def _fit_coupled(
    conditional: Conditional,
    record: np.ndarray,
    x: np.ndarray,
    max_iterations: int,
    positive_definite: bool,
) -> tuple[Optimum, np.ndarray, np.ndarray]:
    """BFGS with numerical gradients, in units of the conditional fit's standard errors."""
    hessian = conditional.quadratic(x).hessian()
    values, vectors = np.linalg.eigh(hessian)
    scale, start = (
        vectors / np.sqrt(np.abs(values)),
        conditional.variances(conditional.residuals(x)),
    )

    def unpack(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x + scale @ u[: x.size], start * np.exp(
            u[x.size :] / (conditional.pool_size / 2) ** 0.5
        )

    def cost(u: np.ndarray) -> float:
        process = conditional.process(*unpack(u))
        if not process.has_reduced_form or (positive_definite and process.eigenvalues[0].real < 0):
            return 1e30
        return float(np.nan_to_num(-density(process, record).loglik(record.size), nan=1e30))

    options = {"maxiter": max_iterations, "gtol": 1e-3, "eps": 1e-5}
    found = scipy.optimize.minimize(
        cost, np.zeros(x.size + start.size), method="BFGS", options=options
    )
    best, variances = unpack(found.x)
    converged = bool(np.abs(found.jac).max() < 1e-2)
    return Optimum(best, np.array([found.fun]), converged), variances, hessian


def maximise(
    conditional: Conditional,
    record: np.ndarray,
    x: np.ndarray,
    max_iterations: int,
    positive_definite: bool,
) -> tuple[Optimum, np.ndarray, np.ndarray]:
    """Climb from the conditional estimate `x`: the optimum, its variances, and a Hessian."""
    if not conditional.process(x, np.ones(conditional.pool_size.size)).is_stationary:
        raise ValueError(
            "The exact likelihood needs a stationary process, and the conditional estimate is not "
            'one. Difference the field (d=1 or D=1), or use method="conditional".'
        )
    if conditional.terms:
        return _fit_coupled(conditional, record, x, max_iterations, positive_definite)
    return _fit_uncoupled(conditional, record, x, max_iterations)

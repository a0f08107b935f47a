"""Sums of lagged weight matrices: apply one to a series, invert it, and find its roots."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy
from scipy import sparse

from stlib.starima.weights import Weights

Term: TypeAlias = tuple[int, int]
"""A spatial order and a time lag: the paper's (s, k)."""

Operator: TypeAlias = dict[int, Any]
"""The matrix at each time lag, such as Φ_k = Σ_s φ_sk W_s."""

_DENSE_SITES = 128  # Up to here a dense product costs less than a sparse one's overhead.
_DOUBLING_SITES = 32  # Up to here a loop over time costs more than the arithmetic of doubling.
_DENSE_ROOTS = 400


def by_lag(name: str, given: Any) -> dict[int, Any]:
    """A sequence that starts at time lag 1, or a mapping from lags, without its Nones."""
    if not isinstance(given, Mapping | Sequence | np.ndarray) or isinstance(given, str):
        raise TypeError(
            f"{name} needs one entry for each time lag, as a tuple or as a mapping from lags, "
            f"not {given!r}. A tuple of one needs a comma; () means none."
        )
    pairs = list(given.items() if isinstance(given, Mapping) else enumerate(given, start=1))
    if any(not isinstance(lag, int | np.integer) or lag < 1 for lag, _ in pairs):
        raise ValueError(f"The time lags in {name} must be whole numbers from 1 up.")
    return {int(lag): value for lag, value in sorted(pairs) if value is not None}


def operator(weights: Weights, size: int, terms: Sequence[Term], values: Any) -> Operator:
    """Add up the terms of each time lag."""
    dense = size <= _DENSE_SITES
    identity = np.eye(size) if dense else sparse.eye_array(size, format="csr")
    result: Operator = {}
    for (order, lag), value in zip(terms, values):
        matrix = (
            (weights[order - 1].toarray() if dense else weights[order - 1]) if order else identity
        )
        result[lag] = result[lag] + value * matrix if lag in result else value * matrix
    return result


def apply(matrices: Operator, x: np.ndarray) -> np.ndarray:
    """x(t) - Σ M_k x(t - k) for x over (time, station, ...), with zeros before the start."""
    result = x.copy()
    for lag, matrix in matrices.items():
        past = np.swapaxes(x[:-lag], 0, 1)
        if past.size:
            product = (matrix @ past.reshape(len(past), -1)).reshape(past.shape)
            result[lag:] -= np.swapaxes(product, 0, 1)
    return result


def invert(matrices: Operator, u: np.ndarray) -> np.ndarray:
    """Undo `apply`, by the recursion x(t) = u(t) + Σ M_k x(t - k)."""
    if not matrices:
        return u.copy()
    if all(map(_is_scalar, matrices.values())):
        return invert_alone({lag: matrix[0, 0] for lag, matrix in matrices.items()}, u)
    if len(matrices) == 1 and u.shape[1] <= _DOUBLING_SITES:
        return _invert_by_doubling(*next(iter(matrices.items())), u)
    x = np.array(u, float, order="C")
    rows, lagged = list(x), list(matrices.items())
    for t, row in enumerate(rows):
        for lag, matrix in lagged:
            if lag <= t:
                row += matrix.dot(rows[t - lag])
    return x


def invert_alone(coefficients: Mapping[int, float], u: np.ndarray) -> np.ndarray:
    """`invert` when no station hears another, so that each M_k is a number."""
    polynomial = np.r_[1, np.zeros(max(coefficients))]
    polynomial[list(coefficients)] = [-value for value in coefficients.values()]
    return np.ascontiguousarray(scipy.signal.lfilter([1], polynomial, u, axis=0))


def _invert_by_doubling(lag: int, matrix: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Add up x(t) = Σ M^j u(t - j lag). Each pass doubles the number of terms in the sum."""
    x = np.array(np.moveaxis(u, 1, -1), float, order="C")
    rows, power = x.reshape(-1, u.shape[1]), matrix.T
    shift = lag * len(rows) // len(x)
    while shift < len(rows) and np.abs(power).max() > 1e-20:
        rows[shift:] += rows[:-shift] @ power
        shift, power = 2 * shift, power @ power
    return np.ascontiguousarray(np.moveaxis(x, -1, 1))


def _is_scalar(matrix: Any) -> bool:
    """Whether a matrix is a multiple of the identity."""
    diagonal = matrix.diagonal()
    entries = matrix.data if sparse.issparse(matrix) else matrix
    return np.count_nonzero(entries) == np.count_nonzero(diagonal) and not np.ptp(diagonal)


def spectral_radius(matrices: Operator) -> float:
    """The factor per step by which the slowest solution of x(t) = Σ M_k x(t - k) changes."""
    if not matrices:
        return 0.0
    unit = int(np.gcd.reduce(list(matrices)))
    depth, size = max(matrices) // unit, next(iter(matrices.values())).shape[0]
    if depth * size <= _DENSE_ROOTS:
        companion = np.eye(depth * size, k=-size)
        for lag, matrix in matrices.items():
            columns = slice((lag // unit - 1) * size, lag // unit * size)
            companion[:size, columns] = matrix.toarray() if sparse.issparse(matrix) else matrix
        return float(np.abs(np.linalg.eigvals(companion)).max() ** (1 / unit))
    # Too large for all the eigenvalues: watch a solution grow, which gives about three digits.
    state = 1 + np.random.default_rng(0).standard_normal((depth, size))
    growth = []
    for _ in range(4000):
        new = sum(matrix @ state[lag // unit - 1] for lag, matrix in matrices.items())
        state = np.vstack([new, state[:-1]])
        norm = np.linalg.norm(state)
        if norm == 0:
            return 0.0
        state /= norm
        growth.append(np.log(norm))
    return float(np.exp(np.mean(growth[2000:]) / unit))


def is_stable(matrices: Operator) -> bool:
    """Whether every solution of x(t) = Σ M_k x(t - k) dies away."""
    # If each value is less than the largest of its forerunners, no root is needed.
    reach = sum(abs(matrix).sum(axis=1) for matrix in matrices.values())
    return bool(np.max(reach) < 1 - 1e-9) or spectral_radius(matrices) < 1 - 1e-9

"""From a covariance matrix to the prediction kernel (30), on plain arrays.

The data domain is the first rows of the matrix, and the prediction domain is all of them.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from stlib import checks

Modes: TypeAlias = int | Sequence[int] | np.ndarray | None
"""How many leading modes to keep, or their numbers counted from 1, or None for all."""

_ROUNDING = 1e-10  # a negative eigenvalue this small, relative to the largest, counts as zero


class Basis(NamedTuple):
    """Eigenvalues, largest first, and the eigenvectors as columns."""

    values: np.ndarray
    vectors: np.ndarray


def decompose(covariance: np.ndarray) -> Basis:
    """The EOFs of a covariance matrix, each starting positive; an error if it is not valid."""
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[::-1], vectors[:, ::-1]
    if values[-1] < -_ROUNDING * values[0]:
        raise ValueError(
            "autocovariance is not a valid covariance: it is not positive semidefinite, so some "
            f"sum of values would have a negative variance (an eigenvalue is {values[-1]:.3g}). "
            "If it is an estimate, make it with sample_autocovariance, which is always valid."
        )
    noise = max(len(values) * np.finfo(float).eps * values[0], -10 * values[-1])
    first = (abs(vectors) > 1e-4 * abs(vectors).max(axis=0)).argmax(axis=0)
    signs = np.sign(vectors[first, np.arange(len(values))])
    return Basis(np.where(values > noise, values, 0.0), vectors * signs)


def select(name: str, modes: Modes, size: int) -> np.ndarray:
    """The positions of the chosen `modes` in a domain that has `size` of them."""
    if modes is None:
        return np.arange(size)
    if np.ndim(modes) == 0:
        numbers = list(range(1, min(checks.integer(name, modes), size + 1) + 1))
    else:
        listed = np.asarray(modes).tolist()
        numbers = sorted(checks.integer(f"Each mode number in {name}", m) for m in listed)
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(f"{name} must list at least one mode, and none twice, not {modes!r}.")
    if numbers[-1] > size:
        raise ValueError(f"{name} is {modes!r}, but the domain has only {size} modes. Keep fewer.")
    return np.array(numbers) - 1


def kept(basis: Basis, positions: np.ndarray) -> Basis:
    """The chosen modes, less those without variance: the data never holds any of them."""
    positions = positions[basis.values[positions] > 0]
    return Basis(basis.values[positions], basis.vectors[:, positions])


def optimal_kernel(covariance: np.ndarray, data: Basis, whole: Basis | None = None) -> np.ndarray:
    """The weights (30) that each time of the prediction domain gives to each datum.

    `data` and `whole` are the retained modes of the two domains. Without `whole`, its modes add
    up to the covariance itself, and this is (29).
    """
    n_data = len(data.vectors)
    if whole is None:
        response = covariance[:, :n_data] @ data.vectors
    else:
        overlap = whole.vectors[:n_data].T @ data.vectors
        response = (whole.vectors * whole.values) @ overlap
    return (response / data.values) @ data.vectors.T


def mean_squared_error(kernel: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The error variance (6) of any kernel, at each time of the prediction domain."""
    n_data = kernel.shape[1]
    shared = (kernel * covariance[:, :n_data]).sum(axis=1)
    own = (kernel @ covariance[:n_data, :n_data] * kernel).sum(axis=1)
    return np.maximum(np.diag(covariance) - 2 * shared + own, 0)

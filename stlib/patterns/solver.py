"""The leading singular vectors of a weighted, centred field, and the rule for their signs."""

import numpy as np
from scipy import linalg

from stlib.patterns import tiles
from stlib.patterns.centred import Centred

# A Gram matrix holds its eigenvalues to about 1e-16 of the largest. One that is this fraction
# of the largest therefore still has ten good digits.
_GRAM_LIMIT = 1e-6


def _gram(departures: np.ndarray, weights: np.ndarray, wide: np.ndarray) -> np.ndarray:
    departures *= weights
    return departures @ departures.conj().T if wide else departures.conj().T @ departures


def _r_factor(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _triangle(departures: np.ndarray, weights: np.ndarray, wide: np.ndarray) -> np.ndarray:
    departures *= weights
    return _r_factor(departures.conj().T if wide else departures)


def _short_side(data: Centred, weights: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """`k` singular values, and their vectors over times or over sites, whichever are fewer."""
    size, wide = min(data.shape), data.shape[0] <= data.shape[1]
    strips = tiles.strips(data.values, whole_axis=0 if wide else 1)

    def arguments(_: slice, sites: slice) -> tuple[np.ndarray, ...]:
        return weights[sites], np.array(wide)

    gram = np.zeros((size, size), data.mean.dtype)
    for _, part in data.visit(_gram, strips, arguments):
        gram += part
        del part
    # The transpose is in LAPACK's order, which saves a copy, and has the conjugate vectors.
    values, vectors = linalg.eigh(
        gram.T, subset_by_index=(size - k, size - 1), overwrite_a=True, check_finite=False
    )
    if values.size == k and values[0] > _GRAM_LIMIT * values[-1]:
        return np.sqrt(values[::-1]), vectors[:, ::-1].conj()

    # Squaring has lost the small modes. The R of a QR factorisation has the same singular
    # values as the field, is built a strip at a time too, and squares nothing.
    del gram, vectors
    triangle = np.zeros((0, size), data.mean.dtype)
    for _, part in data.visit(_triangle, strips, arguments):
        triangle = _r_factor(np.vstack([triangle, part]))
    _, values, rows = np.linalg.svd(triangle, full_matrices=False)
    return values[:k], rows[:k].conj().T


def leading_modes(data: Centred, weights: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Scores (time, mode) and patterns (mode, site) of at most `k` modes, up to the rank."""
    values, vectors = _short_side(data, weights, k)
    offset = np.sqrt(data.shape[0]) * np.linalg.norm(weights * data.mean)
    real = values > np.finfo(float).eps * (max(data.shape) * values[0] + 4 * offset)
    real[0] = True
    values, vectors = values[real], vectors[:, real]
    if data.shape[0] > data.shape[1]:
        vectors = np.linalg.qr(data.times(weights[:, None] * vectors))[0]
    # Regressing the field on the scores also gives the pattern where the weight is zero.
    patterns = data.premultiplied((vectors / values).conj().T)
    if values[-1] ** 2 < _GRAM_LIMIT * values[0] ** 2:
        # Rounding leaves a trace of the large modes in the small ones: Gram-Schmidt removes it.
        overlap = np.linalg.cholesky((patterns * weights**2) @ patterns.conj().T)
        patterns = linalg.solve_triangular(overlap, patterns, lower=True)
    return vectors * values, patterns


def peak_signs(rows: np.ndarray) -> np.ndarray:
    """For each row, the factor of size one that makes its largest element real and positive.

    Of elements that tie to six digits the first counts, so that rounding never decides.
    """
    size = np.abs(rows)
    first = (size >= (1 - 1e-6) * size.max(axis=1, keepdims=True)).argmax(axis=1)
    peak = rows[np.arange(len(rows)), first]
    return np.where(peak == 0, 1, np.sign(peak).conj())

"""The sample statistics of section 8.1, from which a model is estimated."""

import numpy as np
import pandas as pd
import xarray as xr

from stlib import checks, fields
from stlib.trend.panel import Panel


def _split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values with zeros in the gaps, and ones where they exist: sums become products."""
    return np.nan_to_num(values), np.isfinite(values).astype(float)


def _ratio(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    return total / np.where(count > 0, count, np.nan)


def _contrast_products(values: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """For all i and j, the sum and the count of e(t) e(t + lag), where e = column i - column j."""
    (a, has_a), (b, has_b) = _split(values[: max(len(values) - lag, 0)]), _split(values[lag:])
    both = has_a * has_b
    half = (a * b).T @ both - (a * has_b).T @ (b * has_a)
    return half + half.T, both.T @ both


def difference_variogram(data: Panel) -> np.ndarray:
    """The matrix of the paper's V, which estimates γ_S + γ_b; NaN for pairs that never meet."""
    total, count = _contrast_products(data.differences, 0)
    return _ratio(np.maximum(total, 0), count) / 2


def product_variogram(data: Panel, min_lag: int) -> np.ndarray:
    """The paper's estimate of γ_b, from products at least `min_lag` years apart."""
    filled, seen = _split(data.differences)
    # All products of a series with itself add up to its squared sum. Take the near ones away.
    total, count = (filled.T @ seen - seen.T @ filled) ** 2, (seen.T @ seen) ** 2
    for lag in range(min_lag):
        near, n_near = _contrast_products(data.differences, lag)
        total, count = total - (2 if lag else 1) * near, count - (2 if lag else 1) * n_near
    return _ratio(total, count) / 2


def slope_variogram(data: Panel) -> tuple[np.ndarray, np.ndarray]:
    """An estimate of γ_b from the least-squares slope of the gap between two stations.

    It is half of the squared slope less the slope's own variance, and is unbiased if years are
    uncorrelated. Also returns the sum of squared years about their mean, on which it rests.
    """
    values = data.values - np.nanmean(data.values, axis=0)
    filled, seen = _split(values)
    t = (data.years - data.years.mean())[:, None]
    squares, n = _contrast_products(values, 0)
    n = np.where(n >= 3, n, np.nan)
    sum_t, sum_e, sum_te = (t * seen).T @ seen, filled.T @ seen, (t * filled).T @ seen
    sum_e, sum_te = sum_e - sum_e.T, sum_te - sum_te.T
    spread = (t**2 * seen).T @ seen - sum_t**2 / n
    slope = (sum_te - sum_t * sum_e / n) / spread
    noise = (squares - sum_e**2 / n - slope**2 * spread) / (n - 2)
    return (slope**2 - noise / spread) / 2, spread


def pair_statistics(panel: fields.FieldLike, min_lag: int = 4) -> pd.DataFrame:
    """The points of the paper's Figures 6 and 7, with a row for each pair of stations.

    Returns
    -------
    pandas.DataFrame
        Indexed by the two stations. `km` is their distance, and `count` the one-year differences
        that they share; pairs that share none are left out. `variogram` estimates γ_S + γ_b.
        `products` is the paper's estimate of γ_b, from differences at least `min_lag` years
        apart. `slopes` is a far less noisy one, from the trend of the gap between the two.
        These last two are NaN where the shared record is too short.
    """
    data = Panel.of(panel)
    seen = np.isfinite(data.differences).astype(float)
    count = (seen.T @ seen).astype(int)
    i, j = np.nonzero(np.triu(count, 1))
    columns = {
        "km": data.km,
        "count": count,
        "variogram": difference_variogram(data),
        "products": product_variogram(data, checks.integer("min_lag", min_lag)),
        "slopes": slope_variogram(data)[0],
    }
    names = data.station_names()
    index = pd.MultiIndex.from_arrays([names[i], names[j]], names=["first", "second"])
    return pd.DataFrame({name: matrix[i, j] for name, matrix in columns.items()}, index)


def centred_autocorrelations(data: Panel, max_lag: int) -> np.ndarray:
    """The matrix of `autocorrelations`, over (lag, station)."""
    differences = data.differences
    complete = np.isfinite(differences).all(axis=0)
    filled, seen = _split(differences[:, complete] if complete.sum() >= 2 else differences)
    centred, seen = _split(differences - _ratio(filled.sum(axis=1), seen.sum(axis=1))[:, None])
    centred -= seen * np.nan_to_num(_ratio(centred.sum(axis=0), seen.sum(axis=0)))

    def mean_product(lag: int) -> np.ndarray:
        early = slice(max(len(seen) - lag, 0))
        count = (seen[early] * seen[lag:]).sum(axis=0)
        return _ratio((centred[early] * centred[lag:]).sum(axis=0), np.where(count >= 5, count, 0))

    products = np.array([mean_product(lag) for lag in range(max_lag + 1)])
    return _ratio(products, products[0])


def autocorrelations(panel: fields.FieldLike, max_lag: int = 10) -> xr.DataArray:
    """Each station's estimate of h over (lag, station): the curves of the paper's Figure 8.

    The one-year differences are first centred on the mean of the complete stations, or of all
    stations if fewer than two are complete. A lag with fewer than five products is NaN.
    """
    data = Panel.of(panel)
    values = centred_autocorrelations(data, checks.integer("max_lag", max_lag))
    result = data.layout.to_field(values, lag=np.arange(max_lag + 1)).rename("autocorrelation")
    result.attrs = {}
    return result

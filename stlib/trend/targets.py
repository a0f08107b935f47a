"""How what we want to know covaries with the stations: the paper's integrals over a region.

A nugget is taken as a fault of the stations, so it is no part of any target.
"""

import numpy as np

from stlib import geometry
from stlib.trend.model import CovarianceError, Model, evaluate
from stlib.trend.region import Region


def trend_at_points(
    model: Model, km: np.ndarray, to_points: np.ndarray
) -> tuple[np.ndarray, float]:
    """The vectors v of (4.7) over (point, station) for the trends at points, and their constant.

    Together with `Model.trend_covariance` they give the terms in γ_b of (4.6).
    """
    among = model.trend_spread(km)
    np.fill_diagonal(among, 0)
    across = model.trend_spread(to_points) - model.trend_spread(0.0) / 2
    return among.mean(axis=0) - across, float(among.mean())


def trend_of_region(
    model: Model, lat: np.ndarray, lon: np.ndarray, region: Region
) -> tuple[np.ndarray, float]:
    """The same for the mean trend of a region, the terms in γ_b of (4.5)."""
    if model.trend_variogram is None:
        return np.zeros(lat.size), 0.0
    to_points = geometry.distances(region.lat, region.lon, lat, lon)
    v, constant = trend_at_points(model, geometry.distances(lat, lon), to_points)
    within = model.trend_spread(geometry.distances(region.lat, region.lon))
    within -= model.trend_spread(0.0)
    return region.weights @ v, constant - region.weights @ within @ region.weights


def residual_of_region(
    model: Model, lat: np.ndarray, lon: np.ndarray, region: Region
) -> tuple[np.ndarray, float]:
    """The covariance Γ of (7.12) of a region's mean residual difference, and its variance."""

    def covariance(*other: np.ndarray) -> np.ndarray:
        km = geometry.distances(region.lat, region.lon, *other)
        return model.sigma_r**2 * region.weights @ evaluate(model.correlation, km, "correlation")

    return covariance(lat, lon), float(covariance() @ region.weights)


def refuse_negative_variance(variance: np.ndarray, scale: np.ndarray | float) -> None:
    """An error if a model that is valid at the stations is not valid over the region."""
    if (variance < -1e-8 * np.abs(scale)).any():
        raise CovarianceError(
            "The model is not a valid covariance over the region: an error variance comes out "
            "negative. Use an exponential variogram, or a region nearer to the stations."
        )

"""The point, box or polygon over which a trend or a change is averaged."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike

from stlib import checks
from stlib.fields.coordinates import eastward_order


def _check_places(lat: ArrayLike, lon: ArrayLike) -> None:
    if not (np.all(np.abs(lat) <= 90) and np.isfinite(lon).all()):
        raise ValueError(
            "A region needs finite longitudes, and latitudes within ±90°. Are the two swapped?"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """Part of the sphere, as points that each stand for a share of its area.

    Make one with `point`, `box`, `polygon` or `from_shape`. An area is cut into `cells` by
    `cells` pieces, and the paper's integrals become sums over their centres.

    Examples
    --------
    >>> Region.box(lat=(-20, -15), lon=(177, -178))
    Region of 900 point(s), centred at lat=-17.49, lon=179.50
    """

    lat: np.ndarray
    lon: np.ndarray
    weights: np.ndarray

    @classmethod
    def point(cls, lat: float, lon: float) -> "Region":
        """One place."""
        _check_places(lat, lon)
        return cls(np.array([float(lat)]), np.array([float(lon)]), np.ones(1))

    @classmethod
    def box(cls, lat: tuple[float, float], lon: tuple[float, float], cells: int = 30) -> "Region":
        """From `lat[0]` to `lat[1]`, and from `lon[0]` eastward to `lon[1]`, across 180° too."""
        _check_places(lat, lon)
        width = 360 if lon[1] - lon[0] >= 360 else (lon[1] - lon[0]) % 360
        middles = (np.arange(checks.integer("cells", cells)) + 0.5) / cells
        x, y = np.meshgrid(lon[0] + width * middles, min(lat) + np.ptp(lat) * middles)
        area = np.cos(np.radians(y)).ravel()
        return cls(y.ravel(), x.ravel(), area / area.sum())

    @classmethod
    def polygon(cls, lat: ArrayLike, lon: ArrayLike, cells: int = 30) -> "Region":
        """The inside of these corners. Each edge is straight in degrees, the short way round."""
        lat, lon = np.asarray(lat, dtype=float), np.asarray(lon, dtype=float)
        if lat.ndim != 1 or lat.shape != lon.shape or lat.size < 3:
            raise ValueError("A polygon needs the lat and the lon of three corners or more.")
        _check_places(lat, lon)
        ring = np.unwrap(np.append(lon, lon[0]), period=360)
        if abs(ring[-1] - ring[0]) > 180:
            raise ValueError("The polygon circles a pole. Use Region.box with lon=(0, 360).")
        return cls.from_shape(shapely.Polygon(np.column_stack([ring[:-1], lat])), cells)

    @classmethod
    def from_shape(cls, shape: shapely.Geometry, cells: int = 30) -> "Region":
        """A shapely polygon or multipolygon as drawn in the plane, with x = lon and y = lat."""
        if not shape.is_valid or shape.area == 0:
            reason = "it has no area" if shape.is_valid else shapely.is_valid_reason(shape)
            raise ValueError(f"The polygon is not usable: {reason}. List its corners in order.")
        west, south, east, north = shape.bounds
        _check_places([south, north], [west, east])
        edges = checks.integer("cells", cells) + 1
        pieces = []
        for part in shapely.get_parts(shape):  # so that distant islands keep their own centres
            x, y = np.meshgrid(np.linspace(west, east, edges), np.linspace(south, north, edges))
            grid = shapely.box(x[:-1, :-1], y[:-1, :-1], x[1:, 1:], y[1:, 1:]).ravel()
            cut = shapely.intersection(grid, part)
            pieces.extend(cut[shapely.area(cut) > 0])
        lon, lat = shapely.get_coordinates(shapely.centroid(pieces)).T
        area = shapely.area(pieces) * np.cos(np.radians(lat))
        return cls(lat, lon, area / area.sum())

    @classmethod
    def around(cls, lat: ArrayLike, lon: ArrayLike, cells: int = 30) -> "Region":
        """The smallest box that holds these places."""
        lat, lon = np.asarray(lat, dtype=float), np.asarray(lon, dtype=float)
        west, east = lon[eastward_order(lon)[[0, -1]]]
        return cls.box((lat.min(), lat.max()), (west, east), cells)

    def __repr__(self) -> str:
        lat, lon = self.weights @ self.lat, self.weights @ self.lon
        return f"Region of {self.lat.size} point(s), centred at lat={lat:.2f}, lon={lon:.2f}"


def region_or_box(region: Region | None, lat: np.ndarray, lon: np.ndarray) -> Region:
    """The user's region, or by default the box around the stations."""
    if region is None:
        return Region.around(lat, lon)
    if not isinstance(region, Region):
        raise TypeError(
            f"region must be a trend.Region, not {type(region).__name__}. Make one with "
            "Region.point, Region.box, Region.polygon or Region.from_shape."
        )
    return region

"""Four ways to say who is a neighbour of what order, each giving `Weights`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from stlib import checks, fields, geometry
from stlib.starima.record import read_sites
from stlib.starima.weights import Weights, as_weights, site_labels

_TABLE_2 = {
    1: ([3], [2], [4, 6]),
    2: ([3, 4], [1], [5, 8, 9]),
    3: ([1, 2, 4, 5], [6, 8], [7, 9]),
    4: ([2, 3, 8], [5, 9], [1, 6, 7, 10]),
    5: ([3, 6, 7, 8], [4], [2, 9, 10, 11]),
    6: ([5], [3, 7], [1, 4, 8]),
    7: ([5, 8, 11], [6, 10], [3, 4]),
    8: ([4, 5, 7, 10], [3, 9, 11], [2, 6]),
    9: ([10], [4, 8], [2, 3, 5, 11]),
    10: ([8, 9, 11], [7], [4, 5]),
    11: ([7, 10], [8], [5, 9]),
}
PAPER_NEIGHBOURS = tuple({i: row[order] for i, row in _TABLE_2.items()} for order in range(3))
"""The paper's Table 2, pieced together from a damaged scan: one table for each spatial order."""

Sites = tuple[np.ndarray, np.ndarray, tuple[Any, ...] | None]


def thiessen_weights(
    panel: xr.DataArray,
    orders: int = 1,
    boundary: Any = None,
    inverse_distance: bool = False,
    isolated: str = "error",
) -> Weights:
    """Stations whose Thiessen polygons share an edge, then their neighbours, and so on.

    `boundary` is the region of `geometry.thiessen_polygons`, such as a watershed. See
    `nearest_weights` for `panel` and `inverse_distance`, and `distance_weights` for `isolated`.
    """
    lat, lon, labels = sites = _sites(panel)
    i, j = geometry.thiessen_neighbours(lat, lon, boundary).T
    first = _links(i, j, lat.size)
    return _weigh(_rings(first, orders), labels, sites if inverse_distance else None, isolated)


def distance_weights(
    panel: xr.DataArray,
    limits: Sequence[float],
    inverse_distance: bool = False,
    isolated: str = "error",
) -> Weights:
    """Neighbours in bands of distance. `limits=[50, 100]` means up to 50 km, then 50 to 100 km.

    A station with no neighbour of some order is an "error", unless `isolated` is "zero": then
    its spatial lag of that order is zero. See `nearest_weights` for the other arguments.
    """
    lat, lon, labels = sites = _sites(panel)
    edges = np.array(limits, float, ndmin=1)
    if not edges.size or not (np.diff(edges, prepend=0) > 0).all():
        raise ValueError(f"limits must be distances in km that rise from above 0, not {limits}.")
    chords = 2 * np.sin(np.minimum(edges / geometry.EARTH_RADIUS, np.pi) / 2) + 1e-12
    points = geometry.unit_vectors(lat, lon)
    pairs = KDTree(points).query_pairs(chords[-1], output_type="ndarray")
    i, j = np.concatenate([pairs, pairs[:, ::-1]]).T
    band = np.searchsorted(chords, np.linalg.norm(points[i] - points[j], axis=1))
    links = [_links(i[band == b], j[band == b], lat.size) for b in range(edges.size)]
    return _weigh(links, labels, sites if inverse_distance else None, isolated)


def nearest_weights(
    panel: xr.DataArray, counts: Sequence[int], inverse_distance: bool = False
) -> Weights:
    """Neighbours by rank. `counts=[3, 3]` means the nearest three, then the next three.

    Parameters
    ----------
    panel
        A network or a grid with `lat` and `lon`. A grid's masked cells are left out.
    counts
        The number of neighbours of each order. A tie goes to the station that comes first.
    inverse_distance
        Whether the weights within an order fall as 1 / distance. If not, they are equal.

    Examples
    --------
    >>> from stlib import datasets
    >>> nearest_weights(datasets.load("irish_wind"), [3, 3])
    Weights for 12 stations; mean neighbours by order: 3.0, 3.0
    """
    lat, lon, labels = sites = _sites(panel)
    ends = np.cumsum([0, *(checks.integer("counts", n) for n in np.atleast_1d(counts))])
    if not 0 < ends[-1] < lat.size:
        raise ValueError(
            f"counts asks for {ends[-1]} neighbours, but each station has {lat.size - 1} others."
        )
    points = geometry.unit_vectors(lat, lon)
    # Ask for spare candidates and round, so that ties on a grid do not fall to rounding error.
    chord, index = KDTree(points).query(points, min(2 * ends[-1] + 9, lat.size))
    rows = np.arange(lat.size)[:, None]
    rank = np.lexsort((index, chord.round(10), index == rows))
    ranked = np.take_along_axis(index, rank, axis=1)
    links = [
        _links(np.repeat(rows, stop - start), ranked[:, start:stop].ravel(), lat.size)
        for start, stop in zip(ends, ends[1:])
    ]
    return _weigh(links, labels, sites if inverse_distance else None, "error")


def table_weights(
    table: Mapping[Any, Sequence[Any]] | Sequence[Mapping[Any, Sequence[Any]]],
    orders: int | None = None,
    inverse_distance: xr.DataArray | None = None,
    isolated: str = "error",
) -> Weights:
    """Neighbours that you list yourself, such as the gauges upstream.

    Parameters
    ----------
    table
        Maps each station to its neighbours; or a list of such tables, one for each order.
    orders
        With one table, how many orders to derive. Order 2 is the neighbours' neighbours.
    inverse_distance
        A panel with `lat` and `lon`, to make the weights fall as 1 / distance.
    isolated
        As in `distance_weights`.

    Examples
    --------
    >>> table_weights({"a": ["b"], "b": ["a", "c"], "c": ["b"]}).frame().loc["b"].tolist()
    [0.5, 0.0, 0.5]
    """
    tables = [table] if isinstance(table, Mapping) else list(table)
    if not tables or (len(tables) > 1 and orders not in (None, len(tables))):
        raise ValueError("Give one table for each order, or a single table and orders.")
    sites = None if inverse_distance is None else _sites(inverse_distance)
    labels = (sites and sites[2]) or tuple(tables[0])
    position = {label: i for i, label in enumerate(labels)}
    links = []
    for rows in tables:
        pairs = [(station, other) for station, others in rows.items() for other in others]
        unknown = [label for pair in pairs for label in pair if label not in position]
        if unknown:
            raise ValueError(f"table names {unknown[0]!r}, which is not one of the stations.")
        i, j = np.array([[position[a], position[b]] for a, b in pairs], int).reshape(-1, 2).T
        links.append(_links(i, j, len(labels)))
    if len(links) == 1 and orders is not None:
        links = _rings(links[0], orders)
    return _weigh(links, labels, sites, isolated)


def _sites(panel: xr.DataArray) -> Sites:
    """The latitude, longitude and label of each column that a fit would see."""
    panel = fields.standardise(panel, "panel", needs_time=False)
    if not {"lat", "lon"} <= set(panel.coords):
        raise ValueError(
            "panel needs lat and lon coordinates to find neighbours. Add them, as in "
            'panel.assign_coords(lat=("station", [...]), lon=...), or use table_weights.'
        )
    if "time" not in panel.dims:
        panel = panel.drop_vars("time", errors="ignore").expand_dims("time")
    layout = read_sites(panel, gaps="keep")[1]
    return *layout.lat_lon(), site_labels(layout)


def _links(i: np.ndarray, j: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(i), bool), (i, j)), shape=(size, size))


def _rings(first: sparse.csr_array, orders: int) -> list[sparse.csr_array]:
    """Who is reached in one step, who in two steps and no fewer, and so on."""
    rings, seen = [first], first + sparse.eye_array(first.shape[0], dtype=bool, format="csr")
    for _ in range(checks.integer("orders", orders) - 1):
        rings.append((rings[-1] @ first) > seen)
        seen = seen + rings[-1]
    return rings


def _weigh(
    links: list[sparse.csr_array],
    labels: tuple[Any, ...] | None,
    sites: Sites | None,
    isolated: str,
) -> Weights:
    """Scale each row to sum to one, as in (4); by inverse distance if `sites` is given."""
    checks.choice("isolated", isolated, ("error", "zero"))
    matrices = []
    for order, linked in enumerate(links, start=1):
        size = linked.shape[0]
        names = labels or range(size)
        i, j = linked.nonzero()
        alone = np.setdiff1d(np.arange(size), i)
        if alone.size and isolated == "error":
            raise ValueError(
                f"{alone.size} station(s) have no neighbour of order {order} (first: "
                f"{names[alone[0]]!r}). Choose other neighbourhoods or fewer orders, or pass "
                'isolated="zero" to set their spatial lag to zero.'
            )
        strength = np.ones(i.size)
        if sites is not None and i.size:
            points = geometry.unit_vectors(*sites[:2])
            chord = np.linalg.norm(points[i] - points[j], axis=1)
            if chord.min() < 1e-7:
                a, b = i[chord.argmin()], j[chord.argmin()]
                raise ValueError(
                    f"Stations {names[a]!r} and {names[b]!r} are at one place, so they have no "
                    "inverse distance. Merge them, drop one, or use equal weights."
                )
            strength = 1 / np.arcsin(np.minimum(chord / 2, 1))
        share = strength / np.bincount(i, strength, size)[i]
        matrices.append(sparse.csr_array((share, (i, j)), shape=(size, size)))
    return as_weights(Weights(tuple(matrices), labels))

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial import SphericalVoronoi

from stlib import geometry

R = geometry.EARTH_RADIUS


def test_distances_follow_the_law_of_cosines():
    lat, lon = np.random.default_rng(0).uniform([-90, -180], [90, 360], (9, 2)).T
    a, b = np.radians(lat[:4, None]), np.radians(lat[4:])
    turn = np.radians(lon[:4, None] - lon[4:])
    expected = R * np.arccos(np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(turn))
    assert_allclose(geometry.distances(lat[:4], lon[:4], lat[4:], lon[4:]), expected)
    assert (np.diag(geometry.distances(lat, lon)) == 0).all()


def test_global_cells_match_scipy():
    rng = np.random.default_rng(1)
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, 25))), rng.uniform(-180, 180, 25)
    voronoi = SphericalVoronoi(geometry.unit_vectors(lat, lon))
    globe = shapely.box(-180, -90, 180, 90)
    areas = geometry.thiessen_areas(lat, lon, globe)
    assert_allclose(areas, voronoi.calculate_areas() * R**2, rtol=1e-3)
    regions = [set(region) for region in voronoi.regions]
    pairs = [[i, j] for i in range(25) for j in range(25) if i != j and regions[i] & regions[j]]
    assert geometry.thiessen_neighbours(lat, lon, globe).tolist() == pairs


def test_every_point_lies_in_the_cell_of_its_nearest_station():
    rng = np.random.default_rng(2)
    lat, lon = rng.uniform([55, -20], [70, 30], (20, 2)).T
    y, x = rng.uniform([55, -20], [70, 30], (300, 2)).T
    cells = np.array(geometry.thiessen_polygons(lat, lon, shapely.box(-20, 55, 30, 70)))
    assert shapely.contains_xy(cells[geometry.distances(y, x, lat, lon).argmin(1)], x, y).all()


def test_the_date_line_changes_nothing():
    lat, lon = [-17, -18, -16, -19], np.array([-2.0, -0.5, 1, 2.5])
    across = (lon + 360) % 360 - 180
    expected = geometry.thiessen_areas(lat, lon)
    assert_allclose(geometry.thiessen_areas(lat, across), expected, rtol=1e-6)
    assert_allclose(geometry.thiessen_areas(lat, lon % 360), expected, rtol=1e-6)


def test_stations_at_one_place_share_a_cell():
    single = geometry.thiessen_areas([40, 41, 40], [5, 5, 7])
    box = geometry.default_boundary([40, 41, 40], [5, 5, 7])
    double = geometry.thiessen_areas([40, 41, 40, 40], [5, 5, 7, 365], box)
    assert_allclose(double, [single[0] / 2, single[1], single[2], single[0] / 2])


@pytest.mark.parametrize("n", [1, 2, 5])
def test_stations_in_a_row_get_equal_squares(n):
    areas = geometry.thiessen_areas(np.zeros(n), np.arange(n))
    assert_allclose(areas, (R * np.pi / 180) ** 2, rtol=1e-3)


def test_a_grid_has_no_diagonal_neighbours():
    lat, lon = np.repeat([40, 41, 42], 3), np.tile([0, 1, 2], 3)
    pairs = geometry.thiessen_neighbours(lat, lon)
    assert pairs[pairs[:, 0] == 4, 1].tolist() == [1, 3, 5, 7]


def test_a_ring_round_the_globe_has_equal_cells():
    areas = geometry.thiessen_areas(np.full(12, 70), np.arange(0, 360, 30))
    assert_allclose(areas, areas[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [0]), "one value for each"),
        (([0, np.nan], [0, 1]), "position 1"),
        (([-105], [40]), "swapped"),
        (([0], [0], [(0, 0), (1, 1), (1, 0), (0, 1)]), "do not cross"),
        (([0], [0], shapely.box(0, 0, 5e5, 5e5)), "in degrees"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        geometry.thiessen_areas(*arguments)

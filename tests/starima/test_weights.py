import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from stlib import starima


def network(lon):
    names = list("abcdefgh"[: len(lon)])
    coords = {"station": names, "lat": ("station", np.zeros(len(lon))), "lon": ("station", lon)}
    return xr.DataArray(np.ones((2, len(lon))), coords, ("time", "station"))


ROW = network([0.0, 1.0, 3.0, 7.0])


def test_the_papers_table_is_mutual_and_its_orders_do_not_overlap(weights):
    linked = np.array([w.toarray() > 0 for w in weights])
    assert (linked == linked.transpose(0, 2, 1)).all()
    assert linked.sum(axis=0).max() == 1
    assert_allclose([w.sum(axis=1) for w in weights], 1)


def test_nearest_neighbours_with_inverse_distances():
    found = starima.nearest_weights(ROW, [2, 1], inverse_distance=True)
    assert_allclose(found.frame(1).loc["b"], [2 / 3, 0, 1 / 3, 0])
    assert found.table()[2].tolist() == [["d"], ["d"], ["d"], ["a"]]


def test_thiessen_orders_count_steps():
    table = starima.thiessen_weights(ROW, orders=2).table()
    assert table[1].tolist() == [["b"], ["a", "c"], ["b", "d"], ["c"]]
    assert table[2].tolist() == [["c"], ["d"], ["a"], ["b"]]


def test_a_station_without_neighbours_is_named_or_zero():
    with pytest.raises(ValueError, match="no neighbour of order 1 .first: 'd'"):
        starima.distance_weights(ROW, [250])
    table = starima.distance_weights(ROW, [250, 500], isolated="zero").table()
    assert table[1].tolist() == [["b"], ["a", "c"], ["b"], []]
    assert table[2].tolist() == [["c"], [], ["a", "d"], ["c"]]


def test_two_stations_at_one_place():
    twins = network([0.0, 0.0, 1.0])
    assert starima.nearest_weights(twins, [1]).table()[1].tolist() == [["b"], ["a"], ["a"]]
    assert starima.thiessen_weights(twins).table()[1]["a"] == ["b", "c"]
    with pytest.raises(ValueError, match="'a' and 'b' are at one place"):
        starima.distance_weights(twins, [500], inverse_distance=True)


def test_a_table_with_distances_follows_the_panels_order():
    table = {"d": ["c"], "c": ["b"], "b": ["a", "c"], "a": ["b"]}
    found = starima.table_weights(table, inverse_distance=ROW)
    assert_allclose(found.frame().loc["b"], [2 / 3, 0, 1 / 3, 0])
    with pytest.raises(ValueError, match="names 'x'"):
        starima.table_weights({"a": ["x"]})


def test_labelled_weights_are_matched_to_the_panel(panel, weights):
    expected = starima.fit(panel, [w.toarray() for w in weights], d=0).params
    shuffled = panel.isel(station=np.random.default_rng(0).permutation(11))
    frames = [weights.frame(1).iloc[::-1], weights.frame(2)]
    for given in (weights, frames, [xr.DataArray(frame) for frame in frames]):
        assert_allclose(starima.fit(shuffled, given, d=0).params, expected, atol=1e-8)
    with pytest.raises(ValueError, match="the panel lacks station 11"):
        starima.fit(panel[:, :10], weights)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((3, 3)), r"shape \(3, 3\), but 11 stations"),
        (np.eye(11), "its own neighbour"),
        (1 - np.eye(11), "Divide each row"),
        (np.full((11, 11), np.nan), "missing"),
        (-np.eye(11)[::-1], "negative"),
        (np.zeros((11, 11)), "No station has a neighbour"),
        (pd.DataFrame(np.eye(11), index=range(1, 12)), "rows and columns"),
    ],
)
def test_bad_weights_are_named(panel, matrix, message):
    with pytest.raises(ValueError, match=message):
        starima.fit(panel, [matrix], ma=(1,))

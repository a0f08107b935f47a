import numpy as np
import pytest

from stlib import datasets, fields, lattice
from stlib.lattice import PAPER_MODELS, Model, Process

FIELDS = [
    ("z500", (30, 60), (-30, 10), 2),
    ("z500", (-70, -30), (100, 170), 2),
    ("z500", (40, 45), (0, 60), 1),
    ("z500", (-15, 15), (150, 180), 1),
    ("sst", (-10, 10), (190, 260), 2),
    ("u10", (-20, 30), (150, 220), 1),
]


def cut(name, lat, lon, step):
    return fields.box(datasets.load(name), lat, lon)[:180, ::step, ::step]


@pytest.mark.parametrize("where", FIELDS)
def test_no_point_of_a_fine_grid_is_higher(where):
    result = lattice.fit(cut(*where), PAPER_MODELS["5.3"])
    grid = np.linspace(-0.1, 0.7, 801)
    highest = max(result.profile(np.c_[0 * grid + beta, grid]).max() for beta in grid)
    assert result.loglik - 50 < highest <= result.loglik + 1e-6


@pytest.mark.parametrize("where", FIELDS)
def test_the_winner_does_not_depend_on_the_starts(where):
    field, model = cut(*where), PAPER_MODELS["5.4"]
    wide = lattice.fit(field, model, starts=2000, rng=10).loglik
    assert [lattice.fit(field, model, rng=k).loglik for k in range(3)] == pytest.approx(
        [wide] * 3, abs=1e-4
    )


@pytest.mark.parametrize(
    ("model", "shape", "truth"),
    [
        (Model(spatial={0: 1}), (7, 9), [0.5, 0.3, 0.2, 0.45]),
        (Model(spatial={0: 1}), (6, 5), [0.5, -0.3, -0.6, -0.4]),
        (Model(spatial={0: 1}, variance="site"), (5, 6), [0.4, 0.3, 0.35, 0.3]),
        (Model(spatial={0: 2}, symmetric=True), (5, 5), [0.4, 0.3, 0.1, -0.05]),
    ],
)
def test_a_truth_beyond_the_walls_is_found(model, shape, truth):
    process = Process(model, shape, truth)
    field = process.simulate(400, rng=0)
    result = lattice.fit(field, model)
    assert result.loglik > lattice.loglik(field, process)
    assert (abs(result.params - truth) < 4 * result.stderr()).all()


def test_the_result_reports_the_search_and_the_state_of_a0(heights):
    free = lattice.fit(heights, PAPER_MODELS["5.3"])
    for words in ("indefinite, with 3", "nearly singular", f"{free.search.starts} starts"):
        assert words in repr(free)
    assert free.search.hits > 10 and free.search.margin > 0
    confined = lattice.fit(heights, PAPER_MODELS["5.3"], positive_definite=True)
    assert confined.process.eigenvalues.min() > 0 and "indefinite" not in repr(confined)
    assert confined.loglik == pytest.approx(-185_544.3, abs=0.05)
    np.testing.assert_allclose(confined.params[:2], [0.2375, 0.2796], atol=1e-4)

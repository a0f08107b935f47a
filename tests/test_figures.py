import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from stlib import datasets, fields, notebook, plot

DRAWINGS = {
    "line": lambda ax, z: ax.plot(z.ravel()),
    "small line beside a large": lambda ax, z: ax.plot(np.c_[z.ravel(), 1e6 * np.arange(z.size)]),
    "scatter": lambda ax, z: ax.scatter(z.ravel(), np.arange(z.size)),
    "colours": lambda ax, z: ax.scatter(*np.indices(z.shape), c=z),
    "bars": lambda ax, z: ax.bar(range(12), z[0]),
    "band": lambda ax, z: ax.fill_between(range(12), z[0], z[1]),
    "error bars": lambda ax, z: ax.errorbar(range(12), z[1], abs(z[0])),
    "mesh": lambda ax, z: ax.pcolormesh(z),
    "image": lambda ax, z: ax.imshow(z),
    "contours": lambda ax, z: ax.contourf(z),
    "arrows": lambda ax, z: ax.quiver(z, z * 0 + 1),
    "inset": lambda ax, z: ax.inset_axes((0, 0, 0.5, 0.5)).plot(z[0]),
    "reference line": lambda ax, z: ax.axhline(z[0, 0]),
    "span": lambda ax, z: ax.axvspan(z[0, 0], 5),
    "note": lambda ax, z: ax.annotate("here", (z[0, 0], 0)),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", DRAWINGS)
def test_the_text_form_follows_the_numbers_but_not_rounding_error(kind):
    def text(values):
        figure, ax = plt.subplots()
        DRAWINGS[kind](ax, values)
        return notebook.describe_figure(figure)

    z = np.random.default_rng(0).normal(size=(10, 12))
    nudged, swapped = z.copy(), z.copy()
    nudged[0, 0] += 0.05
    swapped[0, [0, 5]] = z[0, [5, 0]]
    assert text(z) == text(z * (1 + 1e-13))
    assert len({text(z), text(nudged), text(swapped), text(-z), text(1.01 * z)}) == 5


def test_glue_refuses_an_unformatted_float():
    with pytest.raises(TypeError, match="Format rmse"):
        notebook.glue(rmse=0.1 + 0.2)


def test_a_map_across_greenwich_is_in_one_piece_and_centred():
    anomaly = fields.anomalies(fields.box(datasets.load("z500"), (40, 60), (-20, 20)))[0]
    cells = plot.field_map(anomaly - anomaly.mean())
    assert cells.axes.get_xlim() == (-21.25, 21.25)
    assert cells.norm.vmin == -cells.norm.vmax
    assert any(c.get_gid() == "coastlines" and c.get_segments() for c in cells.axes.collections)


def test_a_map_needs_one_time():
    with pytest.raises(ValueError, match="Select one time"):
        plot.field_map(datasets.load("u10"))
    with pytest.raises(ValueError, match="with lat and lon"):
        plot.field_map(xr.DataArray(np.ones((3, 3))))

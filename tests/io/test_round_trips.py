"""Seeded property tests: whatever is written, in whichever way, is read back or clearly refused."""

import csv
import warnings
from io import StringIO

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from stlib import io
from tests.io.providers import fixed

SEEDED = settings(
    derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
IDS = ["007", "7", "NA", "nan", "Zürich", "St. John's", "A, B", "1e3", 'the "Rock"', "x;y"]


@st.composite
def panels(draw, freq=None):
    ids = sorted(draw(st.lists(st.sampled_from(IDS), min_size=1, max_size=4, unique=True)))
    start = draw(st.dates(pd.Timestamp("1850").date(), pd.Timestamp("2050").date()))
    freq = freq or draw(st.sampled_from(["D", "MS", "YS"]))
    time = pd.date_range(start, periods=draw(st.integers(3, 14)), freq=freq)
    cells = st.integers(-9000, 9000).map(lambda n: n / 100) | st.just(np.nan)
    values = draw(arrays(float, (time.size, len(ids)), elements=cells))
    values[[0, 1, -1]] = np.nan_to_num(values[[0, 1, -1]])  # these fix the step and the span
    return xr.DataArray(values, {"time": time, "station": ids})


@SEEDED
@given(
    panel=panels(),
    long=st.booleans(),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    spelling=st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%d %b %Y", "%B %d, %Y"]),
    gap=st.sampled_from(["", "NA", "-9999", "-999.9"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Our gauges\n\n", "# Date: 2020-01-01\n"]),
    random=st.randoms(),
)
def test_tables(write, panel, long, separator, mark, spelling, gap, encoding, title, random):
    frame = panel.to_pandas().dropna(how="all")
    frame = frame.map(lambda v: (gap if np.isnan(v) else str(v)).replace(".", mark))
    frame.index = frame.index.strftime(spelling)
    header, rows = ["Date", *frame.columns], [[t, *row] for t, row in frame.iterrows()]
    if long:
        header, rows = ["date", "site", "rain"], [[*k, v] for k, v in frame.stack().items()]
    random.shuffle(rows)
    text = StringIO()
    csv.writer(text, delimiter=separator).writerows([header, *rows])
    path = write(title + text.getvalue(), encoding=encoding)
    xr.testing.assert_equal(io.read_stations(path, dayfirst=True), panel)


@SEEDED
@given(counts=arrays(int, (3, 12), elements=st.integers(-9999, 99999)), strip=st.booleans())
def test_fixed_width(write, counts, strip):
    counts[0, 0] = 1
    lines = [fixed(f"XXM00012345{1990 + i}TAVG", row, 12) for i, row in enumerate(counts)]
    result = io.read_stations(write("\n".join(t.rstrip() if strip else t for t in lines)))
    assert_array_equal(result[:, 0], np.where(counts == -9999, np.nan, counts / 100).ravel())


@settings(SEEDED, max_examples=300)
@given(
    text=st.sampled_from(
        [
            "date,A,B\n2001-01-13,1.5,2\n2001-01-14,3,4\n",
            "id;year;month;v;lat;lon\nA;2001;1;1,5;4;5\nB;2001;2;2;6;7\n",
            "id,1990,1991\nA,1,2\n",
            "XXM00012345,20000201,PRCP,5,,,6,\nXXM00012345,20000202,PRCP,7,,,6,\n",
            fixed("XXM000123452000TAVG", [1, 2], 12),
        ]
    ),
    edits=st.lists(
        st.tuples(st.integers(0, 70), st.text(',;"\n -.:09eé\0', max_size=2)), max_size=3
    ),
)
def test_a_damaged_file_is_read_or_refused_in_our_own_words(write, text, edits):
    for place, new in edits:
        text = text[:place] + new + text[place + 1 :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", io.ReadWarning)
        try:
            assert io.read_stations(write(text)).dims == ("time", "station")
        except ValueError as error:
            assert "data.csv" in str(error) or str(error).startswith("Station"), repr(text)


@settings(SEEDED, max_examples=20)
@given(
    west=st.integers(0, 11),
    width=st.integers(1, 12),
    signed=st.booleans(),
    order=st.permutations(["time", "lat", "lon"]),
    format=st.sampled_from(["NETCDF3_CLASSIC", "NETCDF4"]),
    random=st.randoms(),
)
def test_grids(tmp_path, west, width, signed, order, format, random):
    lon = 30.0 * (west + np.arange(width))
    time, lat = pd.date_range("2000", periods=3), [-10.0, 0, 10]
    coords = {"time": time, "lat": lat, "lon": (lon + 180) % 360 - 180 if signed else lon % 360}

    def planted(grid):
        return grid.time.dt.day * 1e6 + grid.lat * 1e3 + grid.lon % 360

    field = planted(xr.Dataset(coords=coords)).rename("v").transpose(*order)
    field = field.isel({d: random.sample(range(n), n) for d, n in field.sizes.items()})
    field.to_netcdf(tmp_path / "grid.nc", format=format)
    result = io.read_field(tmp_path / "grid.nc")
    assert result.shape == (3, 3, width)
    assert_array_equal(result, planted(result))
    assert np.diff(result.lon) == pytest.approx(30) and (np.diff(result.lat) > 0).all()

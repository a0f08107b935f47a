"""The readers' time and memory at a usual size, and at ten times that."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.harness import Row, peak_bytes, timed
from stlib import io

MONTHS = pd.date_range("1961", periods=720, freq="MS")
DAYS = pd.date_range("1991", "2020-12-31")


def table(times: pd.DatetimeIndex, n_stations: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(10, 8, (times.size, n_stations)).round(1)
    ids = pd.Index([f"XXM{i:08}" for i in range(n_stations)], name="station")
    return pd.DataFrame(values, times.rename("date"), ids)


# Each of these writes a file of size n, and returns the values that are in it.
def wide(path: Path, n: int) -> np.ndarray:
    frame = table(MONTHS, n)
    (frame.to_excel if path.suffix == ".xlsx" else frame.to_csv)(path)
    return frame.values


def long(path: Path, n: int) -> np.ndarray:
    frame = table(MONTHS, n)
    frame.stack().rename("value").to_csv(path)
    return frame.values


def ghcn(path: Path, n: int) -> np.ndarray:
    daily = path.suffix == ".dly"
    frame = table(DAYS if daily else MONTHS, n)
    period, stamp, width, per_degree = ("MS", "%Y%m", 31, 10) if daily else ("YS", "%Y", 12, 100)
    with path.open("w") as file:
        for start, block in (per_degree * frame).round().astype(int).resample(period):
            for station, counts in zip(frame, block.values.T.tolist()):
                slots = "".join(f"{c:5}   " for c in counts + [-9999] * (width - len(counts)))
                print(f"{station}{start:{stamp}}TAVG{slots}", file=file)
    return frame.values


def grid(path: Path, n: int) -> np.ndarray:
    values = np.random.default_rng(0).integers(5000, 6000, (n, 73, 144), np.int16)
    coords = {
        "time": pd.date_range("2000", periods=n),
        "lat": np.linspace(90, -90, 73),
        "lon": np.arange(144) * 2.5,
    }
    packing = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 5500.0, "_FillValue": 32766}
    field = xr.DataArray(values.astype(np.float32), coords, name="hgt")
    field.to_netcdf(path, encoding={"hgt": packing})
    return values[:, ::-1]


CASES: list[tuple[str, str, Callable[[Path, int], np.ndarray], int]] = [
    ("a wide CSV of 720 months, {:,} to {:,} stations", ".csv", wide, 100),
    ("a long CSV of 720 months, {:,} to {:,} stations", ".csv", long, 100),
    ("a workbook of 720 months, {:,} to {:,} stations", ".xlsx", wide, 20),
    ("60 years of GHCN-Monthly, {:,} to {:,} stations", ".dat", ghcn, 100),
    ("30 years of GHCN-Daily, {:,} to {:,} stations", ".dly", ghcn, 10),
    ("packed NetCDF of 73 × 144, {:,} to {:,} maps", ".nc", grid, 365),
]


def run() -> Iterator[Row]:
    for work, suffix, write, usual in CASES:
        seconds, megabytes, agrees = [], [], True
        for n in (usual, 10 * usual):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"data{suffix}")
                truth = write(path, n)
                call = partial(io.read_field if suffix == ".nc" else io.read_stations, path)
                result = timed(call)
                seconds.append(result.seconds)
                megabytes.append(peak_bytes(call) / 1e6)
                agrees &= np.allclose(result.value, truth)
        slower, bigger = seconds[1] / seconds[0], megabytes[1] / megabytes[0]
        yield Row(
            f"Reading {work.format(usual, 10 * usual)}",
            f"{slower:.1f}× the time ({seconds[0]:.2g} s, then {seconds[1]:.2g} s); "
            f"{megabytes[0]:,.0f} MB, then {megabytes[1]:,.0f} MB",
            "at most 15× in both",
            max(slower, bigger) <= 15,
            agrees,
        )

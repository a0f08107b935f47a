"""Time and peak memory of the readers at a usual size and at ten times that.

Run it with ``python -m tests.io.growth``. It is a measurement, not a test.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from stlib import io
from tests.io.providers import fixed, psl

MONTHS = pd.date_range("1961", periods=720, freq="MS")


def table(n_stations):
    values = np.random.default_rng(0).normal(10, 8, (MONTHS.size, n_stations)).round(1)
    ids = pd.Index([f"XXM{i:08}" for i in range(n_stations)], name="station")
    return pd.DataFrame(values, MONTHS.rename("date"), ids)


def monthly(path, n):
    counts = (100 * table(n)).round().astype(int)
    years = (
        (s, 1961 + i, row) for s in counts for i, row in enumerate(counts[s].values.reshape(-1, 12))
    )
    path.write_text("\n".join(fixed(f"{s}{year}TAVG", row, 12) for s, year, row in years))


def grid(path, n):
    values = np.random.default_rng(0).normal(5500, 50, (n, 73, 144))
    days = pd.date_range("2000", periods=n)
    psl(path, "hgt", values, days, np.linspace(-90, 90, 73), np.arange(144) * 2.5, "m")


CASES = {
    "wide.csv": (100, lambda path, n: table(n).to_csv(path)),
    "long.csv": (100, lambda path, n: table(n).stack().rename("value").to_csv(path)),
    "wide.xlsx": (20, lambda path, n: table(n).to_excel(path)),
    "monthly.dat": (100, monthly),
    "grid.nc": (365, grid),
}


def measure(path):
    read = io.read_field if path.suffix == ".nc" else io.read_stations
    seconds = []
    for _ in range(2):
        start = time.process_time()
        shape = read(path).shape
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{shape}: {path.stat().st_size / 1e6:.1f} MB, {min(seconds):.2f} s, {peak / 1e6:.0f} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, (usual, write) in CASES.items():
            for n in (usual, 10 * usual):
                path = Path(folder, f"{n}-{name}")
                write(path, n)
                print(name, measure(path), flush=True)

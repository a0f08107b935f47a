"""Visit a (time, site) matrix one tile at a time, whether it is in memory or chunked by dask."""

from collections.abc import Callable, Iterator
from itertools import pairwise, product
from typing import Any, TypeAlias

import numpy as np

from stlib import resources

Tile: TypeAlias = tuple[slice, slice]
"""Rows and columns."""

Task: TypeAlias = tuple[Tile, tuple[Any, ...]]
"""A tile, and what a function needs beside the tile's values."""

_TILE_BYTES = 32e6
_SHARES = 16  # about one part in so many of a matrix is in use at once


def is_chunked(values: Any) -> bool:
    """Whether `values` is a dask array."""
    return hasattr(values, "dask")


def cuts(length: int, bytes_each: float) -> list[slice]:
    """Slices of range(length), each a small share of the whole; a small whole is not cut."""
    size = min(_TILE_BYTES, max(length * bytes_each / _SHARES, 2.5e5))
    step = max(1, int(size / bytes_each))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def strips(values: Any, whole_axis: int) -> list[Tile]:
    """Tiles that each span all times (`whole_axis=0`) or all sites (1)."""
    whole = slice(0, values.shape[whole_axis])
    parts = cuts(values.shape[1 - whole_axis], 8 * values.shape[whole_axis])
    return [(part, whole) if whole_axis else (whole, part) for part in parts]


def cheapest(values: Any) -> list[Tile]:
    """The tiles that cost least to read: a dask array's own chunks."""
    if not is_chunked(values):
        return strips(values, whole_axis=int(values.shape[0] > values.shape[1]))
    rows, columns = (
        [slice(int(a), int(b)) for a, b in pairwise(np.cumsum((0, *sizes))) if b > a]
        for sizes in values.chunks
    )
    return list(product(rows, columns))


def visit(
    values: Any, function: Callable[..., Any], tasks: list[Task], what: str
) -> Iterator[tuple[Tile, Any]]:
    """Each task's tile, with `function(values[tile], *arguments)`.

    A dask array's tiles run on the active scheduler, a batch at a time. In a single graph, tiles
    that cut across the chunks would keep every chunk in memory until the last tile was done.
    """
    if not is_chunked(values):
        for tile, arguments in resources.progress(tasks, what):
            yield tile, function(values[tile], *arguments)
        return

    import dask

    share = min(8 * values.size / _SHARES, (resources.total_memory() or np.inf) / _SHARES)
    size = max(2, round(len(tasks) * share / (8 * values.size)))
    for start in resources.progress(range(0, len(tasks), size), what):
        batch = tasks[start : start + size]
        jobs = [dask.delayed(function)(values[tile], *arguments) for tile, arguments in batch]
        yield from zip((tile for tile, _ in batch), dask.compute(*jobs))

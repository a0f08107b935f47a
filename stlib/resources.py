"""Care for the user's time and machine: progress bars, and refusing work that cannot fit."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

_PATIENCE = 3.0  # seconds before a bar appears


def _someone_is_watching() -> bool:
    ipython = sys.modules.get("IPython")
    kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
    if kernel is not None:
        # JupyterLab lets a cell ask for input; the book's build and nbval do not.
        return bool(getattr(kernel, "_allow_stdin", False))
    return sys.stderr is not None and sys.stderr.isatty()


def progress(items: Iterable[T], what: str) -> Iterable[T]:
    """`items`, with a progress bar if they take more than a few seconds in interactive use."""
    if not _someone_is_watching():
        return items
    return tqdm(items, desc=what, delay=_PATIENCE, leave=False)


def total_memory() -> int | None:
    """The bytes of memory of this machine or container, or None if the system does not say."""
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return None
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else ""
    return min(total, int(text)) if text.isdigit() else total


def require_memory(n_bytes: float, what: str, way_out: str) -> None:
    """Refuse at once, rather than after minutes of swapping, if `what` cannot fit in memory."""
    total = total_memory()
    if total is not None and n_bytes > total:
        raise MemoryError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB, and this machine has "
            f"{total / 1e9:,.1f} GB. {way_out}"
        )

"""Rerun notebooks and store their outputs, which nbval then tests against.

    python -m tools.refresh [NOTEBOOK or FOLDER ...]

Pictures and timings are not stored: the build draws the figures, and their text form stays.
"""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from tools import notebooks

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def refresh(path: Path) -> None:
    """Run one notebook, and rewrite it only if every cell succeeds."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook,
        kernel_name="python3",
        extra_arguments=["--IPKernelApp.log_level=ERROR"],
        timeout=900,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    ).execute()
    notebook.metadata = {
        "kernelspec": KERNEL,
        "language_info": {"name": "python", "file_extension": ".py", "pygments_lexer": "ipython3"},
    }
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            for kind in [kind for kind in output.get("data", {}) if kind.startswith("image/")]:
                del output["data"][kind]
                output["metadata"].pop(kind, None)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in notebooks.find(sys.argv[1:]):
        start = time.perf_counter()
        try:
            refresh(path)
        except CellExecutionError as error:
            raise SystemExit(f"{path.name} failed, and is left as it was.\n{error}") from None
        print(f"{path.parent.name}/{path.name}: {time.perf_counter() - start:.0f} s")

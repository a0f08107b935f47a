"""Print the table of chapters/reference/speed.md.

python -m benchmarks [eofs] [lattice] [starima] [trend] [readers] [cluster]
"""

import importlib
import os
import platform
import sys

from stlib import checks

PARTS = ("eofs", "lattice", "starima", "trend", "readers", "cluster")

if __name__ == "__main__":
    threads = os.environ.get("OMP_NUM_THREADS", "default")
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, BLAS threads: {threads}\n")
    print("| Work | Result | Target | |\n|---|---|---|---|")
    wrong = False
    for part in sys.argv[1:] or PARTS:
        checks.choice("A benchmark", part, PARTS)
        for row in importlib.import_module(f"benchmarks.{part}").run():
            print(row, flush=True)
            wrong |= not row.agrees
    sys.exit(wrong)

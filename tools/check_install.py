"""Install the library in new environments, and run a chapter there from an empty folder.

    python -m tools.check_install

One environment gets a wheel built here. The other gets the last commit, through a git URL.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tools import notebooks

BOOK_TOOLS = {"jupyter-book", "sphinx", "myst-nb", "nbval", "pytest", "ipykernel", "dask"}


def output(*command: str | Path, cwd: Path | None = None) -> str:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def check(url: str, chapter: str, folder: Path) -> None:
    output(sys.executable, "-m", "venv", folder / "env")
    python = folder / "env" / ("Scripts" if os.name == "nt" else "bin") / "python"
    pip = (python, "-m", "pip")
    install = (*pip, "install", "--no-compile", "-c", notebooks.ROOT / "constraints.txt")
    output(*install, url)
    installed = {p["name"].lower() for p in json.loads(output(*pip, "list", "--format=json"))}
    if unwanted := {name.replace("_", "-") for name in installed} & BOOK_TOOLS:
        raise SystemExit(f"The library alone pulled in {sorted(unwanted)}.")
    output(*install, "stlib-climate[notebooks]")  # already installed, so only the extra is fetched

    empty = folder / "empty"
    empty.mkdir()
    found = output(python, "-c", "import stlib; print(stlib.__file__)", cwd=empty)
    if not Path(found.strip()).resolve().is_relative_to(folder.resolve()):
        raise SystemExit(f"The new environment takes stlib from {found}. Unset PYTHONPATH.")
    output(python, "-m", "ipykernel", "install", "--prefix", folder, "--name", "outside")
    os.environ["JUPYTER_PATH"] = str(folder / "share" / "jupyter")
    notebooks.run(Path(shutil.copy(notebooks.ROOT / "chapters" / chapter, empty)), "outside")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        output(sys.executable, "-m", "build", "-wn", "--outdir", work, notebooks.ROOT)
        check(next(work.glob("*.whl")).as_uri(), "practice/own-data.ipynb", work / "wheel")
        check(f"git+{notebooks.ROOT.as_uri()}", "lattice/theory.ipynb", work / "git")
    print("installs: 2 passed, 0 failed")

"""Build one notebook or one folder of them, without waiting for the whole book.

    python -m tools.preview NOTEBOOK or FOLDER

Links to the pages left out show as plain text.
"""

import subprocess
import sys
from pathlib import Path

import yaml

from tools import notebooks


def preview(target: str) -> int:
    """Build `target` under _build/preview, and return the build's exit code."""
    root = notebooks.ROOT
    pages = [p.relative_to(root).with_suffix("").as_posix() for p in notebooks.find([target])]
    out = root / "_build" / "preview" / "-".join(Path(target).with_suffix("").parts[-2:])
    out.mkdir(parents=True, exist_ok=True)
    rest = [{"file": page} for page in [*pages[1:], "chapters/reference/bibliography"]]
    toc = {"format": "jb-book", "root": pages[0], "chapters": rest}
    config = yaml.safe_load((root / "_config.yml").read_text(encoding="utf-8"))
    config["sphinx"]["config"]["suppress_warnings"] = ["ref", "myst.xref_missing"]
    command = [str(Path(sys.executable).with_name("jupyter-book")), "build", str(root), "--all"]
    for name, content in (("toc", toc), ("config", config)):
        (out / f"{name}.yml").write_text(yaml.safe_dump(content), encoding="utf-8")
        command += [f"--{name}", str(out / f"{name}.yml")]
    code = subprocess.run([*command, "-q", "-W", "--keep-going", "--path-output", out]).returncode
    print(f"Open {out / '_build' / 'html' / pages[0]}.html")
    return code


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit("Name one notebook or folder: make preview CHAPTER=chapters/lattice")
    sys.exit(preview(sys.argv[1]))

"""Build one notebook or one folder of them, without waiting for the whole book.

python -m tools.preview NOTEBOOK or FOLDER
"""

import sys
from pathlib import Path

from tools import build, notebooks


def preview(target: str) -> int:
    """Build `target` under _build/preview, and return the build's exit code."""
    paths = notebooks.find([target])
    pages = [notebooks.page_name(path) for path in paths]
    out = notebooks.ROOT / "_build" / "preview" / "-".join(Path(target).with_suffix("").parts[-2:])
    rest = [{"file": page} for page in [*pages[1:], "chapters/reference/bibliography"]]
    build.fill_cache(paths, out / "executed")
    toc = {"format": "jb-book", "root": pages[0], "chapters": rest}
    code = build.build(out / "executed", out, toc)
    print(f"Open {out / '_build' / 'html' / pages[0]}.html")
    return code


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit("Name one notebook or folder: make preview CHAPTER=chapters/lattice")
    sys.exit(preview(sys.argv[1]))

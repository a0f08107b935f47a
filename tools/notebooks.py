"""Find the book's notebooks, and read what they have stored."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stlib import claims

ROOT = Path(__file__).parents[1]


def find(paths: Sequence[str | Path] = ()) -> list[Path]:
    """The notebooks among or below `paths`; by default the whole book's."""
    found = []
    for path in map(Path, paths or [ROOT / "chapters"]):
        below = sorted(path.rglob("*.ipynb")) if path.is_dir() else [path.with_suffix(".ipynb")]
        if not below or not below[0].exists():
            raise SystemExit(f"There is no notebook at {path}. Try chapters/lattice/theory.ipynb.")
        found += [p.resolve() for p in below if ".ipynb_checkpoints" not in p.parts]
    return found


def cells(path: Path) -> list[dict[str, Any]]:
    """A notebook's cells, each with its source as one string."""
    stored = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell | {"source": "".join(cell["source"])} for cell in stored]


class Checked(NamedTuple):
    """A claim as a notebook checked it."""

    paper: str
    id: str
    ours: str
    page: str  # as Sphinx names it
    heading: str  # of the section


def checked_claims() -> Iterator[Checked]:
    """Every claim in the notebooks' stored outputs, which nbval keeps current."""
    for path in find():
        page, heading = path.relative_to(ROOT).with_suffix("").as_posix(), ""
        for cell in cells(path):
            if cell["cell_type"] == "markdown":
                titles = [line for line in cell["source"].splitlines() if line.startswith("##")]
                heading = titles[-1].lstrip("# ") if titles else heading
            for output in cell.get("outputs", ()):
                record = output.get("metadata", {}).get(claims.METADATA_KEY, {"ours": {}})
                for name, ours in record["ours"].items():
                    yield Checked(record["paper"], name, ours, page, heading)

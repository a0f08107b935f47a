"""Write copies of the notebooks for students: no solutions, no outputs, and plain Markdown.

    python -m tools.student [FOLDER]

The book's directives and cross-references become text that any Jupyter front end can show.
"""

import ast
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat

from stlib.notebook import GLUE_PREFIX
from tools import notebooks, refresh

AUTHORS = dict(zip(("wikle", "kim", "adamowski", "niu", "solna"), notebooks.PAPERS.values()))
SOLUTION_EDGE = re.compile(r"```\{solution-(start|end)\}.*?```", re.S)
EQUATION = re.compile(r"\$\$ \((\S+)\)")
EXERCISE = re.compile(r"(`{3,})\{exercise\} *(.*)\n:label: (\S+)\n((?s:.*?))\1")
ADMONITION = re.compile(r"(:{3,}|`{3,})\{(\w+)\} *(.*)\n(?::\w+:.*\n)*((?s:.*?))\1")
ROLE = re.compile(r"\{([a-z:]+)\}`([^`]+)`")


def without_solutions(path: Path) -> Iterator[dict[str, Any]]:
    """The cells outside the solutions, with an empty cell to work in where each one stood."""
    inside = False
    for cell in notebooks.cells(path):
        if cell["cell_type"] != "markdown":
            yield from [] if inside else [cell]
            continue
        # Splitting leaves text and the word "start" or "end" in turn.
        for position, piece in enumerate(SOLUTION_EDGE.split(cell["source"])):
            if position % 2:
                inside = piece == "start"
                if inside:
                    yield {"cell_type": "code", "source": "# Your answer", "metadata": {}}
            elif piece.strip() and not inside:
                yield cell | {"source": piece.strip()}


def figure_of(cell: dict[str, Any]) -> dict[str, str]:
    return cell["metadata"].get("mystnb", {}).get("figure", {})


@dataclass
class Chapter:
    """A notebook's remaining cells, and the numbers that its labels get."""

    path: Path
    cells: list[dict[str, Any]] = field(init=False)
    title: str = field(init=False)
    labels: dict[str, str] = field(init=False)
    glued: dict[str, str] = field(init=False)

    def __post_init__(self) -> None:
        self.cells = list(without_solutions(self.path))
        text = "\n".join(c["source"] for c in self.cells if c["cell_type"] == "markdown")
        self.title = re.findall(r"^# (.*)", text, re.M)[0]
        kinds = {
            "({})": EQUATION.findall(text),
            "Figure {}": [figure_of(c)["name"] for c in self.cells if "name" in figure_of(c)],
            "Exercise {}": [match[2] for match in EXERCISE.findall(text)],
        }
        self.labels = {
            label: form.format(number)
            for form, labels in kinds.items()
            for number, label in enumerate(labels, start=1)
        }
        self.glued = {
            output["metadata"]["scrapbook"]["name"]: ast.literal_eval(
                "".join(output["data"][f"{GLUE_PREFIX}text/plain"])
            )
            for cell in notebooks.cells(self.path)
            for output in cell.get("outputs", ())
            if "scrapbook" in output.get("metadata", {})
        }


def plain(text: str, chapter: Chapter, book: list[Chapter]) -> str:
    """MyST Markdown as ordinary Markdown."""

    def role(match: re.Match[str]) -> str:
        kind, target = match.groups()
        if kind == "glue:text":
            return chapter.glued[target]
        if kind.startswith("cite"):
            return "; ".join(AUTHORS[key.strip()] for key in target.split(","))
        if "<" in target:
            return target.split("<")[0].strip()
        owner = next((c for c in [chapter, *book] if target in c.labels), None)
        if owner is None:
            raise SystemExit(f"{chapter.path.name}: {match[0]} has no place in a student's copy.")
        return owner.labels[target] + ("" if owner is chapter else f" of “{owner.title}”")

    def quotation(match: re.Match[str]) -> str:
        lines = [f"**{match[3] or match[2].capitalize()}**", "", *match[4].strip().splitlines()]
        return "\n".join(f"> {line}".rstrip() for line in lines)

    text = EQUATION.sub(lambda m: rf"\tag{{{chapter.labels[m[1]].strip('()')}}}$$", text)
    # JupyterLab's MyST extension would give each $$ block a second number of its own.
    text = re.sub(r"\$\$(.*?)\$\$", r"\\begin{equation*}\1\\end{equation*}", text, flags=re.S)
    text = EXERCISE.sub(lambda m: f"### {chapter.labels[m[3]]}. {m[2]}\n{m[4]}", text)
    text = ROLE.sub(role, ADMONITION.sub(quotation, text))
    text = re.sub(r"^\(\S+\)=\n", "", text, flags=re.M)
    text = re.sub(r"(\.ipynb)#[\w-]+\)", r"\1)", text)
    return re.sub(r"\[([^\]]+)\]\((?!http)[^)]*\.md(#[^)]*)?\)", r"\1", text)


def student_copy(chapter: Chapter, book: list[Chapter]) -> Any:
    cells = []
    for cell in chapter.cells:
        if cell["cell_type"] == "markdown":
            cells.append(nbformat.v4.new_markdown_cell(plain(cell["source"], chapter, book)))
            continue
        cells.append(nbformat.v4.new_code_cell(cell["source"]))
        if figure := figure_of(cell):
            caption = plain(figure["caption"], chapter, book)
            name = chapter.labels.get(figure.get("name", ""), "Figure")
            cells.append(nbformat.v4.new_markdown_cell(f"**{name}.** {caption}"))
    return nbformat.v4.new_notebook(cells=cells, metadata=refresh.METADATA)


def write_copies(folder: Path) -> list[Path]:
    """Write every chapter below `folder`, which must not hold a student's work already."""
    book = [Chapter(path) for path in notebooks.find()]
    targets = [folder / c.path.relative_to(notebooks.ROOT / "chapters") for c in book]
    if taken := [target for target in targets if target.exists()]:
        raise SystemExit(f"{taken[0]} exists, and may hold answers. Move or delete {folder} first.")
    for target, copy in zip(targets, [student_copy(chapter, book) for chapter in book]):
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(copy, target)
    return targets


if __name__ == "__main__":
    out = Path(sys.argv[1]) if sys.argv[1:] else notebooks.ROOT / "_build" / "student"
    print(f"Wrote {len(write_copies(out))} notebooks to {out}")

"""Sphinx directives that build pages from data/published/ and the notebooks' stored outputs."""

import csv
import re
from html import escape
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.osutil import relative_uri

from stlib import claims
from tools import notebooks


def link(page: str, checked: notebooks.Checked) -> str:
    """The address, from `page`, of the section that checks a claim."""
    target = relative_uri(f"{page}.html", f"{checked.page}.html")
    return f"{target}#{nodes.make_id(checked.heading)}"


class Scoreboard(SphinxDirective):
    """``{scoreboard} lattice``: one paper's claims, each linked to where it is computed."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        paper = self.arguments[0]
        checked = {c.id: c for c in notebooks.checked_claims() if c.paper == paper}
        rows = list(claims.load(paper).values())
        html = f"<p>{len(rows)} claims: {claims.tally(rows)}.</p>"
        for verdict in claims.VERDICTS:
            lines = [self.row(c, checked.get(c.id)) for c in rows if c.verdict == verdict]
            if lines:
                html += (
                    f"<details><summary>{verdict.capitalize()} ({len(lines)})</summary>"
                    f'<div class="claims-table"><table class="claims">{claims.HTML_HEAD}'
                    f"<tbody>{''.join(lines)}</tbody></table></div></details>"
                )
        return [nodes.raw("", html, format="html")]

    def row(self, claim: claims.Claim, checked: notebooks.Checked | None) -> str:
        if checked is None:
            return claims.html_row(claim, "")
        return claims.html_row(claim, checked.ours, link(self.env.docname, checked))


class Errata(SphinxDirective):
    """``{errata} error`` or ``{errata} slip``: those corrections, paper by paper."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        checked = {(c.paper, c.id): c for c in notebooks.checked_claims()}
        html = ""
        for paper, authors in notebooks.PAPERS.items():
            items = [
                f'<li><p><a href="{link(self.env.docname, checked[paper, c.id])}">'
                f"{escape(c.where)}</a>. <em>Stated:</em> {escape(c.claim.rstrip('.'))}. "
                f"<em>Correction:</em> {escape(c.note)}</p></li>"
                for c in claims.load(paper).values()
                if c.erratum == self.arguments[0]
            ]
            if items:
                html += f"<p><strong>{escape(authors)}</strong></p><ul>{''.join(items)}</ul>"
        return [nodes.raw("", html, format="html")]


class EquationMap(SphinxDirective):
    """``{equation-map} lattice``: where the book has each of a paper's numbered equations."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        lines = ["| The paper's | What it is | In this book |", "|---|---|---|"]
        with open(claims.FOLDER / self.arguments[0] / "equations.csv", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                what = re.sub(r"([|*_<\[])", r"\\\1", row["what"])
                lines.append(f"| ({row['equation']}) | {what} | {{eq}}`{row['label']}` |")
        return self.parse_text_to_nodes("\n".join(lines))


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("scoreboard", Scoreboard)
    app.add_directive("errata", Errata)
    app.add_directive("equation-map", EquationMap)
    return {"parallel_read_safe": True}

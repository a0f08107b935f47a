"""The Sphinx directive that builds the scoreboard from the claims and the stored outputs."""

from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.osutil import relative_uri

from stlib import claims
from tools import notebooks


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
        page = relative_uri(f"{self.env.docname}.html", f"{checked.page}.html")
        return claims.html_row(claim, checked.ours, f"{page}#{nodes.make_id(checked.heading)}")


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("scoreboard", Scoreboard)
    return {"parallel_read_safe": True}

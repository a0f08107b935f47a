import re
from collections import Counter

from stlib import claims
from tools import notebooks

README = (notebooks.ROOT / "README.md").read_text(encoding="utf-8")


def test_the_totals_are_those_of_the_claims_tables():
    rows = [claim for paper in notebooks.PAPERS for claim in claims.load(paper).values()]
    errata = Counter(claim.erratum for claim in rows)
    totals = (
        f"{len(rows)} claims: {claims.tally(rows)}. Of the corrections, {errata['error']} concern "
        f"errors and {errata['slip']} are likely slips of printing or scanning."
    )
    assert totals in " ".join(README.split()), f"README.md should say: {totals}"


def test_the_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", README, re.S)[1], names)
    assert names["next_year"].sizes["time"] == 12 and names["warming"].stderr > 0

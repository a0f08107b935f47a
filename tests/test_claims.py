import pytest

from stlib import claims

ROWS = """id,where,claim,value,tolerance,basis,verdict,erratum,note
same,Table 1,A number,0.50,0.05,rounding,consistent,,
other,Table 1,Another,0.50,0.05,rounding,differs,,Other data.
wrong,Section 2,a < b,,,,corrected,error,It is the reverse.
picture,Figure 1,A picture,,,,not checkable,,We lack it.
"""


@pytest.fixture(autouse=True)
def paper(tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "claims.csv").write_text(ROWS)
    monkeypatch.setattr(claims, "FOLDER", tmp_path)


def test_verdicts_that_hold_are_shown():
    shown = claims.check("toy", {"same": 0.55, "other": 0.7, "wrong": (False, "3 > 2")})
    assert "same: paper 0.50 ± 0.05; ours 0.550; consistent" in repr(shown)
    assert "a &lt; b" in shown._repr_mimebundle_()[0]["text/html"]


@pytest.mark.parametrize("result", [{"same": 0.56}, {"other": 0.5}, {"wrong": (True, "")}])
def test_a_verdict_that_no_longer_holds_raises(result):
    with pytest.raises(claims.ClaimError, match=next(iter(result))):
        claims.check("toy", result)


@pytest.mark.parametrize(
    "result", [{"other": float("nan")}, {"wrong": 0.0}, {"picture": 1.0}, {"typo": 1.0}]
)
def test_a_meaningless_result_never_passes(result):
    with pytest.raises((TypeError, ValueError), match=next(iter(result))):
        claims.check("toy", result)

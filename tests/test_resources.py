import io
import sys
import time
from types import SimpleNamespace

import pytest

from stlib import resources


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, patience=0.0):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(resources, "_PATIENCE", patience)
    seen = [(time.sleep(0.01), item)[1] for item in resources.progress(range(3), "Counting")]
    assert seen == [0, 1, 2]
    return "Counting" in stream.getvalue()


def test_a_bar_needs_a_terminal_and_slow_work(monkeypatch):
    assert shown(monkeypatch, Terminal())
    assert not shown(monkeypatch, Terminal(), patience=1000)
    assert not shown(monkeypatch, io.StringIO())


@pytest.mark.parametrize("interactive", [True, False])
def test_a_notebook_shows_a_bar_only_to_a_person(monkeypatch, interactive):
    shell = SimpleNamespace(kernel=SimpleNamespace(_allow_stdin=interactive))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    assert shown(monkeypatch, io.StringIO()) == interactive


def test_work_beyond_the_machine_is_refused_with_the_way_out(monkeypatch):
    monkeypatch.setattr(resources, "total_memory", lambda: 8e9)
    resources.require_memory(7e9, "This", "Ask for less.")
    with pytest.raises(MemoryError, match=r"This would need about 9\.0 GB.* 8\.0 GB\. Ask for"):
        resources.require_memory(9e9, "This", "Ask for less.")

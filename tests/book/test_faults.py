import pytest

from tools import faults, notebooks


@pytest.mark.parametrize("fault", faults.load(), ids=lambda fault: fault.what)
def test_each_fault_can_still_be_planted(fault):
    assert fault.new in fault.planted()
    assert (notebooks.ROOT / "chapters" / f"{fault.notebook}.ipynb").exists()

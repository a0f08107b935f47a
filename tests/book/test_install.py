import subprocess
import sys
import zipfile

from tools import notebooks


def test_the_wheel_carries_the_data(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run([*build, notebooks.ROOT], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
    script = (
        "from stlib import claims, datasets\n"
        "print(datasets.FOLDER, [datasets.load(name).size for name in datasets.NAMES])\n"
        "assert claims.load('lattice') and datasets.coastlines()"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.startswith(str(tmp_path / "stlib" / "_data"))

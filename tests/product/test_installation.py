"""The wheel works outside the checkout, and without any extra."""

import os
import subprocess
import sys
import zipfile

import pytest
from support.montecarlo import ROOT

WITHOUT_EXTRAS = """
import sys
for name in ("jax", "numpyro", "pymc", "pytensor", "dask", "distributed", "arviz", "bambi"):
    sys.modules[name] = None

import critique, graphmod as gm
assert not {"pandas", "matplotlib", "scipy.stats", "xarray", "joblib", "arviz_stats"} & set(sys.modules)
assert "scipy.optimize" not in sys.modules
assert "unpacked" in critique.__file__

from critique.cli import DEMOS, main
assert main(["demo", "pumps"]) == 0
for call in (lambda: DEMOS["pumps"]().sample(sampler="nuts"), lambda: gm.from_pymc(None)):
    try:
        call()
    except ImportError as error:
        print(error)
"""


def test_the_wheel_alone(tmp_path):
    pytest.importorskip("hatchling")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", str(tmp_path)]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {f"{package}/py.typed" for package in ("nodes", "graphmod", "critique")} <= set(
            wheel.namelist()
        )
        wheel.extractall(tmp_path / "unpacked")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "unpacked")}
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRAS], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert 'pip install ".[nuts]"' in done.stdout and 'pip install ".[pymc]"' in done.stdout
    assert (tmp_path / "out" / "pumps" / "report.html").exists()

"""Every example runs, at a small size."""

import runpy
import sys

import pytest
from support.montecarlo import ROOT

EXAMPLES = ROOT / "examples"


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs(path, tmp_path, monkeypatch, capsys):
    draws_figures = '"--out"' in path.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [str(path), "--quick", *["--out", str(tmp_path)] * draws_figures])
    runpy.run_path(str(path), run_name="__main__")
    assert list(tmp_path.rglob("*.png")) if draws_figures else capsys.readouterr().out

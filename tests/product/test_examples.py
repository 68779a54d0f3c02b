"""Every example, run with `--quick`, prints what is kept in `outputs/` and draws the figures listed there.

`support.printed` says how outputs are compared, and how to refresh them.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.example_rules import RULES
from support.montecarlo import ROOT
from support.printed import REFRESH, differences, shift_seeds, without_noise

EXAMPLES = ROOT / "examples"
OUTPUTS = Path(__file__).parent / "outputs"


def run_example(path, monkeypatch, capsys):
    """What the example prints, and then a line for each file that it wrote."""
    arguments = [str(path), "--quick"]
    if '"--out"' in path.read_text("utf-8"):
        arguments += ["--out", "figures"]
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", arguments)
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    for figure in sorted(Path("figures").glob("*")):
        with Image.open(figure) as image:
            assert np.ptp(np.asarray(image.convert("L"))) > 0, f"{figure} is blank"
        printed += f"[wrote {figure.name}]\n"
    return printed


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_prints_what_is_kept(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shift_seeds(monkeypatch)
    kept = OUTPUTS / f"{path.stem}.txt"
    rules = RULES.get(path.stem, [])
    printed = run_example(path, monkeypatch, capsys)
    if REFRESH:
        kept.write_text(without_noise(printed, rules), "utf-8")
    found = differences(kept.read_text("utf-8"), printed, rules)
    assert not found, "\n".join(found)

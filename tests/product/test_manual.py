"""The manual's code runs and prints what the page shows, and its links lead somewhere.

A page's blocks run in order, with only the names that they define. A `text` block straight after a `python`
block is its output. `support.printed` says how outputs are compared, and how to refresh them.
"""

import re

import pytest
from support.montecarlo import ROOT
from support.printed import DECIMAL, REFRESH, Near, PValue, differences, shift_seeds, without_noise

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES_WITH_CODE = [page for page in PAGES if "```python" in page.read_text("utf-8")]
BLOCK = re.compile(r"```python\n(?P<code>.*?)```\n(?:\n*```text\n(?P<shown>.*?)```)?", re.DOTALL)
EXTRAS = {"numpyro": "numpyro", "pymc": "pymc", "samplers": "numpyro"}

AUDIT = [
    PValue(r"(?:p\s+=|adjusted)\s+(\S+)", score=0.6),
    Near(rf"({DECIMAL})\s+sd", absolute=0.2),
]
RULES = {
    "audit": AUDIT,
    "bringing-a-fit": [Near(DECIMAL, absolute=0.002)],
    "calibration": [Near(DECIMAL, absolute=0.01)],
    "influence": [Near(DECIMAL, absolute=0.1)],
    "local-critique": [Near(DECIMAL, relative=0.15), Near(r"tails +(\S+ +\S+)", absolute=0.005)],
    "pdms": [PValue(r"p_min = (\S+)", score=0.6)],
    "splitting": [Near(DECIMAL, absolute=0.01, relative=0.2)],
    "surprise": [Near(DECIMAL, absolute=0.005)],
    "tutorial": [Near(DECIMAL, absolute=0.1), *AUDIT],
}
"""Each page's tolerances: about four standard errors of the difference between two runs, plus rounding."""


def run_page(page, capsys):
    """Each block that shows an output, with what it really prints."""
    namespace = {}
    outputs = []
    for block in BLOCK.finditer(page.read_text("utf-8")):
        exec(compile(block["code"], page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        if block["shown"] is not None:
            outputs.append((block, printed))
    return outputs


def refresh(page, outputs, rules):
    text = page.read_text("utf-8")
    for block, printed in reversed(outputs):
        start, end = block.span("shown")
        text = text[:start] + without_noise(printed, rules) + text[end:]
    page.write_text(text, "utf-8")


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda page: page.stem)
def test_a_page_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    if page.stem in EXTRAS:
        pytest.importorskip(EXTRAS[page.stem])
    monkeypatch.chdir(tmp_path)
    shift_seeds(monkeypatch)
    rules = RULES.get(page.stem, [])
    outputs = run_page(page, capsys)
    if REFRESH:
        refresh(page, outputs, rules)
        return
    found = []
    for block, printed in outputs:
        found += differences(block["shown"], printed, rules)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda page: page.stem)
def test_no_output_escapes_comparison(page):
    text = page.read_text("utf-8")
    assert "```text" not in BLOCK.sub("", text), "Put an output straight after the code that prints it."
    for block in BLOCK.finditer(text):
        stated = re.findall(r"  # .*(?:\b\d| ['\"]).*", block["code"])
        assert not stated, "Print a value and show it in a text block, rather than state it in a comment."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target

"""The HTML report, as text and in a browser."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest

import critique as cq
import graphmod as gm
import nodes as nd

NAME = '<script>document.title="x"</script> $\\frac_{a}$ & ' + "long" * 20
LABELS = ["<img src=x>", "$1_$2$", "_hidden", "'\"", "e", "f"]
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FRAMES = """<body><iframe width=1200 height=800 src="report.html"></iframe>
<iframe width=360 height=700 src="report.html"></iframe>
<script>onload = () => {
  const facts = [...document.querySelectorAll("iframe")].map(({contentDocument: page, contentWindow: view}) => {
    const links = [...page.querySelectorAll("svg a")].map(a => page.querySelector(a.getAttribute("href")));
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      scripts: page.scripts.length,
      broken: [...page.images].filter(image => !image.naturalWidth).length,
      images: page.images.length,
      headings: [...page.querySelectorAll("h2")].map(h => h.id),
      linked: links.map(section => section.querySelector("h3").firstChild.textContent.trim()),
      fills: [...page.querySelectorAll("svg a > rect:last-of-type")].map(box => view.getComputedStyle(box).fill),
    };
  });
  document.body.textContent = JSON.stringify(facts);
};</script>"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    effect = nd.Normal(NAME, mean=nd.Normal("mean", mean=0, sd=1), sd=1, labels=LABELS)
    y = nd.Normal("y", mean=effect, sd=0.3, observed=[7, 0, 0.5, -1, 0.2, -0.4], labels=LABELS)
    path = tmp_path_factory.mktemp("report") / "report.html"
    cq.audit(gm.Model(y).sample(seed=1), refit=False).to_html(path, title="<b>title")
    return path


def test_it_is_self_contained_and_names_stay_text(report):
    page = report.read_text(encoding="utf-8")
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert not re.search("<script|<img src=x|<b>title|https?:", page)
    assert f"{NAME}[<img src=x>]" in unescape(page)


@pytest.mark.skipif(BROWSER is None, reason="no Chromium")
def test_in_a_browser_wide_and_narrow(report, tmp_path):
    report.with_name("frames.html").write_text(FRAMES)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
    ]
    flags += [
        "--disable-component-update",
        "--disable-sync",
        f"--user-data-dir={tmp_path}",
        "--allow-file-access-from-files",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags, "--dump-dom", report.with_name("frames.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    for facts in json.loads(unescape(re.search("<body>(.*)</body>", dom, re.S)[1])):
        assert (facts["overflow"], facts["scripts"], facts["broken"]) == (0, 0, 0)
        assert facts["images"] >= 3
        assert facts["headings"] == ["findings", "graph", "nodes", "reading"]
        assert facts["linked"] == ["mean", NAME, "y"]
        assert facts["fills"][1] == "rgb(251, 217, 200)" != facts["fills"][2]

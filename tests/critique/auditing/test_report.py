"""The HTML report, as text and in a browser."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pytest

import critique as cq
import graphmod as gm
import nodes as nd
from critique.auditing import report as reporting

NAME = '<script>document.title="x"</script> $\\frac_{a}$ & ' + "long" * 20
LABELS = ["<img src=x>", "$1_$2$", "_hidden", "'\"", "e", "f"]
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FRAMES = """<body><iframe width=1200 height=800 src="report.html"></iframe>
<iframe width=360 height=700 src="report.html"></iframe>
<script>onload = () => {
  const facts = [...document.querySelectorAll("iframe")].map(({contentDocument: page, contentWindow: view}) => {
    page.querySelectorAll("details").forEach(each => { each.open = true; });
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


@pytest.fixture(scope="module")
def faulty():
    """Slopes that differ by group, two wild data in another node, and a prior that is far off."""
    rng = np.random.default_rng(1)
    group = np.repeat(np.arange(12), 8)
    time = np.tile(np.linspace(-1, 1, 8), 12)
    level = nd.Normal("level", mean=0, sd=2, size=12)
    data = rng.normal(0, 2, 12)[group] + np.linspace(-3, 3, 12)[group] * time + rng.normal(size=96)
    mean = level[group] + nd.Normal("slope", mean=0, sd=5) * time
    y = nd.Normal("y", mean=mean, sd=nd.HalfNormal("sd", sd=3), observed=data)
    wild = np.r_[8, -7, rng.normal(size=58)] + 3
    other = nd.Normal("other", mean=nd.Normal("centre", mean=0, sd=0.5), sd=1, observed=wild)
    return cq.audit(gm.Model(y, other).sample(seed=1, min_ess=400), refit=False)


@pytest.fixture(scope="module")
def page(faulty):
    return unescape(reporting.render(faulty, "Audit"))


def test_nothing_is_printed_twice(faulty, page):
    messages = [row.message for row in faulty.rows]
    assert [page.count(f"<p>{each}</p>") for each in messages] == [messages.count(each) for each in messages]
    assert faulty.not_looked_for and page.count(faulty.not_looked_for) == 1
    images = re.findall(r'base64,([^"]*)', page)
    assert len(set(images)) == len(images) > 3


def test_each_finding_stands_under_its_heading_with_one_picture(faulty, page):
    findings = page[page.index('id="findings"') : page.index('id="graph"')]
    _, *parts = findings.split('<h3 class="heading">')
    captions = {}
    for part, (heading, pairs) in zip(parts, faulty.sections.items(), strict=True):
        assert part.startswith(heading)
        for item, (row, _) in zip(part.split("<li ")[1:], pairs, strict=True):
            assert row.message in item
            assert item.count("<img") + item.count("the picture for") == 1
            captions[faulty.where(row)] = "".join(re.findall("<figcaption>(.*)</figcaption>", item))
    assert "one group's slope" in captions["y"]
    assert "Local critique" in captions["centre"]
    assert sorted(bool(captions[each]) for each in ("other[0]", "other[1]")) == [False, True]


def test_a_node_links_to_its_findings_and_lists_its_tests(faulty, page):
    nodes = page[page.index('id="nodes"') : page.index('id="reading"')]
    anchors = re.findall(r'id="(finding-\d+)"', page)
    assert sorted(re.findall(r'href="#(finding-\d+)"', nodes)) == sorted(anchors) != []
    assert nodes.count("<tr><td>") == faulty.probes.probe.notna().sum()
    assert "Looked for" in nodes and not re.search(r"\b(nan|None)\b", re.sub(r'base64,[^"]*', "", nodes))


def test_pictures_stop_when_the_file_is_full(faulty, monkeypatch):
    monkeypatch.setattr(reporting, "_MOST_BYTES", 1)
    page = reporting.render(faulty, "Audit")
    assert page.count("<img") == 1 and "Its picture is left out" in page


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

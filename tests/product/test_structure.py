"""Each decision has one owner. The layers themselves are contracts in pyproject.toml."""

import ast
import re

import networkx as nx
import pytest
from support.kinds import DISTRIBUTIONS
from support.montecarlo import ROOT

from critique.shared import budgets

PACKAGES = ("nodes", "graphmod", "critique")
SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}
MAY_NAME_FAMILIES = {
    "graphmod/analysis/conjugacy.py": "a table whose missing row costs only speed",
    "graphmod/analysis/closed_forms.py": "the distributions that closed forms normalise to",
    "graphmod/kernels/": "a kernel that does not match leaves the node to a general one",
    "graphmod/importers/": "a translation names what it builds",
    "graphmod/rewrites/centring/vectors.py": "builds the multivariate normal node that `L @ z` is",
    "graphmod/rewrites/totals.py": "builds the Poisson node of totals",
    "graphmod/sampling/split_counts.py": "draws the counts that were summed out",
    "critique/conflict_measure/result.py": "an exact shortcut for two normals",
    "critique/influence/switched_model.py": "a normal's twin is a scale mixture, which keeps conjugate steps",
    "critique/influence/twin.py": "an exact shortcut for the normal score",
    "critique/splitting/element_tail.py": "an exact shortcut for two normals",
    "critique/splitting/flat_prior.py": "builds the flat prior",
    "critique/splitting/joint_tail.py": "the tail of a chi-square",
    "critique/surprises/normal_hierarchy.py": "an exact shortcut for normal hierarchies",
    "critique/surprises/statistic_law.py": "the exact law of a normal statistic",
    "graphmod/rewrites/factors.py": "builds a factor",
    "critique/demos/": "models",
}


def families_named(source):
    concrete = {kind.__name__ for kind in DISTRIBUTIONS}
    found = set()
    for item in ast.walk(ast.parse(source)):
        if isinstance(item, ast.ImportFrom) and item.module.partition(".")[0] == "nodes":
            found |= {a.name for a in item.names if a.name in concrete or re.fullmatch(r"\w+Family", a.name)}
        if (
            isinstance(item, ast.Attribute)
            and getattr(item.value, "id", "") == "nd"
            and item.attr in concrete
        ):
            found.add(item.attr)
    return found


def test_only_nodes_knows_the_families():
    assert families_named("from nodes.distributions.cauchy import CauchyFamily\nnd.Beta") == {
        "CauchyFamily",
        "Beta",
    }
    for path, source in SOURCES.items():
        if not path.startswith(("nodes/", *MAY_NAME_FAMILIES)):
            assert not families_named(source), f"{path} should read a trait of the family"


def test_no_import_cycle_holds_more_than_six_modules():
    """Imports in functions and under TYPE_CHECKING count too."""
    imports = pytest.importorskip("grimp").build_graph(*PACKAGES, cache_dir=None)
    graph = nx.DiGraph(
        {module: imports.find_modules_directly_imported_by(module) for module in imports.modules}
    )
    largest = max(nx.strongly_connected_components(graph), key=len)
    assert 1 < len(largest) <= 6, largest


@pytest.mark.parametrize(
    ("pattern", "within", "owner"),
    [
        (r"\bGibbs\(", "critique/", "critique/shared/refits.py"),
        (r"\brough_ess_and_rhat\(.*\[1\]|\brhat = ", "critique/", "critique/shared/settling.py"),
        (r"\b(post|fit|self)\.states\((np|pos|self\.pos)", "", "graphmod/structure/draws.py"),
        (r"\.rebuilt\(images", "", "graphmod/rewrites/rewrite.py"),
    ],
)
def test_a_mechanism_has_no_copy(pattern, within, owner):
    users = {
        path for path, source in SOURCES.items() if path.startswith(within) and re.search(pattern, source)
    }
    assert users == {owner}


@pytest.mark.parametrize("budget", budgets.ALL, ids=lambda budget: budget.what)
def test_the_manual_gives_each_budget(budget):
    most = f"{budget.most:,}" if budget.most < float("inf") else "all"
    work = f"{budget.work:.0e}".replace("e+0", "e").replace("e+", "e")
    row = f"| {budget.what} | {budget.fewest:,} | {most} | {work} {budget.unit} |"
    assert row in (ROOT / "docs" / "performance.md").read_text(encoding="utf-8")


def test_the_architecture_page_names_real_files():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", text)
    assert len(paths) > 20
    for path in paths:
        assert (ROOT / path).exists() or any(source.endswith(f"/{path}") for source in SOURCES), path

"""Every public name explains itself, and its example runs."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

import critique
import graphmod
import nodes

FROM_THE_MANUAL = ["critique.demos.load", "graphmod.drawing.layout"]
METHODS = {
    "nodes.Node": "at replicate log_density log_cdf log_sf quantile draw",
    "graphmod.Model": "sample simulate kernels plot",
    "graphmod.Posterior": "evaluate summary to_arviz save load",
    "critique.Audit": "plot to_html to_json",
    "critique.LocalCritique": "plot densities plot_densities",
    "critique.PDM": "plot",
}
NEEDS = {"graphmod.from_pymc": "pymc"}


def public_names():
    """Each function and class of any `__all__`, once, under its shortest path."""
    packages = [nodes, graphmod, critique]
    names = [
        each.name
        for p in packages
        for each in pkgutil.iter_modules(p.__path__, f"{p.__name__}.")
        if each.ispkg
    ]
    found = {}
    for module in [*packages, *map(importlib.import_module, names)]:
        for name in getattr(module, "__all__", ()):
            found.setdefault(id(getattr(module, name)), (f"{module.__name__}.{name}", getattr(module, name)))
    public = {path: each for path, each in found.values() if callable(each)}
    for path in FROM_THE_MANUAL:
        module, _, name = path.rpartition(".")
        public[path] = getattr(importlib.import_module(module), name)
    for path, methods in METHODS.items():
        public |= {f"{path}.{name}": getattr(public[path], name) for name in methods.split()}
    return public


PUBLIC = public_names()


def sections(text):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def is_made_by_users(public):
    return inspect.isclass(public) and (issubclass(public, nodes.Node) or public.__name__ in MADE_BY_USERS)


MADE_BY_USERS = ("Deterministic", "Model", "Posterior", "Trapezoid")


@pytest.mark.parametrize("path", PUBLIC)
def test_a_docstring_has_its_sections(path):
    public = PUBLIC[path]
    found = sections(inspect.cleandoc(public.__doc__ or ""))
    assert "Examples" in found
    if not inspect.isclass(public) or is_made_by_users(public):
        described = re.findall(
            r"\w+", " ".join(re.findall(r"^(\S[^:\n]*)", found.get("Parameters", ""), re.M))
        )
        assert set(described) == set(inspect.signature(public).parameters) - {
            "self",
            "_positional",
            "_unknown",
        }
    if not inspect.isclass(public) and inspect.signature(public).return_annotation not in (None, "None"):
        assert "Returns" in found
    if inspect.isclass(public) and issubclass(public, nodes.Node) and public is not nodes.Node:
        assert {"Notes", "References"} <= set(found)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", PUBLIC)
def test_an_example_runs_with_only_the_names_that_it_defines(path, tmp_path, monkeypatch):
    pytest.importorskip(NEEDS.get(path, "numpy"))
    monkeypatch.chdir(tmp_path)
    text = inspect.cleandoc(PUBLIC[path].__doc__ or "")
    example = doctest.DocTestParser().get_doctest(text, {}, path, None, 0)
    assert any(step.want for step in example.examples), "the example shows no output"
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example).failed

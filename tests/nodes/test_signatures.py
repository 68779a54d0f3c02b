"""A distribution's signature is true, mypy enforces it, and a call that breaks it gets a helpful refusal."""

import inspect
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nodes as nd
from nodes.distributions.normal import NORMAL
from nodes.signatures import SHARED, constructor

ROOT = Path(nd.__file__).parents[1]
PUBLIC = [getattr(nd, name) for name in nd.__all__]
DISTRIBUTIONS = [each for each in PUBLIC if inspect.isclass(each) and nd.Node in each.__mro__[1:]]
DISTRIBUTIONS.remove(nd.Factor)
OPEN_ENDED = [nd.Custom, nd.MarkovField]
CLOSED = [each for each in DISTRIBUTIONS if each not in OPEN_ENDED]
DEFAULTED = {
    nd.OrderedProbit: {"sd"},
    nd.RandomWalk: {"drift", "df", "first"},
    nd.AR: {"constant", "mean", "df", "first"},
}
"""The parameters that may be left out."""

GOOD = [
    'mu = nd.Normal("mu", mean=0, sd=1.5, size=(2, 3))',
    'nd.Normal(name="y", mean=2 * mu[0], var=np.ones(3), observed=[1, None, 2], lower=None)',
    'nd.MvNormal("v", mean=[mu[0, 0], 1], cov=[[1, 0], [0, 1]], labels=range(2))',
    'shape: tuple[int, ...] = nd.Gamma("g", shape=2.5, scale=1, right_censored=None).shape',
    'nd.Uniform("u", lower=0, upper=mu)',
    'nd.Custom("c", log_density=lambda x, s: -s * x, support=(0, None), s=2, size=3)',
]
BAD = {
    'nd.Normal("x", mean=0, sigma=1)': 'Unexpected keyword argument "sigma"',
    'nd.Normal("x", 0, 1)': "Too many",
    'nd.Normal("x", sd=1)': 'Missing named argument "mean"',
    "nd.Normal(mean=0, sd=1)": 'Missing positional argument "name"',
    'nd.Normal("x", mean=0, sd=1, size=2.5)': 'Argument "size"',
    'nd.Poisson("x", rate=1, obs=[1])': 'Unexpected keyword argument "obs"',
    'nd.ICAR("x", sd=1)': 'Missing named argument "graph"',
    'nd.Flat("x", mean=0)': 'Unexpected keyword argument "mean"',
}


def test_mypy_passes_good_calls_and_flags_bad_ones(tmp_path):
    lines = ["import numpy as np", "import nodes as nd", *GOOD, *BAD]
    script = tmp_path / "user.py"
    script.write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--config-file=", "--follow-imports=silent"]
    command += ["--ignore-missing-imports", f"--cache-dir={tmp_path / 'cache'}", str(script)]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    errors = {}
    for number, message in re.findall(r"user\.py:(\d+): error: (.*)", report.stdout):
        errors.setdefault(lines[int(number) - 1], []).append(message)
    assert set(errors) == set(BAD), report.stdout + report.stderr
    for line, expected in BAD.items():
        assert any(expected in message for message in errors[line]), errors[line]


def test_help_shows_every_keyword():
    shared = ", ".join(f"{key}=None" for key in SHARED)
    expected = f"(name, *, mean, sd=None, var=None, precision=None, {shared})"
    assert str(inspect.signature(nd.Normal)) == expected
    assert f"Normal{expected}" in pydoc.plain(pydoc.render_doc(nd.Normal))


@pytest.mark.parametrize("kind", DISTRIBUTIONS)
def test_only_the_name_is_positional_and_only_open_ended_classes_take_any_keyword(kind):
    name, *keywords = inspect.signature(kind).parameters.values()
    assert name.name == "name"
    if kind in OPEN_ENDED:
        assert keywords.pop().kind is inspect.Parameter.VAR_KEYWORD
    assert {each.kind for each in keywords} == {inspect.Parameter.KEYWORD_ONLY}
    assert set(SHARED) <= {each.name for each in keywords}
    assert "{shared}" not in kind.__doc__


def choices_in_signature(kind):
    """The keywords that must be given, and those that may be."""
    own = [each for each in inspect.signature(kind).parameters.values() if each.name not in ("name", *SHARED)]
    required = {each.name for each in own if each.default is each.empty}
    return required, {each.name for each in own} - required


def choices_when_declared(kind):
    """The same, from the family's parameters and their alternatives, or the class's own list of them."""
    groups = [group.split(" or ") for group in kind.__new__(kind)._usage().split(", ") if group != "none"]
    required = {group[0] for group in groups if len(group) == 1}
    optional = {key for group in groups for key in group} - required
    if kind is nd.Poisson:
        optional.add("total")
    return required - set(SHARED) - DEFAULTED.get(kind, set()), optional | DEFAULTED.get(kind, set())


@pytest.mark.parametrize("kind", CLOSED)
def test_the_signature_lists_what_the_family_takes(kind):
    assert choices_in_signature(kind) == choices_when_declared(kind)


def test_a_signature_that_is_out_of_step_with_its_family_is_noticed():
    class Wrong(nd.Node):
        family = NORMAL

        @constructor
        def __init__(self, name, *, mean, sigma, **shared): ...

    assert choices_in_signature(Wrong) != choices_when_declared(Wrong)


@pytest.mark.parametrize("kind", CLOSED)
def test_each_keyword_of_the_signature_is_read(kind):
    values = {"graph": [[0, 1], [1, 0]], "n": 3, "concentration": [1, 1], "order": 2, "cholesky": np.eye(2)}
    values |= {"cutpoints": [0, 1], "components": nd.Normal("c", mean=[0, 1], sd=1)}
    if kind in (nd.Categorical, nd.Mixture, nd.Multinomial):
        values["p"] = [0.5, 0.5]
    if kind in (nd.MvNormal, nd.MvStudentT, nd.Wishart, nd.InverseWishart):
        values |= {"df": 3, "cov": np.eye(2), "precision": np.eye(2), "scale": np.eye(2)}
    shared = {nd.Uniform: {"lower": 0, "upper": 1}, nd.ZeroSumNormal: {"size": 2}}.get(kind, {})
    required, optional = choices_in_signature(kind)
    calls = [required | {key} for key in optional - {"total"}] or [required]
    if kind is nd.BetaBinomial:
        calls = [{"n", "a", "b"}, {"n", "p", "concentration"}]
    if kind in (nd.RandomWalk, nd.AR):
        calls = [required | DEFAULTED[kind] | {key} for key in optional - DEFAULTED[kind]]
        values["first"] = nd.Flat("first")
        shared = {"size": 3}
    for keys in calls:
        node = kind("x", **{key: values.get(key, 0.5) for key in keys}, **shared)
        assert set(node.declared) >= keys - {"graph", "order", "components", "first"}


@pytest.mark.parametrize("kind", DISTRIBUTIONS)
def test_a_call_that_breaks_the_signature_is_refused_with_a_remedy(kind):
    with pytest.raises(nd.ModelError, match="by keyword"):
        kind("x", 1)
    with pytest.raises(nd.ModelError):
        kind()
    with pytest.raises(nd.ModelError, match=f"{kind.__name__} 'x'"):
        kind("x", sigma=1)


def test_none_counts_as_absent_even_for_an_unknown_keyword():
    node = nd.Normal("x", mean=0, sd=None, var=4, sigma=None, **dict.fromkeys(SHARED))
    assert set(node.declared) == {"mean", "var"}


def test_a_subclass_needs_only_a_family():
    class Other(nd.Node):
        family = NORMAL

    assert Other("x", mean=1, sd=2, size=3).quantile(0.5) == pytest.approx(1)
    with pytest.raises(nd.ModelError, match="no parameter 'sigma'"):
        Other("x", mean=1, sd=2, sigma=2)

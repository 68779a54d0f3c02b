"""Tables of the priors and children that have a closed form. A new conjugate pair is one row."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from graphmod.analysis.affine_forms import ONE, ZERO, Form
from graphmod.analysis.basis import EXPIT, IDENTITY, LOG, Basis
from graphmod.analysis.closed_forms import Closed
from graphmod.analysis.terms import VALUE
from nodes.distributions.beta import BetaFamily
from nodes.distributions.binomial import BinomialFamily, LogitBinomialFamily
from nodes.distributions.exponential import ExponentialFamily
from nodes.distributions.flat import FlatFamily, LogFlatFamily
from nodes.distributions.gamma import GammaFamily
from nodes.distributions.half_normal import HalfNormalFamily
from nodes.distributions.inverse_gamma import InverseGammaFamily
from nodes.distributions.laplace import LaplaceFamily
from nodes.distributions.log_normal import LogNormalFamily
from nodes.distributions.normal import NormalFamily
from nodes.distributions.poisson import LogPoissonFamily, PoissonFamily
from nodes.distributions.uniform import UniformFamily
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.fields.gaussian import GaussianField


class Summands(NamedTuple):
    """What each element of a child adds to a `Closed`: `a` and `b` are tuples of factors."""

    kind: str
    basis: Basis
    a: tuple[Any, ...]
    b: tuple[Any, ...]


def gaussian(form: Form, target: Expr, precision: Expr) -> Summands:
    """The summands of -precision * (form - target)² / 2."""
    gap = target if form.offset is None else target - form.offset
    return Summands("gaussian", form.basis, (form.slope, gap, precision), (form.slope, form.slope, precision))


def gamma(form: Form | None, non_negative: bool, power: float, a: Any, *b: Any) -> Summands | None:
    """The summands of a * log(g) - prod(b) * g, where g is `form` to `power`."""
    if form and form.offset is not None and not any(end.any() for end in form.offset.range):
        form = Form(form.basis, form.slope)  # other parts of a stack, which these elements do not touch
    basis = form.basis.raised(power) if form and form.is_product(non_negative) else None
    return Summands("gamma", basis, (a,), (*b, form.slope**power)) if form and basis else None


def _beta(basis: Basis, form: Form, x: Expr, n: Expr) -> Summands | None:
    plain = form.basis == IDENTITY and form.offset is None and form.fixed_slope == 1
    return Summands("beta", basis, (x,), (n - x,)) if plain else None


ChildRule = Callable[[Form, bool, Expr, dict[str, Expr]], Summands | None]
"""Takes the form of the input, whether the parent is never negative, the child's value and its parameters."""

CHILDREN: dict[tuple[type, str], ChildRule] = {
    (NormalFamily, "mean"): lambda f, _, x, p: gaussian(f, x, p["sd"] ** -2),
    (NormalFamily, VALUE): lambda f, _, x, p: gaussian(f, p["mean"], p["sd"] ** -2),
    (NormalFamily, "sd"): lambda f, sign, x, p: gamma(f, sign, -2, 0.5, 0.5, (x - p["mean"]) ** 2),
    (LogNormalFamily, "mu"): lambda f, _, x, p: gaussian(f, LOG(x), p["sd"] ** -2),
    (LogNormalFamily, "sd"): lambda f, sign, x, p: gamma(f, sign, -2, 0.5, 0.5, (LOG(x) - p["mu"]) ** 2),
    (HalfNormalFamily, "sd"): lambda f, sign, x, p: gamma(f, sign, -2, 0.5, 0.5, x**2),
    (LaplaceFamily, "scale"): lambda f, sign, x, p: gamma(f, sign, -1, 1.0, abs(x - p["loc"])),
    (GammaFamily, "rate"): lambda f, sign, x, p: gamma(f, sign, 1, p["shape"], x),
    (InverseGammaFamily, "scale"): lambda f, sign, x, p: gamma(f, sign, 1, p["shape"], x**-1),
    (ExponentialFamily, "rate"): lambda f, sign, x, p: gamma(f, sign, 1, 1.0, x),
    (PoissonFamily, "rate"): lambda f, sign, x, p: gamma(f, sign, 1, x),
    (LogPoissonFamily, "log_rate"): lambda f, sign, x, p: gamma(f.exp(), sign, 1, x),
    (BinomialFamily, "p"): lambda f, _, x, p: _beta(IDENTITY, f, x, p["n"]),
    (LogitBinomialFamily, "logit"): lambda f, _, x, p: _beta(EXPIT, f, x, p["n"]),
}


def child_rule(family: Family, name: str) -> ChildRule | None:
    """The rule for one input of a child. A Gaussian field's depends on its graph."""
    if isinstance(family, GaussianField) and name == "sd":
        return lambda f, sign, x, p: gamma(f, sign, -2, family.rank / 2, 0.5, family.sum_of_squares(x, **p))
    return CHILDREN.get((type(family), name))


def _normal_prior(basis: Basis, mean: Expr, sd: Expr) -> tuple[Closed, Basis]:
    return Closed("gaussian", basis, mean * sd**-2, sd**-2), basis


PRIORS: dict[type, Callable[..., tuple[Closed | None, Basis]]] = {
    NormalFamily: partial(_normal_prior, IDENTITY),
    HalfNormalFamily: partial(_normal_prior, IDENTITY, ZERO),
    LogNormalFamily: lambda mu, sd: _normal_prior(LOG, mu, sd),
    GammaFamily: lambda shape, rate: (Closed("gamma", IDENTITY, shape, rate), LOG),
    ExponentialFamily: lambda rate: (Closed("gamma", IDENTITY, ONE, rate), LOG),
    InverseGammaFamily: lambda shape, scale: (Closed("gamma", Basis("power", -1), shape, scale), LOG),
    BetaFamily: lambda a, b: (Closed("beta", IDENTITY, a - 1, b - 1), IDENTITY),
    UniformFamily: lambda lower, upper: (None, IDENTITY),
    FlatFamily: lambda: (None, IDENTITY),
    LogFlatFamily: lambda: (None, LOG),
}
"""From its parameters, a prior as a closed form (None for a constant) and the measure that it is a density for."""

"""Say what the model is: nodes, the expressions that link them, and their distributions."""

from nodes.distributions.asymmetric_laplace import AsymmetricLaplace
from nodes.distributions.beta import Beta
from nodes.distributions.beta_binomial import BetaBinomial
from nodes.distributions.binomial import Bernoulli, Binomial
from nodes.distributions.categorical import Categorical
from nodes.distributions.cauchy import Cauchy
from nodes.distributions.custom import Custom
from nodes.distributions.exponential import Exponential
from nodes.distributions.flat import Flat, LogFlat
from nodes.distributions.gamma import Gamma
from nodes.distributions.geometric import Geometric
from nodes.distributions.gumbel import Gumbel
from nodes.distributions.half_cauchy import HalfCauchy
from nodes.distributions.half_normal import HalfNormal
from nodes.distributions.half_student_t import HalfStudentT
from nodes.distributions.inverse_gamma import InverseGamma
from nodes.distributions.laplace import Laplace
from nodes.distributions.log_normal import LogNormal
from nodes.distributions.logistic import Logistic
from nodes.distributions.mixture import Mixture
from nodes.distributions.negative_binomial import NegativeBinomial
from nodes.distributions.normal import Normal
from nodes.distributions.ordinal import OrderedLogistic, OrderedProbit
from nodes.distributions.pareto import Pareto
from nodes.distributions.poisson import Poisson
from nodes.distributions.skew_normal import SkewNormal
from nodes.distributions.student_t import StudentT
from nodes.distributions.uniform import Uniform
from nodes.distributions.von_mises import VonMises
from nodes.distributions.wald import Wald
from nodes.distributions.weibull import Weibull
from nodes.errors import ModelError
from nodes.expressions.expr import Expr
from nodes.expressions.functions import (
    abs,
    concatenate,
    cumsum,
    exp,
    expit,
    gammaln,
    log,
    logit,
    logsumexp,
    max,
    mean,
    min,
    ndtr,
    prod,
    softmax,
    sqrt,
    stack,
    sum,
    where,
)
from nodes.expressions.matrices import cholesky, inv, solve
from nodes.expressions.user_functions import apply
from nodes.factor import Factor
from nodes.fields import AR, CAR, ICAR, MarkovField, RandomWalk, ZeroSumNormal
from nodes.multivariate import LKJ, Dirichlet, InverseWishart, LKJCholesky, MvNormal, Wishart
from nodes.multivariate.dirichlet_multinomial import DirichletMultinomial
from nodes.multivariate.multinomial import Multinomial
from nodes.multivariate.student_t import MvStudentT
from nodes.node import Deterministic, Node

__version__ = "0.1.0"

__all__ = [
    "AR",
    "AsymmetricLaplace",
    "Bernoulli",
    "Beta",
    "BetaBinomial",
    "Binomial",
    "CAR",
    "Categorical",
    "Cauchy",
    "Custom",
    "Deterministic",
    "Dirichlet",
    "DirichletMultinomial",
    "Exponential",
    "Expr",
    "Factor",
    "Flat",
    "Gamma",
    "Geometric",
    "Gumbel",
    "HalfCauchy",
    "HalfNormal",
    "HalfStudentT",
    "ICAR",
    "InverseGamma",
    "InverseWishart",
    "LKJ",
    "LKJCholesky",
    "Laplace",
    "LogFlat",
    "LogNormal",
    "Logistic",
    "MarkovField",
    "Mixture",
    "ModelError",
    "Multinomial",
    "MvNormal",
    "MvStudentT",
    "NegativeBinomial",
    "Node",
    "Normal",
    "OrderedLogistic",
    "OrderedProbit",
    "Pareto",
    "Poisson",
    "RandomWalk",
    "SkewNormal",
    "StudentT",
    "Uniform",
    "VonMises",
    "Wald",
    "Weibull",
    "Wishart",
    "ZeroSumNormal",
    "__version__",
    "abs",
    "apply",
    "cholesky",
    "concatenate",
    "cumsum",
    "exp",
    "expit",
    "gammaln",
    "inv",
    "log",
    "logit",
    "logsumexp",
    "max",
    "mean",
    "min",
    "ndtr",
    "prod",
    "softmax",
    "solve",
    "sqrt",
    "stack",
    "sum",
    "where",
]

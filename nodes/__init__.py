"""Say what the model is: nodes, the expressions that link them, and their distributions."""

from nodes.distributions.normal import Normal
from nodes.errors import ModelError
from nodes.expr import Expr
from nodes.functions import abs, apply, exp, expit, log, logit, max, mean, min, sqrt, stack, sum, where
from nodes.node import Deterministic, Node

__all__ = [
    "Deterministic",
    "Expr",
    "ModelError",
    "Node",
    "Normal",
    "abs",
    "apply",
    "exp",
    "expit",
    "log",
    "logit",
    "max",
    "mean",
    "min",
    "sqrt",
    "stack",
    "sum",
    "where",
]

"""The bare terms of another language's log density as factors, each in the role that it most plausibly has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import nodes as nd
from graphmod.importers.statements import Statement
from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, postorder, subexpressions
from nodes.factor import ROLES, likely_subjects, parents_of, separate_terms
from nodes.node import Node

Role = Literal["prior", "likelihood"]


def as_factors(
    log_densities: Mapping[str, Expr], nodes: Sequence[Node], roles: Mapping[str, str] | None
) -> list[Statement]:
    """The terms that a source adds to its log density, given all its other `nodes`. `roles` overrides the guesses."""
    roles = dict(roles or {})
    for name, role in roles.items():
        if name not in log_densities or role not in ROLES:
            raise ModelError(
                f'roles has {name!r}: {role!r}. Give "prior" or "likelihood" for any of the model\'s factors: '
                f"{', '.join(map(repr, log_densities)) or 'it has none'}."
            )
    return [_as_factor(name, expr, nodes, roles.get(name)) for name, expr in log_densities.items()]


def _as_factor(name: str, log_density: Expr, nodes: Sequence[Node], given: Any) -> Statement:
    if not likely_subjects(log_density):
        given = "likelihood"
    role, may_be_data = _Guess(given) if given else _likely_role(separate_terms(log_density), nodes)
    factor = nd.Factor(name, log_density, role=role)
    factor.may_be_data = may_be_data
    other = next(each for each in ROLES if each != role)
    doubt = "" if given else f"its role was guessed (if it is a {other}, pass roles={{{name!r}: {other!r}}})"
    return Statement(name, factor, [factor], lost=doubt)


class _Guess(NamedTuple):
    role: Role
    may_be_data: bool = False


def _likely_role(log_density: Expr, nodes: Sequence[Node]) -> _Guess:
    """No language says whether a bare term is a belief or data, so the first sign that is found decides."""
    subjects = likely_subjects(log_density)
    if _reads_data(log_density):
        return _Guess("likelihood")
    if _is_constraint(log_density) or not all(node.family.proper for node in subjects):
        return _Guess("prior")
    data = [node for node in nodes if node.observed is not None]
    if set(postorder(data, parents_of)).isdisjoint(subjects):
        return _Guess("likelihood")  # nothing else informs them
    if not any(log_density.variables == set(parents_of(node)) for node in data):
        return _Guess("prior")
    # It looks like more data of the same kind, such as the censored ones. But a prior of one parameter does too.
    return _Guess("likelihood") if len(log_density.variables) > 1 else _Guess("prior", may_be_data=True)


def _reads_data(log_density: Expr) -> bool:
    """Whether it holds an observed node, a named array, or more known values than any of its nodes has elements."""
    if any(isinstance(each, Node) and each.observed is not None for each in log_density.variables):
        return True
    largest = max(each.size for each in log_density.variables)
    arrays = [part for part in subexpressions(log_density) if isinstance(part, Constant) and part.size > 1]
    # The masks that join its terms, and the pattern of a difference or a contrast, hold no data.
    arrays = [part for part in arrays if part.name or part.shape != (largest, largest)]
    return any(part.name or (part.size > largest and not _is_mask(part, log_density)) for part in arrays)


def _is_mask(constant: Constant, log_density: Expr) -> bool:
    joins = postorder([log_density], lambda expr: expr.args if _is_choice(expr) else ())
    return any(_is_choice(part) and part.args[0] is constant for part in joins)


def _is_choice(expr: Expr) -> bool:
    return isinstance(expr, ops.Elementwise) and expr.function == "where"


def _is_constraint(log_density: Expr) -> bool:
    """Whether it only allows or forbids."""
    if _is_choice(log_density):
        return all(isinstance(arg, Constant) for arg in log_density.args[1:])
    return getattr(log_density, "function", None) == "log" and log_density.args[0].integer

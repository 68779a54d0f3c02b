"""The keywords that all distributions share, and how a class's signature and docstring come to show them."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, TypeAlias, TypedDict, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from nodes.expressions.expr import Expr

Parameter: TypeAlias = Expr | ArrayLike | Sequence[Any]
"""What a distribution's parameter may be: a node, an expression, numbers, or a list that mixes them."""

_Init = TypeVar("_Init", bound=Callable[..., None])
_PLACEHOLDER = "{shared}"
_WIDTH = 100
"""Columns of the text that is filled in: about those of the docstring around it."""


class Shared(TypedDict, total=False):
    """The keywords of every distribution, each with its type, that type in words, and its meaning."""

    size: Annotated[
        int | np.integer | Sequence[int] | np.ndarray | None,
        "int or tuple of int",
        "The shape of the node. Without it, the shape follows from the data, the parameters or the labels.",
    ]
    labels: Annotated[
        Iterable[Any] | None,
        "sequence",
        "A label for each element of the first axis, or one such sequence for each axis.",
    ]
    observed: Annotated[
        ArrayLike | Sequence[Any] | None,
        "array_like",
        "The data. NaN or masked entries are missing. A node without data is latent.",
    ]
    lower: Annotated[
        Parameter | None,
        "array_like or Expr",
        "Truncate a univariate distribution below this bound, which is itself allowed.",
    ]
    upper: Annotated[
        Parameter | None,
        "array_like or Expr",
        "Truncate a univariate distribution above this bound, which is itself allowed.",
    ]
    normalised: Annotated[
        bool | None,
        "bool",
        "With False, `lower` and `upper` only cut the density off, as bounds do in Stan, and do not rescale it.",
    ]
    zero_inflation: Annotated[
        Parameter | None,
        "array_like or Expr",
        "The probability of an extra zero, in place of a value from a proper univariate distribution.",
    ]
    hurdle: Annotated[
        Parameter | None,
        "array_like or Expr",
        "The probability of a zero. Otherwise the value is from a proper univariate distribution without its zero.",
    ]
    ordered: Annotated[
        bool | None,
        "bool",
        "Whether the elements increase along the last axis. For latent continuous univariate distributions.",
    ]
    weights: Annotated[
        ArrayLike | None,
        "array_like",
        "The number by which the log density of each datum is multiplied. For proper univariate distributions.",
    ]
    left_censored: Annotated[
        ArrayLike | None,
        "array_like of bool",
        "Which data are known only to be at most the value given. For proper univariate distributions.",
    ]
    right_censored: Annotated[
        ArrayLike | None,
        "array_like of bool",
        "Which data are known only to be at least the value given. For proper univariate distributions.",
    ]
    interval: Annotated[
        Sequence[ArrayLike] | None,
        "pair of array_like",
        "(low, high): each datum is known only to lie between these, inclusive. An end may be infinite, and "
        "equal ends mean exact. It needs no `observed`, which gives the data whose ends are both NaN.",
    ]
    rounded_to: Annotated[
        ArrayLike | None,
        "float or array_like",
        "The step to which the data were rounded. Each stands for the interval of that width around it.",
    ]


SHARED = tuple(Shared.__annotations__)
BOUNDS = ("lower", "upper")
"""The shared keywords that truncate a family, unless it takes them as parameters of its own."""


def claimed_by(functions: Iterable[Any], wrapping: Iterable[str]) -> set[str]:
    """The shared keywords that are parameters of a user's functions, and so lose their usual meaning.

    They are `interval`, `rounded_to` and the `wrapping` keywords, where a function names them. One that takes
    any keyword claims all the `wrapping` ones, since there is no telling which it reads.
    """
    claimed: set[str] = set()
    for function in functions:
        try:
            arguments = inspect.signature(function).parameters
        except (TypeError, ValueError):
            continue
        claimed |= arguments.keys() & {"interval", "rounded_to", *wrapping}
        if any(each.kind is each.VAR_KEYWORD for each in arguments.values()):
            claimed |= set(wrapping)
    return claimed


def constructor(declared: _Init) -> _Init:
    """Make a node's `__init__` from a signature with no body.

    Editors and type checkers read the signature as it is written, and `help` shows it with the shared keywords
    spelt out. Python does not enforce it: every call goes to the node's `_declare`, which refuses a bad one with
    a `ModelError` that gives the remedy, where Python would raise a bare `TypeError`.
    """

    @functools.wraps(declared)
    def initialise(self: Any, /, name: str = "", *positional: Any, **keywords: Any) -> None:
        given = {key: value for key, value in keywords.items() if value is not None}
        self._declare(name, positional, given)

    initialise.__signature__ = _spelt_out(declared)  # type: ignore[attr-defined]
    return cast(_Init, initialise)


def _spelt_out(declared: Callable[..., None]) -> inspect.Signature:
    """The signature with each shared keyword by name. The types are left to the docstring, which is clearer."""
    written = [
        each.replace(annotation=each.empty) for each in inspect.signature(declared).parameters.values()
    ]
    *own, rest = written
    shared = [inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None) for key in SHARED]
    if rest.name == "shared":
        return inspect.Signature([*own, *shared])
    return inspect.Signature([*own, *shared, rest])


def with_shared_keywords(docstring: str | None) -> str | None:
    """`docstring` with an entry, in place of "{shared}", for each shared keyword that it does not describe."""
    if docstring is None or _PLACEHOLDER not in docstring:
        return docstring
    text = inspect.cleandoc(docstring)
    described = re.findall(r"^(\w+) : ", text, flags=re.MULTILINE)
    entries = [_entry(key) for key in SHARED if key not in described]
    return text.replace(_PLACEHOLDER, "\n".join(entries))


@functools.cache
def _entry(key: str) -> str:
    kind, meaning = Shared.__annotations__[key].__metadata__
    body = textwrap.indent(textwrap.fill(meaning, _WIDTH), "    ")
    return f"{key} : {kind}, optional\n{body}"

"""The equations of a jaxpr that hold other jaxprs: functions, branches and loops."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.extend import core

from graphmod.importers.numpyro import arrays
from nodes import Expr

CALLS = ("jit", "pjit", "closed_call", "core_call", "remat", "remat2", "checkpoint", "custom_jvp_call")
"""These only run their one jaxpr. A function with a reverse derivative of its own is left whole, to keep that."""
ALL_STEPS = -1
"""In place of the number of a jaxpr: the body of a scan, run for all its steps at once."""
_SIGNATURES = {"solve": 2} | dict.fromkeys(
    ("inv", "softplus", "logit", "log_sigmoid", "log_ndtr", "ndtr", "ndtri", "_ndtri"), 1
)
"""How many arrays each of JAX's functions takes, if not two. With other inputs it is a namesake."""


def inner(equation: Any, number: int = 0) -> Any:
    """One of the jaxprs that an equation holds, with its constants."""
    if number == ALL_STEPS:
        return _all_steps(equation)
    settings = equation.params
    held = (
        settings["branches"][number]
        if "branches" in settings
        else settings.get("jaxpr", settings.get("call_jaxpr"))
    )
    return held if hasattr(held, "consts") else core.ClosedJaxpr(held, ())


def _all_steps(scan: Any) -> Any:
    """It takes what is carried into each step, where the scan takes only the first."""
    body = inner(scan)
    length = scan.params["length"]
    axes = [None if i < scan_inputs(scan)[0] else 0 for i in range(len(body.in_avals))]
    shapes = [
        jax.ShapeDtypeStruct(
            each.shape if axis is None else (length, *each.shape), each.dtype, weak_type=each.weak_type
        )
        for each, axis in zip(body.in_avals, axes, strict=True)
    ]
    return jax.make_jaxpr(jax.vmap(core.jaxpr_as_fun(body), axes, axis_size=length))(*shapes)


def _origin(equation: Any) -> str:
    """Like "softplus at path/to/file.py:12", for an equation that stands for a function."""
    jaxprs = list(core.jaxprs_in_params(equation.params))
    is_function = equation.primitive.name in CALLS or equation.primitive.name.startswith("custom_vjp")
    return jaxprs[0].debug_info.func_src_info or "" if is_function and jaxprs else ""


def title(equation: Any) -> str:
    """What the user would call the operation."""
    function = _origin(equation).partition(" at ")[0]
    return function.strip("_").removesuffix("_wrapper") or equation.primitive.name


def function_of(equation: Any) -> Callable[..., Expr] | None:
    """The rule for a call of one of JAX's own functions as a whole."""
    name, _, place = _origin(equation).partition(" at ")
    is_ours = place.startswith(os.path.dirname(jax.__file__)) and "scipy/linalg" not in place
    fits = len(equation.invars) == _SIGNATURES.get(name, 2) and len(equation.outvars) == 1
    return arrays.FUNCTIONS.get(name) if is_ours and fits else None


def is_plain(variable: Any) -> bool:
    """Whether it holds booleans, integers or reals, and not complex numbers or random keys."""
    return getattr(getattr(variable.aval, "dtype", None), "kind", None) in ("b", "i", "u", "f")


def has_rules(equation: Any) -> bool:
    """Whether all that a function does can be translated. Otherwise JAX had better run the whole of it."""
    if function_of(equation) is not None or equation.primitive.name in ("scan", "cond"):
        return True
    if equation.primitive.name in CALLS:
        return all(map(has_rules, inner(equation).eqns))
    return all(map(is_plain, equation.outvars)) and (
        not equation.outvars or arrays.rule_for(equation) is not None
    )


def equations(jaxpr: Any) -> Iterator[Any]:
    """All of them, at any depth."""
    for equation in jaxpr.eqns:
        yield equation
        for held in core.jaxprs_in_params(equation.params):
            yield from equations(held)


def scan_inputs(scan: Any) -> tuple[int, int]:
    """How many of a scan's first inputs are fixed, and how many are then carried. Later JAX holds these as a tree."""
    if "ft_in" not in scan.params:
        return scan.params["num_consts"], scan.params["num_carry"]
    fixed, carried, _ = scan.params["ft_in"].update(scan.invars).unpack()
    return len(list(fixed)), len(list(carried))

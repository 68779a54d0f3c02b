"""The expression graph that links a node to its parents."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from nodes.errors import ModelError
from nodes.frames import column_names, name_of, plain
from nodes.numerics.backend import NUMPY, Array, Backend, Shape

Range: TypeAlias = tuple[np.ndarray, np.ndarray]
T = TypeVar("T")
_MOST_DEFERRED = 30
"""A longer chain of operations on constants is computed, to stay within Python's limit on recursion."""
_SMALL_SQUARE = 300
"""A square with a side up to this takes under a megabyte, so that making one by mistake costs nothing."""


class Expr:
    """An array-valued function of nodes, built with NumPy's operators, indexing and `nodes.exp` etc.

    Expressions never change once built, and compare by identity. Comparing one with numbers (`z == 1`, `x
    > 0`) gives a new expression, for use in `nodes.where`.

    Examples
    --------
    >>> import numpy as np
    >>> import nodes as nd
    >>> beta = nd.Normal("beta", mean=0, sd=1, size=2)
    >>> rate = nd.exp(beta[0] + beta[1] * np.array([0.5, 1.0, 1.5]))
    >>> print(isinstance(rate, nd.Expr), rate)
    True <an expression in 'beta', shape (3,)>
    """

    __pandas_priority__ = 10_000

    shape: Shape
    args: tuple[Expr, ...] = ()
    depth = 0
    """The most operations that lie between it and a variable or constant."""
    integer = False
    """Whether every value is a whole number."""
    _range: Range | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def variables(self) -> frozenset[Variable]:
        """The variables that the value is computed from."""
        return frozenset()

    @property
    def range(self) -> Range:
        """Lower and upper limits that each element can never pass, as arrays of shape `(*shape, 1)`."""
        if self._range is None:
            with np.errstate(all="ignore"):
                for expr in postorder([self], lambda e: e.args if e._range is None else ()):
                    if expr._range is None:
                        low, high = expr.limits(*(arg.range for arg in expr.args))
                        expr._range = (
                            np.broadcast_to(np.where(np.isnan(low), -np.inf, low), (*expr.shape, 1)),
                            np.broadcast_to(np.where(np.isnan(high), np.inf, high), (*expr.shape, 1)),
                        )
        assert self._range is not None
        return self._range

    @property
    def unexamined(self) -> bool:
        """Whether it is a large square that no node has accepted, and so is not worth reading for a shortcut."""
        return self._range is None and is_large_square(self.shape)

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        """The expression's range, given those of its arguments."""
        return -np.inf, np.inf

    @property
    def title(self) -> str:
        """How a message refers to the expression."""
        names = sorted(repr(variable.name) for variable in self.variables)
        return f"an expression in {', '.join(names[:4])}" if names else "a constant"

    def __repr__(self) -> str:
        return f"<{self.title}, shape {self.shape}>"

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> Any:
        if isinstance(other, Expr) or not _is_numeric(other):
            return self is other
        return ops.elementwise("equal", self, other)

    def __ne__(self, other: object) -> Any:
        same = self == other
        return not same if isinstance(same, bool) else 1 - same

    def __bool__(self) -> bool:
        raise ModelError(f"{self.title} has no truth value before sampling. Choose with nodes.where.")

    def __array__(self, *args: Any, **kwargs: Any) -> np.ndarray:
        raise ModelError(
            f"{self.title} has no value before sampling, so NumPy cannot use it. Use the functions of "
            "nodes (exp, sum, stack, apply, ...); to index an array by a node, write nodes.stack(array)[node]; "
            "on the left of an operator, write frame.to_numpy() @ node or masked.filled() * node."
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "reduce":
            raise ModelError(f"NumPy cannot reduce {self.title}. Use nodes.sum, prod, mean, max or min.")
        if method != "__call__" or options:
            raise ModelError(
                f"NumPy cannot write {self.title} into an array. In place of `array += node`, write `array + node`."
                if "out" in options
                else f"Only a plain call of {ufunc.__name__} works on {self.title}. Use nodes.apply."
            )
        return ops.from_ufunc(ufunc, *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return from_numpy.call(function, args, options)

    def __iter__(self) -> Iterator[Expr]:
        if not self.shape:
            raise TypeError(f"{self.title} is a scalar and cannot be iterated over")
        return (self[i] for i in range(self.shape[0]))

    def __getitem__(self, key: Any) -> Expr:
        return indexing.index(self, key)

    def reshape(self, *shape: Any) -> Expr:
        """The same elements in a new shape."""
        try:
            return ops.take(self, ops.positions(self.shape).reshape(*shape))
        except ValueError as error:
            raise ModelError(f"{self.title} has shape {self.shape}: {error}.") from None

    @property
    def T(self) -> Expr:
        return ops.take(self, ops.positions(self.shape).T)

    def ravel(self) -> Expr:
        """The same elements along one axis."""
        return self.reshape(-1)

    def sum(self, axis: Any = None) -> Expr:
        """See `nodes.sum`."""
        return functions.sum(self, axis)

    def mean(self, axis: Any = None) -> Expr:
        """See `nodes.mean`. It averages the elements, and is not the mean of a distribution."""
        return functions.mean(self, axis)

    def __and__(self, other: Any) -> Expr:
        return ops.logical("multiply", self, other)

    def __or__(self, other: Any) -> Expr:
        return ops.logical("maximum", self, other)

    __rand__ = __and__
    __ror__ = __or__

    def __invert__(self) -> Expr:
        return ops.logical("subtract", 1.0, self)

    def __neg__(self) -> Expr:
        return ops.elementwise("multiply", -1.0, self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return ops.elementwise("absolute", self)

    def __add__(self, other: Any) -> Expr:
        return ops.elementwise("add", self, other)

    def __radd__(self, other: Any) -> Expr:
        return ops.elementwise("add", other, self)

    def __sub__(self, other: Any) -> Expr:
        return ops.elementwise("subtract", self, other)

    def __rsub__(self, other: Any) -> Expr:
        return ops.elementwise("subtract", other, self)

    def __mul__(self, other: Any) -> Expr:
        return ops.elementwise("multiply", self, other)

    def __rmul__(self, other: Any) -> Expr:
        return ops.elementwise("multiply", other, self)

    def __truediv__(self, other: Any) -> Expr:
        return self * ops.power(other, -1)

    def __rtruediv__(self, other: Any) -> Expr:
        return ops.elementwise("multiply", other, self**-1)

    def __pow__(self, other: Any) -> Expr:
        return ops.power(self, other)

    def __rpow__(self, other: Any) -> Expr:
        return ops.power(other, self)

    def __xor__(self, other: Any) -> Expr:
        raise ModelError(f"^ is not a power in Python. Raise {self.title} to a power with **.")

    __rxor__ = __xor__

    def __matmul__(self, other: Any) -> Expr:
        return ops.matmul(self, other)

    def __rmatmul__(self, other: Any) -> Expr:
        return ops.matmul(other, self)

    def __lt__(self, other: Any) -> Expr:
        return ops.elementwise("less", self, other)

    def __le__(self, other: Any) -> Expr:
        return ops.elementwise("less_equal", self, other)

    def __gt__(self, other: Any) -> Expr:
        return ops.elementwise("less", other, self)

    def __ge__(self, other: Any) -> Expr:
        return ops.elementwise("less_equal", other, self)


class Constant(Expr):
    """A fixed array. `value` is the array as given; `batched` has the batch axis added."""

    columns: tuple[str, ...] | None = None
    """The names along the last axis, if the values came from a frame that has them."""

    def __init__(self, value: Any, name: str | None = None, columns: tuple[str, ...] | None = None) -> None:
        self.columns = columns
        self.name = name
        """The name of the column that the values came from, if any."""
        self.value = np.array(value, dtype=float, order="C")
        self.value.flags.writeable = False
        self.shape = self.value.shape
        self.batched = self.value[..., None]
        self.integer = bool((self.value == np.floor(self.value)).all())

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        return self.batched, self.batched


class Deferred(Constant):
    """A large square of constants, which is computed only when it is read.

    It may come from a column against a vector, which the node that takes it then refuses by its shape alone.
    """

    def __init__(self, op: Op) -> None:
        self.name = None
        self.shape = op.shape
        self.integer = op.integer
        self.waiting: int = 1 + max(arg.waiting if isinstance(arg, Deferred) else 0 for arg in op.args)
        """How many operations in a row are put off."""
        self._op = op

    @cached_property
    def _constant(self) -> Constant:
        constant = self._op.computed()
        del self._op  # so that the squares on the way are freed
        return constant

    def __getattr__(self, name: str) -> Any:
        if name not in ("value", "batched"):
            raise AttributeError(name)
        return getattr(self._constant, name)


def is_large_square(shape: Shape) -> bool:
    """Whether the shape is that of a long column (n, 1) broadcast against a vector (n,)."""
    return len(shape) == 2 and shape[0] == shape[1] > _SMALL_SQUARE


class Variable(Expr):
    """A leaf whose value is supplied when the expression is evaluated."""

    def __init__(self, name: str, shape: Shape, low: Array = -np.inf, high: Array = np.inf) -> None:
        self.name = name
        self.shape = shape
        self._limits = low, high

    @property
    def variables(self) -> frozenset[Variable]:
        return frozenset((self,))

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        return self._limits

    @property
    def title(self) -> str:
        return repr(self.name)


class Setting(Variable):
    """Fixed facts about the data, such as which are censored, that a replicate data set may override."""

    def __init__(self, name: str, value: np.ndarray) -> None:
        super().__init__(name, value.shape)
        self.batched = np.asarray(value, dtype=float)[..., None]


class Op(Expr):
    """A function of other expressions."""

    variables: frozenset[Variable] = frozenset()

    def __init__(self, args: Iterable[Expr], shape: Shape) -> None:
        self.shape = shape
        self._link(tuple(args))

    def _link(self, args: tuple[Expr, ...]) -> None:
        self.args = args
        self._range = None
        self.variables = frozenset().union(*(arg.variables for arg in args))
        self.depth = 1 + max(arg.depth for arg in args)

    def compute(self, xp: Backend, *values: Array) -> Array:
        """The value, of shape `(*shape, rows)`, from the values of `args`."""
        raise NotImplementedError

    def with_args(self, *args: Expr) -> Expr:
        """The same operation on other arguments of the same shapes."""
        clone = copy.copy(self)
        clone._link(args)
        return clone.folded()

    def folded(self) -> Expr:
        """The operation itself, or its value if every argument is constant."""
        if not all(isinstance(arg, Constant) for arg in self.args):
            return self
        held = [arg for arg in self.args if not isinstance(arg, Deferred)]
        if is_large_square(self.shape) and all(arg.size < self.size for arg in held):
            deferred = Deferred(self)
            if deferred.waiting <= _MOST_DEFERRED:
                return deferred
        return self.computed()

    def computed(self) -> Constant:
        """The value of an operation on constants."""
        values = [arg.batched for arg in self.args if isinstance(arg, Constant)]
        with np.errstate(all="ignore"):
            return Constant(self.compute(NUMPY, *values)[..., 0])


def _is_numeric(value: object) -> bool:
    try:
        return np.asarray(value).dtype.kind in "biuf"
    except ValueError:
        return False


def to_floats(value: Any) -> np.ndarray:
    """Numbers from a list, array, column or frame. Masked and missing entries become NaN."""
    try:
        value = plain(value)
        if isinstance(value, np.ma.MaskedArray):
            return np.ma.filled(value.astype(float), np.nan)
        if hasattr(value, "isna"):
            if getattr(getattr(value, "dtype", None), "kind", None) in ("M", "m"):
                raise TypeError("found dates or durations, whose unit is not known")
            return value.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if hasattr(value, "toarray"):
            value = value.toarray()
        array = np.asarray(value)
        if array.dtype.kind == "O":
            gaps = [item is np.ma.masked or type(item).__name__ == "NAType" for item in array.flat]
            array = np.where(np.array(gaps, dtype=bool).reshape(array.shape), np.nan, array)
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=float)
        problem = f"found {array.ravel()[0].item()!r}"
    except ModelError:
        raise
    except (TypeError, ValueError) as error:
        problem = str(error)
    raise ModelError(f"expected a number or a rectangular array of numbers ({problem}). Convert it first.")


def _holds_expr(value: Any) -> bool:
    return isinstance(value, Expr) or (isinstance(value, list | tuple) and any(map(_holds_expr, value)))


def as_expr(value: Any) -> Expr:
    """An expression for a node, a number, an array, a column or a list of any of these."""
    if isinstance(value, Expr):
        return value
    if value is None:
        raise ModelError("expected a number, an array or a node, but got None. Check where it came from.")
    if _holds_expr(value):
        return ops.stack(value)
    return Constant(to_floats(value), name_of(value), column_names(value))


def postorder(roots: Iterable[T], inputs: Callable[[T], Iterable[T]]) -> list[T]:
    """Everything reachable from `roots`, each after its inputs. Depth costs no recursion."""
    order: list[T] = []
    seen: set[int] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        item, finished = pending.pop()
        if finished:
            order.append(item)
        elif id(item) not in seen:
            seen.add(id(item))
            pending.append((item, True))
            pending.extend((each, False) for each in reversed(list(inputs(item))))
    return order


def subexpressions(*roots: Expr) -> list[Expr]:
    """The expressions under `roots`, down to variables and constants, each after its arguments."""
    return postorder(roots, lambda expr: expr.args)


def substitute(expr: Expr, done: dict[Expr, Expr]) -> Expr:
    """`expr` with each key of `done` replaced by its value, which has the same shape.

    `done` also collects the rebuilt subexpressions, so calls that pass the same dict share them.
    """
    for each in postorder([expr], lambda e: () if e in done else e.args):
        if isinstance(each, Op) and each not in done and any(arg in done for arg in each.args):
            done[each] = each.with_args(*(done.get(arg, arg) for arg in each.args))
    return done.get(expr, expr)


def evaluate(expr: Expr, values: Mapping[Any, Array], xp: Backend = NUMPY) -> Array:
    """The value of `expr`, batch axis last, from the values of its variables."""
    known: dict[Expr, Array] = {}
    for each in subexpressions(expr):
        if isinstance(each, Op):
            known[each] = each.compute(xp, *(known[arg] for arg in each.args))
        else:
            known[each] = each.batched if isinstance(each, Constant | Setting) else values[each]
    return known[expr]


# These need the classes above.
from nodes.expressions import from_numpy, functions, indexing, ops  # noqa: E402

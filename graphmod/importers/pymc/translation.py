"""A PyMC model's variables as nodes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from graphmod.importers.declaration import Declaration, NoFamily, declared
from graphmod.importers.densities import by_density, confirmed
from graphmod.importers.pymc import imputed
from graphmod.importers.pymc.composites import declaration_of
from graphmod.importers.pymc.densities import LogDensities
from graphmod.importers.pymc.graph import TensorGraph, is_random, written_name
from graphmod.importers.pymc.lines import line_of
from graphmod.importers.pymc.opaque import uncompiled
from graphmod.importers.pymc.restated import Restated, restated
from graphmod.importers.pymc.tensors import Fixed, fixed, kinds
from graphmod.importers.pymc.transforms import beyond_default, image_of, supports_of
from graphmod.importers.refusals import in_its_words
from graphmod.importers.roles import as_factors
from graphmod.importers.statements import Statement, model_from
from nodes import Deterministic, Factor, ModelError, Node
from nodes.declaration import blaming
from nodes.expressions import ops
from nodes.expressions.expr import postorder, to_floats
from nodes.numerics.backend import Shape
from nodes.plate import Plate

_ADVICE = {
    "rounded_to=": "",
    "_censored=": "If the value was too close to tell, record that limit and wrap the distribution in pm.Censored.",
    "hurdle=": "If zeros arise in a way of their own, use pm.HurdleGamma or pm.HurdleLogNormal.",
}
"""What to write in PyMC in place of a keyword of the nodes."""


@dataclass
class Translated:
    """The PyMC variables behind one statement. Imputed data have two, an observed and an unobserved one."""

    statement: Statement
    variables: dict[Any, Any]
    """For each variable, the index that picks its values from the statement's."""
    restated: Restated | None = None

    @property
    def node(self) -> Node | None:
        """The node, if the statement is that alone, with a density for each of its own elements."""
        nodes = self.statement.nodes
        is_plain = len(nodes) == 1 and nodes[0] is self.statement.value and not nodes[0].family.is_factor
        return nodes[0] if is_plain else None


class Translation:
    """`model` holds the nodes. `translated` says what became of each random variable and `Potential`.

    `own_dims` says that the user named the dimensions, so that findings may call groups after them.
    """

    def __init__(
        self, pymc_model: Any, own_dims: bool = True, roles: Mapping[str, str] | None = None
    ) -> None:
        self.pymc_model = pymc_model
        self.translated = list[Translated]()
        self.deterministics: dict[Any, Plate] = {}
        if not pymc_model.basic_RVs:
            raise ModelError("The PyMC model has no random variables. Declare them inside `with model:`.")
        self._graph = TensorGraph(self._shape_of_draw, dims=pymc_model.named_vars_to_dims if own_dims else {})
        self._densities = LogDensities(pymc_model, self._graph)
        self._imputed = imputed.split_variables(pymc_model)
        self._statements = list[Statement]()
        with uncompiled():
            for variable in self._parents_first():
                with in_its_words(_title(variable), _ADVICE):
                    self._translate(variable)
            self._add_potentials(roles)
        self.model = model_from(self._statements)

    def _parents_first(self) -> list[Any]:
        model = self.pymc_model
        joined = {part: whole for whole, parts in self._imputed.items() for part in parts}
        named = dict.fromkeys(joined.get(each, each) for each in [*model.basic_RVs, *model.deterministics])

        def inputs(variable: Any) -> list[Any]:
            return variable.owner.inputs if variable.owner else []

        return [each for each in postorder(named, inputs) if each in named]

    def _translate(self, variable: Any) -> None:
        if variable in self._imputed:
            self._join(variable, *self._imputed[variable])
        elif variable in self.pymc_model.observed_RVs:
            observed = self.data(variable)
            self._add(variable, self._statement(variable, observed.shape, observed))
        elif variable in self.pymc_model.free_RVs:
            self._add_latent(variable)
        elif variable not in self.deterministics:
            self._add_deterministic(variable)

    def _add(
        self,
        variable: Any,
        statement: Statement,
        parts: dict[Any, Any] | None = None,
        how: Restated | None = None,
    ) -> None:
        value = statement.value
        assert value is not None
        statement.line = line_of(variable)
        self._graph[variable] = value if how is None else how.value
        for part, index in (parts or {}).items():
            self._graph[part] = ops.take(value, ops.positions(value.shape)[index])
        self._statements.append(statement)
        self.translated.append(Translated(statement, parts or {variable: ...}, how))

    def _add_latent(self, variable: Any) -> None:
        shape = self._shape_of_draw(variable)
        how = restated(variable, shape, self._graph, partial(self._name_for, variable))
        if how is None:
            self._add(variable, self._statement(variable, shape, None))
            return
        value = Deterministic(variable.name, how.value, labels=self._labels(variable.name, shape))
        statement = Statement(variable.name, value, how.nodes, lost=how.caveat, normalised=False)
        self._add(variable, statement, how=how)
        for node in how.nodes:
            if (namesake := self.pymc_model.named_vars.get(node.name)) is not None:
                self._graph[namesake] = self.deterministics[namesake] = node

    def _name_for(self, variable: Any, suffix: str, shape: Shape) -> dict[str, Any]:
        """A node takes the place of a `Deterministic` of its name and rank, which PyMC makes for an LKJ prior."""
        model = self.pymc_model
        name = f"{variable.name}_{suffix}"
        while name in model.named_vars and not (
            model.named_vars[name] in model.deterministics and model.named_vars[name].ndim == len(shape)
        ):
            name += "_"
        return {"name": name, "labels": self._labels(name, shape)}

    def _add_deterministic(self, variable: Any) -> None:
        """One that cannot be translated is left out. Whatever needs it then fails for the same reason."""
        try:
            value = self._graph[variable]
            expr = self._graph.expr(variable)
        except ModelError as refusal:
            lost = f"it is left out, since {str(refusal).rstrip('.')}"
            self._statements.append(Statement(variable.name, None, line=line_of(variable), lost=lost))
            return
        named = Deterministic(variable.name, expr, labels=self._labels(variable.name, expr.shape))
        self.deterministics[variable] = named
        self._graph[variable] = replace(value, name=variable.name) if isinstance(value, Fixed) else named
        self._statements.append(Statement(variable.name, named, line=line_of(variable)))

    def _add_potentials(self, roles: Mapping[str, str] | None) -> None:
        potentials = self.pymc_model.potentials
        terms = {}
        for potential in potentials:
            with blaming(f"PyMC Potential {potential.name!r}"):
                terms[potential.name] = self._graph.expr(potential)
        nodes = [node for statement in self._statements for node in statement.nodes]
        for potential, statement in zip(potentials, as_factors(terms, nodes, roles), strict=True):
            self._add(potential, statement)

    def data(self, variable: Any) -> np.ndarray:
        """Those of an observed variable."""
        return to_floats(fixed(self._graph[self.pymc_model.rvs_to_values[variable]], "observed"))

    def _statement(self, variable: Any, shape: Shape, observed: np.ndarray | None) -> Statement:
        log_density = partial(self._densities.of, variable)
        shared: dict[str, Any] = {"observed": observed, "labels": self._labels(variable.name, shape)}
        try:
            declaration = declaration_of(variable.owner, self._graph)
            if declaration.is_tentative:
                declaration = confirmed(declaration, log_density, shape, observed)
            return self._declared(variable.name, declaration, shape, variable, shared)
        except NoFamily as reason:
            transform = self.pymc_model.rvs_to_transforms.get(variable)
            ways = supports_of(variable, transform, self._graph, shape, observed)
            statement = by_density(variable.name, log_density, shape, **ways, **shared)
            if any(node.family.is_factor for node in statement.nodes):
                statement.lost = str(reason) or _why_a_factor(variable.owner)
            return statement

    def _declared(
        self, name: str, declaration: Declaration, shape: Shape, latent: Any, shared: dict[str, Any]
    ) -> Statement:
        """`latent` is the variable whose transform may restrict the node."""
        node = declared(name, declaration, size=shape or None, **shared)
        transform = beyond_default(self.pymc_model.rvs_to_transforms.get(latent), latent, self._graph)
        if transform is not None:
            declaration = image_of(transform, latent, self._graph).restricting(declaration, node)
            node = declared(name, declaration, size=shape or None, **shared)
        nodes = [node]
        if declaration.extra_prior is not None:
            nodes.append(Factor(f"prior from {name}", declaration.extra_prior, role="prior"))
        return Statement(name, node, nodes, lost=declaration.caveat, normalised=declaration.normalised)

    def _join(self, whole: Any, known: Any, unknown: Any) -> None:
        """Put imputed data back together, from the two variables into which PyMC split them."""
        gaps = np.asarray(fixed(self._graph[imputed.gaps_of(whole)], "the mask"), dtype=bool)
        data = self.data(known)
        observed = np.full((*gaps.shape, *data.shape[1:]), np.nan)
        observed[~gaps] = data
        try:
            declaration = imputed.before_splitting(known, unknown, gaps, self._graph)
        except NoFamily:
            # The parts are then variables of their own, as they are to PyMC.
            del self._imputed[whole]
            for variable in (known, unknown, whole):
                self._translate(variable)
            return
        shared = {"observed": observed, "labels": self._labels(whole.name, observed.shape)}
        statement = self._declared(whole.name, declaration, observed.shape, unknown, shared)
        self._add(whole, statement, {known: ~gaps, unknown: gaps})

    def _labels(self, name: str, shape: Shape) -> list[Any]:
        """The coordinates of each axis, where they tell its elements apart."""
        dims = self.pymc_model.named_vars_to_dims.get(name) or ()
        axes = [self.pymc_model.coords.get(dim) for dim in dims] if len(dims) == len(shape) else []
        return [
            list(axis) if axis is not None and len(axis) == len(set(axis)) == length else None
            for axis, length in zip(axes, shape, strict=False)
        ]

    def _shape_of_draw(self, variable: Any) -> Shape:
        if None not in variable.type.shape:
            return variable.type.shape
        from pymc.pytensorf import constant_fold

        (shape,) = constant_fold([variable.shape], raise_not_constant=False)
        if hasattr(shape, "owner"):
            # What folding leaves reads the lengths of data and coordinates.
            shape = fixed(self._graph[shape], "its shape")
        return tuple(int(length) for length in shape)


def _title(variable: Any) -> str:
    kind = f" ({written_name(variable.owner)})" if is_random(variable) else ""
    return f"PyMC variable {variable.name!r}{kind}"


def _why_a_factor(apply: Any) -> str:
    if any(kind.startswith("Custom") for kind in kinds(apply.op)):
        return "its log density is not that of single values with a fixed total"
    return f"{written_name(apply)} has no node here"

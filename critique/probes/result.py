"""Everything that was looked for, as a table."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.probes.causes import Diagnosis, Fault
from critique.probes.node_search import NodeSearch
from critique.probes.search import Search
from critique.shared.results import Result
from critique.shared.significance import Significance

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_COLUMNS = (
    "node",
    "kind",
    "probe",
    "p_value",
    "p_adjusted",
    "mc_error",
    "information",
    "role",
    "size",
    "reason",
)
_FITTED = "a parameter fits this already"
_TOO_LITTLE = "too little information to tell"
_FAILED = "it is not a number at some draws"
_MOST_FINDINGS, _MOST_NEAR = 6, 2
"""The panels of a plot: as many findings as fit on a page, or one row of the probes that come nearest."""


class Probes(Result):
    """The result of `probe`: a score test for each fault that was looked for.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each test: `node`, `kind`, `probe` in words, `p_value`, `p_adjusted` over all the tests, its Monte
        Carlo error `mc_error`, and `information`, the share of the test's variance that the data resolve. `role` is
        "cause" or "symptom" for a test that stands out, and a cause has a `size`. `reason` says why a pass means
        little, why a finding is only a lead, or why there is no test.

    Examples
    --------
    >>> import numpy as np, critique as cq, graphmod as gm, nodes as nd
    >>> x = np.linspace(-1, 1, 60)
    >>> data = 2 * x**2 + np.random.default_rng(1).normal(0, 0.5, 60)
    >>> mean = nd.Normal("a", mean=0, sd=5) + nd.Normal("b", mean=0, sd=5) * x
    >>> y = nd.Normal("y", mean=mean, sd=nd.HalfNormal("sd", sd=2), observed=data)
    >>> table = cq.probe(gm.Model(y).sample(seed=1)).table
    >>> list(table.kind[table.role == "cause"])
    ['curve']
    """

    def __init__(self, search: Search, note: str) -> None:
        self.search = search
        self.note = note

    @property
    def faults(self) -> list[Fault]:
        """The causes, strongest first."""
        found = [fault for diagnosis in self.search.diagnoses.values() for fault in diagnosis.faults]
        return sorted(found, key=lambda fault: fault.significance.log_adjusted)

    @cached_property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        search = self.search
        rows = [row for node, each in search.nodes.items() for row in _rows(each, search.diagnoses[node])]
        rows.sort(key=lambda row: row["rank"])
        return pd.DataFrame(rows, columns=_COLUMNS)

    def heading(self) -> str:
        tests = int(self.table.p_value.notna().sum())
        found = [" ".join(filter(None, fault.description[1:])) for fault in self.faults]
        return "\n".join([f"{tests:,} probes, adjusted over them all (level {self.search.level:g}).", *found])

    def plot(self) -> Figure:
        """Draw each fault against a band from the model, or if there is none, the strongest probes.

        A band holds 95% point by point, and is not adjusted: chance puts a point or two outside it.

        Returns
        -------
        matplotlib.figure.Figure
            It is not shown: call its `show` or `savefig`.

        Examples
        --------
        >>> import numpy as np, critique as cq, graphmod as gm, nodes as nd
        >>> counts = np.random.default_rng(1).negative_binomial(2, 0.25, 200)
        >>> y = nd.Poisson("y", rate=nd.Gamma("rate", shape=2, rate=0.5), observed=counts)
        >>> len(cq.probe(gm.Model(y).sample(seed=1)).plot().axes)
        1
        """
        from critique.probes import pictures
        from critique.probes.plot import plot_probes

        if found := pictures.of_findings(self.search, _MOST_FINDINGS):
            return plot_probes(found, f"What stands out, strongest first (at most {_MOST_FINDINGS})")
        nearest = pictures.of_strongest(self.search, _MOST_NEAR)
        return plot_probes(nearest, "Nothing stands out. These probes come nearest.")


def _rows(search: NodeSearch, diagnosis: Diagnosis) -> Iterator[dict[str, Any]]:
    def row(kind: str | None, words: str | None, test: Significance, **more: Any) -> dict[str, Any]:
        figures = {"p_value": test.p_value, "p_adjusted": test.p_adjusted, "mc_error": test.mc_error}
        blanks = {"information": np.nan, "role": None, "size": np.nan, "reason": ""}
        named = {"node": search.node.name, "kind": kind, "probe": words, "rank": test.log_adjusted}
        return named | figures | blanks | more

    causes = {fault.probe: fault for fault in diagnosis.faults}
    symptoms = diagnosis.symptoms
    for test in search.tests:
        probe = test.probe
        found = row(probe.kind, probe.title, search.significance(test), information=test.information)
        found["reason"] = probe.doubt
        if probe in causes:
            found |= {"role": "cause", "size": causes[probe].description.size}
        elif probe in symptoms:
            found["role"] = "symptom"
        elif not test.is_telling:
            found["reason"] = _FITTED if test.absorbed and probe.is_fitted_by_parameter else _TOO_LITTLE
        yield found
    for probe in search.failed:
        yield row(probe.kind, probe.title, Significance(), reason=_FAILED)
    if search.outliers is not None:
        role = "symptom" if diagnosis.outlying_symptoms else None
        role = "cause" if diagnosis.outliers else role
        outliers = search.outliers
        yield row(
            "element", search.elements_name, outliers.strongest, information=outliers.information, role=role
        )
    notes = [search.reason] if search.reason else []
    for note in notes + (search.site.notes if search.site else []):
        yield row(None, None, Significance(), reason=note)

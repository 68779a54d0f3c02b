"""How far each example's `--quick` output may move when its chains take another path.

A tolerance is about four standard errors of the difference between two quick runs, plus rounding. Numbers that no
rule covers, such as the papers' own, must be exact.
"""

from support.printed import DECIMAL, Near, Noise, PValue


def columns(row, first, count=1):
    """A pattern for `count` columns of the lines that start with `row`. Column 0 is the next after `row`."""
    return rf"^ *(?:{row})(?: +\S+){{{first}}}((?: +\S+){{{count}}})"


def borderline(row, scale):
    """The pattern of a local critique row that lies within Monte Carlo error of a threshold."""
    return Noise(rf"^ *(?:{row})( +[a-z ]+?)(?: +[\d.e-]+){{3}} +{scale} ")


def local_tables(places, spread):
    """Tolerances for the medians of π and ψ, and for the spread ratio."""
    scale = "(?:identity|log|reciprocal)"
    return [
        Near(rf" (\S+ +\S+) +\S+ +{scale} ", absolute=places),
        Near(rf"(\S+) +{scale} ", relative=spread),
    ]


PUMPS_ROW = r"(?:alpha|beta|theta\[\d\])(?= +\d+\.)"
RATE_ROW = r"rate_\w+"

RULES = {
    # One data set of each arm says nothing of a rate.
    "audit_power": [Noise(r"^(?:random_slope|outlying_group|All of zoo)(.*)$")],
    "audit_rates": [Noise(r"(\d+) have a row")],
    "dey_binomial": [
        Near(r"(?:stage \w+|marginal y) +(\S+) \(", relative=0.5),
        Near(r"\]: (\S+)", absolute=0.25),
        # Two faulty data sets against twenty replicates say nothing about the rate of failures.
        Noise(r"( +\S+ ± \S+) \(\d"),
    ],
    "engine_errors": [Near(r"error is (\S+)", absolute=0.5), Noise(r"by element, (.*)\)")],
    "larynx": local_tables(places=0.12, spread=0.4),
    "normal": [*local_tables(places=0.05, spread=0.1), Near(r"Mean π.*", absolute=0.03)],
    "pumps": [
        Near(columns(PUMPS_ROW, 0, 5), absolute=0.005, relative=0.2),
        Near(columns(PUMPS_ROW, 2), absolute=0.02, relative=0.25),
        Near(columns(PUMPS_ROW, 5, 3), absolute=0.001, relative=0.4),
        Near(columns(PUMPS_ROW, 8), absolute=0.01),
        *local_tables(places=0.15, spread=0.4),
        borderline("theta +1", "identity"),
        borderline("theta +5", "reciprocal"),
    ],
    "rats": [
        Near(DECIMAL, absolute=0.03),
        *local_tables(places=0.06, spread=0.05),
        borderline("alpha +(?:6|11|13|22)", "identity"),
    ],
    "saviah": [
        Noise(r"NOT converged \((.*)\)>"),
        Noise(columns(RATE_ROW, 5, 4)),
        Near(columns(RATE_ROW, 0, 5), absolute=0.4, relative=0.25),
        Near(r"dominates in (\d+)", absolute=4),
    ],
    "splitting": [PValue(r"\d\.\d+(?:e-\d+)?", score=0.5)],
    "tail_shifts": [
        Near(r"(?:mean|gap) ([^,]+)", absolute=0.1),
        Noise(r"on (\d+) of"),
    ],
    "variance_structures": [
        Noise(columns(r"M\d", 0)),  # R-hat of so short a run is near its threshold
        Near(DECIMAL, absolute=0.01, relative=0.03),
        Near(rf"\(({DECIMAL})\)", relative=0.2),
        PValue(r"^M1 .* (\S+)$", score=0.5),
        Noise(r"^M8 .* (\S+)$"),
    ],
    "yuan_johnson_power": [
        # One data set lies at the threshold of the fifth column.
        Noise(r"( +\S+ ±\S+) \( 10\.5\)"),
        Near(r"(\d+) (?:agree )?within", absolute=1),
    ],
}

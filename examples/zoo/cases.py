"""Seventeen everyday faults, with which the probes were developed, and harder settings of the same models."""

from dataclasses import replace

import numpy as np
from scipy import special

from zoo import faults, models, targeted
from zoo.case import Case
from zoo.designs import areas, group_means, panel, per_group, per_row, studies
from zoo.faults import gaussian


class PriorCase(Case):
    def targeted_p(self, seed: int, multiple: float) -> float:
        """Here the null is the prior, and the statistic is a normal deviate."""
        return 2 * special.ndtr(-self.statistic(self.design, self.data(seed, multiple)))


TIME = {"declare": models.linear("t"), "held": ("g", "t")}
BINARY = {"declare": models.binary, "held": ("g", "x", "t")}
COUNTS = {"declare": models.counts, "held": ("g", "x")}

CASES: dict[str, Case] = {
    "random_slope": Case(
        panel(30, 6),
        gaussian(mean=lambda d, rng, size: size * per_group(rng, d["g"]) * d["t"]),
        **TIME,
        blame=("y",),
        kinds=("slopes",),
        statistic=targeted.slopes_f,
        size=0.7,
    ),
    "omitted_factor": Case(
        panel(30, 8, batch=lambda rng, g: rng.permutation(g.size) % 12),
        gaussian(mean=lambda d, rng, size: size * rng.normal(size=12)[d["batch"]]),
        **TIME,
        blame=("y",),
        kinds=("factor",),
        statistic=targeted.batches_f,
        size=0.4,
    ),
    "ar1": Case(
        panel(30, 8),
        gaussian(error=faults.ar1),
        **TIME,
        blame=("y",),
        kinds=("serial",),
        statistic=targeted.durbin_watson,
        size=0.27,
        vague=True,
    ),
    "spatial": Case(
        areas(8),
        faults.spatial,
        models.disease_map,
        ("expected",),
        blame=("a",),
        kinds=("spatial",),
        statistic=targeted.moran,
        size=1.25,
        vague=True,
    ),
    "mundlak": Case(
        panel(40, 5, x=lambda rng, g: per_group(rng, g) + per_row(rng, g)),
        gaussian(a=faults.tied_to_mean, mean=lambda d, rng, size: d["x"] / 2),
        models.linear("t", "x"),
        ("g", "t", "x"),
        blame=("a",),
        kinds=("group mean",),
        statistic=targeted.hausman,
        size=0.63,
    ),
    "correlated_effects": Case(
        panel(40, 6),
        faults.correlated,
        models.growth,
        ("g", "t"),
        blame=("a", "b"),
        kinds=("pair",),
        statistic=targeted.pearson,
        size=0.7,
    ),
    "group_variances": Case(
        panel(20, 10),
        gaussian(error=lambda d, rng, size: np.exp(size * per_group(rng, d["g"])) * per_row(rng, d["g"])),
        **TIME,
        blame=("y",),
        kinds=("variances",),
        statistic=targeted.bartlett,
        size=0.33,
        vague=True,
    ),
    "interaction": Case(
        panel(30, 8, w=per_row),
        gaussian(mean=lambda d, rng, size: (d["x"] - d["w"]) / 2 + size * d["x"] * d["w"]),
        models.linear("t", "x", "w"),
        ("g", "t", "x", "w"),
        blame=("y",),
        kinds=("interaction",),
        statistic=targeted.product_t,
        size=0.24,
    ),
    "logistic_curve": Case(
        panel(15, 30),
        faults.logistic(lambda d, rng: d["x"] ** 2 - 1),
        **BINARY,
        blame=("y",),
        kinds=("curve",),
        statistic=targeted.added_variable(["x", "t"], 1, lambda d, eta: d["x"] ** 2),
        size=0.26,
    ),
    "wrong_link": Case(
        panel(120, 1, w=per_row),
        faults.skewed_link,
        models.trials,
        ("x", "w"),
        blame=("y",),
        kinds=("link",),
        statistic=targeted.added_variable(["x", "w"], 20, lambda d, eta: eta**2),
        size=0.92,
        vague=True,
    ),
    "overdispersion": Case(
        panel(20, 10),
        faults.overdispersed,
        **COUNTS,
        blame=("y",),
        kinds=("spread",),
        statistic=targeted.dean,
        size=0.34,
    ),
    "zero_inflation": Case(
        panel(20, 10),
        faults.zero_inflated,
        **COUNTS,
        blame=("y",),
        kinds=("zeros",),
        statistic=targeted.van_den_broek,
        size=0.06,
    ),
    "skewed_effects": Case(
        panel(60, 5),
        gaussian(a=faults.skewed),
        **TIME,
        blame=("a",),
        kinds=("skew",),
        statistic=lambda d, y: abs(targeted.moment(group_means(d, y), 3)),
        size=0.72,
    ),
    "two_clusters": Case(
        panel(60, 6),
        gaussian(a=faults.two_clusters),
        **TIME,
        blame=("a",),
        kinds=("tails",),
        statistic=lambda d, y: -targeted.moment(group_means(d, y), 4),
        size=2.4,
        vague=True,
    ),
    "outlying_group": Case(
        panel(20, 6),
        gaussian(a=faults.one_outlier),
        **TIME,
        blame=("a",),
        kinds=("element",),
        statistic=targeted.grubbs,
        size=4.9,
    ),
    "small_studies": Case(
        studies(40),
        faults.small_studies,
        models.meta_analysis,
        ("se",),
        blame=("a", "y"),
        kinds=("group mean", "trend"),
        statistic=targeted.egger,
        size=1.3,
    ),
    "prior_units": PriorCase(
        panel(24, 6),
        faults.other_units,
        models.tight_slope,
        ("g", "x"),
        blame=("b_x",),
        kinds=("element",),
        statistic=targeted.box,
        size=12.0,
    ),
}
STRESS: dict[str, Case] = {
    "5_groups": replace(CASES["random_slope"], design=panel(5, 6), size=2.1),
    "5_groups_vague": replace(CASES["correlated_effects"], design=panel(5, 6), vague=True, size=0.0),
    "8_groups_vague": replace(CASES["outlying_group"], design=panel(8, 6), vague=True, size=6.3),
    "weak_effects_vague": replace(
        CASES["skewed_effects"], design=panel(30, 4), vague=True, size=0.0, truth={"tau": 0.3}
    ),
    "8_studies": replace(CASES["small_studies"], design=studies(8), size=5.0),
    "binary_slopes": Case(
        panel(30, 15),
        faults.logistic(lambda d, rng: per_group(rng, d["g"]) * d["t"]),
        **BINARY,
        blame=("y",),
        kinds=("slopes",),
        statistic=targeted.slopes_score,
        size=1.13,
    ),
    "binary_triples": replace(CASES["logistic_curve"], design=panel(80, 3), size=0.62),
    "binary_rare": replace(CASES["logistic_curve"], truth={"level": -3.5}, size=0.44),
    "sparse_counts": replace(CASES["overdispersion"], truth={"level": -1.2}, size=1.17),
    "skewed_covariate": replace(
        CASES["interaction"],
        size=0.15,
        design=panel(30, 8, x=lambda rng, g: np.exp(per_row(rng, g)), w=per_row),
    ),
}
"""Only their false alarms are counted."""

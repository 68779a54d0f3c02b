"""The pictures of faults: their numbers against direct calculations, their bands, and their drawing."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import sparse, stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.probes import families, pictures
from critique.probes.pictures import bands
from critique.probes.pictures.charts import Comparison, Hanging, Map, Names, Wedge
from critique.probes.plot import plot_picture
from critique.probes.probe import Probe

HOSTILE = r"$\frac_{a}$ <b>"
TIMES = 8
DRAWS = (4, 100)
pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")  # few draws, but exact ones


def probes_of(result):
    return [test.probe for search in result.search.nodes.values() for test in search.tests]


def picture(result, family, node="y"):
    found = (each for each in probes_of(result) if type(each) is family and each.site.node.name == node)
    return pictures.of_probe(next(found))


def layer(picture, kind=Comparison, chart=0):
    return next(each for each in picture.charts[chart].layers if isinstance(each, kind))


def panel(data, rng, sd=1.0, **extras):
    """A level for each row of `data`, with exact draws. The columns are times, on which the slope is known to be 1."""
    groups = len(data)
    time = pd.Series(np.tile(np.arange(TIMES, dtype=float), groups), name="time")
    level = nd.Normal("level", mean=0, sd=3 * sd, size=groups)
    mean = level[np.repeat(np.arange(groups), TIMES)] + time
    y = nd.Normal("y", mean=mean, sd=sd, observed=data.ravel() + time)
    precision = TIMES + 1 / 9
    draws = rng.normal(data.sum(axis=1) / precision, sd / np.sqrt(precision), (*DRAWS, groups))
    return cq.probe(gm.Posterior(gm.Model(y), {"level": draws}), "y", **extras)


def true_data(rng, groups=25):
    return rng.normal(0, 3, (groups, 1)) + rng.normal(size=(groups, TIMES))


def counts_fit(counts, rng, exposure=1.0):
    y = nd.Poisson("y", rate=exposure * nd.Gamma("rate", shape=1, rate=0.01), observed=counts)
    draws = rng.gamma(1 + counts.sum(), 1 / (0.01 + np.broadcast_to(exposure, counts.shape).sum()), DRAWS)
    return cq.probe(gm.Posterior(gm.Model(y), {"rate": draws}), "y")


def known_residuals(z, rng, **extras):
    """A model whose mean is all but known, so that the data are the residuals."""
    y = nd.Normal("y", mean=nd.Normal("mean", mean=0, sd=1e-6), sd=1, observed=z)
    return cq.probe(gm.Posterior(gm.Model(y), {"mean": rng.normal(0, 1e-6, DRAWS)}), "y", **extras)


def test_a_correlogram_of_known_residuals_in_shuffled_rows():
    rng = np.random.default_rng(1)
    series = np.convolve(rng.normal(size=302), [0.6, 0.6, 0.5], "valid")
    order = rng.permutation(300)
    found = layer(picture(known_residuals(series[order], rng, order=1.0 * order), families.Serial))
    direct = [stats.pearsonr(series[:-lag], series[lag:])[0] for lag in found.x]
    np.testing.assert_allclose(found.seen, direct, atol=0.005)
    assert found.outside[:2].all()


def test_a_map_and_the_correlation_by_steps():
    rng = np.random.default_rng(2)
    z = np.sin(np.arange(60) / 3) + rng.normal(0, 0.5, 60)
    path = sparse.diags_array([np.ones(59), np.ones(59)], offsets=[-1, 1])
    steps = layer(picture(known_residuals(z, rng, neighbours=path), families.Spatial), chart=1)
    np.testing.assert_allclose(steps.seen, [stats.pearsonr(z[:-k], z[k:])[0] for k in steps.x], atol=0.005)
    places = rng.random((60, 2))
    drawn = layer(picture(known_residuals(z, rng, neighbours=places), families.Spatial), Map)
    np.testing.assert_allclose(
        drawn.values[np.argsort(drawn.x)], stats.zscore(z)[places[:, 0].argsort()], 1e-3
    )


@pytest.mark.parametrize("sd", [1.0, 0.4], ids=["right sd", "sd fixed too low"])
def test_slopes_are_those_of_least_squares_in_the_units_of_the_data(sd):
    rng = np.random.default_rng(3)
    data = true_data(rng, 12) + rng.normal(0, 0.3, (12, 1)) * np.arange(TIMES)
    drawn = picture(panel(10 * data, rng, sd=10 * sd), families.Slopes)
    slopes = np.polyfit(np.arange(TIMES), 10 * data.T, 1)[0]
    np.testing.assert_allclose(layer(drawn).seen, np.sort(slopes), atol=0.02 * np.abs(slopes).max())
    assert list(drawn.charts[0].ticks.values()) == [str(each) for each in np.argsort(slopes)]


def test_a_rootogram_hangs_the_observed_frequencies_from_the_expected():
    rng = np.random.default_rng(4)
    counts = rng.negative_binomial(2, 0.35, 400)
    bars = layer(picture(counts_fit(counts, rng), families.Spread), Hanging)
    last = len(bars.top) - 1
    np.testing.assert_allclose((bars.top - bars.ends.seen) ** 2, np.bincount(counts.clip(0, last)))
    expected = 400 * stats.poisson.pmf(np.arange(last), counts.mean())
    np.testing.assert_allclose(bars.top[:-1], np.sqrt(expected), atol=0.1)
    assert (bars.ends.seen < bars.ends.low)[[0, last]].all()


def test_wide_counts_are_binned_and_zeros_keep_their_own_bar():
    rng = np.random.default_rng(5)
    exposure = rng.uniform(20, 200, 100)
    counts = rng.poisson(exposure) * (np.arange(100) >= 7)
    drawn = picture(counts_fit(counts, rng, exposure), families.Zeros)
    bars = layer(drawn, Hanging)
    observed = (bars.top - bars.ends.seen) ** 2
    assert len(observed) <= 26 and drawn.charts[0].ticks[0] == "0"
    np.testing.assert_allclose(
        [observed[0], observed.sum(), layer(drawn, chart=1).seen.mean()], [7, 100, 0.07]
    )


def test_overdispersion_that_pooled_counts_hide_gets_a_q_q_plot():
    rng = np.random.default_rng(6)
    exposure = np.geomspace(100, 10_000, 200)
    counts = rng.poisson(exposure + 2 * np.sqrt(exposure) * rng.normal(size=200))
    drawn = picture(counts_fit(counts, rng, exposure), families.Spread)
    assert "Q-Q" in drawn.title and layer(drawn).outside.mean() > 0.5


def _serial(data, rng):
    return data + 2 * np.cumsum(rng.normal(size=data.shape), axis=1)


FAULTS = {
    families.Curve: lambda data, rng: data + 0.3 * (np.arange(TIMES) - 3.5) ** 2,
    families.Slopes: lambda data, rng: data + rng.normal(size=(len(data), 1)) * (np.arange(TIMES) - 3.5),
    families.Variances: lambda data, rng: rng.normal(size=data.shape) * rng.lognormal(size=(len(data), 1)),
    families.SpreadTrend: lambda data, rng: rng.normal(size=data.shape) * 1.6 ** np.arange(TIMES),
    families.Serial: _serial,
    families.Skew: lambda data, rng: rng.lognormal(size=data.shape),
}


@pytest.fixture(scope="module")
def true_fits():
    rng = np.random.default_rng(7)
    return [panel(true_data(rng), rng) for _ in range(40)]


@pytest.mark.parametrize("family", FAULTS, ids=lambda family: family.__name__)
def test_a_band_holds_a_true_model_and_misses_a_faulty_one(family, true_fits):
    """Each share is of 240 points or more, so that its standard error is at most about 0.015."""
    outside = np.concatenate([layer(picture(each, family)).outside for each in true_fits])
    assert 0.01 < outside.mean() < 0.09
    rng = np.random.default_rng(8)
    assert layer(picture(panel(FAULTS[family](true_data(rng), rng), rng), family)).outside.mean() > 0.25


def test_many_groups_are_thinned_and_their_extremes_named():
    rng = np.random.default_rng(9)
    group = np.repeat(np.arange(2000), rng.integers(2, 14, 2000))
    z = rng.normal(size=len(group)) + 6 * (group == 77)
    drawn = picture(known_residuals(z, rng, by={"site": group.astype(str)}), families.Factor)
    points = layer(drawn)
    assert len(points.x) <= bands.MOST_POINTS + 4 and 0.03 < points.outside.mean() < 0.07
    assert layer(drawn, Names).words[-1] == "77"


def test_outliers_are_named_at_their_scores():
    rng = np.random.default_rng(10)
    z = np.r_[rng.normal(size=40), 7.0]
    (drawn,) = pictures.of_findings(known_residuals(z, rng).search, 6)
    names = layer(drawn, Names)
    assert list(names.words) == ["y[40]"] and names.y == pytest.approx(7, abs=0.1)
    np.testing.assert_allclose(layer(drawn).seen, np.sort(z), atol=0.1)


@pytest.fixture(scope="module")
def everything():
    """A model that offers every family of probes, under hostile names."""
    rng = np.random.default_rng(11)
    labels = [f"{HOSTILE}{i}" for i in range(12)]
    group = np.repeat(np.arange(12), rng.integers(8, 16, 12))
    count = len(group)
    x = pd.Series(rng.normal(size=count), name=f"x{HOSTILE}")
    w = pd.Series(rng.normal(size=count), name=f"_w{HOSTILE}")
    level = nd.Normal(f"level{HOSTILE}", mean=0, sd=nd.HalfNormal("tau", sd=1), labels=labels)
    slope = nd.Normal("slope", mean=0, sd=nd.HalfNormal("omega", sd=1), labels=labels)
    shift = nd.Normal("shift", mean=0, sd=1, size=3)[np.arange(count) % 3]
    mean = level[group] + slope[group] * x + nd.Normal("b", mean=0, sd=1) * w + shift
    data = rng.normal(size=12)[group] + rng.normal(size=12)[group] * x + rng.normal(size=count)
    y = nd.Normal("y", mean=mean, sd=1, observed=np.maximum(data, np.quantile(data, 0.2)))
    counts = nd.Poisson("counts", rate=nd.Gamma("rate", shape=2, rate=1), observed=rng.poisson(2, 50))
    by = {f"u{HOSTILE}": rng.normal(size=count), f"f{HOSTILE}": rng.choice(labels[:4], count)}
    walk = nd.RandomWalk(f"walk{HOSTILE}", sd=1, observed=np.cumsum(rng.normal(size=40)))
    idle = nd.Beta("idle", a=2, b=2)
    rate = nd.exp(nd.Normal("c", mean=0, sd=1) * x)
    visits = nd.Poisson("visits", rate=rate, zero_inflation=idle, observed=rng.poisson(1, count))
    parts = nd.Normal("parts", mean=[-1, 1], sd=1)
    sizes = nd.Mixture(f"sizes{HOSTILE}", p=[0.5, 0.5], components=parts, observed=rng.normal(0, 1.4, 60))
    post = gm.Model(y, counts, walk, visits, sizes).sample(seed=1, chains=4, draws=100, warmup=100)
    return cq.probe(post, by=by, neighbours={"y": rng.random((count, 2))})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", families.FAMILIES, ids=lambda family: family.__name__)
def test_every_family_draws_and_names_stay_text(family, everything):
    drawn = pictures.of_probe(next(each for each in probes_of(everything) if isinstance(each, family)))
    assert "95%" in drawn.caption and "band" in drawn.caption
    last = layer(drawn, Comparison | Hanging | Wedge, chart=-1)
    last = last.ends if isinstance(last, Hanging | Wedge) else last
    assert np.isfinite([last.x, last.seen, last.low, last.high]).all() and (last.low <= last.high).all()
    figure = plot_picture(drawn)
    figure.draw_without_rendering()
    assert not any("$" in each.get_text().replace(r"\$", "") for each in figure.findobj(Text))


def test_a_new_probe_needs_no_picture_of_its_own(everything):
    assert "Q-Q" in pictures.of_probe(Probe(probes_of(everything)[-1].site)).title


def test_a_plot_is_the_same_each_time_and_a_clean_one_says_so(true_fits):
    def png(figure):
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=40)
        return image.getvalue()

    rng = np.random.default_rng(12)
    faulty = counts_fit(rng.negative_binomial(2, 0.25, 200), rng)
    assert png(faulty.plot()) == png(faulty.plot())
    clean = next(each for each in true_fits if not each.table.role.notna().any()).plot()
    assert clean.get_suptitle().startswith("Nothing stands out") and len(clean.axes) == 2

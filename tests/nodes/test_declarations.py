"""What a declaration refuses, in which words, and what it accepts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import graphmod as gm
import nodes as nd

a = nd.Normal("a", mean=0, sd=1, labels=["x", "y", "z"])
m = nd.Normal("m", mean=0, sd=1)
g = nd.Gamma("g", shape=1, rate=1, size=3)
column = np.ones((3, 1))
nan, inf = np.nan, np.inf

# Each declaration, with the pieces that its message must hold, in order and separated by "|".
REFUSALS = {
    "Normal('y', 0, 1)": "Normal 'y'|by position|mean, sd or var or precision",
    "Binomial('y', 10, 0.5)": "Binomial 'y'|by position|n, p or logit",
    "Flat('y', 1)": "Flat 'y'|no parameters",
    "Normal(mean=0, sd=1)": "name comes first|none was given",
    "Normal(0, 1)": "name comes first|got 0",
    "Normal('y', mean=0, sd=1, precision=1)": "'y'|sd and precision|exactly one",
    "Gamma('y', shape=1, rate=1, scale=1)": "'y'|rate and scale|exactly one",
    "Poisson('y', rate=1, log_rate=0)": "'y'|rate and log_rate|exactly one",
    "Bernoulli('y', p=0.5, logit=0)": "'y'|p and logit|exactly one",
    "Normal('y', mean=0, lower=0, sigma=1)": "'y'|missing|'sigma'|sd or var or precision",
    "Poisson('y', mu=1)": "'y'|'mu'|rate or log_rate",
    "Bernoulli('y', prob=0.5)": "'y'|'prob'|keyword: p or logit",
    "Bernoulli('y', n=3, p=0.5)": "'y'|'n'|Binomial",
    "Normal('y', mean=0, sd=1, shape=3)": "'y'|'shape'|size=",
    "Normal('y', mean=0, sd=1, obs=[1])": "'y'|'obs'|observed=",
    "Poisson('y', rate=1, observed=[1, 2.7])": "Poisson 'y'|whole number|element 1 is 2.7|Correct it",
    "Poisson('y', rate=1, observed=[3.00000000001])": "'y'|element 0 is 3.00000000001",
    "Poisson('y', rate=1, observed=[1, -99, -99])": "'y'|element 1 is -99 (and 1 more)|NaN",
    "Binomial('y', n=10, p=0.5, observed=[3, 11])": "'y'|element 1 is 11|limit of 10|Correct",
    "Bernoulli('y', p=0.5, observed=[1, 2])": "'y'|0 or 1|element 1 is 2|Recode",
    "Categorical('y', p=[0.5, 0.5], observed=[1, 2])": "'y'|0 to 1|element 1 is 2|1-based",
    "Gamma('y', shape=2, rate=1, observed=[1, 0])": "'y'|element 1 is 0|density is 0|rounded_to=|left_censored=",
    "Gamma('y', shape=g, rate=1, observed=[1, 0, 1])": "'y'|element 1 is 0|every value of the param|rounded_to=",
    "Weibull('y', shape=[1, 0.5], scale=1, observed=[0, 0])": "'y'|element 1 is 0|density is infinite",
    "LogNormal('y', mu=0, sd=1, observed=0)": "'y'|it is 0|density is 0|rounded_to=",
    "InverseGamma('y', shape=1, scale=1, observed=0)": "'y'|it is 0|density is 0|rounded_to=",
    "Beta('y', a=1, b=2, observed=[[0, 1]])": "'y'|element (0, 1) is 1|density is 0|right_censored=",
    "Custom('y', log_density=lambda x: np.log(x) - x, support='positive', observed=0)": "'y'|it is 0|rounded_to=",
    "Exponential('y', rate=1, observed=[0, inf])": "'y'|element 1 is inf",
    "Exponential('y', rate=1, observed=[0, -1])": "'y'|element 1 is -1",
    "Exponential('y', rate=1, lower=1, observed=[0, 2])": "'y'|element 0 is 0",
    "Binomial('y', n=300, p=0.5, observed=0.0233 * 300)": "'y'|6.99|round it",
    "Poisson('y', rate=1, observed=1e14 + 0.5)": "'y'|whole number",
    "Normal('y', mean=0, sd=1, lower=0, observed=[-1])": "'y'|element 0 is -1|lower limit of 0",
    "Poisson('y', rate=g * [1, 0, 1], observed=[1, 2, 0])": "'y'|element 1 is 2|impossible|zero exposure",
    "Poisson('y', log_rate=m + log([1, 0]), observed=[1, 3])": "'y'|element 1 is 3|impossible",
    "Categorical('y', p=[0, 1], observed=[1, 0])": "'y'|element 1 is 0|impossible",
    "Normal('y', mean=0, sd=[1, -2])": "'y'|sd must be positive|element 1 is -2|Correct",
    "Normal('y', mean=0, precision=0)": "'y'|precision must be positive|it is 0",
    "Normal('y', mean=0, sd=inf)": "'y'|finite|it is inf",
    "Normal('y', mean=0, sd=-g)": "'y'|sd must be positive|never|sign",
    "Poisson('y', rate=exp(m) * [1, -2])": "'y'|rate|element 1 is -2|sign",
    "Bernoulli('y', p=2 + g)": "'y'|between 0 and 1|element 0 is 2|at least",
    "Normal('y', mean=m * [1, nan], sd=1)": "'y'|mean|element 1 is nan|Drop or fill",
    "Normal('y', mean=m * np.ma.array([1, 2], mask=[0, 1]), sd=1)": "'y'|element 1 is nan",
    "Normal('y', mean=m / [1, 0], sd=1)": "'y'|element 1 is inf|division by zero",
    "Normal('y', mean=m + log([1, 0]), sd=1)": "'y'|finite|element 1 is -inf",
    "Binomial('y', n=2.5, p=0.5)": "'y'|n must be a whole number|2.5",
    "Binomial('y', n=g, p=0.5)": "'y'|n must be a whole number|'g'",
    "Binomial('y', n=10, p=50)": "'y'|between 0 and 1|it is 50",
    "Categorical('y', p=[[0.5, 0.5], [0.3, 0.3]])": "'y'|sum to 1|element 1 is 0.6|Divide",
    "Categorical('y', p=g)": "'y'|sum to 1|'g'|Divide",
    "Categorical('y', p=0.3)": "'y'|each category|Bernoulli",
    "Uniform('y', lower=0, upper=inf)": "'y'|upper must be finite|Flat",
    "Uniform('y', lower=2, upper=1)": "'y'|lower must be below upper|Swap",
    "Gamma('y', shape=1, rate=1, upper=-1)": "'y'|upper must be above 0|it is -1",
    "Poisson('y', rate=1, lower=1.2, upper=1.8)": "'y'|no whole number|Widen",
    "Normal('y', mean=a, sd=1, observed=column)": "'y'|(3, 1)|(3,)|ravel",
    "Normal('y', mean=a[:, None], sd=1, observed=[1, 2, 3])": "'y'|(3,)|(3, 1)|ravel",
    "Normal('y', mean=a + column, sd=1, observed=[1, 2, 3])": "'y'|(3,)|(3, 3)|ravel",
    "Normal('y', mean=a, sd=column)": "'y'|(3,)|(3, 1)|ravel",
    "Normal('y', mean=a, sd=1, observed=[1, 2])": "'y'|(2,)|(3,)|a[group]",
    "Normal('y', mean=0, sd=1, observed=a)": "'y'|takes data|'a'",
    "Normal('y', mean=0, sd=1, observed=['1'])": "'y'|observed|'1'|Convert",
    "Normal('y', mean=0, sd=1, observed=pd.to_datetime(['2020-01-01']))": "'y'|dates|Convert",
    "Normal('y', mean=0, sd=1, size=inf)": "'y'|size|whole number",
    "Normal('y', mean=0, sd=1, labels={'x', 'y'})": "'y'|ordered",
    "Exponential('y', rate=1, observed=[1, 1], right_censored=[1, 2])": "'y'|element 1 is 2|mask",
    "Normal('y', mean=0, sd=1, observed=[0.1, 0.25], rounded_to=0.1)": "'y'|element 1 is 0.25|grid of step 0.1",
    "Normal('y', mean=0, sd=1, observed=[1, 2], rounded_to=0)": "'y'|rounded_to must be positive|interval=",
    "Normal('y', mean=0, sd=1, observed=[1, 2], rounded_to=True)": "'y'|a step, not a mask",
    "Normal('y', mean=0, sd=1, observed=[1, 2], rounded_to=m)": "'y'|takes data|'m'",
    "Normal('y', mean=0, sd=1, observed=[1, 2, 3], rounded_to=column)": "'y'|(3, 1)|(3,)|ravel",
    "Normal('y', mean=0, sd=1, rounded_to=1)": "'y'|only data|observed=",
    "Poisson('y', rate=1, observed=[1, 2], rounded_to=0.5)": "'y'|whole number|0.5",
    "Gamma('y', shape=2, rate=1, observed=[0, -1], rounded_to=1)": "'y'|no mass from -1.5 to -0.5|element 1",
    "Gamma('y', shape=2, rate=1, observed=[1, 0], left_censored=[0, 1])": "'y'|no mass|element 1 is 0",
    "Gamma('y', shape=2, rate=1, observed=[1, -9], right_censored=[0, 1])": "'y'|positive|element 1 is -9",
    "Normal('y', mean=0, sd=1, interval=(0, 1), rounded_to=1)": "'y'|interval and rounded_to|only interval",
    "Normal('y', mean=0, sd=1, interval=(0, 1), left_censored=True)": "'y'|left_censored|infinite end",
    "Normal('y', mean=0, sd=1, interval=[0, 1, 2])": "'y'|pair",
    "Normal('y', mean=0, sd=1, interval=([0, 3], [1, 2]))": "'y'|element 1 is 3|element 1 is 2|Swap",
    "Normal('y', mean=0, sd=1, interval=([0, 3], [1, nan]))": "'y'|one end|element 1 is 3|inf",
    "Normal('y', mean=0, sd=1, interval=(column, [2, 2, 2]))": "'y'|(3, 1)|(3,)|ravel",
    "Normal('y', mean=0, sd=1, interval=([0, 0], 2), observed=[1, 3])": "'y'|element 1 is 3|outside",
    "Normal('y', mean=0, sd=1, interval=(0, 100), observed=[1, 3])": "'y'|different values|lower= and upper=",
    "Poisson('y', rate=1, interval=(1.2, 1.8))": "'y'|no whole number|Widen",
    "MvNormal('y', mean=[0, 0], cov=np.eye(2), observed=[1, 2], rounded_to=1)": "'y'|univariate|rounded_to=",
    "a[[1, 2, 3]]": "'a'|below 3|element 2 is 3|1-based: subtract 1",
    "a[[0, 7]]": "'a'|below 3|element 1 is 7|size=",
    "a[[0, -1]]": "'a'|element 1 is -1|missing group",
    "a[[0, 0.5]]": "'a'|whole number|element 1 is 0.5|integer codes",
    "a[pd.Series([0, None], dtype='Int64')]": "'a'|element 1 is nan|missing",
    "a[pd.Series(['x'], dtype='category')]": "'a'|'x'|.at(labels)",
    "a[m]": "'a'|'m'|Categorical",
    "a[1.5:]": "'a'|integers",
    "a.at(['x', 'q'])": "'a'|'q'|element 1|Add the label",
    "a + [1, 2]": "'a'|(3,)|(2,)|a[group]",
    "a ^ 2": "'a'|**",
    "a * None": "None",
    "a.reshape(2, 2)": "'a'|(3,)",
    "np.multiply.reduce(a)": "'a'|nodes.sum",
    "pd.DataFrame(np.eye(3)) @ a": "'a'|to_numpy() @",
    "np.ma.array([1, 2, 3]) * a": "'a'|filled()",
    "1 if m > 0 else 2": "'m'|nodes.where",
}


@pytest.mark.parametrize("declaration", REFUSALS)
def test_refused_with_cause_and_remedy(declaration):
    with pytest.raises(nd.ModelError) as refusal:
        eval(declaration, {**{name: getattr(nd, name) for name in nd.__all__}, **globals()})
    rest = str(refusal.value)
    for piece in REFUSALS[declaration].split("|"):
        assert piece in rest, refusal.value
        rest = rest.partition(piece)[2]


@pytest.mark.parametrize(
    "counts",
    [
        [2, 0, 1],
        np.array([2.0, 0.0, 1.0]),
        np.array([2, 0, 1], dtype=np.uint8),
        np.ma.array([2, 0, 1]),
        *(
            pd.Series([2, 0, 1], index=[7, 5, 6], dtype=kind)
            for kind in (int, float, "Int64", "category", object)
        ),
    ],
)
def test_whole_numbers_are_accepted_in_any_container(counts):
    y = nd.Binomial("y", n=counts, logit=a[counts], observed=counts)
    assert_array_equal(y.observed, [2, 0, 1])
    assert_array_equal(y.params["n"].value, [2, 0, 1])
    assert_array_equal(y.params["logit"].index, [2, 0, 1])


@pytest.mark.parametrize(
    "data",
    [
        [1, nan, 0],
        [1, None, 0],
        [1, pd.NA, 0],
        np.ma.array([1, -99, 0], mask=[0, 1, 0]),
        *(pd.Series([1, None, 0], dtype=kind) for kind in ("Int64", "Float64", "boolean", "category")),
    ],
)
def test_gaps_are_missing_data(data):
    assert_array_equal(nd.Bernoulli("y", p=0.5, observed=data).observed, [1, nan, 0])


def test_zero_exposure_is_accepted_with_a_zero_count():
    nd.Poisson("y", rate=nd.exp(m) * [1, 0], observed=[4, 0])
    nd.Poisson("y", log_rate=m + nd.log([1, 0]), observed=[4, 0])


def test_data_are_copied():
    data = np.array([1.0, 2.0])
    y = nd.Normal("y", mean=0, sd=1, observed=data)
    data[0] = 9
    assert y.observed[0] == 1


@pytest.mark.parametrize("seven", [0.07 * 100, 7 - 1e-15])
def test_rounding_error_in_a_count_is_removed(seven):
    assert seven != 7
    y = nd.Binomial("y", n=[seven, 9], p=0.5, observed=[seven, 0.3 - 0.1 - 0.2])
    assert_array_equal([y.observed, y.params["n"].value], [[7, 0], [7, 9]])
    assert_array_equal(nd.Poisson("y", rate=[1, 2], total=seven).family.total, 7)
    assert_array_equal(nd.Poisson("y", rate=1, interval=(seven, seven)).observed, 7)
    assert nd.Poisson("y", rate=1, lower=seven, upper=seven).log_density(7) == pytest.approx(0)
    counts = nd.Poisson("counts", rate=1, size=(seven, 8))
    assert counts.shape == (7, 8)
    assert counts[0, [seven]].index == 7
    k = nd.Poisson("k", rate=1)
    model = gm.Model(nd.Normal("y", mean=k, sd=0.01, observed=7))
    assert (model.sample(seed=1, init={"k": seven}, draws=seven, warmup=0)["k"] == 7).all()
    assert nd.Normal("y", mean=0, sd=1, observed=seven).observed == seven

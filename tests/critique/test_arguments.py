"""An argument has one name and one meaning in all checks, and the old spellings keep working."""

import inspect

import numpy as np
import pandas as pd
import pytest

import critique as cq
import graphmod as gm
import nodes as nd
from critique import demos
from critique.influence import refit_suspects, refitting, screen
from critique.shared import workers


@pytest.fixture(scope="module")
def post():
    mu = nd.Normal("mu", mean=0, sd=3)
    theta = nd.Normal("theta", mean=mu, sd=1, size=4)
    y = nd.Normal("y", mean=theta, sd=1, observed=[0.3, -0.5, 0.1, 4.0])
    return gm.Model(y).sample(seed=1)


@pytest.fixture(scope="module")
def local(post):
    return cq.local(post, "theta", max_draws=200)


def titles(figure):
    return [axes.get_title() for axes in figure.axes if axes.get_title()]


def test_most_and_max_panels_give_the_same_panels(local):
    assert titles(local.plot(most=1)) == titles(local.plot(max_panels=1)) == ["theta[3]"]
    assert len(titles(local.plot())) == 4


def test_element_and_elements_give_the_same_curves(local):
    new = titles(local.plot_densities(elements=[0, 2]))
    assert new == titles(local.plot_densities(element=[0, 2])) == titles(local.plot_densities([0, 2]))
    assert [title.partition(":")[0] for title in new] == ["theta[0]", "theta[2]"]
    assert len(titles(local.plot_densities(most=3))) == 3


def test_element_and_elements_give_the_same_influence(post):
    def influence(**chosen):
        return cq.tail_influence(post, "theta", refit=False, seed=1, **chosen)

    new = influence(elements=0)
    pd.testing.assert_frame_equal(new.table, influence(element=0).table, check_exact=True)
    assert new.elements == [0]
    assert not new.table.equals(influence().table)


def test_both_spellings_at_once_are_refused(post, local):
    with pytest.raises(nd.ModelError, match="Give only most"):
        local.plot(most=2, max_panels=2)
    with pytest.raises(nd.ModelError, match="Give only elements"):
        local.plot_densities(0, elements=0)
    with pytest.raises(nd.ModelError, match="Give only elements"):
        cq.tail_influence(post, "theta", 0, elements=0)


def test_every_plot_refuses_to_draw_no_elements(post, local):
    plots = [
        local.plot,
        local.plot_densities,
        cq.ohagan(post, "theta").plot,
        cq.split(post, "theta", elements=0, seed=1).plot,
        cq.tail_influence(post, "theta", elements=0, refit=False, seed=1).plot,
    ]
    for plot in plots:
        with pytest.raises(nd.ModelError, match="most must be a whole number"):
            plot(most=0)


@pytest.mark.parametrize("result", cq.Result.__subclasses__(), ids=lambda result: result.__name__)
def test_no_plot_hides_its_options(result):
    parameters = inspect.signature(result.plot).parameters.values()
    assert all(each.kind is not each.VAR_KEYWORD for each in parameters)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda post: cq.pdm(post, "y", "cubes"), "There is no statistic 'cubes'. Choose from 'smooth'"),
        (lambda post: cq.pdm(post, "y", "mean").plot("pie"), "There is no plot 'pie'. Choose from"),
        (lambda post: demos.load("mice"), "There is no table 'mice'. Choose from 'eight_schools'"),
        (lambda post: screen(post, [("theta", 0)], max_draws=0), "max_draws must be a whole number"),
        (lambda post: screen(post, [("theta", 0)], df=-1), "df must be a positive"),
        (lambda post: refit_suspects(post, [("theta", 0)], mc_error=0), "mc_error must be a positive"),
    ],
)
def test_bad_arguments_are_refused_in_the_shared_words(post, call, message):
    with pytest.raises(nd.ModelError, match=message):
        call(post)


@pytest.mark.parametrize(
    "check",
    [cq.audit, cq.split, cq.tail_influence, cq.calibrate, cq.checkability, cq.surprise, refit_suspects],
)
def test_a_check_that_refits_takes_n_jobs_and_progress(check):
    parameters = inspect.signature(check).parameters
    assert parameters["n_jobs"].default == 1
    assert parameters["progress"].default is None


REFITS = {
    "split": lambda post, **options: cq.split(post, "theta", draws=1000, **options),
    "tail_influence": lambda post, **options: cq.tail_influence(
        post, "theta", each=True, refit=True, mc_error=0.2, **options
    ),
    "calibrate": lambda post, **options: cq.calibrate(post, "mu", 40, draws=200, warmup=10, **options),
    "checkability": lambda post, **options: cq.checkability(
        post, {"mu": "mu"}, 40, draws=200, warmup=10, **options
    ),
    "surprise": lambda post, **options: cq.surprise(
        post, nd.max(post.model["y"]), "mixed", draws=4000, **options
    ),
}


@pytest.mark.parametrize("name", REFITS)
def test_workers_and_a_progress_bar_change_no_result(post, name, monkeypatch, capsys):
    # Small batches, so that even this model's refits are shared out.
    monkeypatch.setattr(workers, "_MOST_ROWS", 2 if name == "split" else 20)
    monkeypatch.setattr(refitting, "_MOST_SWAPS", 2)
    run = workers.run
    handed_out = []

    def counting_run(work, tasks, rng, n_jobs, *rest):
        handed_out.append((len(tasks), n_jobs))
        return run(work, tasks, rng, n_jobs, *rest)

    monkeypatch.setattr(workers, "run", counting_run)
    alone = REFITS[name](post, seed=1, n_jobs=1, progress=False).table
    assert capsys.readouterr().err == ""
    shared = REFITS[name](post, seed=1, n_jobs=2, progress=True).table
    assert "chunk" in capsys.readouterr().err
    assert handed_out == [(2, 1), (2, 2)]
    assert np.isfinite(alone.mc_error).all()
    pd.testing.assert_frame_equal(alone, shared, check_exact=True)
    assert not alone.equals(REFITS[name](post, seed=2, progress=False).table)


def test_checkability_says_when_it_centred_the_model():
    mu = nd.Normal("mu", mean=0, sd=1)
    tau = nd.Gamma("tau", shape=20, rate=20)
    theta = nd.Deterministic("theta", mu + tau * nd.Normal("z", mean=0, sd=1, size=3))
    model = gm.Model(nd.Normal("y", mean=theta, sd=1, observed=np.zeros(3)))
    assert "theta" in cq.checkability(model, {"mu": mu}, 10, seed=1).note
    assert cq.checkability(model, {"mu": mu}, 10, seed=1, recentre=False).note == ""

"""One seed gives one result, whoever does the work."""

import os
import signal

import joblib
import numpy as np
import pytest

import critique as cq
import graphmod as gm
import nodes as nd
from critique.shared import workers


@pytest.fixture(scope="module")
def checks():
    theta = nd.Normal("theta", mean=nd.Normal("mu", mean=0, sd=1), sd=1, size=3)
    mean = nd.apply(lambda x: x + 0.1 * np.tanh(x), theta, elementwise=True)
    post = gm.Model(nd.Normal("y", mean=mean, sd=1, observed=[0.0, 1.0, 3.0])).sample(seed=1)

    def run(n_jobs, seed=5):
        with pytest.MonkeyPatch.context() as patch, pytest.warns(gm.ConvergenceWarning):
            patch.setattr(workers, "_MOST_ROWS", 10)
            return cq.calibrate(
                post, theta, 40, draws=10, warmup=10, n_jobs=n_jobs, seed=seed
            ).replicate_summaries

    return run


def test_two_workers_and_another_seed(checks):
    """joblib's default backend starts fresh interpreters, as the spawn method does."""
    assert np.array_equal(checks(1), checks(2))
    assert not np.array_equal(checks(1), checks(1, seed=6))


def test_a_local_dask_cluster(checks):
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}),
        distributed.LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        pids = workers.run(lambda task, rng: os.getpid(), range(4), np.random.default_rng(0), -1)
        remote = checks(-1)
    assert os.getpid() not in pids
    assert np.array_equal(remote, checks(1))


def test_a_killed_worker_is_retried_then_reported(tmp_path):
    def work(task, rng):
        flag = tmp_path / "died"
        if task == "always" or (task == "once" and not flag.exists()):
            flag.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.random()

    with pytest.warns(UserWarning, match="worker died"):
        retried = workers.run(work, ["fine", "once", "fine"], np.random.default_rng(0), 2)
    assert retried == workers.run(work, ["fine"] * 3, np.random.default_rng(0))
    with pytest.warns(UserWarning, match="worker died"), pytest.raises(RuntimeError, match="died twice"):
        workers.run(work, ["fine", "always"], np.random.default_rng(0), 2)

"""The guard heeds whichever limit on memory is tightest, and names it."""

import subprocess
import sys

import pytest

import nodes as nd
from graphmod.runtime import memory

UNDER_A_ULIMIT = """
import resource, numpy as np, graphmod as gm, nodes as nd
from graphmod.runtime.memory import require_memory

def attempt(work):
    try:
        work()
        print("allowed")
    except nd.ModelError as error:
        print(error)

a = nd.Normal("a", mean=0, sd=1, size=20_000)
model = gm.Model(nd.Normal("y", mean=a, sd=1, observed=np.zeros(20_000)))
resource.setrlimit(resource.{limit}, (1_500_000_000,) * 2)
attempt(lambda: model.sample(seed=1, chains=4, draws=3000, warmup=0, progress=False))
attempt(lambda: require_memory(4e7, "This", ""))
held = np.empty(100_000_000)
attempt(lambda: require_memory(4e7, "This", ""))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux tells what a process uses.")
@pytest.mark.parametrize(("limit", "flag"), [("RLIMIT_AS", "ulimit -v"), ("RLIMIT_DATA", "ulimit -d")])
def test_a_ulimit_set_after_import_less_what_is_in_use(limit, flag, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # each thread takes address space
    code = UNDER_A_ULIMIT.format(limit=limit)
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    too_long, with_room, without_room = run.stdout.splitlines()
    assert "3,000 draws of 4 chains would take 3.8 GB" in too_long
    assert "left of 1.5 GB" in too_long
    assert flag in too_long
    assert with_room == "allowed"
    assert "320.0 MB" in without_room
    assert flag in without_room


@pytest.mark.parametrize(
    ("container", "words"),
    [(3e9, r"the 2\.0 GB left of 3\.0 GB, .* container"), (9e18, r"this machine's 8\.0 GB")],
)
def test_the_refusal_names_the_container_or_the_machine(container, words, monkeypatch):
    monkeypatch.setattr(memory, "total_memory", lambda: 8e9)
    monkeypatch.setattr(memory, "_container_memory", lambda: container)
    monkeypatch.setattr(memory, "_usage", lambda: memory._Usage(resident=1e9))
    memory.require_memory(1e8, "This", "Ask for less.")
    with pytest.raises(nd.ModelError, match=rf"This would take 4\.8 GB, over half of {words}.* Ask for less"):
        memory.require_memory(6e8, "This", "Ask for less.")

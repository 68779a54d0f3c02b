import itertools
import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import graphmod as gm
import nodes as nd
from critique.demos.models import rats, surgical
from graphmod.drawing import layering, layout


def random_model(seed):
    rng, nodes = np.random.default_rng(seed), []
    for i in range(14):
        mean = sum((node for node in nodes if rng.random() < 0.25), 0.0)
        nodes.append(nd.Normal(f"n{i}" + "_long" * rng.integers(8), mean=mean, sd=1))
    return gm.Model(nodes)


def edges_through_boxes(plan):
    found = []
    for edge, box in itertools.product(plan.edges, plan.boxes.values()):
        points = np.linspace(edge.path[:-1], edge.path[1:], 20).reshape(-1, 2)
        if (np.abs(points - (box.x, box.y)) < np.array([box.width, box.height]) / 2 - 1e-6).all(axis=1).any():
            found.append((edge.parent, edge.child, box.name))
    return found


@pytest.mark.parametrize("work", [layering._WORK, 1])
@pytest.mark.parametrize("seed", range(6))
def test_parents_are_on_top_and_nothing_overlaps(seed, work, monkeypatch):
    monkeypatch.setattr(layering, "_WORK", work)
    model = random_model(seed)
    plan = layout(model)
    assert {(edge.parent, edge.child) for edge in plan.edges} == set(model.graph.edges)
    assert not edges_through_boxes(plan)
    for edge in plan.edges:
        parent, child = plan.boxes[edge.parent], plan.boxes[edge.child]
        assert (
            edge.path[0, 1] == parent.y + parent.height / 2 < child.y - child.height / 2 == edge.path[-1, 1]
        )
        assert abs(edge.path[0, 0] - parent.x) < parent.width / 2
        assert abs(edge.path[-1, 0] - child.x) < child.width / 2
        assert (edge.path > 0).all() and (edge.path < (plan.width, plan.height)).all()
    for a, b in itertools.combinations(plan.boxes.values(), 2):
        assert abs(a.x - b.x) > (a.width + b.width) / 2 or abs(a.y - b.y) > (a.height + b.height) / 2


def test_straight_edges_would_pass_through_boxes():
    plan = layout(random_model(0))
    plan.edges[:] = [type(edge)(edge.parent, edge.child, edge.path[[0, -1]]) for edge in plan.edges]
    assert edges_through_boxes(plan)


def test_rats_has_no_crossing():
    plan = layout(rats())
    for a, b in itertools.combinations(plan.edges, 2):
        if plan.boxes[a.child].y == plan.boxes[b.child].y:
            assert (a.path[0, 0] < b.path[0, 0]) == (a.path[-1, 0] < b.path[-1, 0])


def test_kinds_of_node_are_told_apart():
    plan = layout(surgical())
    kinds = {name: (box.kind, box.plate) for name, box in plan.boxes.items()}
    assert kinds["mu"] == ("latent", False) and kinds["p"] == ("deterministic", True)
    assert kinds["y"] == ("observed", True)
    assert [line.text for line in plan.boxes["y"].lines] == ["y", "Binomial", "size 12"]
    assert [edge.parent for edge in plan.edges if edge.child == "y"] == ["p"]


def test_a_field_shows_its_areas_and_components():
    graph = nx.disjoint_union(nx.path_graph(4), nx.path_graph(3))
    box = layout(gm.Model(nd.ICAR("u", graph=graph, sd=1))).boxes["u"]
    assert box.kind == "undirected" and box.lines[-1].text == "undirected: 7 areas, 2 components"


@pytest.mark.parametrize("name", ["W" * 70, "between_school_standard_deviation", "σ²_ΩΩΩ", "OOOO0000DDDD"])
def test_long_names_fit_their_box(name):
    model = gm.Model(nd.InverseGamma(name, shape=1, scale=1, lower=1, size=(100, 20)))
    figure, box = model.plot(), layout(model).boxes[name]
    widths = [each.get_window_extent().width * 72 / figure.dpi for each in figure.axes[0].texts]
    assert 0.5 * box.width < max(widths) < box.width
    assert "".join(line.text for line in box.lines if line.bold) == name


def test_two_thousand_nodes_with_a_shared_parent():
    sd, node = nd.HalfNormal("sd", sd=1), 0.0
    for i in range(2000):
        node = nd.Normal(f"x{i}", mean=node, sd=sd)
    figure = gm.Model(node).plot()
    assert max(figure.get_size_inches()) < 41 and "2,001 nodes" in figure.texts[0].get_text()


def test_a_model_is_laid_out_alike_in_every_process():
    code = (
        "from critique.demos.models import seeds; from graphmod.drawing import layout; "
        "print([box.x for box in layout(seeds()).boxes.values()])"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in ("1", "2")
    )
    assert first == second

"""Programs written for release 0.1.0 keep working.

`interface.json` lists what its manual or an `__all__` offered. The file is never edited to make a test pass.
"""

import importlib
import inspect
import json
from pathlib import Path

import pytest
from support.release import instances

import nodes as nd
from critique import cli

RELEASED = json.loads((Path(__file__).parent / "interface.json").read_text())
SHARED_KEYWORDS = ["size", "labels", "observed", "lower", "upper", "left_censored", "right_censored"]


def breaks(function, released):
    """The ways in which a call that `released` allowed would now fail, or take another default."""
    parameters = inspect.signature(function).parameters
    by_position = [name for name, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    defaults = dict(entry.partition("=")[::2] for entry in released if entry != "*")
    positional = list(defaults)[: released.index("*")] if "*" in released else list(defaults)
    found = []
    if by_position[: len(positional)] != positional:
        found.append(f"the order is {by_position}")
    for name, default in defaults.items():
        if name not in parameters:
            found.append(f"{name} is gone")
        elif default and repr(parameters[name].default) != default:
            found.append(f"{name} has another default")
    for name, each in parameters.items():
        variadic = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        if name not in defaults and each.default is each.empty and not variadic:
            found.append(f"{name} is new and required")
    return found


@pytest.mark.parametrize(
    "changed",
    [lambda b, a=1, *, c=2: 0, lambda a, b=2, *, c=2: 0, lambda a, b=1: 0, lambda a, b=1, *, c=2, d: 0],
    ids=["order", "default", "gone", "required"],
)
def test_a_changed_signature_is_noticed(changed):
    released = ["a", "b=1", "*", "c=2"]
    assert not breaks(lambda a, b=1, new=None, *, c=2: 0, released)
    assert breaks(changed, released)


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_name_is_at_its_path_with_its_arguments(path):
    module_name, _, name = path.rpartition(".")
    module = importlib.import_module(module_name)
    assert name in getattr(module, "__all__", dir(module))
    if RELEASED["names"][path] is not None:
        assert not breaks(getattr(module, name), RELEASED["names"][path])


@pytest.mark.parametrize("name", RELEASED["keywords"])
def test_a_distribution_takes_its_keywords(name):
    """Saved fits record the name of a node's class, so that stays too."""
    distribution = getattr(nd, name)
    assert issubclass(distribution, nd.Node) and distribution.__name__ == name
    keywords = dict.fromkeys([*RELEASED["keywords"][name], *SHARED_KEYWORDS])
    inspect.signature(distribution).bind(name="x", **keywords)


@pytest.mark.parametrize("kind", RELEASED["members"])
def test_an_object_has_its_members(kind):
    for name, released in RELEASED["members"][kind].items():
        member = getattr(instances()[kind], name)
        assert released is None or not breaks(member, released), name


@pytest.mark.parametrize("kind", RELEASED["columns"])
def test_a_table_has_its_columns(kind):
    assert set(RELEASED["columns"][kind]) <= set(instances()[kind].table.columns)


@pytest.mark.parametrize("command", RELEASED["command"])
def test_a_command_has_its_flags(command):
    commands = cli._parser()._subparsers._group_actions[0].choices
    actions = {
        flag: each for each in commands[command]._actions for flag in each.option_strings or [each.dest]
    }
    for flag, (default, count, choices) in RELEASED["command"][command].items():
        action = actions[flag]
        assert (str(action.default), action.nargs) == (str(default), count), flag
        assert set(choices or ()) <= set(action.choices or ()), flag
    required = {flag for flag, action in actions.items() if action.required}
    assert required <= RELEASED["command"][command].keys()

"""Print pip constraints that hold each dependency, those of the extras included, at its declared floor."""

import re
import tomllib
from pathlib import Path

TOOLS = "dev"
"""The extra that users do not install. Its packages take whichever versions suit the rest."""
CAPS = ["formulae<0.6"]
"""PyMC's floor brings Bambi 0.15, which sets no cap on formulae, and cannot predict with a recent one."""


def pinned(requirement: str) -> str:
    """`name[extra]>=1.2` as `name==1.2`."""
    found = re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement)
    if found is None:
        raise SystemExit(f"{requirement!r} has no floor in pyproject.toml. Give it one, with >=.")
    return f"{found[1]}=={found[2]}"


def main() -> None:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    requirements = list(project["dependencies"])
    for extra, more in project["optional-dependencies"].items():
        if extra != TOOLS:
            requirements += more
    print("\n".join([*map(pinned, requirements), *CAPS]))


if __name__ == "__main__":
    main()

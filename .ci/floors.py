"""Print pip constraints that hold each dependency, those of the extras included, at its declared floor."""

import re
import tomllib
from pathlib import Path

TOOLS = "dev"
"""The extra that users do not install. Its packages take whichever versions suit the rest."""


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
    print("\n".join(map(pinned, requirements)))


if __name__ == "__main__":
    main()

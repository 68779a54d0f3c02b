"""The memory limit of a container or a batch job, which Linux keeps in control groups."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}
"""The file that holds a group's limit, by the type of the file system: version 2, then version 1."""


def memory_limit(root: Path = Path("/")) -> float:
    """The least limit, in bytes, of this process's group and the groups that hold it. Infinite if none tells."""
    texts = [_read(file).strip() for file in _limit_files(root)]
    return min((float(text) for text in texts if text.isdecimal()), default=math.inf)


def _limit_files(root: Path) -> Iterator[Path]:
    groups = _own_groups(root)
    for line in _read(root / "proc/self/mountinfo").splitlines():
        place, _, system = line.partition(" - ")
        kind = system.partition(" ")[0]
        if kind not in groups:
            continue
        top, mount_point = map(_unescaped, place.split(" ")[3:5])
        # A container sees only the groups from `top` down.
        group = groups[kind].relative_to(top) if groups[kind].is_relative_to(top) else PurePosixPath()
        for holder in (group, *group.parents):
            yield root / mount_point.lstrip("/") / holder / _LIMIT_FILES[kind]


def _own_groups(root: Path) -> dict[str, PurePosixPath]:
    """The group that governs this process's memory, for each type of file system."""
    groups = {}
    for controllers, path in re.findall(
        r"^\d+:([^:\n]*):(.*)$", _read(root / "proc/self/cgroup"), re.MULTILINE
    ):
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
    return groups


def _unescaped(path: str) -> str:
    """The table of mounts writes spaces and backslashes as three octal digits."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _read(file: Path) -> str:
    """A file that is absent or closed to us tells nothing."""
    try:
        return file.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
